"""How kernels are compiled and where they are cached."""

import hashlib
import logging
import os
import re
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba import extending
from numba.core import event

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from mux_core\.([\w.]+) import", re.MULTILINE)


@cache
def _compiled_from(path: Path) -> frozenset[Path]:
    """Return the files with compiled code that `path` imports names from, directly or not."""
    names = _IMPORT.findall(path.read_text("utf-8")) if path.is_file() else []
    files = (_PACKAGE.joinpath(*name.split(".")).with_suffix(".py") for name in names)
    jit = _PACKAGE / "execution" / "jit.py"
    found = {f for f in files if f == jit or (f.is_file() and jit in _compiled_from(f))}
    return frozenset(found.union(*map(_compiled_from, found)))


@cache
def _cache_folder(source: Path) -> str | None:
    """Return a writable folder for the kernels of `source`, or None if there is none.

    Numba notices a change only in a kernel's own file, so the content of the files whose helpers
    may be compiled into it names the folder.
    """
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_compiled_from(source))))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("photon-mux")
    folder = Path(root) / f"kernels-{digest.hexdigest()[:12]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


_decorating = threading.Lock()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use: serial, without the GIL, cached on disk where possible."""
    folder = _cache_folder(Path(function.__code__.co_filename))
    with _decorating:
        # Numba reads this setting once, when the function is decorated.
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, folder or ""
        try:
            return numba.njit(nogil=True, error_model="numpy", cache=bool(folder))(function)
        finally:
            config.CACHE_DIR = before


def inline(function: Callable[..., Any]) -> Any:
    """Mark a small helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", error_model="numpy")(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """Mark a function that emits LLVM code. Kernels call it without its first argument."""
    return extending.intrinsic(function)


class _Announcer(event.Listener):
    """Say once a process that kernels are being compiled, which explains the wait."""

    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("mux_core"):
            self.said = True
            log = logging.getLogger("mux_core")
            # A program that has not set up logging shows warnings and nothing less.
            level = logging.INFO if log.hasHandlers() else logging.WARNING
            log.log(level, "Compiling kernels for this computer (each only on its first use)")

    def on_end(self, ended: event.Event) -> None:
        """Nothing is said when a compile ends."""


event.register("numba:compile", _Announcer())
