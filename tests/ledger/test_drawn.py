"""The rule on drawn cameras and faults: the flux is right, or the first warning names the cause."""

import pytest
from ledger import mishaps

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(36))
def test_faults_of_any_size_and_onset(seed):
    kinds, run = mishaps.draw(seed, 1 + seed % 2, most_photons=50_000)
    share, keys = mishaps.judge(run, ["mle", "pairwise"][seed // 2 % 2])
    assert mishaps.keeps_the_rule(run, share, keys), (kinds, share, keys)


@pytest.mark.parametrize("seed", range(16))
def test_healthy_recordings_raise_no_alarm(seed):
    share, keys = mishaps.judge(mishaps.draw(seed, 0, most_photons=50_000)[1], "pairwise")
    assert not keys and share == pytest.approx(1, abs=0.03)
