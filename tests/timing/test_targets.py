"""How good the images are, with nothing given but the channels."""

from functools import cache

import numpy as np
import pytest
from timing import cases
from timing.cases import MAP, scores

import mux_core as mux

pytestmark = pytest.mark.slow

# The PSNR of separate implementations of `pairwise` and `mle` that were told the dead time, and of
# a fully wired array, on another crop of the same photograph. Each is from a single recording.
REFERENCE = {
    "30 M/s, no dead time": (31.7, 31.8, 31.8),
    "30 M/s, 50 ns": (31.3, 31.6, 31.8),
    "30 M/s, 200 ns": (30.2, 30.4, 31.8),
    "100 M/s, 50 ns": (30.1, 30.6, 31.8),
    "60 M/s, recovery from 40 to 80 ns": (30.3, 31.2, 31.8),
    "60 M/s, 80 ns, pixels blind": (30.5, 30.5, 31.8),
    "10 MHz, 3 PPF, 130 ns": (24.8, 26.7, 31.8),
    "80 MHz, 1 PPF, 56 ns": (23.0, 24.5, 27.0),
}
CASES = cases.STEADY | cases.PULSED
METHODS = ("pairwise", "mle")
RECOVERY = "60 M/s, recovery from 40 to 80 ns"
MISSED = pytest.mark.xfail(
    reason="mle loses 1.0 dB, where the reference lost 0.6", raises=AssertionError, strict=True
)


def images(case, tags):
    recording = case.recording(tags)
    return [recording.reconstruct(method) for method in METHODS]


@cache
def measured(name):
    """The PSNR, flux and coverage of `pairwise` and `mle`, and a fully wired array's PSNR."""
    case, found, ceilings = CASES[name], [], []
    for seed in range(2):
        *tags, wired = case.tags(seed=seed)
        both = images(case, tuple(tags))
        found.append([scores(case.truth(), each.rate, each.rate_std) for each in both])
        ceilings.append(scores(case.truth(), wired)[0])
        assert not any(each.warnings for each in both)
    return *np.mean(found, axis=0).T, np.mean(ceilings)


@pytest.mark.parametrize("name", REFERENCE)
def test_quality_flux_and_error_bars(name):
    psnr, fluxes, covered, _ = measured(name)
    assert (psnr > np.subtract(REFERENCE[name][:2], 0.4)).all()
    assert psnr[1] > psnr[0] + (0.5 if name == RECOVERY else 0)
    np.testing.assert_allclose(fluxes, 1, atol=0.015)
    assert ((covered > 0.92) & (covered < 0.97)).all()


@pytest.mark.parametrize(
    ("name", "method"),
    [
        pytest.param(name, method, marks=[MISSED] if (name, method) == (RECOVERY, "mle") else [])
        for name in REFERENCE
        for method in METHODS
    ],
)
def test_the_loss_to_a_fully_wired_array(name, method):
    """This crop scores higher than that of the reference, so the losses are compared too."""
    (psnr, *_, wired), k = measured(name), METHODS.index(method)
    allowed = REFERENCE[name][2] - REFERENCE[name][k] + 0.4 if CASES[name].array else 0.3
    assert wired - psnr[k] < allowed


@pytest.mark.parametrize("name", cases.FAULTS)
def test_a_fault_sends_neither_method_astray(name):
    case = cases.FAULTS[name]
    *tags, wired = case.tags()
    script = scores(case.truth(), cases.script_rate(case, *tags))[0]
    limits = (0.05, 0.03) if "brightness" in case.array else (0.015, 0.015)
    for image, limit in zip(images(case, tuple(tags)), limits, strict=True):
        psnr, flux, covered = scores(case.truth(), image.rate, image.rate_std)
        assert psnr > max(script + 3, scores(case.truth(), wired)[0] - 3)
        assert flux == pytest.approx(1, abs=limit)
        assert 0.92 < covered < 0.97


def test_measured_photons(shared):
    photons = np.load(shared / "files" / "photons" / "photons_xyt.npz")
    rows, cols = photons["y"].astype(int) // 8, photons["x"].astype(int) // 8
    truth = np.bincount(rows * 32 + cols, minlength=1024).reshape(32, 32)
    channels = np.concatenate([rows + 1, cols + 33])
    jitter = np.random.default_rng(0).normal(0, 100, channels.size).round().astype(np.int64)
    times = np.tile(photons["t_ps"], 2) + jitter
    order = np.argsort(times)
    image = mux.Recording((channels[order], times[order]), **MAP, unit="ps").reconstruct()
    assert scores(truth, image.flux)[0] > 50
    assert image.flux.sum() == pytest.approx(truth.sum(), rel=0.002)
