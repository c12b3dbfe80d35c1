"""Light curves, g² and the image of pairs, against light whose statistics are known."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from delay_lines import bus_model
from recordings import writers
from recordings.array_model import record, thermal
from recordings.pulsed_model import pulsed, referenced, swaying, twins

import mux_core as mux
from mux_core.recording import curves

pytestmark = pytest.mark.slow

RATE = mux.scene("camera", shape=8, ppf=1) * 5e6
SKEWS = np.random.default_rng(0).uniform(0, 5e-9, 16)
MAP = {"rows": "1-8", "cols": "9-16"}
SWAYING = swaying(1e-4)
SPOT = np.zeros((8, 8))
SPOT[1:3, :3] = 2e5


def opened(tags, **settings):
    return mux.Recording(tags[:2], unit="ps", **MAP | settings)


@cache
def lit(seconds=0.015, **light):
    return record(RATE, seconds, dead=1e-7, skew=SKEWS, **light)[:2]


@cache
def steady():
    return opened(lit())


def assert_within_errors(values, std, truth):
    scores = ((values - truth) / std)[np.isfinite(values)]
    assert np.abs(scores).max() < 5 and 0.7 < scores.std() < 1.3
    assert abs(scores.mean()) < 0.1 + 4 / np.sqrt(scores.size)


@pytest.mark.parametrize(
    ("mask", "every"), [(None, None), (np.s_[1:4, 2:7], "300us"), ((1, 6), "500us")]
)
def test_steady_light_has_a_flat_curve(mask, every):
    curve = steady().light_curve(mask, every)
    assert_within_errors(curve.rate, curve.rate_std, RATE[mask or ...].sum())
    assert not curve.warnings and curve.time[-1] + curve.bin_seconds == pytest.approx(
        0.015, rel=1e-3
    )


def test_bins_shorter_than_the_dead_time_have_no_bias():
    assert np.nanmean(steady().light_curve(every="50ns").rate) == pytest.approx(5e6, rel=0.02)


def test_a_flash_on_one_pixel_is_made_good_in_its_own_bins():
    def flash(rng, pixels, times):
        more = rng.uniform(4e-3, 6e-3, rng.poisson(2e4))
        return np.append(pixels, np.full(more.size, 27)), np.append(times, more)

    recording = opened(lit(0.01, arrive=flash))
    truth = RATE[3, 3] + 1e7 * (np.arange(10) // 2 == 2)
    curve, beside = (recording.light_curve(pixel, "1ms") for pixel in ((3, 3), (3, 6)))
    assert curve.rate[4:6] == pytest.approx(truth[4:6], rel=0.05)
    assert np.abs((curve.rate - truth) / curve.rate_std)[[0, 1, 2, 7, 8, 9]].max() < 4
    assert np.abs((beside.rate - RATE[3, 6]) / beside.rate_std).max() < 4


@pytest.mark.parametrize(("fold", "sync"), [("100us", None), (0, None), ("0", 0)])
def test_a_curve_folds_on_a_period_or_a_channel(fold, sync, chunk, monkeypatch):
    chunk(20_000)
    monkeypatch.setattr(curves, "_PORTION_TAGS", 30_000)
    curve = opened(referenced(lit(brightness=SWAYING), 1e-4), sync=sync).light_curve(fold=fold)
    truth = 5e6 * (1 + 0.9 * np.sin(2 * np.pi * (curve.time + 1e-6) / 1e-4))
    assert_within_errors(curve.rate, curve.rate_std, truth)
    assert bool(curve.warnings) == (fold == "100us") and "phase" in curve.to_xarray().dims


def test_time_lost_to_an_overflow_is_a_gap_in_the_curve(tmp_path):
    channels, times = lit()
    kept = (times < 5e9) | (times > 8e9)
    at = [np.count_nonzero(times < 5e9)] * 2
    columns = (channels, [0, 0]), (times, [5 * 10**9, 8 * 10**9]), (0 * times, [2, 3])
    writers.swabian(path := tmp_path / "run", *(np.insert(a[kept], at, b) for a, b in columns))
    curve = mux.Recording(path, **MAP, start="2.5ms").light_curve(every="1ms")
    assert curve.time[np.isnan(curve.rate)] == pytest.approx([5.5e-3, 6.5e-3])
    assert (
        np.nanmax(np.abs(curve.rate - 5e6) / curve.rate_std) < 4
        and "overflowed" in curve.warnings[0]
    )


@pytest.mark.parametrize("lag", ["20ns", "1us", "30us"])
def test_steady_light_has_no_correlation_despite_dead_time(lag):
    found = steady().correlation(lag=lag)
    assert_within_errors(found.value[50:], found.std[50:], 1)
    assert "About 23% of these pairs of pixels share a line" in found.notes[0]


def test_error_bars_at_long_lags_hold_the_noise_that_the_lags_share():
    found = steady().correlation(lag="1ms")
    assert np.abs((found.value - 1) / found.std).max() < 4 and found.std.max() < 2e-3


def test_the_lags_that_a_shared_line_hides_are_named_and_have_no_value():
    found = steady().correlation(np.s_[2, :4], np.s_[2, 4:], lag="400ns", every="40ns")
    np.testing.assert_array_equal(np.isnan(found.value), np.abs(found.lag) < 9e-8)
    assert found.notes[0].startswith("All these") and "up to 101 ns" in found.notes[0]
    assert "share no line" in steady().correlation((1, 1), (2, 2)).notes[0]


@pytest.mark.parametrize("wiring", [None, "diagonals"])
def test_thermal_light_is_bunched_for_its_coherence_time(wiring):
    layout, light = mux.Layout(8, wiring=wiring), {"dead": 5e-8, "brightness": thermal(1e-6)}
    tags = record(RATE, 0.02, pixel_lines=layout.pixel_lines, **light)
    wired = {"wiring": wiring, "shape": 8, "lines": range(1, layout.n_lines + 1)}
    recording = mux.Recording(tags[:2], unit="ps", **wired if wiring else MAP)
    found = recording.correlation(lag="2us", every="200ns")
    truth = 1 + np.clip(1 - np.abs(found.lag).clip(5e-8) / 1e-6, 0, 1)
    np.testing.assert_allclose(found.value, truth, rtol=0.04)
    assert recording.light_curve().rate.mean() == pytest.approx(tags[2].sum() / 0.02, rel=0.02)


def test_the_sign_of_a_lag():
    def echo(rng, pixels, times):
        early = times[pixels == 9]
        return np.append(pixels, np.full(early.size, 54)), np.append(times, early + 3e-6)

    found = opened(lit(arrive=echo)).correlation((1, 1), (6, 6), lag="5us", every="1us")
    assert found.lag[found.value.argmax()] == pytest.approx(3e-6)


@cache
def paired(seen):
    return opened(record(SPOT, 0.04, dead=5e-8, skew=SKEWS, arrive=twins(64, seen)))


def test_twins_are_named_and_do_not_pass_for_light_that_varies():
    image = paired(0.8).reconstruct()
    assert "come with another at the same moment" in image.warnings[0]
    assert image.rate.sum() == pytest.approx(2 * 0.8 * SPOT.sum(), rel=0.03)


@pytest.mark.parametrize("seen", [0.3, 0.8])
def test_the_image_of_pairs_has_neither_chance_nor_ghosts(seen):
    image, truth = paired(seen).pairs(), (SPOT + SPOT[::-1, ::-1]) * seen**2
    assert np.abs((image.rate - truth) / image.rate_std).max() < 4
    assert image.rate.sum() == pytest.approx(truth.sum(), rel=0.04)
    heralded = paired(seen).pairs((1, 2))
    assert heralded.rate[6, 5] == pytest.approx(heralded.rate.sum(), rel=0.05)
    found = paired(seen).correlation(SPOT > 0, SPOT[::-1, ::-1] > 0, lag="20ns", every="10ns")
    assert found.value[2] == pytest.approx(1 + 1 / (SPOT.sum() * 1e-8), rel=0.1)


@pytest.mark.parametrize("seen", [0.3, 0.8])
def test_a_source_of_pairs_is_not_a_wrong_channel_map(seen):
    assert not any("map" in text for text in paired(seen).reconstruct().warnings)


def test_steady_light_has_no_pairs():
    image = steady().pairs(window="100ns")
    assert abs(image.flux.sum()) < 4 * np.sqrt(2 * np.sum(image.std**2))


def test_pulses_of_a_laser_are_uncorrelated():
    tags = pulsed(RATE / 1e7, 80_000, 5e-8, dead=6e-8, skew=SKEWS, lifetime=1e-9)
    recording = opened(tags, sync=0)
    curve, found = (
        recording.light_curve(every="40us"),
        recording.correlation(lag="1us", every="50ns"),
    )
    assert_within_errors(curve.rate, curve.rate_std, 1e7)
    assert_within_errors(found.value[20:], found.std[20:], 1)
    gated = opened(tags, sync=0, offset="20ns", window="25ns").light_curve(every="1ms")
    assert gated.rate == pytest.approx(2e7, rel=0.04) and gated.rate_unit.endswith("open gate")


def test_a_curve_behind_a_long_gate_is_per_second_of_open_gate():
    curve = opened(referenced(lit(), 1e-3), sync=0, window="300us").light_curve(every="500us")
    assert np.isnan(curve.rate[1::2]).all()
    assert np.abs((curve.rate - 5e6) / curve.rate_std)[::2].max() < 4


def test_crowded_pulses_are_said_to_have_too_many_pairs():
    recording = opened(pulsed(RATE / 4e6, 20_000, 1e-7, skew=SKEWS), sync=0)
    assert "Dim the light" in recording.pairs().warnings[-1]


def test_delay_lines():
    tags, _ = bus_model.record(RATE, 40_000, 3e6, loss=0.03)
    recording = mux.Recording(tags, unit="ps", **bus_model.ENDS)
    curve, found = recording.light_curve(), recording.correlation(lag="3us")
    assert_within_errors(curve.rate, curve.rate_std, 3e6)
    assert_within_errors(found.value[53:], found.std[53:], 1)
    assert np.isnan(found.value[50])
    with pytest.raises(mux.MuxError, match=r"All these .* longer lag or window"):
        recording.pairs()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda r: r.light_curve(every="2ps"), "number of bins"),
        (lambda r: r.light_curve(every=5), "time with its unit"),
        (lambda r: r.light_curve(fold=40), "no cycle on channel 40"),
        (lambda r: r.light_curve(fold="-1ms"), "at least 2 ps"),
        (lambda r: r.light_curve(np.full((8, 8), 0.5)), "yes or no"),
        (lambda r: r.correlation((8, 0)), "neither a map"),
        (lambda r: r.correlation(lag="1s", every="1ns"), "number of lags"),
        (lambda r: mux.Recording(r, window="100ns").pairs(), "no window"),
        (lambda r: mux.Recording(mux.simulate(RATE / 1e7, 10)).light_curve(), "holds frames"),
    ],
)
def test_bad_requests_are_refused(ask, words):
    with pytest.raises(mux.MuxError, match=words):
        ask(steady())


def test_the_commands_give_what_the_library_gives(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writers.swabian(tmp_path / "run", *lit(0.004))
    recording, run = mux.Recording("run", **MAP), ("run", "--rows", "1-8", "--cols", "9-16")
    assert cli("curve", *run, "--region", "1:4,2:", "--every", "1ms", "-o", "a.csv").code == 0
    table = np.loadtxt("a.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 1], recording.light_curve(np.s_[1:4, 2:], "1ms").rate)
    outcome = cli("correlate", *run, "--region", "1,:", "--partner", "2,:", "-o", "a.nc")
    with xr.open_dataset("a.nc") as stored:
        np.testing.assert_array_equal(
            stored.g2, recording.correlation(np.s_[1, :], np.s_[2, :]).value
        )
    assert "share a line" in outcome.err
    assert cli("correlate", *run, "--pairs", "--within", "5ns", "-o", "a.npy").code == 0
    np.testing.assert_array_equal(np.load("a.npy"), recording.pairs(window="5ns").flux)
    assert cli("curve", *run, "--fold", "1ms", "-o", "a.svg").code == 0
    assert "Phase" in (tmp_path / "a.svg").read_text()
    assert "a row and a column" in cli("curve", *run, "--region", "3", "-o", "b.csv").err
