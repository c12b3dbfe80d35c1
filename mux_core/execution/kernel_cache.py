"""Compiled kernels on disk: one file for each kernel and signature, named after what went into it.

Numba's own cache depends on where the package lies, misses a change in a helper or a constant from
another file, and fails on a damaged file or a full disk. This one has no index to keep in step, so
any number of processes, environments and versions can share its folder.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, serialize, types
from numba.extending import is_jitted

_FORMAT = 1
_CHECKSUM_BYTES = 32
_TOOLS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_CODE_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")


class KernelCache(caching.NullCache):
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the stored kernel, or None if its file is missing or damaged."""
        target_context.refresh()
        try:
            stored = self._path(sig, target_context).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))  # noqa: SLF001

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store a kernel, unless the folder is full or cannot be written."""
        if cres.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        path, content = self._path(sig, cres.target_context), serialize.dumps(cres._reduce())  # noqa: SLF001
        # Not `tempfile`, which on Windows retries for hours in a folder that it cannot write.
        temporary = path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(path)
        except OSError:
            with suppress(OSError):
                temporary.unlink()

    def _path(self, sig: Any, target_context: Any) -> Path:
        settings = [getattr(numba.config, name) for name in _CODE_SETTINGS]
        processor = target_context.codegen().magic_tuple()
        code = list(_ingredients((self._kernel, sig), set()))
        key = hashlib.sha256(repr((_FORMAT, _TOOLS, settings, processor, code)).encode())
        root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("photon-mux")
        return Path(root, "kernels", f"{self._kernel.__name__}-{key.hexdigest()[:24]}.bin")


def _ingredients(value: Any, seen: set[FunctionType]) -> Iterator[Any]:
    """Yield all that decides the code compiled from `value`, and no path, line or address."""
    parts: Any = ()
    if is_jitted(value):
        yield sorted(value.targetoptions.items())
        parts = [value.py_func]
    elif hasattr(value, "source_digest"):  # an intrinsic
        yield value.__name__, value.source_digest
    elif isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = [value.__code__, value.__defaults__, *cells, *_globals_of(value)]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_argcount
        parts = value.co_consts
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        parts = value
    elif isinstance(value, types.BaseTuple):
        parts = [getattr(value, "instance_class", None), *value.types]  # type: ignore[attr-defined]
    elif isinstance(value, types.Dispatcher):
        parts = [value.dispatcher]
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, type):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", None)
        parts = getattr(value, "_field_defaults", {}).items()
    else:
        yield value.__name__ if isinstance(value, ModuleType) else repr(value)
    for part in parts:
        yield from _ingredients(part, seen)


def _globals_of(function: FunctionType) -> list[Any]:
    """Return the helpers and constants that `function` names, as ``x`` or as ``our_module.x``."""
    codes, names = [function.__code__], list[str]()
    for code in codes:
        names += code.co_names
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    ours = [m for m in found if isinstance(m, ModuleType) and m.__name__.startswith("mux_core")]
    return found + [vars(module)[name] for module in ours for name in names if name in vars(module)]
