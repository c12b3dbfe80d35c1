"""A recording that is split over files, joined with cat, or compressed."""

import bz2
import gzip
import lzma
import tempfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from formats.reading import assert_tags, csv, light, read, saved
from recordings import writers

import mux_core as mux
from mux_core.files import content

CHANNELS, TIMES = light(600)
PARTS = [(CHANNELS[run], TIMES[run]) for run in np.split(np.arange(1200), [400, 801])]
TEXTS, WHOLE = [csv(*part) for part in PARTS], csv(CHANNELS, TIMES)
WRITERS = [writers.ptu_t2, writers.swabian, writers.qutools, writers.text, writers.photon_hdf5]


def archive(**members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as opened:
            for name, data in members.items():
                opened.writestr(name, data)

    return saved(write)


def assert_whole(source, *warnings, **options):
    tags, reader = read(source, 500, **options)
    assert_tags(tags, CHANNELS, TIMES)
    assert len(reader.warnings) == len(warnings)
    assert all(words in said for words, said in zip(warnings, reader.warnings, strict=True))


@pytest.mark.parametrize("write", WRITERS)
def test_split_files_in_any_order_and_joined_with_cat(tmp_path, write):
    paths = [tmp_path / f"run_{k}" for k in range(3)]
    for path, part in zip(paths, PARTS, strict=True):
        write(path, *part)
    assert_whole(paths)
    assert_whole(paths[::-1])
    if write is not writers.photon_hdf5:
        assert_whole(b"".join(path.read_bytes() for path in paths))


JOINED = {
    "byte-order marks": [text.decode().encode("utf-8-sig") for text in TEXTS],
    "UTF-16": [text.decode().encode("utf-16") for text in TEXTS],
    "no last line end": [text.strip() for text in TEXTS],
    "titles": [
        b"Started %s\n" % day + text
        for day, text in zip((b"Mon 9", b"Tue 10", b"Wed 11"), TEXTS, strict=True)
    ],
    "pandas": [pd.DataFrame({"ch": c, "time_ps": t}).to_csv().encode() for c, t in PARTS],
    "gzip": map(gzip.compress, TEXTS),
}


@pytest.mark.parametrize("form", JOINED)
def test_repeated_headers_are_passed_over(form):
    assert_whole(b"".join(JOINED[form]))


def test_a_header_that_changes_is_refused():
    with pytest.raises(mux.MuxError, match="line 402 is a header unlike the first"):
        read(TEXTS[0] + csv(*PARTS[1], "channel,time_ns\n"))


def test_parts_as_they_come():
    assert_whole([TEXTS[0], *(csv(*part, "") for part in PARTS[1:])])  # one header for all
    assert_whole([csv(CHANNELS[own], TIMES[own]) for own in (CHANNELS < 5, CHANNELS > 4)])
    assert_whole([*TEXTS, b"channel,time_ps\n", b""], "file 4 holds no", "file 5 is empty")


def test_a_missing_part_and_a_part_given_twice():
    assert "between file 1 and file 2" in read(TEXTS[::2])[1].warnings[0]
    assert_whole([*TEXTS, TEXTS[1]], "401 tags of file 1 and 3 more repeat")


def test_parts_must_be_of_one_kind():
    stack = np.random.default_rng(0).random((40, 3, 3)) < 0.2
    halves = [saved(np.save, half) for half in np.split(stack, 2)]
    assert mux.read_frames(halves) == mux.read_frames(stack)
    with pytest.raises(mux.MuxError, match="cannot be parts of one recording"):
        read([WHOLE, halves[0]])


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: archive(run=data)]
)
def test_compressed_files(tmp_path, monkeypatch, write, pack):
    write(path := tmp_path / "run", CHANNELS, TIMES)
    if write is not writers.photon_hdf5:  # the others are streamed
        monkeypatch.delattr(tempfile, "mkstemp")
    assert_whole(pack(path.read_bytes()))


def test_an_archive_of_parts_and_other_things():
    members = {f"run/{k}.csv": text for k, text in enumerate(TEXTS)}
    others = {"__MACOSX/._0.csv": b"\0\5", "README.txt": b"1 2", "notes.txt": b"laser on"}
    assert_whole(archive(**members, **others), "notes.txt")


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress])
def test_a_compressed_file_that_is_cut_gives_its_whole_lines(pack):
    tags, reader = read(pack(WHOLE)[:-500])
    count = tags.times.size
    assert 500 < count < TIMES.size
    assert_tags(tags, CHANNELS[:count], TIMES[:count])
    assert "cut short" in reader.warnings[0]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: archive(run=data)])
def test_the_limit_on_unpacking_refuses_a_file_as_it_is_opened(monkeypatch, pack):
    monkeypatch.setattr(content, "FREE_BYTES", 1 << 20)
    with pytest.raises(mux.MuxError, match="limit of 1 MiB plus 200 times its own size"):
        mux.Recording(pack(b"1,5\n" * (1 << 21)))
