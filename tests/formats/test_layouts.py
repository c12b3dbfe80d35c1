"""Tags as labs lay them out: by channel, by tagger, by shot, with markers and with event types."""

import json
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import pytest
from formats.reading import assert_tags, csv, light, read, saved
from formats.test_parts import archive
from recordings import writers

import mux_core as mux
from mux_core.io.recordings.tags import GAP_BEGIN, GAP_END

CHANNELS, TIMES = light(2000, side=6)
LISTS = {k: TIMES[np.equal(CHANNELS, k)] for k in range(1, 13)}
PS = Decimal(1)


def assert_clean(source, channels=CHANNELS, times=TIMES, **hints):
    for size in (300, 10**5):
        tags, reader = read(source, size, **hints)
        assert_tags(tags, channels, times)
        assert not reader.warnings


def letter(k):
    return chr(ord("A") + k - 1)


def lines(times, header=""):
    return (header + "".join(f"{time}\n" for time in times)).encode()


FILES = {
    "text": lambda k, t: (f"run7_2024_C{k}.txt", lines(t)),
    "a header": lambda k, t: (f"{k:02}.csv", lines(t, f"time_ch{k}_ps\n")),
    "trailing commas": lambda k, t: (f"ch{k}.csv", lines(t).replace(b"\n", b",\n")),
    "an index": lambda k, t: (f"det{k}.csv", pd.Series(t, name="t").to_csv().encode()),
    "letters": lambda k, t: (f"run_ch{letter(k)}.txt", lines(t)),
    "NPY": lambda k, t: (f"{1000 - k}_channel_{k}.npy", saved(np.save, t)),
}


@pytest.mark.parametrize("form", FILES.values(), ids=FILES)
def test_a_file_for_each_channel(form):
    files = dict(form(*item) for item in LISTS.items())
    assert_clean(archive(**files), name="run.zip", unit=PS)
    assert_clean([*files.values()][::-1], name=[*files][::-1], unit=PS)
    with pytest.raises(mux.MuxError, match=r"each channel has a file|a list of times for each"):
        read(FILES["text"](1, TIMES)[1], unit=PS)


@pytest.mark.parametrize("write", [writers.npz, writers.hdf5, writers.matlab_5, writers.matlab_73])
@pytest.mark.parametrize("key", ["ch{k}_ps", "times_{k}_ps", "channel{letter}_ps"])
def test_an_array_for_each_channel(tmp_path, write, key):
    arrays = {key.format(k=k, letter=letter(k)): times for k, times in LISTS.items()}
    arrays[key.format(k=13, letter="M")] = TIMES[:0]
    write(tmp_path / "run", **arrays, bias=np.arange(12.0))
    assert_clean(tmp_path / "run")


def test_lists_in_unix_time_share_an_origin():
    tags, _ = read({f"ch{k}": t + 17 * 10**17 for k, t in LISTS.items()}, unit=PS)
    assert_tags(tags, CHANNELS, TIMES - TIMES[0] + tags.times.min())


def test_two_taggers_with_the_same_numbers():
    rows = CHANNELS <= 6
    files = [csv(CHANNELS[rows], TIMES[rows]), csv(CHANNELS[~rows] - 6, TIMES[~rows])]
    with pytest.raises(mux.MuxError, match=r"taggers on one clock.*--cols 101-108"):
        mux.Recording(files, rows="1-6", cols="7-12").reconstruct("pairwise")
    assert_clean(files, np.where(rows, CHANNELS, CHANNELS + 94), used={1, 101})
    assert_clean(files[::-1], np.where(rows, CHANNELS + 100, CHANNELS - 6), used={1, 101})
    split = [csv(CHANNELS[run], TIMES[run]) for run in (np.s_[:2000], np.s_[2000:])]
    assert_clean(split, used={1, 101})  # one tagger, whose channels from 100 up are dark


@pytest.mark.parametrize(
    ("header", "line"),
    [("", "{t} ch{c}\n"), ("Channel;Time (ps)\n", "Ch {c};{t}\n"), ("T,CH\n", '{t},"{c}"\n')],
)
def test_channels_written_as_letters(header, line):
    channels = CHANNELS + np.arange(CHANNELS.size) % 2 * 14  # up to Z
    letters = [*map(letter, channels)]
    assert_clean(csv(letters, TIMES, header, line), channels, unit=PS)
    assert_clean({"channel": [f"ch{c}" for c in letters], "time_ps": TIMES}, channels)


@pytest.mark.parametrize("first", ["Nogara,5", "chB,n/a"])
def test_a_bad_first_line_among_letters_is_no_title(first):
    with pytest.raises(mux.MuxError, match="line 2, column"):
        read(csv([*map(letter, CHANNELS)], TIMES, f"channel,time_ps\n{first}\n", "ch{c},{t}\n"))


def padded(shots, values, filler):
    places = np.arange(shots.size) - np.searchsorted(shots, shots)
    matrix = np.full((shots.max() + 1, places.max() + 1), filler, type(filler))
    matrix[shots, places] = values
    return matrix


@pytest.mark.parametrize("filler", [0, -1, np.nan])
@pytest.mark.parametrize("period", [10**6, 3 * 10**7])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_shots_by_hits(tmp_path, filler, period, turn):
    shots, since = np.divmod(TIMES, period)
    channel = turn(padded(shots, CHANNELS, filler))
    writers.hdf5(tmp_path / "a", channel=channel, time_ps=turn(padded(shots, TIMES, filler)))
    assert_clean(tmp_path / "a")
    relative = {"channel": channel, "time_ps": turn(padded(shots, since, filler))}
    tags, reader = read(relative, 500, sync_period=period)
    assert_tags(tags, CHANNELS, since)
    assert reader.times(tags).tolist() == TIMES.tolist() and not reader.warnings


@pytest.mark.parametrize(("name", "period"), [("event", None), ("start_no", 1e6), ("n", 1e6)])
def test_times_since_a_start(name, period):
    starts, since = np.divmod(TIMES, 10**6)
    table = {name: starts, "channel": CHANNELS, "time_ps": since}
    np.testing.assert_array_equal(read(table, sync_period=period)[0].periods, starts)
    order = np.argsort(TIMES + CHANNELS * 10**5)  # only out of order
    table = {name: starts, "channel": CHANNELS[order], "time_ps": TIMES[order]}
    assert_tags(read(table, sync_period=period)[0], CHANNELS, TIMES)


@pytest.mark.parametrize(
    "start", [27 * 86_400 * 10**12, 2**63 - 10**8, 2**63 + 10**17, 2**64 - 10**18 * 3]
)
def test_a_swabian_tagger_that_has_been_on_for_months(start):
    stored = (TIMES.astype(np.uint64) + np.uint64(start)).view(np.int64)
    tags, reader = read(writers.swabian_records(CHANNELS, stored).tobytes(), 300)
    assert_tags(tags, CHANNELS, TIMES - TIMES[0] + tags.times[0])
    assert not reader.warnings


def test_swabian_tags_saved_as_our_message_advises():
    with pytest.raises(mux.MuxError, match=r"getEventTypes\(\).* channel, time_ps and event_type"):
        read(b"SITT" + bytes(range(200)))
    kinds, channels = np.zeros(TIMES.size, np.uint8), CHANNELS.copy()
    kinds[1000:3000], kinds[1000], kinds[2999], channels[1000:3000] = 4, 2, 3, -(2**27)
    tags, reader = read(saved(np.savez, channel=channels, time_ps=TIMES, event_type=kinds), 300)
    channels[1000], channels[2999] = GAP_BEGIN, GAP_END
    assert_tags(tags, channels[kinds < 4], TIMES[kinds < 4])
    assert not reader.warnings
    tags, reader = read({"channel": CHANNELS, "time_ps": TIMES, "event_type": 1 + TIMES % 2})
    assert tags.times.size == TIMES.size and "was ignored" in reader.warnings[0]


def test_qutag_markers_are_passed_over_unless_they_are_mapped():
    channels = np.where(np.arange(TIMES.size) % 50, CHANNELS, 104)
    content = writers.QUTOOLS_HEADER + writers.qutools_records(channels, TIMES).tobytes()
    assert_clean(content, channels[channels < 100], TIMES[channels < 100])
    assert "80 marker records" in read(content)[1].notes[-1]
    assert_clean(content, channels, used={104})


def photon_hdf5(detectors, markers):
    def write(stream):
        with h5py.File(stream, "w") as file:
            data = file.create_group("photon_data")
            data.update(timestamps=TIMES, detectors=detectors.astype("u1"))
            data["timestamps_specs/timestamps_unit"] = 1e-12
            data["measurement_specs/detectors_specs/non_photon_id1"] = markers

    return saved(write)


def test_a_sync_among_the_markers_of_photon_hdf5():
    content = photon_hdf5(CHANNELS, [11, 12])
    assert_clean(content, CHANNELS[CHANNELS != 11], TIMES[CHANNELS != 11], used={12})
    assert 12 in mux.Recording(content, sync=12).diagnose().channels


def test_detector_ids_that_are_tuples():
    tags, reader = read(photon_hdf5(np.column_stack(np.divmod(CHANNELS - 1, 6)), [[1, 5]]), 300)
    assert_tags(tags, CHANNELS[CHANNELS != 12], TIMES[CHANNELS != 12])
    assert "grid of 2×6" in reader.warnings[0]


def test_decimals_and_nulls_keep_every_digit():
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    late, gaps = (TIMES + 2**55 + 1).tolist(), [None] * 9

    def written(**columns):
        table = arrow.table({"channel": CHANNELS.tolist() + gaps} | columns)
        return saved(lambda file: parquet.write_table(table, file))

    seconds = [Decimal(time).scaleb(-12) for time in late]
    for source in (
        written(time_ps=late + gaps),
        written(time_s=arrow.array(seconds + gaps, arrow.decimal128(38, 12))),
        pd.DataFrame({"ch": CHANNELS.tolist() + gaps, "time_ps": late + gaps}, dtype="Int64"),
    ):
        tags, reader = read(source, 300)
        assert_tags(tags, CHANNELS, late)
        assert len(reader.warnings) == 1 and "9 empty entries" in reader.warnings[0]
    unix = [Decimal(1_700_000_000) + time for time in seconds]
    tags, _ = read(written(time_s=arrow.array(unix + gaps, arrow.decimal128(22, 12))))
    assert_tags(tags, CHANNELS, TIMES - TIMES[0] + tags.times[0])


PAIRS = np.column_stack([CHANNELS, TIMES]).tolist()
RECORDS = [{"channel": c, "time_ps": t} for c, t in PAIRS]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("data", [PAIRS, RECORDS, {"ch": CHANNELS.tolist(), "t": TIMES.tolist()}])
def test_json_is_named(data, indent):
    for text in (json.dumps(data, indent=indent), "\n".join(map(json.dumps, RECORDS))):
        for encoding in ("utf-8-sig", "utf-16"):
            with pytest.raises(mux.MuxError, match="is a JSON file"):
                read(text.encode(encoding))


def test_tables_that_only_look_like_json():
    assert_clean(b'{"run": "seven"}\n' + csv(CHANNELS, TIMES))
    assert_clean(str(PAIRS).replace("], [", "],\n [").encode(), unit=PS)


def test_numbered_parts_of_frames_are_read_in_natural_order():
    stack = np.random.default_rng(0).random((12, 40, 3, 3)) < 0.2
    files = {f"part_{k + 1}.npy": saved(np.save, part) for k, part in enumerate(stack)}
    whole, names = mux.read_frames(np.concatenate(stack)), sorted(files)
    assert mux.read_frames(archive(**files), name="parts.zip") == whole
    assert mux.read_frames([files[name] for name in names], name=names) == whole
    assert mux.read_frames([*files.values()][::-1], name=[*files][::-1]) != whole
