"""The rule holds on other wirings too."""

import numpy as np
import pytest
from ledger import mishaps
from recordings.array_model import record

import mux_core as mux

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["diagonals", "code:40", "tiles:8"])
def healthy(request):
    layout = mux.Layout(16, wiring=request.param)
    rate, n = mux.scene("coffee", shape=(16, 16), ppf=5e6), layout.n_lines
    array = {"dead": 40e-9, "dark": 5e3, "skew": np.random.default_rng(0).uniform(0, 5e-9, n)}
    tags = record(rate, 0.01, pixel_lines=layout.pixel_lines, **array)
    settings = {"wiring": request.param, "shape": 16, "lines": f"1-{n}"}
    return mishaps.Run(mishaps.Camera(rate, 0, array), *tags, settings)


def exchanged(run):
    """Plug two lines of different kinds into each other's channel."""
    swap = np.arange(run.channels.max() + 1)
    swap[[6, swap[-9]]] = swap[-9], 6
    return run.with_tags(swap[run.channels], run.times, "mixed_map")


def test_a_healthy_recording_closes_its_ledger(healthy):
    found = healthy.open().diagnose()
    assert not found.warnings and not found.ledger["unexplained"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda run: mishaps.moved(run, [3, 4, 5, 6], 3e-9, onset=0.3),
        lambda run: mishaps.drifting(run, [3, 4, 5, 6], 3e-6),
        lambda run: mishaps.echoing(run, 12e-9, 0.8),
        exchanged,
    ],
    ids=["moved", "drifting", "ringing", "exchanged"],
)
def test_a_fault_is_repaired_or_named(healthy, spoil):
    run = spoil(healthy)
    share, keys = mishaps.judge(run, "pairwise")
    assert mishaps.keeps_the_rule(run, share, keys) and keys[0] in run.causes, (share, keys)
