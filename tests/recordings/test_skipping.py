"""A late start seeks, and gives what reading from the beginning gives."""

import numpy as np
import pytest
from formats.reading import light
from recordings import writers

import mux_core as mux
from mux_core.io.recordings.base import Hints, TagReader
from mux_core.io.recordings.detect import open_reader
from mux_core.recording import skipping

pytestmark = pytest.mark.slow

CHANNELS, TIMES = light(40_000, gap=2.5e7, start=10**10 + 12_345)  # a second
MAP = {"rows": "1-4", "cols": "5-8"}


def with_sync(syncs):
    """Return the light in pulses a microsecond apart, and these syncs on channel 9."""
    times = np.concatenate([(TIMES // 10**6) * 10**6 + 20_000 + TIMES % 200, syncs])
    order = np.argsort(times, kind="stable")
    return np.concatenate([CHANNELS, np.full(len(syncs), 9)])[order], times[order]


def overflowing(path, channels, times):
    """One overflow begins in the opening, and another lies across the start of the range."""
    kinds, seconds = np.zeros(times.size, int), times / 1e12
    for begin, end in (0.015, 0.4), (0.7, 0.85):
        inside = np.flatnonzero((seconds > begin) & (seconds < end))
        kinds[inside], kinds[inside[0]], kinds[inside[-1]] = 4, 2, 3
    writers.swabian(path, channels, times, kinds)


SYNCS = np.arange(10**10, TIMES[-1], 2 * 10**6)
CASES = {
    "steady": (writers.ptu_t2, (CHANNELS, TIMES), {}),
    "a window": (writers.text, (CHANNELS, TIMES), {"window": "70ns", "delays": {1: "3ns"}}),
    "T3": (writers.ptu_t3, (CHANNELS, TIMES), {}),
    "overflows": (overflowing, (CHANNELS, TIMES), {}),
    "overflows and a window": (overflowing, (CHANNELS, TIMES), {"window": "1us"}),
    "a sync": (writers.npy, with_sync(SYNCS), {"sync": 9}),
    "a sync that stops": (
        writers.npy,
        with_sync(SYNCS[np.abs(SYNCS - 7.9e11) > 6e10]),
        {"sync": 9, "window": "100ns"},
    ),
}


@pytest.mark.parametrize(("write", "tags", "settings"), CASES.values(), ids=CASES)
def test_a_late_start_gives_the_same_image(tmp_path, monkeypatch, chunk, write, tags, settings):
    write(tmp_path / "run", *tags)
    chunk(5000)

    def image():
        recording = mux.Recording(tmp_path / "run", start="0.8s", **MAP, **settings)
        return recording, recording.reconstruct("pairwise")

    recording, sought = image()
    reader, setup = open_reader(tmp_path / "run", None, Hints()), recording.setup
    fed = skipping.chunks_for(reader, setup, 8 * 10**11, 5000)
    seconds = np.concatenate([reader.times(part) for part in fed]) / 1e12
    assert not np.any((seconds > 0.45) & (seconds < 0.55))
    monkeypatch.setattr(TagReader, "index", None)
    whole = image()[1]
    assert sought.flux.sum() > 0 and sought.warnings == whole.warnings
    assert (sought.n_frames, sought.frame_seconds) == (whole.n_frames, whole.frame_seconds)
    np.testing.assert_array_equal(sought.flux, whole.flux)
    np.testing.assert_array_equal(sought.std, whole.std)


def test_a_fault_in_a_short_range_is_still_said(monkeypatch):
    monkeypatch.setattr(skipping, "_FEW", 20_000)
    order = np.r_[:78_000, 77_900:80_000]
    tags = {"channel": CHANNELS[order], "time_ps": TIMES[order]}
    image = mux.Recording(tags, start="0.95s", window="1us", **MAP).reconstruct("pairwise")
    assert image.warnings[0].startswith("100 tags of <data> repeat")
