"""Time tags with no window, and with a sync, from a simulator that shares no code with ours."""

import threading
from functools import cache

import numpy as np
import pytest
import tifffile
from recordings import writers
from recordings.array_model import chopped, record

import mux_core as mux
from mux_core.recording.diagnostics.figures import charts

RATE = mux.scene("camera", shape=8, ppf=1) * 1e7
SKEWS = np.random.default_rng(0).uniform(0, 5e-9, 16)
MAP = {"rows": "1-8", "cols": "9-16"}
METHODS = ("mle", "pairwise")


@cache
def steady(seconds=5e-3, **faults):
    return record(RATE, seconds, **{"dead": 1e-7, "skew": SKEWS} | faults)[:2]


@cache
def pulsed(period=1e-7, dead=1.3e-7, sync=True):
    return record(RATE, 3e-3, dead=dead, skew=SKEWS, period=period, pulse=1e-10, sync=sync)[:2]


def opened(tags=None, setup=None, **settings):
    return mux.Recording(tags or steady(), setup, unit="ps", **MAP | settings)


def assert_measures(image, truth=RATE):
    """The errors are those that the error bars promise, and the total is right."""
    scores = ((image.rate - truth) / image.rate_std)[~image.unmeasured]
    assert np.abs(scores).max() < 4.5 and 0.7 < scores.std() < 1.3
    assert abs(scores.mean()) < 4 / np.sqrt(scores.size)


def said(image, words):
    return any(words in text for text in (*image.notes, *image.warnings))


@pytest.mark.parametrize("method", METHODS)
def test_the_channels_are_all_that_is_needed(method):
    image = opened().reconstruct(method)
    assert_measures(image)
    assert image.frameless and image.flux_unit == "photons in the recording"
    assert image.frame_seconds == pytest.approx(5e-3, rel=1e-3) and not image.warnings
    for what in ("delays were", "jitter was", "dead time was"):
        assert said(image, f"The {what} measured")


def test_coincidence_counting_is_what_a_script_counts():
    channels, times = steady(skew=0.0)
    image = opened((channels, times), jitter="100ps").reconstruct("coincidence")
    script = np.zeros((8, 8))
    for i, j in np.ndindex(8, 8):
        row, col = times[channels == 1 + i], times[channels == 9 + j]
        script[i, j] = (np.searchsorted(col, row + 501) - np.searchsorted(col, row - 500)).sum()
    assert np.abs(image.flux - script).sum() < 1e-3 * script.sum()  # delays of a few ps differ
    assert image.rate.sum() < 0.85 * RATE.sum() and said(image, "plain counts")


def test_what_was_measured_is_kept_in_the_set_up(tmp_path):
    recording = opened()
    image, setup = recording.reconstruct(), recording.setup
    assert setup.jitter == pytest.approx(1e-10, rel=0.1)
    assert np.mean(setup.timing(setup.layout)["dead_time"]) == pytest.approx(1e5, rel=0.01)
    assert np.ptp([setup.delays.get(k + 1, 0) - SKEWS[k] for k in range(16)]) < 5e-11
    assert setup.blindness == "lines" and {"delays", "jitter", "dead_time"} <= {*setup.measured}
    assert image.settings["setup"] == setup.to_dict()
    setup.save(tmp_path / "lab.toml")
    again = mux.Recording(steady(), tmp_path / "lab.toml")
    np.testing.assert_array_equal(again.reconstruct().flux, image.flux)
    assert again.setup == setup


def test_a_given_dead_time_and_jitter_replace_the_measured_ones():
    measured = opened().calibrated().setup
    for setup in (None, measured):
        recording = opened(setup=setup, dead_time="150ns", jitter="200ps")
        image, setup = recording.reconstruct("pairwise"), recording.setup
        assert (setup.dead_time, setup.jitter) == (150e-9, 200e-12)
        assert setup.hold_off >= 150e-9 and setup.pair_window > 1.5 * measured.pair_window
        assert not {"dead_time", "jitter"} & {*setup.measured}
        assert said(image, "dead time was given as 150 ns") and not image.warnings
        assert_measures(image)


@pytest.mark.slow
def test_a_given_dead_time_that_is_too_short_is_a_warning():
    (warning,) = opened(dead_time="20ns").reconstruct().warnings
    assert "stay quiet for 100 ns" in warning


def test_with_too_few_tags_it_says_what_it_assumed_and_keeps_none_of_it():
    recording = opened(tuple(column[:12] for column in steady()))
    image = recording.reconstruct()
    for words in ("measure the delays", "measure the jitter, so", "none was assumed", "only 12"):
        assert said(image, words)
    assert recording.setup.jitter is recording.setup.dead_time is None
    assert not recording.setup.delays and "delays" not in recording.setup.measured


def test_written_files_carry_rates_and_their_unit(tmp_path):
    image = opened().reconstruct("pairwise")
    mux.write_result(tmp_path / "a.tif", image)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        maps = dict(zip(file.imagej_metadata["Labels"], file.asarray(), strict=True))
    np.testing.assert_allclose(maps["flux (photons in the recording)"], image.flux, 1e-6)
    np.testing.assert_allclose(maps["photons per second"], image.rate, 1e-6)


def test_frames_have_a_rate_once_their_length_is_known():
    stack = np.random.default_rng(0).random((200, 8, 8)) < 0.02
    assert mux.Recording(stack).reconstruct().rate is None
    timed = mux.Recording(stack, window="2us")
    for image in (timed.reconstruct(), timed.full_readout(), timed.time_lapse("200us")[1]):
        np.testing.assert_allclose(image.rate, image.flux / 2e-6)
        np.testing.assert_allclose(image.rate_std, image.std / 2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*METHODS, "coincidence"])
def test_the_chunks_do_not_matter(chunk, method):
    tags = tuple(column[:20_000] * scale for column, scale in zip(steady(), (1, 30), strict=True))
    whole = opened(tags).reconstruct(method)
    chunk(997)
    np.testing.assert_allclose(opened(tags).reconstruct(method).flux, whole.flux, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_time_range_and_a_time_lapse_follow_a_scene_that_changes(method):
    (channels, times), later = steady(), record(RATE[::-1] / 2, 5e-3, dead=1e-7, skew=SKEWS)
    tags = np.r_[channels, later[0]], np.r_[times, later[1] + 5_000_200_000]
    part = opened(tags, start="6ms", stop="9ms").reconstruct(method)
    assert part.frame_seconds == 3e-3
    assert_measures(part, RATE[::-1] / 2)
    steps = opened(tags).time_lapse("5ms", method)
    assert len(steps) == 2 and steps.interval_seconds == 5e-3 and not steps[0].warnings
    assert_measures(steps[0])
    assert_measures(steps[1], RATE[::-1] / 2)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_tiles(method):
    tags = steady(tile=4, skew=(*SKEWS, *SKEWS))
    assert_measures(opened(tags, rows="1-16", cols="17-32", shape=8, tile=4).reconstruct(method))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_dark_and_a_flat_of_other_lengths(method):
    rng = np.random.default_rng(3)
    gain, dark = rng.uniform(0.5, 1, (8, 8)), rng.uniform(1e4, 5e4, (8, 8))
    light, closed, even = (
        record(rate * gain + dark, seconds, dead=1e-7, skew=SKEWS, seed=seed)[:2]
        for seed, (rate, seconds) in enumerate([(RATE, 3e-3), (0, 8e-3), (1.5e5, 5e-3)])
    )
    image = opened(light).reconstruct(method, dark=closed, flat=even)
    assert_measures(image, RATE * gain.mean())
    brief = opened(light).reconstruct(method, dark=tuple(column[:4] for column in closed))
    assert said(brief, "only 4 tags")


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["tv", "learned"])
def test_a_prior_improves_a_dim_image(prior):
    rate = mux.scene("camera", shape=32, ppf=1) * 1e7
    tags = record(rate, 1e-3, dead=1e-7)[:2]
    image = opened(tags, rows="1-32", cols="33-64").reconstruct(prior=prior)
    assert mux.psnr(rate, image.rate) > mux.psnr(rate, image.without_prior.rate) + 2
    assert image.rate_std is None and image.without_prior.rate_std is not None


def test_a_function_is_a_prior_of_each_step():
    steps = opened().time_lapse("2.5ms", prior=lambda image, std: 0 * image + image.mean())
    for step in steps:
        np.testing.assert_allclose(step.rate, RATE.mean(), rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_time_lost_to_an_overflow_does_not_dim_the_image(tmp_path, method):
    (channels, times), (begin, end) = steady(), (10**9, 3 * 10**9)
    kept = (times < begin) | (times > end)
    at = np.searchsorted(times[kept], begin)
    writers.swabian(
        path := tmp_path / "run",
        np.insert(channels[kept], at, [0, 0]),
        np.insert(times[kept], at, [begin, end]),
        np.insert(np.zeros(kept.sum(), int), at, [2, 3]),
    )
    recording = mux.Recording(path, **MAP)
    image = recording.reconstruct(method)
    assert_measures(image)
    assert image.frame_seconds == pytest.approx(3e-3, rel=1e-3) and said(image, "2 ms (40.0%)")
    steps = recording.time_lapse("0.9ms", method)
    assert [bool(step.unmeasured.all()) for step in steps] == [0, 0, 1, 0, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_progress_rises_and_cancel_stops_midway(chunk, method):
    chunk(10_000)
    for run in (opened().reconstruct, lambda *a, **k: opened().time_lapse("2ms", *a, **k)):
        seen, cancel = [], threading.Event()
        run(method, progress=seen.append)
        assert seen == sorted(seen) and len(set(seen)) > 5 and seen[-1] == 1
        with pytest.raises(mux.Cancelled):
            run(method, progress=lambda done, e=cancel: done > 0.25 and e.set(), cancel=cancel)


def test_a_dead_line_is_unmeasured_and_a_hot_one_named():
    channels, times = steady(dark=tuple(np.eye(16)[2] * 3e6 + 1e3))
    recording = opened((channels[channels != 13], times[channels != 13]))
    found, image = recording.diagnose(), recording.reconstruct()
    assert (found.dead_lines, found.hot_lines) == ((12,), (2,))
    assert image.unmeasured[:, 4].all() and image.unmeasured.sum() == 8
    assert_measures(image)


def test_a_row_among_the_columns_is_named():
    assert list(opened(rows="1-7, 9", cols="8, 10-16").diagnose().warnings) == ["mixed_map"]
    assert not opened(steady(brightness=chopped(1e-4))).diagnose().warnings


def test_the_diagnosis_has_the_gaps_and_the_blind_shares():
    (channels, times), found = steady(), opened().diagnose()
    assert found.verdict() == "The tags fit the model." and found.n_frames is None
    assert found.rate == pytest.approx(RATE.sum(), rel=0.02)
    lines = [times[channels == k + 1] for k in range(16)]
    np.testing.assert_allclose(found.blind_share, [t.size * 1e-7 / 5e-3 for t in lines], rtol=0.02)
    gaps = np.concatenate([np.diff(t) for t in lines])
    expected = np.histogram(gaps, np.rint(found.gap_edges * 1e12))[0]
    assert np.abs(found.gap_counts - expected).sum() < 1e-3 * gaps.size
    assert not found.gap_counts[found.gap_edges[1:] < 9.9e-8].any()
    middles = (found.aligned_edges[:-1] + found.aligned_edges[1:]) / 2
    assert found.aligned_counts[np.abs(middles) < 5e-10].sum() > 0.7 * channels.size / 2
    titles = [chart.title for chart in charts(found)]
    assert any("Gaps" in t for t in titles) and any("blind" in t for t in titles)


@pytest.mark.slow
def test_a_given_window_makes_frames_and_says_what_it_costs():
    recording = opened(steady(skew=0.0), window="100ns")
    image = recording.reconstruct()
    np.testing.assert_array_equal(image.flux, mux.reconstruct(recording.frames()).flux)
    np.testing.assert_allclose(image.rate, image.flux * 1e7)
    assert said(image, "Leave it out for a better image")
    dim = record(RATE / 100, 0.05)[:2]
    assert not opened(dim, window="100ns").reconstruct().notes
    assert not said(opened(pulsed(), window="100ns").reconstruct(), "Leave it out")


def test_methods_that_need_frames_ask_for_a_window_and_the_reverse():
    with pytest.raises(mux.MuxError, match="Naive works on frames"):
        opened().reconstruct("naive")
    with pytest.raises(mux.MuxError, match="no window and no sync"):
        opened(window="100ns").reconstruct("coincidence")


@pytest.mark.slow
@pytest.mark.parametrize("period", [1.25e-8, 1e-7, 1e-6])
def test_pulsed_light_with_no_sync_is_refused(period):
    recording = opened(pulsed(period, sync=False))
    for ask in (recording.reconstruct, recording.calibrated().reconstruct):
        with pytest.raises(mux.MuxError, match=r"is pulsed, every .*\(--sync\), and"):
            ask()
    with pytest.raises(mux.MuxError, match="is pulsed"):
        recording.time_lapse("1ms", "pairwise")
    assert list(recording.diagnose().warnings) == ["pulsed"]


def test_pulses_with_no_sync_can_be_cut_by_their_period():
    recording = opened(pulsed(sync=False), window="100ns", dead_time="130ns").calibrated()
    assert_measures(recording.reconstruct())


def test_the_refusal_points_to_a_channel_that_may_be_the_sync():
    channels, times = pulsed()
    with pytest.raises(mux.MuxError, match=r'may be channel 40.*sync="40"'):
        opened((np.where(channels, channels, 40), times)).reconstruct()


@pytest.mark.parametrize("method", METHODS)
def test_with_a_sync_blind_lines_are_allowed_for(method):
    recording = opened(pulsed(), sync=0)
    image = recording.reconstruct(method)
    assert_measures(image)
    assert said(image, "dead time was measured") and not said(image, "jitter")
    assert not image.warnings and recording.diagnose().blind_share.min() > 0.05
    assert mux.reconstruct(recording.frames(), method).flux.sum() < 0.85
    assert said(recording.reconstruct("naive"), "as in a dead time")


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_chopped_pulses_are_corrected_and_said_to_be_once(method):
    tags = record(RATE, 3e-3, period=1e-7, pulse=1e-10, brightness=chopped(2e-5))[:2]
    image = opened(tags, sync=0).reconstruct(method)
    assert image.rate.sum() == pytest.approx(RATE.sum(), rel=0.03)
    assert said(image, "corrected for that") and not said(image, "ghost")


@pytest.mark.slow
@pytest.mark.parametrize("late", [0, 3000, 6250, 9000])
@pytest.mark.parametrize("t3", [False, True])
def test_a_pulse_is_one_frame_wherever_the_sync_falls(tmp_path, late, t3):
    channels, times = pulsed(1.25e-8, 5.6e-8)
    if t3:
        tags = channels[channels > 0], times[channels > 0] + 12_500 - late
        writers.ptu_t3(path := tmp_path / "run", *tags, period=12_500)
        recording = mux.Recording(path, **MAP)
    else:
        times = np.where(channels == 0, times + late, times)
        recording = opened((channels[np.argsort(times)], np.sort(times)), sync=0)
    image = recording.reconstruct("pairwise")
    assert_measures(image)
    assert not image.warnings
    again = mux.Recording(recording, recording.setup.to_toml().encode())
    np.testing.assert_array_equal(again.reconstruct("pairwise").flux, image.flux)


def test_real_detectors_that_share_no_photons_get_no_delays(shared):
    path = shared / "files" / "timetags" / "200213_HH400_T3_80MHz_HBT.ptu"
    recording = mux.Recording(path, rows=[1], cols=[2])
    assert recording.diagnose().dead_times.max() > 5e-8 and not recording.setup.delays


def test_real_pulsed_light_is_recognised(shared):
    path = shared / "files" / "timetags" / "200204_qutag_320MHz_HBT_sync_filtered.qutag"
    with pytest.raises(mux.MuxError, match=r"pulsed, every 3.1.*may be channel 5"):
        mux.Recording(path, rows=[1], cols=[2]).reconstruct()


def on_wiring(wiring, n_frames=50_000, settings=None, **light):
    detector, options = mux.Detector(wiring=wiring), {"dead_time": "130ns", "jitter": "100ps"}
    tags = mux.simulate_tags(RATE / 1e7, n_frames, detector=detector, rng=0, **options | light)
    lines = f"1-{mux.Layout(8, wiring=wiring).n_lines}"
    return mux.Recording(tags, wiring=wiring, shape=8, lines=lines, **settings or {})


@pytest.mark.slow
@pytest.mark.parametrize("wiring", ["diagonals", mux.Layout(8, wiring="code:20").pixel_lines])
def test_any_wiring_with_a_channel_for_each_line(wiring):
    recording = on_wiring(wiring, skew="5ns")
    image = recording.reconstruct()
    assert_measures(image)
    assert image.iterations and not recording.diagnose().warnings
    assert mux.Setup.load(recording.setup.to_toml().encode()) == recording.setup
    assert_measures(recording.time_lapse("2.5ms", "pairwise")[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "light"), [({"sync": 0}, {"pulse": "100ps"}), ({"window": "100ns"}, {})]
)
def test_frames_of_another_wiring_correct_a_dead_time_or_name_it(settings, light):
    assert_measures(on_wiring("diagonals", 20_000, settings, dead_time=0.0, **light).reconstruct())
    assert not on_wiring("diagonals", 20_000, settings, dead_time=0.0, **light).diagnose().warnings
    recording = on_wiring("diagonals", 20_000, settings, **light)
    if "sync" in settings:
        assert_measures(recording.reconstruct())
        assert recording.diagnose().blind_share.min() > 0
    assert list(recording.diagnose().warnings) == ["dead_time"] * ("window" in settings)
