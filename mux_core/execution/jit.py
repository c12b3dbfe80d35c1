"""How kernels are compiled.

To keep a kernel quick to compile, write loops in place of NumPy's reductions, sorting and array
expressions, and let its caller allocate. Make a helper `inline` if it has one caller, because a
kernel is optimised again inside each that calls it. Each new type of an argument, which includes
a read-only array and a literal number passed by another kernel, compiles it once more.
"""

import gc
import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core import codegen, compiler, event

from mux_core.execution.kernel_cache import KernelCache


class _Library(codegen.JITCodeLibrary):
    """Spends no time on optimising the wrapper that unpacks a kernel's arguments."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        if module.name != "wrapper":
            super()._optimize_functions(module)


class _Compiler(compiler.Compiler):
    """Numba's own steps, less two that take a fifth of the time and gain nothing."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()  # compiling makes millions of short-lived objects
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use: serial, without the GIL, cached on disk where possible."""
    options: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(pipeline_class=_Compiler, **options)(function)
    compiled._cache = KernelCache(compiled)  # noqa: SLF001
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Mark a small helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", error_model="numpy")(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """Mark a function that emits LLVM code. Kernels call it without its first argument."""
    emitter: Any = extending.intrinsic(function)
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
