"""The cache of compiled kernels: what it shares, what it notices, and what it survives."""

import errno
import importlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

HELPERS = """
from typing import NamedTuple
from mux_core.execution.jit import inline

SCALE = 10

class Pair(NamedTuple):
    low: int
    high: int

@inline
def shift(x):
    return x + 1

@inline
def unused(x):
    return x - 5
"""
BITS = """
from numba import types
from mux_core.execution.jit import intrinsic

@intrinsic
def join(_context, _x, _y):
    return types.int64(types.int64, types.int64), lambda _c, builder, _s, args: builder.add(*args)
"""
KERNEL = """
from cached_bits import join
from cached_helpers import SCALE, Pair, shift
from mux_core.execution.jit import kernel

@kernel
def work(pair):
    return join(shift(pair.low) * SCALE, 3)
"""
SOURCES = {"cached_helpers": HELPERS, "cached_bits": BITS, "cached_kernel": KERNEL}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "kernels"


@pytest.fixture
def install(folder, tmp_path_factory):
    """Write the three files to a new place, with one text replaced by another."""

    def write(old="", new=""):
        place = tmp_path_factory.mktemp("install")
        for name, text in SOURCES.items():
            (place / f"{name}.py").write_text(text.replace(old, new))
        return place

    return write


def run(place):
    """Return the kernel's answer after a fresh import, and whether it had to be compiled."""
    sys.path.insert(0, str(place))
    try:
        module = importlib.import_module("cached_kernel")
        return module.work(module.Pair(1, 2)), bool(module.work.stats.cache_misses)
    finally:
        sys.path.remove(str(place))
        for name in SOURCES:
            sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("old", "new", "answer", "compiled"),
    [
        ("", "", 23, False),
        ("@kernel", "def plain(): ...\n\n@kernel", 23, False),
        ("x - 5", "x - 6", 23, False),
        ("SCALE, 3", "SCALE, 4", 24, True),
        ("x + 1", "x + 2", 33, True),
        ("SCALE = 10", "SCALE = 100", 203, True),
        ("builder.add", "builder.sub", 17, True),
        ("low: int\n    high: int", "high: int\n    low: int", 33, True),
    ],
)
def test_another_install_compiles_only_what_differs(install, old, new, answer, compiled):
    assert run(install()) == (23, True)
    assert run(install(old, new)) == (answer, compiled)
    assert run(install()) == (23, False)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:2000] + bytes(500) + b[2500:]],
    ids=["empty", "cut", "overwritten"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(install, folder, damage):
    run(install())
    [path] = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [run(install()), run(install())] == [(23, True), (23, False)]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EACCES])
def test_a_full_or_read_only_folder_means_no_cache(install, folder, monkeypatch, code):
    def refuse(path, content):
        path.touch()
        raise OSError(code, os.strerror(code))

    place = install()
    monkeypatch.setattr(Path, "write_bytes", refuse)
    # On Windows, this retries for hours in a folder that cannot be written.
    monkeypatch.delattr(tempfile, "_mkstemp_inner")
    monkeypatch.delattr(tempfile, "TemporaryFile")
    assert [run(place), run(place)] == [(23, True), (23, True)]
    assert not list(folder.iterdir())


def test_a_folder_that_cannot_be_made_means_no_cache(install, folder):
    folder.parent.write_text("a file is in the way")
    assert run(install()) == (23, True)


@pytest.mark.slow
def test_processes_that_compile_at_once_leave_one_good_file(install, folder):
    command = [sys.executable, "-c", "from cached_kernel import *; assert work(Pair(1, 2)) == 23"]
    processes = [subprocess.Popen(command, cwd=install()) for _ in range(2)]
    assert [process.wait(300) for process in processes] == [0, 0]
    assert len(list(folder.iterdir())) == 1 and run(install()) == (23, False)


FIRST_USE = """
import gc, numba, mux_core as mux

def loaded():
    kernels = (k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher))
    return {k.__name__ for k in kernels if k.signatures}

def run(ppf):
    mux.reconstruct(mux.simulate(mux.scene("camera", ppf=ppf), 300, rng=0))
    return loaded()

mux.Recording(mux.data_path("recordings/steady.ptu"), rows="1-32", cols="33-64").reconstruct()
assert not [name for name in loaded() if "sweep" in name]
assert [name for name in run(1) if "sweep" in name] == ["_sweep_by_fast_sum"]
mux.prepare()
ready = loaded()
assert {"_sweep_by_recurrence", "_sweep_by_propagate"} < ready and run(20) == ready
"""


@pytest.mark.slow
def test_a_first_use_needs_only_its_own_kernels_and_prepare_loads_the_rest():
    subprocess.run([sys.executable, "-c", FIRST_USE], check=True)
