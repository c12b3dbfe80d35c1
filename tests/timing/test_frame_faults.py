"""Crosstalk, dead time and hidden photons in frames, against an independent simulator."""

import numpy as np
import pytest
from recordings.array_model import chopped
from wiring.tag_cases import axes, opened, recorded

import mux_core as mux
from mux_core.likelihood.hiding import HIDING
from mux_core.likelihood.wired.blind import BlindWires

LAYOUTS = {
    "rows and columns": mux.Layout(16),
    "two lines": mux.Layout(wiring=axes(16, 2)),
    "three lines": mux.Layout(wiring=axes(16)),
}
PULSES = {"period": 1e-7, "pulse": 1e-10, "dead": 20e-9}
FAULTS = {
    "crosstalk": {"crosstalk": 0.08},
    "hiding": {"blind": "pixels"},
    "hiding and dead time": {"blind": "pixels", "dead": 130e-9},
    "hiding and crosstalk": {"blind": "pixels", "crosstalk": 0.02},
    "dead time": {"dead": 230e-9},
    "gradual recovery": {"dead": 130e-9, "recovered": 270e-9},
    "chopped": {"brightness": chopped(1e-4)},
}
RATE = mux.scene("coffee", shape=(16, 16), ppf=1.5) * 1e7


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", LAYOUTS)
def test_the_flux_is_made_good_and_the_fault_named(name, fault):
    layout, array = LAYOUTS[name], PULSES | FAULTS[fault]
    (channels, times), fell = recorded(RATE, layout.pixel_lines, 60_000, sync=False, **array)
    frames = mux.Frames.from_hits(layout, 40_000, times // 100_000, channels - 1)
    dead = int(array.get("recovered", array["dead"]) / 1e-7)
    for method in ("mle", "pairwise")[: 1 + (layout.wiring is None)]:
        image = mux.reconstruct(frames, method, dead_frames=dead)
        assert image.flux.sum() == pytest.approx(fell.sum() / 1e7, rel=0.03)
        assert (HIDING in " ".join(image.notes)) == ("hiding" in fault)
        assert bool(image.warnings) == (fault == "chopped")
        if "hiding" not in fault:
            assert ("Crosstalk" in " ".join(image.notes)) == (fault == "crosstalk")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rows and columns", "three lines"])
def test_a_recording_measures_what_it_needs_and_does_not_warn_of_what_it_mended(name):
    wiring = LAYOUTS[name].pixel_lines
    tags, fell = recorded(RATE, wiring, 60_000, **PULSES | FAULTS["hiding and dead time"])
    plain = mux.Recording(tags, rows="1-16", cols="17-32", unit="ps", sync=0)
    image = (opened(tags, wiring, sync=0) if name == "three lines" else plain).reconstruct()
    assert image.flux.sum() == pytest.approx(fell.sum() / 1e7, rel=0.03)
    assert HIDING in " ".join(image.notes) and not image.warnings


@pytest.mark.slow
def test_healthy_frames_show_no_fault():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        scene = rng.choice(["camera", "stars", "spots", "target", "flat"])
        flux = mux.scene(scene, shape=int(rng.integers(2, 24)), ppf=10 ** rng.uniform(-1, 0.6))
        lossy = {"line_efficiency": rng.uniform(0.6, 1)} if seed % 2 else {}
        detector = mux.Detector(wiring="diagonals", **lossy) if seed % 3 == 0 else None
        if detector is None and lossy:
            detector = mux.Detector(row_efficiency=rng.uniform(0.6, 1), col_dark=1e-3)
        frames = mux.simulate(flux, int(10 ** rng.uniform(2, 4.5)), detector=detector, rng=seed)
        image = mux.reconstruct(frames, "pairwise" if seed % 3 else "mle")
        said = " ".join((*image.notes, *image.warnings))
        assert not any(word in said for word in (HIDING, "Crosstalk", "less often", "not steady"))


@pytest.mark.parametrize("seed", range(4))
def test_a_source_is_exposed_in_the_frames_in_which_all_its_lines_are_live(seed):
    rng, layout = np.random.default_rng(seed), mux.Layout(wiring=axes(3))
    (fired, blinded), dead = rng.random((2, 200, 9)) < [[[0.2]], [[0.03]]], rng.integers(4, size=9)
    seen, outside = (mux.Frames.from_hits(layout, 200, *np.nonzero(x)) for x in (fired, blinded))
    live = np.ones((210, 9), bool)
    for t, line in np.argwhere(fired):
        live[t + 1 : t + 1 + dead[line], line] = False
    for t, line in np.argwhere(blinded):
        live[t : t + max(dead[line], 1), line] = False
    model = BlindWires(mux.Frames(layout, 200, seen.records, (), outside), dead, None)
    np.testing.assert_array_equal(model.frames.to_lines(), fired & live[:200])
    wanted = live[:200, layout.pixel_lines].all(axis=3).sum(axis=0)
    np.testing.assert_array_equal(model.pixels(model.exposure), wanted)


@pytest.mark.parametrize("method", ["mle", "pairwise"])
@pytest.mark.parametrize("given", [{}, {"dead_time": "50ns", "jitter": "100ps"}])
@pytest.mark.parametrize("name", ["rows and columns", "three lines"])
def test_a_single_photon_reads_one(name, given, method):
    lines = LAYOUTS[name].pixel_lines[2, 5]
    tags = lines + 1, 1000 + 40 * np.arange(lines.size)
    plain = mux.Recording(tags, rows="1-16", cols="17-32", unit="ps", **given)
    image = (opened(tags, axes(16), **given) if lines.size == 3 else plain).reconstruct(method)
    assert image.flux[2, 5] == pytest.approx(1, abs=0.01) == np.nansum(image.flux)
