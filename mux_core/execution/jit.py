"""How kernels are compiled."""

import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core import event

from mux_core.execution.kernel_cache import KernelCache


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use: serial, without the GIL, cached on disk where possible."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    compiled._cache = KernelCache(compiled)  # noqa: SLF001
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Mark a small helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", error_model="numpy")(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """Mark a function that emits LLVM code. Kernels call it without its first argument."""
    emitter = extending.intrinsic(function)
    # The types and operators that it relies on are defined around it, so its whole file counts.
    emitter.source_digest = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).digest()
    return emitter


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
