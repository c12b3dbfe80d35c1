"""The ledger of pulsed light, where photons of one pulse coincide by chance."""

import numpy as np
import pytest
from ledger import mishaps
from recordings.pulsed_model import pulsed

import mux_core as mux

pytestmark = pytest.mark.slow

PULSES = 60_000


def run_of(ppf, **array):
    flux = mux.scene("coffee", shape=(16, 16), ppf=ppf)
    skew = np.random.default_rng(0).uniform(0, 3e-9, 32)
    camera = mishaps.Camera(flux, 0)
    tags = pulsed(flux, PULSES, 50e-9, dead=60e-9, skew=skew, **array)
    return mishaps.Run(camera, *tags, flux * PULSES, camera.map | {"sync": 0})


@pytest.fixture(scope="module")
def decays():
    return run_of(1, lifetime=2e-9)


@pytest.fixture(scope="module")
def wall():
    return run_of(2)


def test_healthy_pulses_close_the_ledger(decays, wall):
    for run in (decays, wall):
        found = run.open().diagnose()
        assert not found.warnings and not found.ledger["unexplained"]
        assert sum(found.ledger.values()) == np.count_nonzero(run.channels)


def test_a_wrong_map_is_named(decays, wall):
    for run in (decays, wall):
        recording = mux.Recording(
            (run.channels, run.times), unit="ps", sync=0, rows="1-31:2", cols="2-32:2"
        )
        assert "imply --rows 1-16 --cols 17-32" in recording.reconstruct("pairwise").warnings[0]


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda run: mishaps.moved(run, [17, 18, 25, 30], 2e-9, onset=0.6), "has moved"),
        (lambda run: mishaps.echoing(run, 12e-9, 0.6, channels=np.arange(1, 33)), "echoes"),
    ],
)
def test_the_likelihood_of_pulses_is_repaired(decays, spoil, said):
    image = spoil(decays).open().reconstruct()
    assert image.flux.sum() == pytest.approx(1, rel=0.02)
    assert said in image.warnings[0]
