import threading
from bisect import bisect_right

import numpy as np
import pytest
from recordings import writers
from recordings.reference import WINDOW, WIRING, as_set, frames_of, small_tags

import mux_core as mux

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CHANNELS, TIMES = small_tags()
EXPECTED = frames_of(CHANNELS, TIMES)


@pytest.fixture(params=[11, 10**6], autouse=True)
def any_chunk(request, chunk):
    chunk(request.param)


def read(channels=CHANNELS, times=TIMES, **settings):
    return mux.read_frames((channels, times), unit="ps", **WIRING | settings)


@pytest.mark.parametrize("disorder", [90_000, 10**8])
def test_slightly_unordered_tags_equal_sorted_ones(disorder):
    order = np.argsort(TIMES + np.random.default_rng(0).integers(disorder, size=TIMES.size))
    assert as_set(read(CHANNELS[order], TIMES[order])) == EXPECTED


def test_tags_listed_channel_by_channel():
    order = np.argsort(CHANNELS, kind="stable")
    assert as_set(read(CHANNELS[order], TIMES[order])) == EXPECTED


def test_a_clock_reset_is_refused():
    with pytest.raises(mux.MuxError, match="Time runs backwards"):
        read(np.tile(CHANNELS, 2), np.r_[TIMES, TIMES + 1])


def test_any_order_gaps_and_unmapped_channels():
    with pytest.warns(UserWarning, match=rf"{np.isin(CHANNELS, [2, 5]).sum():,} tags .* 2, 5"):
        frames = read(rows="3, x, 1", cols="7-6, 4")
    assert as_set(frames) == frames_of(CHANNELS, TIMES, (3, None, 1), (7, 6, 4))
    assert frames.dead_lines == (1,)


def test_delays_and_an_offset():
    late = TIMES + np.where(CHANNELS == 2, 250_000, np.where(CHANNELS == 5, -3_000, 0)) + 40_000
    assert as_set(read(times=late, delays={2: "250ns", 5: -3e-9}, offset="40ns")) == EXPECTED


@pytest.mark.parametrize(("window", "offset"), [(30, 0), (20, 15), (20, -10), (None, 0)])
def test_gates_on_an_uneven_sync(window, offset):
    rng = np.random.default_rng(1)
    syncs = 50 + np.cumsum(rng.integers(40, 60, 300))
    channels, times = rng.integers(1, 8, 900), rng.integers(syncs[-1] + 100, size=900)
    hits, opens = set(), (syncs + offset).tolist()
    for channel, time in zip(channels, times, strict=True):
        gate = bisect_right(opens, time) - 1
        if gate >= 0 and (window is None or time - opens[gate] < window):
            hits.add((gate, channel - 1))
    channels, times = np.r_[channels, np.full(300, 9)], np.r_[times, syncs]
    order = np.argsort(times, kind="stable")
    recording = mux.Recording(
        (channels[order], times[order]),
        **WIRING | {"window": window and f"{window}ns"},
        sync=9,
        offset=f"{offset}ns",
        unit="ns",
    )
    if window is None:
        with pytest.warns(UserWarning, match="time between syncs varies"):
            assert as_set(recording.frames()) == (300, hits)
        assert recording.frame_seconds == pytest.approx(np.diff(syncs).mean() * 1e-9)
    else:
        assert as_set(recording.frames()) == (300, hits)


def test_t3_periods_and_gates_in_them(tmp_path):
    writers.ptu_t3(path := tmp_path / "run", CHANNELS, TIMES)
    lines = {"rows": "1-3", "cols": "4-7"}
    assert as_set(mux.read_frames(path, **lines)) == EXPECTED
    inside = (TIMES % WINDOW >= 20_000) & (TIMES % WINDOW < 50_000)
    gated = mux.read_frames(path, **lines, sync=0, offset="20ns", window="30ns")
    assert as_set(gated) == frames_of(np.where(inside, CHANNELS, 99), TIMES)


def test_time_lost_to_an_overflow_is_not_empty_frames(tmp_path):
    begin, end = 100 * WINDOW + 7, 300 * WINDOW + 7
    kept = (begin > TIMES) | (end < TIMES)
    at = np.searchsorted(TIMES[kept], begin)
    writers.swabian(
        path := tmp_path / "run",
        np.insert(CHANNELS[kept], at, [0, 3, 0]),
        np.insert(TIMES[kept], at, [begin, begin, end]),
        np.insert(np.zeros(kept.sum(), int), at, [2, 4, 3]),
    )
    with pytest.warns(UserWarning, match="overflowed, and the 201 frames"):
        frames = mux.read_frames(path, **WIRING)
    whole = (TIMES < 100 * WINDOW) | (TIMES >= 301 * WINDOW)
    closed = np.where(end < TIMES, TIMES - 201 * WINDOW, TIMES)
    assert as_set(frames) == frames_of(CHANNELS[whole], closed[whole])


def test_a_time_range():
    assert read(start="20us", stop="60us") == read()[200:600]
    assert read(start="20.01us") == read()[201:]


def test_a_time_lapse_is_the_images_of_its_stretches():
    recording = mux.Recording((CHANNELS, TIMES), unit="ps", stop="61us", **WIRING)
    images = recording.time_lapse("20us", "pairwise")
    frames = read()
    assert [image.n_frames for image in images] == [200, 200, 200]
    assert "last 10 frames are too few" in images[-1].warnings[-1]
    for k, image in enumerate(images):
        expected = mux.reconstruct(frames[200 * k : 200 * k + 200], "pairwise")
        np.testing.assert_array_equal(image.flux, expected.flux)


def test_a_step_lost_to_an_overflow_keeps_its_place(tmp_path):
    times = np.array([0, 0, 5, 25, 35, 35, 39, 39]) * WINDOW
    writers.swabian(
        path := tmp_path / "a", [1, 4, 0, 0, 2, 5, 2, 5], times, [0, 0, 2, 3, 0, 0, 0, 0]
    )
    images = mux.Recording(path, **WIRING).time_lapse("1us")
    assert [image.n_frames for image in images] == [5, 0, 5, 10]
    assert images[1].unmeasured.all()


def test_empty_frames_cost_nothing():
    frames = read([1, 4, 2, 5], [0, 1, 10**16, 10**16 + 1], window="10ns")
    assert as_set(frames) == (10**12 + 1, {(0, 0), (0, 3), (10**12, 1), (10**12, 4)})
    assert frames.nbytes < 200


@pytest.mark.parametrize("shape", [(1, 1), (64, 64), (65, 2)])
def test_arrays_of_any_size(shape):
    rng, (m, n) = np.random.default_rng(0), shape
    channels, times = rng.integers(1, m + n + 1, 3000), np.sort(rng.integers(10**7, size=3000))
    rows, cols = range(1, m + 1), range(m + 1, m + n + 1)
    expected = frames_of(channels, times, rows, cols)
    assert as_set(read(channels, times, rows=rows, cols=cols)) == expected


def test_tiles_in_the_channel_map():
    flux, detector = np.arange(1, 16).reshape(3, 5) / 100, mux.Detector(tile=(2, 3))
    tags = mux.simulate_tags(flux, 3000, detector=detector, rng=0)
    wiring = {"rows": "1-6", "cols": "7-16", "window": "100ns", "shape": (3, 5), "tile": (2, 3)}
    recording = mux.Recording(tags, **wiring)
    assert recording.frames().layout == detector.layout((3, 5))
    image = recording.reconstruct()
    assert (np.abs(image.flux - flux) < 4 * image.std).all()


def test_progress_rises_and_cancel_stops():
    seen, cancel = [], threading.Event()
    recording = mux.Recording((CHANNELS, TIMES), unit="ps", **WIRING)
    recording.reconstruct(progress=seen.append)
    assert seen == sorted(seen) and seen[-1] == 1
    cancel.set()
    with pytest.raises(mux.Cancelled):
        recording.frames(cancel=cancel)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rows": ""}, "need a channel map"),
        ({"window": None}, "need a window"),
        ({"sync": 9}, "no tags on the sync channel, 9"),
        ({"start": "1s"}, "no frames in that time range"),
        ({"start": "2us", "stop": "1us"}, "stops after its start"),
        ({"tile": 2}, "needs its size"),
        ({"tile": 2, "shape": "3x4"}, "6 row lines and 8 column lines"),
        ({"dead_rows": 3}, "Dead row 3 is outside 0 to 2"),
        ({"windw": "1ns"}, "Did you mean window"),
    ],
)
def test_a_missing_or_wrong_setting_is_named(settings, message):
    with pytest.raises(mux.MuxError, match=message):
        read(**settings)


@pytest.mark.parametrize(("every", "message"), [("1ns", "shorter than one"), ("1us", "10,000")])
def test_a_time_lapse_of_too_short_steps_is_refused(every, message):
    with pytest.raises(mux.MuxError, match=message):
        mux.Recording((CHANNELS, TIMES), unit="ps", **WIRING).time_lapse(every)
