"""A cause is named, and the warnings that follow from it are not."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from formats.reading import csv
from recordings import writers

import mux_core as mux

pytestmark = pytest.mark.slow

FLUX = mux.scene("camera", shape=(6, 8), ppf=1)
TAGS = mux.simulate_tags(FLUX, 5000, jitter="50ps", rng=0)
MAP = ["--rows", "1-6", "--cols", "7-14"]
WAYS = pytest.mark.parametrize("way", [[], ["--window", "100ns"]], ids=["no window", "window"])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writers.text(Path("run.csv"), TAGS["channel"], TAGS["time_ps"])


@WAYS
@pytest.mark.parametrize("command", ["info", "reconstruct"])
@pytest.mark.parametrize(
    ("rows", "cols", "lacking"),
    [("21-26", "7-14", "row channel (21-26)"), ("1-6", "21-28", "column channel (21-28)")],
)
def test_a_map_that_misses_one_side_lists_the_channels(cli, way, command, rows, cols, lacking):
    outcome = cli(command, "run.csv", "--rows", rows, "--cols", cols, *way)
    assert outcome.code == 1 and f"{lacking}. Its channels are 1-14." in outcome.err
    assert not Path("image.tif").exists()


@pytest.mark.parametrize("window", [None, "100ns"])
def test_channels_left_out_of_the_map_explain_the_lone_tags(window):
    found = mux.Recording(TAGS, rows="1-6", cols="7, 21-27", window=window).diagnose()
    assert list(found.warnings) == ["unmapped"]


def test_a_window_longer_than_the_recording_is_all_that_is_said():
    recording = mux.Recording(TAGS, rows="1-6", cols="7-14", window="10s")
    assert list(recording.diagnose().warnings) == ["long_window"]
    with pytest.raises(mux.MuxError, match="longer than the whole recording"):
        recording.reconstruct()


def test_a_stack_whose_light_lingers_has_no_short_window():
    lit = np.random.default_rng(0).random((20_001, 6, 8)) < FLUX / 2
    found = mux.Recording(lit[1:] | lit[:-1] & (np.arange(8) % 2 == 0)).diagnose()
    assert found.warnings and "short_window" not in found.warnings


@WAYS
def test_times_that_a_spreadsheet_rounded_are_named(cli, way):
    writers.text(Path("a.csv"), TAGS["channel"], TAGS["time_ps"].round(-6))
    outcome = cli("reconstruct", "a.csv", *MAP, *way)
    said = "Warning: All times in a.csv lie on a grid" if way else "rounded to 1 µs"
    assert outcome.code == (not way) and said in outcome.err and "spreadsheet" in outcome.err
    assert cli("reconstruct", "a.csv", *MAP, "--window", "1us").code == 0


def test_whole_microseconds_open_with_a_warning():
    Path("a.csv").write_bytes(csv(TAGS["channel"], TAGS["time_ps"] // 10**6, "ch,time_us\n"))
    for window, warned in ("100ns", True), ("1us", False):
        image = mux.Recording("a.csv", rows="1-6", cols="7-14", window=window).reconstruct("naive")
        assert any("lie on a grid" in said for said in image.warnings[:1]) == warned


@pytest.mark.parametrize("source", ["text", "memory"])
@pytest.mark.parametrize("period", [1000, 1001])
def test_ideal_pulses_on_a_grid_are_imaged_with_one_warning(period, source):
    numbers, lines = mux.simulate(FLUX, 2000, rng=0).to_hits()
    tags = lines + 1, numbers * period * 1000
    writers.text(Path("a.csv"), *tags)
    settings = {"rows": "1-6", "cols": "7-14", "window": "100ns", "unit": "ps"}
    image = mux.Recording("a.csv" if source == "text" else tags, **settings).reconstruct("naive")
    assert image.n_frames == pytest.approx(20 * period, rel=0.01)
    assert len(image.warnings) == 1 and "lie on a grid" in image.warnings[0]


@WAYS
def test_a_guess_is_in_the_result_and_in_info(cli, way):
    table = np.column_stack([TAGS["channel"], TAGS["time_ps"], np.arange(TAGS.size) % 7 * 0.5])
    np.savetxt("a.csv", table, "%d,%d,%g", header="channel,time_ps,energy", comments="")
    assert "'energy'" in cli("reconstruct", "a.csv", *MAP, *way).err
    assert "Warning: The column 'energy'" in cli("info", "a.csv", *MAP, *way).out
    recording = mux.Recording("run.csv", rows="1-6", cols="7-14", window=way[-1] if way else None)
    assert any("'energy'" in text for text in recording.reconstruct(dark="a.csv").warnings)


@WAYS
def test_the_command_joins_packed_parts_in_any_order(cli, way):
    for k, part in enumerate(np.array_split(TAGS, 3)):
        writers.text(path := Path(f"part{k}.csv"), part["channel"], part["time_ps"])
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert cli("reconstruct", "run.csv", *MAP, *way, "-o", "a.npy").code == 0
    parts = "part2.csv.gz", "part0.csv", "part1.csv.gz"
    assert "Warning" not in cli("reconstruct", *parts, *MAP, *way, "-o", "b.npy").err
    np.testing.assert_array_equal(np.load("b.npy"), np.load("a.npy"))


@pytest.fixture
def events():
    rng = np.random.default_rng(0)
    rows, cols = np.divmod(rng.choice(48, 3000, p=FLUX.ravel()), 8)
    times = np.sort(rng.integers(3 * 10**8, size=3000))
    np.savez("events.npz", row=rows, col=cols, time_ps=times)
    return rows, cols, times - times[0]


def test_pixel_events_need_no_map_and_are_scored_against_their_histogram(cli, events):
    rows, cols, times = events
    histogram = np.zeros((6, 8))
    np.add.at(histogram, (rows, cols), 1)
    outcome = cli("reconstruct", "events.npz", "--size", "6x8", "-o", "a.npy")
    assert "Warning" not in outcome.err and "Against the events' own histogram" in outcome.out
    np.testing.assert_allclose(np.load("a.npy"), histogram, atol=0.1)
    full = mux.Recording("events.npz", start="0.1ms", stop="0.2ms").full_readout()
    assert full.flux.sum() == np.count_nonzero((times >= 10**8) & (times < 2 * 10**8))
    assert full.frame_seconds == 1e-4


@WAYS
def test_pixel_events_take_no_channel_map(cli, events, way):
    outcome = cli("reconstruct", "events.npz", "--rows", "1-2", "--cols", "3-4", *way)
    assert "6x8" in outcome.out and "the channel map, sync and delays are not used" in outcome.err
    assert "rows and columns only" in cli("info", "events.npz", "--wiring", "diagonals").err


def test_sync_counts_with_no_period_and_no_window():
    syncs, fine = np.divmod(TAGS["time_ps"], 100_000)
    table = {"nsync": syncs, "channel": TAGS["channel"], "microtime_ps": fine}
    image = mux.Recording(table, rows="1-6", cols="7-14").reconstruct()
    assert image.flux.sum() == pytest.approx(1, rel=0.05) and "sync period" in image.warnings[0]
