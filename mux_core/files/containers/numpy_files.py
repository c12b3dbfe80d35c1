"""NumPy's NPY and NPZ files."""

import math
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.errors import MuxError
from mux_core.files.containers.arrays import Arrays
from mux_core.files.text import Source, open_binary


class Stored:
    """An array in the NPY format, read a slice at a time. Never unpickles.

    A member of an archive seeks by reading. If it is not compressed, `plain` spares that: it is
    the archive itself, and the place in it where the member begins.
    """

    def __init__(
        self, file: IO[bytes], size: int, name: str, plain: tuple[IO[bytes], int] | None = None
    ) -> None:
        try:
            major, _ = np.lib.format.read_magic(file)
            read = np.lib.format.read_array_header_1_0
            read = read if major == 1 else np.lib.format.read_array_header_2_0
            self.shape, fortran, self.dtype = read(file)
        except Exception:
            raise MuxError(f"{name} holds a NumPy array whose header is cut or damaged.") from None
        self._file, self._start, self.cut = file, file.tell(), False
        self._loaded: Array | None = None
        self._step = math.prod(self.shape[1:]) * self.dtype.itemsize
        self._fortran = fortran and len(self.shape) > 1
        self._plain, self.seeks = plain, plain is not None and not self._fortran
        stored = size - self._start
        self.end = min(size, self._start + math.prod(self.shape) * self.dtype.itemsize)
        if not self.dtype.hasobject and math.prod(self.shape) * self.dtype.itemsize > stored:
            if self._fortran or not self.shape:
                raise MuxError(f"{name} is cut short, and stored so that no record is whole.")
            self.shape, self.cut = (stored // self._step, *self.shape[1:]), True

    def _read(self, offset: int, shape: tuple[int, ...]) -> Array:
        file, start = self._file, self._start + offset
        if self._plain and start > file.tell():  # a member that is read in turn has its CRC checked
            file, start = self._plain[0], self._plain[1] + start
        file.seek(start)
        data = file.read(math.prod(shape) * self.dtype.itemsize)
        return np.frombuffer(data, self.dtype).reshape(shape)

    def __getitem__(self, index: Any) -> Array:
        if isinstance(index, slice) and not self._fortran:
            start, stop, _ = index.indices(self.shape[0])
            return self._read(start * self._step, (stop - start, *self.shape[1:]))
        if self._loaded is None:
            check_memory(math.prod(self.shape) * self.dtype.itemsize, "Loading this array")
            self._loaded = (
                self._read(0, self.shape[::-1]).T if self._fortran else self._read(0, self.shape)
            )
        return self._loaded[index]


@contextmanager
def open_npy(source: Source, name: str) -> Iterator[Arrays]:
    """Open an NPY file, whose one array has no name."""
    with open_binary(source) as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        array = Stored(file, size, name, (file, 0))
        if array.dtype.hasobject:
            raise MuxError(f"{name} holds pickled Python objects. Save plain arrays of numbers.")
        file.seek(array.end)
        if file.read(6) == b"\x93NUMPY":
            raise MuxError(
                f"{name} holds several arrays, one after another. Save them as one, or each in its "
                "own file."
            )
        yield {"": array}


@contextmanager
def open_npz(source: Source, name: str) -> Iterator[Arrays]:
    """Open an NPZ file."""
    try:
        with open_binary(source) as file, zipfile.ZipFile(file) as archive, ExitStack() as stack:
            arrays = {}
            for member in (m for m in archive.infolist() if m.filename.endswith(".npy")):
                opened = stack.enter_context(archive.open(member))  # which reads up to its data
                plain = None if member.compress_type else (file, file.tell())
                arrays[member.filename[:-4]] = Stored(opened, member.file_size, name, plain)
            yield {key: array for key, array in arrays.items() if not array.dtype.hasobject}
    except MuxError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise MuxError(f"{name} is an NPZ file that is cut short or damaged ({error}).") from None
