import ctypes
import gzip
import os
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from formats.reading import assert_tags, csv, light, read
from recordings import writers

from mux_core.errors import MuxError
from mux_core.files import content as files
from mux_core.io.recordings.following import Follower
from mux_core.io.recordings.tags import Tags, join_tags

CHANNELS, TIMES = light(300, gap=1e7)
WRITERS = {
    "T2 that states no records": partial(writers.ptu_t2, stated=0),
    "T2 that states too few": partial(writers.ptu_t2, stated=10),
    "T3": partial(writers.ptu_t3, tick=25),
    "Swabian": writers.swabian,
    "qutools": writers.qutools,
    "text": writers.text,
    "UTF-16": writers.spreadsheet_text,
}
each_format = pytest.mark.parametrize("form", WRITERS)


def content(tmp_path, form, channels=CHANNELS, times=TIMES):
    WRITERS[form](path := tmp_path / "whole", channels, times)
    return path.read_bytes()


def drain(follower):
    parts = [follower.poll(), follower.poll()]
    while follower.behind:
        parts.append(follower.poll())
    return parts


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def assert_followed(follower, parts, channels=CHANNELS, times=TIMES):
    tags = join_tags([*parts, follower.reader.axis.held()])
    if tags.periods is not None:
        tags, times = Tags(tags.channels, tags.periods * 100_000 + tags.times), times // 25 * 25
    assert_tags(tags, channels, times)
    assert not follower.reader.warnings


@each_format
@pytest.mark.parametrize("most", [23, 3000])
def test_writes_may_end_anywhere(tmp_path, form, most):
    data, rng = content(tmp_path, form), np.random.default_rng(most)
    follower, parts, at = Follower(path := tmp_path / "run", size=64), [], 0
    assert not follower.poll().times.size and "does not exist yet" in follower.waiting
    path.touch()
    while at < len(data):
        parts += drain(follower)
        step = int(rng.integers(0, most)) * (1 if at < 1000 else 20)
        append(path, data[at : at + step])
        at += step
    assert_followed(follower, parts + drain(follower))
    assert follower.position == len(data)
    assert (follower.restarts, follower.waiting, path.read_bytes()) == (0, None, data)


@each_format
@pytest.mark.parametrize("how", ["cut short", "overwritten", "renamed over", "deleted first"])
def test_a_new_recording_under_the_same_name_starts_again(tmp_path, form, how):
    (path := tmp_path / "run").write_bytes(content(tmp_path, form))
    assert_followed(follower := Follower(path), drain(follower))
    second = light(100 if how == "cut short" else 600, gap=1e7, seed=1)
    data = content(tmp_path, form, *second)
    if how == "renamed over":
        os.replace(tmp_path / "whole", path)
    else:
        if how == "deleted first":
            path.unlink()
            assert not follower.poll().times.size
        path.write_bytes(data)
    assert_followed(follower, drain(follower), *second)
    assert follower.restarts == 1


def test_the_header_that_is_mended_at_the_end_is_no_new_recording(tmp_path):
    writers.ptu_t2(path := tmp_path / "run", CHANNELS, TIMES, stated=0)
    parts = drain(follower := Follower(path))
    writers.ptu_t2(path, CHANNELS, TIMES)
    assert_followed(follower, parts + drain(follower))
    assert follower.restarts == 0


@each_format
def test_the_file_is_not_held_open(tmp_path, form):
    (path := tmp_path / "run").write_bytes(content(tmp_path, form))
    follower = Follower(path, size=16)
    assert sum(follower.poll().times.size for _ in range(20))
    assert str(path) not in [file.path for file in psutil.Process().open_files()]


def test_a_fault_stands_until_the_file_is_replaced(tmp_path):
    (path := tmp_path / "run.csv").write_bytes(csv(CHANNELS, TIMES))
    drain(follower := Follower(path))
    append(path, b"3,oops\n")
    for _ in range(2):
        with pytest.raises(MuxError, match="line 602"):
            follower.poll()
    path.write_bytes(csv(CHANNELS[:100], TIMES[:100]))
    assert_followed(follower, drain(follower), CHANNELS[:100], TIMES[:100])


@pytest.mark.parametrize("write", [writers.npy, writers.photon_hdf5, "gzip"])
def test_other_formats_are_refused(tmp_path, write):
    path = tmp_path / "run"
    if write == "gzip":
        path.write_bytes(gzip.compress(csv(CHANNELS, TIMES)))
    else:
        write(path, CHANNELS, TIMES)
    assert read(path)[0].times.size == TIMES.size
    with pytest.raises(MuxError, match="cannot be followed"):
        Follower(path).poll()


def test_what_the_tagger_reports_is_said_at_once_and_once(tmp_path):
    kinds = (np.arange(TIMES.size) % 50 == 7).astype(int)
    writers.swabian(path := tmp_path / "run", CHANNELS, TIMES, kinds)
    drain(follower := Follower(path, size=60))
    assert ["internal errors" in warning for warning in follower.reader.warnings] == [True]


def test_windows_opens_names_of_any_script_and_shares_the_file(tmp_path, monkeypatch):
    """Windows is stood in for, so this shows which call is made and how it fails."""
    (path := tmp_path / "Messung-ü-光.csv").write_bytes(b"1,2\n")
    file = files.Growing(path)

    def create_file(name, access, share, *rest):
        assert create_file.argtypes[0] is ctypes.c_wchar_p and share == 7
        return os.open(name, os.O_RDONLY) if os.path.exists(name) else ctypes.c_void_p(-1).value

    library = SimpleNamespace(CreateFileW=create_file)
    stand_ins = {
        "WinDLL": lambda *a, **k: library,
        "WinError": FileNotFoundError,
        "get_last_error": lambda: 2,
    }
    for name, stand_in in stand_ins.items():
        monkeypatch.setattr(ctypes, name, stand_in, raising=False)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(open_osfhandle=lambda fd, _: fd))
    monkeypatch.setattr(files, "sys", SimpleNamespace(platform="win32"))
    assert file.read_on(9) == b"1,2\n"
    path.unlink()
    assert file.read_on(9) == b""
