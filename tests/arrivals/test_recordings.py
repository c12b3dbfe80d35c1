"""From the tags of pulsed light to images, histograms, maps and photons."""

from dataclasses import replace

import numpy as np
import pytest
from arrivals.cases import between, coffee, covered, design_case, fully_wired, opened
from arrivals.pulsed_array import START, record
from recordings import writers

import mux_core as mux
from mux_core.recording import pulsed
from mux_core.sums import pulses

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def small():
    """A run of 8×8 pixels with heavy pile-up, its flux and its lifetimes."""
    flux, lifetime = coffee(8, 1.5) + 0.005, between(1, 4, (8, 8))
    return record([(flux, 0.0, lifetime)], 40_000), flux, lifetime


@pytest.mark.parametrize("quantity", ["lifetime", "delay"])
def test_the_cases_of_the_design(quantity):
    run, flux, truth = design_case(quantity)
    recording = opened(run)
    image, arrivals = recording.reconstruct(), recording.arrivals()
    assert mux.psnr(flux, image.flux) > mux.psnr(flux, run.flux) - 2
    assert 0.93 < covered(image.flux, image.std, flux) < 0.97
    assert (image.n_frames, image.frame_seconds, image.frameless) == (run.pulses, 50e-9, False)
    assert arrivals.flux.sum() == pytest.approx(image.flux.sum())

    found, best = (getattr(each, quantity)() for each in (arrivals, fully_wired(run, arrivals)))
    scale = truth if quantity == "lifetime" else 1
    # Measured delays count from the earliest line, which noise places some picoseconds early.
    offset = np.nanmean(found.value - truth) * (quantity == "delay")
    errors = np.array([found.value - offset - truth, best.value - truth]) / scale
    ours, wired = np.sqrt(np.mean(errors[:, ~np.isnan(errors.sum(axis=0))] ** 2, axis=1))
    assert abs(np.nanmean(found.value / truth) - 1) < 0.015
    assert ours < 1.5 * wired
    assert 0.93 < covered(found.value - offset, found.std, truth) < 0.97


@pytest.mark.parametrize("depth", [0, 0.15, 0.4])
def test_no_scene_does_worse_than_frames(depth, monkeypatch):
    flux = coffee(16, 1.5)
    recording = opened(record([(flux, between(0, depth, flux.shape), 0.0)], 30_000))
    image = recording.reconstruct()
    monkeypatch.setattr(pulsed, "_SPREAD", 1e3)
    frames = recording.reconstruct()
    assert frames.log_likelihood is not None
    assert mux.psnr(flux, image.flux) >= mux.psnr(flux, frames.flux) + 0.5 * (depth > 0.2)


def test_a_gate_keeps_its_frames_and_limits_the_rest(small):
    gated = opened(small[0], window="4ns", offset="6ns")
    image, arrivals, table = gated.reconstruct(), gated.arrivals("100ps"), gated.photons()
    assert image.log_likelihood is not None
    np.testing.assert_allclose(arrivals.phase[[0, -1]], [6.05e-9, 9.95e-9])
    share = np.exp(-1e-9 / small[2]) - np.exp(-5e-9 / small[2])
    assert arrivals.flux.sum() == pytest.approx((small[1] * share).sum(), rel=0.03)
    assert table.phase_ps.between(6000, 10_000).all()


def test_histograms_assume_no_shape():
    """Half of the pixels see a net before a wall, and the other half the wall alone."""
    flux, net = np.full((8, 8), 0.015), np.indices((8, 8)).sum(axis=0) % 4 < 2
    arrivals = opened(record([(flux * net, 2e-9, 0.0), (flux, 5e-9, 0.0)], 40_000)).arrivals()
    (near, near_std), (far, far_std) = arrivals.gate("6ns", "8ns"), arrivals.gate("9ns", "11ns")
    assert near[~net].mean() < 0.01 * 0.015  # pairing alone gives 30% in ghosts
    assert near[net].mean() == pytest.approx(0.015, rel=0.025)
    assert far[net].mean() == pytest.approx(0.015, rel=0.025)  # the net's photons hide 12%
    assert covered(near[net], near_std[net], 0.015) > 0.85 < covered(far, far_std, 0.015)


@pytest.mark.parametrize("lifetime", [0.0, 2e-9])
def test_a_pixel_with_a_photon_in_every_pulse(lifetime):
    flux = np.where(np.arange(16).reshape(4, 4) == 6, 1.0, 0.03)
    arrivals = opened(record([(flux, 0.0, lifetime)], 40_000)).arrivals()
    assert arrivals.flux[1, 2].sum() == pytest.approx(1, rel=0.025)
    if lifetime:
        assert arrivals.lifetime().value[1, 2] == pytest.approx(lifetime, rel=0.025)


@pytest.mark.parametrize(
    "array",
    [
        {"blind": "pixels"},
        {"dark": 0.03},
        {"dead": 0.0},
        {"dead": 8e-9},
        {"skew": np.linspace(0, 2e-9, 16)[np.arange(16) * 7 % 16]},
        {"lines": mux.Layout(8, wiring="diagonals").pixel_lines},
        {"lines": mux.Layout(8, 4).pixel_lines},
    ],
    ids=["pixels blind", "dark", "no dead time", "short", "cables", "diagonals", "tiles"],
)
def test_other_arrays(small, array):
    _, flux, lifetime = small
    run, settings = record([(flux, 0.0, lifetime)], 40_000, **array), {}
    if "lines" in array and array["lines"].shape[2] == 2:
        settings = {"shape": 8, "tile": 4, "rows": "1-16", "cols": "17-32"}
    elif "lines" in array:
        settings = {"wiring": array["lines"], "lines": range(1, array["lines"].max() + 2)}
    arrivals = opened(run, **settings).arrivals()
    found = arrivals.lifetime()
    assert arrivals.flux.sum() == pytest.approx(run.flux.sum(), rel=0.015)
    assert np.average(found.value / lifetime, weights=flux) == pytest.approx(1, abs=0.015)
    assert covered(found.value, found.std, lifetime) > 0.85


def test_delay_lines(small):
    _, flux, lifetime = small
    light = {"window": "100ns", "pulse": "100ps", "delay": "5ns", "lifetime": lifetime}
    camera = {
        "detector": mux.Detector(transit="20ns", taps=False),
        "jitter": "50ps",
        "dead_time": "10ns",
    }
    tags = mux.simulate_tags(flux / 4, 100_000, **light, **camera, rng=0)
    recording = mux.Recording(tags, col_bus="1,2", row_bus="3,4", sync=0, shape=8, transit="20ns")
    arrivals, table = recording.arrivals(), recording.photons()
    found = arrivals.lifetime()
    assert arrivals.flux.sum() == pytest.approx(flux.sum() / 4, rel=0.025)
    assert np.average(found.value / lifetime, weights=flux) == pytest.approx(1, abs=0.02)
    assert covered(found.value, found.std, lifetime) > 0.85
    assert 5000 < table.phase_ps.median() < 8000


def test_photons_have_phases_and_weights_that_undo_pile_up(small):
    run, flux, lifetime = small
    recording = opened(run)
    table = recording.photons()
    totals = np.bincount(table.row * 8 + table.col, table.weight).reshape(8, 8)
    np.testing.assert_allclose(totals, recording.reconstruct().flux * run.pulses, rtol=1e-3)
    assert table.time_ps.is_monotonic_increasing
    assert (abs((table.time_ps - table.phase_ps + 25_000) % 50_000 - 25_000) <= 1).all()
    mean = 1e12 * (START + np.average(lifetime, weights=flux))
    assert np.average(table.phase_ps, weights=table.weight) == pytest.approx(mean, abs=40)


def test_portions_follow_a_scene_that_changes(small, monkeypatch):
    first, flux, lifetime = small
    second = record([(flux[::-1], 20e-9, lifetime)], 40_000, seed=1)
    later = second.tags[0], second.tags[1] + first.pulses * 50_000
    tags = tuple(map(np.concatenate, zip(first.tags, later, strict=True)))
    recording = mux.Recording(tags, rows="1-8", cols="9-16", sync=0, unit="ps", hold_off="61ns")
    steps = recording.time_lapse("2ms")
    assert mux.psnr(flux[::-1], steps[1].flux) > mux.psnr(flux[::-1], second.flux) - 3
    monkeypatch.setattr(pulses, "_FEWEST_TAGS", 1 << 15)
    monkeypatch.setattr("mux_core.readouts.row_column.readout.STRETCH_TAGS", 1 << 13)
    sizes, fit = [], pulsed.fit_pulses
    monkeypatch.setattr(pulsed, "fit_pulses", lambda *args: sizes.append(0) or fit(*args))
    arrivals = recording.arrivals()
    assert len(sizes) > 4
    for gate, truth in ((("4ns", "24ns"), flux), (("24ns", "54ns"), flux[::-1])):
        assert covered(*arrivals.gate(*gate), truth / 2) > 0.85


def test_a_long_flat_wall_is_fitted_in_portions(monkeypatch):
    recording = opened(record([(coffee(8, 1) + 0.005, 0.0, 0.0)], 60_000))
    whole = recording.reconstruct()
    monkeypatch.setattr("mux_core.recording.survey.TAGS_A_CHUNK", 1 << 13)
    monkeypatch.setattr("mux_core.stream.ordering.SLACK", 10**6)
    for name, value in (("_LONG", 1000), ("_PORTION_BYTES", 1 << 17), ("_BYTES_A_PIXEL", 0)):
        monkeypatch.setattr(pulsed, name, value)
    parts = recording.reconstruct()
    assert parts.log_likelihood is None
    assert parts.n_frames == whole.n_frames
    assert np.abs((parts.flux - whole.flux) / whole.std).max() < 0.5
    np.testing.assert_allclose(parts.std, whole.std, rtol=0.05)


def test_a_coarse_clock_leaves_no_comb(tmp_path):
    run = record([(np.full((4, 4), 1e-3), 0.0, 1e-9)], 200_000, daylight=0.03, dead=0.0)
    channels, times = (values[run.tags[0] > 0] for values in run.tags)
    writers.ptu_t3(tmp_path / "a.ptu", channels, times, period=50_000, tick=250)
    arrivals = mux.Recording(tmp_path / "a.ptu", rows="1-4", cols="5-8").arrivals("200ps")
    total = arrivals.flux.sum(axis=(0, 1))[100:] * run.pulses
    assert total.std() < 1.3 * np.sqrt(total.mean())


def test_chopped_light(small):
    run, flux, lifetime = small
    kept = (run.tags[0] == 0) | (run.tags[1] // 20_000_000 % 2 == 0)
    arrivals = opened(replace(run, tags=(run.tags[0][kept], run.tags[1][kept]))).arrivals()
    assert arrivals.flux.sum() == pytest.approx(flux.sum() / 2, rel=0.02)
    found = np.average(arrivals.lifetime().value / lifetime, weights=flux)
    assert found == pytest.approx(1, abs=0.02)


def test_a_short_pulse_in_a_long_period(small):
    run = record([(small[1], 40e-6, 0.0)], 10_000, period=100e-6)
    whole, gated = opened(run).arrivals(), opened(run, window="50ns", offset="39.99us").arrivals()
    assert whole.flux.sum() == pytest.approx(run.flux.sum(), rel=0.015)
    assert "A gate" in whole.notes[-1]
    np.testing.assert_allclose(gated.delay().value, 40e-6 + START, atol=40e-12, rtol=0)


def test_a_dead_line_is_unmeasured(small):
    run = small[0]
    kept = run.tags[0] != 3
    tags = run.tags[0][kept], run.tags[1][kept]
    found = mux.Recording(tags, rows="1-8", cols="9-16", sync=0, unit="ps").lifetime()
    assert (np.isnan(found.value).all(axis=1) == (np.arange(8) == 2)).all()
    assert covered(found.value, found.std, small[2]) > 0.85
    assert any("row 2" in said for said in found.warnings)


@pytest.mark.parametrize("call", ["arrivals", "lifetime", "delay", "depth"])
def test_without_a_sync_they_say_so(small, call):
    for source in (
        mux.Recording(small[0].tags, rows="1-8", cols="9-16", unit="ps"),
        mux.Recording(mux.simulate(small[1], 10, rng=0)),
    ):
        with pytest.raises(mux.MuxError, match=r"need .*a sync"):
            getattr(source, call)()


def test_a_cube_that_will_not_fit_is_refused_with_a_width_that_would(small, monkeypatch):
    recording = opened(small[0])
    monkeypatch.setattr("mux_core.arguments.free_memory", lambda: 10**8)
    monkeypatch.setattr(pulsed, "fitted_portions", None)
    with pytest.raises(mux.MuxError, match=r"50,000 bins.*GB.*Bins of 2 ps would fit"):
        recording.arrivals("1ps")
    with pytest.raises(mux.MuxError, match="at most 50 ns"):
        recording.arrivals("1us")
