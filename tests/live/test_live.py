"""`mux.Live` against the finished recording, and against the light that was simulated."""

import functools
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from recordings.array_model import record

import mux_core as mux
from mux_core.readouts import coincident
from mux_core.recording.live import history, stream
from mux_core.recording.live import live as live_module
from mux_core.recording.live.sharpness import sharpness

MAP = {"rows": "1-3", "cols": "4-7"}
KNOWN = {"jitter": "100ps", "pair_window": "600ps", "dead_time": "80ns", "hold_off": "81ns"}
KNOWN |= {"blindness": "lines", "measured": ["delays"]}
RATE = np.arange(1, 13).reshape(3, 4) * 1e4
MS = 10**9


@functools.cache
def steady():
    return record(RATE, 0.05, dead=8e-8, skew=np.arange(7) * 1e-9, seed=1)[:2]


@functools.cache
def pulsed():
    return record(RATE, 0.05, dead=2.5e-6, period=1e-6, pulse=1e-9, seed=2)[:2]


def light(rate, start_ms, stop_ms, seed=0):
    """Ideal tags of a 3×4 array."""
    rng = np.random.default_rng(seed)
    pixels = np.repeat(np.arange(12), rng.poisson(np.ravel(rate) * (stop_ms - start_ms) / 1e3))
    times = np.sort(rng.integers(start_ms * MS, stop_ms * MS, pixels.size))
    rng.shuffle(pixels)
    return np.column_stack([pixels // 4 + 1, pixels % 4 + 4]).ravel(), np.repeat(times, 2)


def spot(pixel, rate=1e5):
    return 100 + rate * (np.arange(12) == pixel).reshape(3, 4)


def assert_same(image, expected):
    np.testing.assert_allclose(image.rate, expected.rate, rtol=1e-12)
    np.testing.assert_allclose(image.rate_std, expected.rate_std, rtol=1e-12)
    assert (image.n_frames, image.warnings) == (expected.n_frames, expected.warnings)


CASES = {
    "steady": (steady, {}),
    "known": (steady, KNOWN | {"delays": {k + 1: k * 1e-9 for k in range(7)}}),
    "range": (steady, {"start": "5ms", "stop": "41ms"}),
    "window": (steady, {"window": "200ns"}),
    "pulsed": (pulsed, {"sync": 0}),
    "gated": (pulsed, {"sync": 0, "window": "100ns", "offset": "450ns", "dead_time": "2.5us"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("sample", [8_000, 1_000_000], ids=["calibrated", "calibrating"])
@pytest.mark.parametrize("case", CASES)
def test_any_cutting_gives_the_image_of_the_finished_file(case, sample, monkeypatch):
    monkeypatch.setattr(coincident, "SAMPLE_TAGS", sample)
    for module in (coincident, stream):
        monkeypatch.setattr(module, "GLANCE", 4_000)
    make, settings = CASES[case]
    rng = np.random.default_rng(list(CASES).index(case))
    channels, times = make()
    late = np.argsort(times + rng.integers(0, 3 * 10**7, 8)[channels], kind="stable")
    channels, times = channels[late], times[late]
    assert (np.diff(times) < 0).any()
    whole = mux.Recording((channels, times), unit="ps", **MAP, **settings).reconstruct("pairwise")
    for pieces in (1, 7, 150):
        live = mux.Live(**MAP, **settings)
        cuts = np.sort(np.r_[0, 1, rng.integers(0, times.size, pieces - 1)][: pieces - 1])
        for k, chunk in enumerate(
            zip(np.split(channels, cuts), np.split(times, cuts), strict=True)
        ):
            live.add(*chunk)
            if k == pieces // 2:
                live.image()  # looking changes nothing
        assert_same(live.image(), whole)


def test_the_image_is_that_of_the_light_and_says_that_it_calibrates(monkeypatch):
    live = mux.Live(**MAP)
    live.add(*steady())
    image = live.image()
    assert (np.abs(image.rate - RATE) < 4 * image.rate_std).all()
    assert "Calibrating on the first 1,000,000 tags" in image.notes[0]
    assert live.setup.dead_time is None

    monkeypatch.setattr(coincident, "SAMPLE_TAGS", 55_000)
    live.reset()
    live.add(*steady())
    assert not any("Calibrating" in note for note in live.image().notes)
    assert live.setup.delays[7] == pytest.approx(6e-9, abs=5e-11)
    measured = live.setup
    live.reset()
    live.add(*(part[:2000] for part in steady()))
    assert live.image().settings["setup"]["delays"] == measured.to_dict()["delays"]


def test_a_reset_calibrates_again_after_a_start_in_the_dark(monkeypatch):
    monkeypatch.setattr(coincident, "SAMPLE_TAGS", 55_000)
    live = mux.Live(**MAP)
    live.add(*record(0 * RATE, 1.0, dark=1e4)[:2])
    assert any("assumed" in note for note in live.image().notes)
    live.reset()
    live.add(*steady())
    image = live.image()
    assert (np.abs(image.rate - RATE) < 4 * image.rate_std).all()


def test_there_is_an_image_at_any_moment():
    live = mux.Live(**MAP)
    for _ in range(2):
        image = live.image(last=1)
        assert image.unmeasured.all() and image.warnings == ("No tags have arrived yet.",)
        live.add([], [])
    for k in range(4):
        live.add(1 + 3 * (k % 2), 1000 + k // 2 * 10**6)
        assert live.image().std.shape == (3, 4)
    assert live.image().flux[0, 0] == pytest.approx(2, rel=0.01)


@pytest.mark.slow
def test_the_last_seconds_show_only_the_recent_scene():
    live = mux.Live(**MAP, **KNOWN)
    for k in range(300):
        live.add(*light(spot(0 if k < 270 else 11, 2e4), 100 * k, 100 * k + 100, seed=k))
    recent, everything = live.image(last="2.5s"), live.image()
    assert recent.frame_seconds == pytest.approx(2.5, rel=0.05)
    assert (np.abs(recent.rate - spot(11, 2e4)) < 5 * recent.rate_std).all()
    assert everything.rate[0, 0] == pytest.approx(18_100, rel=0.01)
    for last in (0.05, 0.3, 1, 7, 20):
        assert live.image(last).frame_seconds == pytest.approx(last, rel=0.05, abs=0.011)
    assert_same(live.image(last=1000), everything)
    rates = live.stream.glance().rates
    assert rates[-1, 0] > 29.8 and rates[:, 1] == pytest.approx(42_400, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("known", [KNOWN, {}], ids=["calibrated", "calibrating"])
def test_a_mark_is_kept_however_old_it_gets(known):
    live = mux.Live(**MAP, **known)
    live.add(*light(spot(0), 0, 1000))
    mark = live.stream.mark()
    assert live.stream.glance(since=mark).image.unmeasured.all()
    for k in range(1, 200):
        live.add(*light(spot(11, 500), 1000 * k, 1000 * k + 1000, seed=k))
    glance = live.stream.glance(since=mark)
    assert glance.exposed == pytest.approx(199, abs=0.1)
    assert glance.image.rate[0, 0] == pytest.approx(100, rel=0.05)


@pytest.mark.slow
def test_memory_is_flat_even_over_a_long_pause(monkeypatch):
    for module in (coincident, stream):
        monkeypatch.setattr(module, "GLANCE", 100)
    live, sizes = mux.Live(**MAP, **KNOWN), []
    channels, times = light(spot(5, 1e4), 0, 1000)
    tracemalloc.start()
    for k in range(60):
        live.add(channels, times + 1000 * MS * (k + 86_400 * (k > 40)))
        sizes.append(tracemalloc.get_traced_memory()[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sizes[-1] < 1.05 * sizes[20] and peak < 4 * sizes[20]
    assert live.image().flux[1, 1] == pytest.approx(60 * (times.size / 2 - 1100), rel=0.02)


def test_a_large_array_keeps_fewer_stretches():
    assert history.room_for(mux.Layout((32, 32))) == 200
    assert history.room_for(mux.Layout((512, 512))) == 12


@pytest.mark.parametrize("kinds", [(np.uint8, np.uint64), (float, float), (np.int16, ">i8")])
def test_a_vendor_s_buffers_may_be_of_any_type_and_used_again(kinds):
    channels, times = steady()
    live, buffers = mux.Live(**MAP), [np.zeros(5000, kind) for kind in kinds]
    for start in range(0, times.size, 5000):
        size = times[start : start + 5000].size
        buffers[0][:size], buffers[1][:size] = channels[start:][:size], times[start:][:size]
        live.add(buffers[0][:size], buffers[1][:size])
    lists = mux.Live(**MAP)
    lists.add(channels.tolist(), times.tolist())
    assert_same(live.image(), lists.image())


def test_an_overflow_is_not_darkness():
    live = mux.Live(**MAP, **KNOWN)
    live.add(*light(RATE, 0, 20))
    live.add([0, 3, 0], [20 * MS, 50 * MS, 80 * MS], event_types=[2, 4, 3])
    live.add(*light(RATE, 80, 100, seed=1))
    image = live.image()
    assert image.frame_seconds == pytest.approx(0.04, rel=0.01)
    assert "overflowed" in " ".join(image.warnings)


@pytest.mark.parametrize(
    ("channels", "times", "cause"),
    [
        ([1, 2], [5], "2 channels, 1 times_ps"),
        (["a"], [5], "channels must be"),
        ([[1, 2], [3, 4]], [[1, 2], [3, 4]], "one-dimensional"),
        ([1], None, "times_ps must be"),
        ([1.5], [5], "not a channel"),
        ([1], [np.nan], "not a number"),
        ([10**9], [1], "not a channel"),
        ([1], np.float32([5]), "float32"),
    ],
)
def test_a_bad_chunk_is_refused_and_loses_nothing(channels, times, cause):
    live = mux.Live(**MAP, **KNOWN)
    live.add(*light(RATE, 0, 2))
    before = live.image()
    with pytest.raises(mux.MuxError, match=cause):
        live.add(channels, times)
    assert_same(live.image(), before)
    live.add(*light(RATE, 2, 4))


@pytest.mark.parametrize("ms", [30, 200], ids=["calibrating", "calibrated"])
def test_a_clock_that_starts_again_keeps_the_image_and_names_reset(ms):
    live = mux.Live(**MAP, **KNOWN)
    live.add(*light(RATE, 0, ms))
    before = live.image()
    for _ in range(2):
        with pytest.raises(mux.MuxError, match=r"backwards.*reset\(\)"):
            live.add(*light(RATE, 0, 5))
    assert live.image().rate == pytest.approx(before.rate, rel=1e-3)
    assert "stopped" in live.image().notes[0]
    live.reset()
    live.add(*light(RATE, 0, 5))
    assert live.image().frame_seconds == pytest.approx(0.005, rel=0.01)


def test_what_cannot_be_imaged_is_named():
    with pytest.raises(mux.MuxError, match=r"channel map|rows"):
        mux.Live()
    with pytest.raises(mux.MuxError, match="unit"):
        mux.Live(**MAP, unit="ns")
    with pytest.raises(mux.MuxError, match="above 0"):
        mux.Live(**MAP).image(last=-1)
    elsewhere, unsynced = mux.Live(rows="11-13", cols="14-17"), mux.Live(**MAP)
    elsewhere.add(*steady())
    with pytest.raises(mux.MuxError, match="channels are 1-7"):
        elsewhere.image()
    channels, times = pulsed()
    unsynced.add(channels[channels > 0], times[channels > 0])
    with pytest.raises(mux.MuxError, match="--sync"):
        unsynced.image()


def test_another_thread_sees_whole_chunks_and_disturbs_nothing(monkeypatch):
    for module in (coincident, stream):
        monkeypatch.setattr(module, "GLANCE", 1_000)
    live, looked, seen = mux.Live(**MAP, **KNOWN), threading.Semaphore(0), []
    chunks = [light(RATE, 2 * k, 2 * k + 2, seed=k) for k in range(40)]

    def add():
        for k, chunk in enumerate(chunks):
            live.add(*chunk)
            assert k % 4 or looked.acquire(timeout=60)

    adder = threading.Thread(target=add)
    adder.start()
    while adder.is_alive():
        seen.append(live.image().frame_seconds)
        looked.release()
    ends = {None, *((times[-1] - chunks[0][1][0] + 1) / 1e12 for _, times in chunks)}
    assert set(seen) <= ends and len(seen) >= 10
    whole = tuple(map(np.concatenate, zip(*chunks, strict=True)))
    expected = mux.Recording(whole, unit="ps", **MAP, **KNOWN).reconstruct("pairwise")
    assert_same(live.image(), expected)


def test_it_says_how_far_behind_it_is(monkeypatch):
    clock = iter(np.cumsum([0, 1.1] * 3 + [0, 0.0] * 9))
    monkeypatch.setattr(live_module, "perf_counter", lambda: next(clock))
    live = mux.Live(**MAP, **KNOWN)
    for k in range(3):
        live.add(*light(spot(0), 100 * k, 100 * k + 100))
    assert live.seconds_behind == pytest.approx(3, abs=0.01)
    assert "3.0 s behind" in live.image().notes[0]
    live.add(*light(spot(0), 300, 4000))
    assert live.seconds_behind == 0


def test_sharpness_peaks_in_focus_whatever_the_light():
    from scipy.ndimage import gaussian_filter

    def measured(blur, n_frames):
        truth = gaussian_filter(mux.scene("target", shape=16), blur)
        tags = mux.simulate_tags(truth, n_frames, rng=0)
        live = mux.Live(rows="1-16", cols="17-32", **KNOWN | {"dead_time": 0, "hold_off": 0})
        live.add(tags["channel"], tags["time_ps"])
        steps = np.r_[np.diff(truth, axis=0).ravel(), np.diff(truth, axis=1).ravel()]
        return sharpness(live.image()), np.sqrt(np.mean(steps**2)) / truth.mean()

    for blur in (0, 0.6, 1):
        for n_frames, within in ((2_000, 0.06), (30_000, 0.02)):
            found, true = measured(blur, n_frames)
            assert found == pytest.approx(true, abs=within)
    assert np.isnan(sharpness(mux.Live(**MAP).image()))


PREPARED = """
import gc, numba, mux_core as mux

def loaded():
    kernels = (k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher))
    return {(k.py_func.__name__, signature) for k in kernels for signature in k.signatures}

mux.prepare(tags=True)
ready = loaded()
for pulse, sync in ((None, None), ("1ns", 0)):
    faults = {"jitter": "50ps", "dead_time": "120ns", "skew": "5ns", "pulse": pulse}
    tags = mux.simulate_tags(mux.scene("camera"), 250_000, rng=1, **faults)
    live = mux.Live(rows="1-32", cols="33-64", sync=sync)
    for start in range(0, tags.size, 300_000):
        live.add(tags["channel"][start:][:300_000], tags["time_ps"][start:][:300_000])
    live.image()
print(sorted(name for name, _ in loaded() - ready))
"""


@pytest.mark.slow
def test_no_chunk_waits_for_a_kernel_once_they_are_prepared():
    assert subprocess.check_output([sys.executable, "-c", PREPARED], text=True).strip() == "[]"
