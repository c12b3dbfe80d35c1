"""A stretch of a file is read without what comes before it, and holds the same tags."""

import gzip
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from formats.reading import csv, light, read
from recordings import writers

import mux_core as mux
from mux_core.io.recordings.axis import Unordered
from mux_core.io.recordings.base import Hints
from mux_core.io.recordings.detect import open_reader
from mux_core.io.recordings.tags import join_tags

CHANNELS, TIMES = light(20_000, gap=5e7, start=10**11)  # a second
PICOQUANT = {"P": writers.PICOHARP, "H1": writers.HYDRAHARP_V1, "M": writers.MULTIHARP}


def arrays(write):
    return lambda path, c, t: write(path, channel=c, time_ps=t)


def plain_npz(path, **arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def parquet(path, **columns):
    pytest.importorskip("pyarrow")
    pd.DataFrame(columns).to_parquet(path, row_group_size=3000)


def unix_seconds(path, channels, times):
    rows = zip(channels, *np.divmod(times, 10**12), strict=True)
    lines = (f"{channel} {1_700_000_000 + whole}.{rest:012}\n" for channel, whole, rest in rows)
    path.write_text("# channel time_s\n" + "".join(lines))


def split(path, channels, times):
    paths = [path.with_name(f"part{k}") for k in range(3)]
    for part, which in zip(paths, np.split(np.arange(times.size), [20_000, 39_900]), strict=True):
        writers.ptu_t2(part, channels[which], times[which])
    return paths[::-1]


SEEKING = {
    **{f"T2 {k}": partial(writers.ptu_t2, family=family) for k, family in PICOQUANT.items()},
    **{f"T3 {k}": partial(writers.ptu_t3, family=family) for k, family in PICOQUANT.items()},
    "Swabian": writers.swabian,
    "qutools": writers.qutools,
    "Photon-HDF5": writers.photon_hdf5,
    "text": writers.text,
    "UTF-16": writers.spreadsheet_text,
    "Unix time": unix_seconds,
    "NPY": writers.npy,
    "NPZ": arrays(plain_npz),
    "HDF5": arrays(writers.hdf5),
    "MATLAB v7.3": arrays(writers.matlab_73),
    "Parquet": arrays(parquet),
    "split": split,
}


def opened(source, **hints):
    return open_reader(source, None, Hints(**hints))


def within(reader, tags, start, stop):
    times = reader.times(tags)
    inside = (times >= start) & (times <= stop)
    return [tags.channels[inside].tolist(), times[inside].tolist()]


@pytest.mark.slow
@pytest.mark.parametrize("write", SEEKING.values(), ids=SEEKING)
def test_a_stretch_holds_the_tags_of_the_whole(tmp_path, write):
    source = write(tmp_path / "run", CHANNELS, TIMES) or tmp_path / "run"
    whole, reader = read(source)
    index, times = opened(source).index, reader.times(whole)
    assert (index.first, index.last) == (times.min(), times.max())
    for shares in (0, 0.1), (0.45, 0.55), (0.9, 1):
        start, stop = (index.first + int(share * np.ptp(times)) for share in shares)
        other = opened(source)
        other.index = pickle.loads(pickle.dumps(index))  # as in another process
        part = join_tags([*other.between(start, stop).chunks(1000)])
        assert within(other, part, start, stop) == within(reader, whole, start, stop)
        assert part.times.size < 0.35 * times.size and not other.warnings


def test_late_tags_and_pixel_events_are_found():
    order = np.argsort(TIMES + (CHANNELS > 4) * 3 * 10**8, kind="stable")
    events = {"row": CHANNELS[order] - 1, "col": CHANNELS[order] % 3, "time_ps": TIMES[order]}
    whole, reader = read(events, shape=(8, 3))
    for start in TIMES[5000::4096].tolist():
        part = join_tags([*reader.between(start, start + 10**10).chunks(100)])
        assert within(reader, part, start, start + 10**10) == within(
            reader, whole, start, start + 10**10
        )
        assert part.times.size < whole.times.size / 4


BY_CHANNEL = np.argsort(CHANNELS, kind="stable")
UNSEEKABLE = {
    "compressed": lambda: gzip.compress(csv(CHANNELS, TIMES), 1),
    "one wrap": lambda: {"ch": CHANNELS, "time_ps": TIMES % 2**39},
    "many wraps": lambda: {"ch": CHANNELS, "time_ps": TIMES % 2**32},
    "by channel": lambda: {"ch": CHANNELS[BY_CHANNEL], "time_ps": TIMES[BY_CHANNEL]},
    "a file for one channel": lambda: [
        csv(CHANNELS[own], TIMES[own]) for own in (np.s_[:: 10**3], np.s_[1:])
    ],
}


@pytest.mark.parametrize("make", UNSEEKABLE.values(), ids=UNSEEKABLE)
def test_other_files_have_no_index(make):
    assert opened(make()).index is None


def test_faults_in_a_stretch_are_named_or_send_the_reader_to_the_beginning():
    lines = csv(CHANNELS, TIMES).split(b"\n")
    reader = opened(content := b"\n".join([*lines[:30_000], b"3,oops", *lines[30_000:]]))
    with pytest.raises(mux.MuxError, match=r"counted from byte [\d,]+\): line \d+") as caught:
        list(reader.between(TIMES[29_000]).chunks(1000))
    byte, line = (int(w.strip("):,").replace(",", "")) for w in str(caught.value).split()[5:8:2])
    assert content[byte:].split(b"\n")[line - 1] == b"3,oops"

    order = np.r_[:30_000, 31_000:31_500, 30_000:31_000, 31_500:40_000]
    reader = opened({"ch": CHANNELS[order], "time_ps": TIMES[order]})
    with pytest.raises(Unordered):
        list(reader.between(TIMES[29_000]).chunks(1000))
    assert reader.index is None
    assert join_tags([*reader.between(TIMES[29_000]).chunks(1000)]).times.tolist() == TIMES.tolist()
