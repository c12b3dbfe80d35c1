"""The bytes of a file, whether it is plain, compressed or still being written."""

import bz2
import gzip
import lzma
import os
import re
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from os.path import getsize
from typing import Any, BinaryIO

from mux_core.errors import MuxError
from mux_core.files.atomic import needing_room
from mux_core.files.text import Source, open_binary, source_name

Pieces = Iterator[tuple[bytes, float]]  # bytes, and the share of the file read so far

# A compressed file may unpack to this many bytes, and so many more for each of its own.
FREE_BYTES, MOST_RATIO = 256 << 20, 200
_STEP = 1 << 20
_COMPRESSED: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_NO_DATA = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[cs]e)|(/|\.(md|pdf|toml|json|log))$", re.I)


class NoData(MuxError):
    """A file that holds nothing to read, as the last part of a split recording may."""


class File:
    """A path or a file's content, and what messages call it."""

    growing = False  # `pieces` waits at the end for more
    cut = False  # `pieces` found that the end is missing

    def __init__(self, source: Source, name: str | None = None) -> None:
        self._source, self.name = source, source_name(source, name)
        if not isinstance(source, bytes) and not os.path.isfile(source):
            cause = "it is not a file" if os.path.exists(source) else "there is no such file"
            raise MuxError(f"Cannot read {os.fspath(source)}: {cause}.")

    @property
    def source(self) -> Source:
        """The plain file, for formats that are not read from start to end."""
        return self._source

    @property
    def length(self) -> int:
        """The number of bytes, if reading can begin at any of them; otherwise 0."""
        return len(self._source) if isinstance(self._source, bytes) else getsize(self._source)

    def head(self, size: int) -> bytes:
        """Return the first `size` bytes, or all that there are."""
        return next(self.pieces(size), (b"", 1.0))[0]

    def pieces(self, size: int, start: int = 0) -> Pieces:
        """Yield the bytes from `start` on, `size` at a time."""
        with open_binary(self._source) as file:
            total = file.seek(0, os.SEEK_END)
            file.seek(min(start, total))
            while piece := file.read(max(0, min(size, total - file.tell()))):
                yield piece, file.tell() / total
            if file.tell() < total:
                raise MuxError(f"{self.name} became shorter while it was being read.")


class Part(File):
    """The bytes of a plain file from `start` to `stop`."""

    def __init__(self, whole: File, start: int, stop: float = float("inf")) -> None:
        later = f" (the file that starts at byte {start:,})" * bool(start)
        super().__init__(whole.source, whole.name + later)
        self._start, self._stop = start, stop

    @property
    def length(self) -> int:
        return int(min(super().length, self._stop)) - self._start

    def pieces(self, size: int, start: int = 0) -> Pieces:
        left = self._stop - self._start - start
        for piece, done in super().pieces(size, self._start + start):
            yield piece[: int(min(left, size))], done
            if (left := left - len(piece)) <= 0:
                return


class Unpacked(File):
    """A compressed file, or a member of an archive, unpacked as it is read."""

    length = 0

    def __init__(self, packed: File, name: str, unpack: Callable[[BinaryIO], Any]) -> None:
        self._source, self.name, self._unpack = packed.source, name, unpack
        # A file that is far too large shows it from the start, before time is spent on its content.
        for count, (_, used, _) in enumerate(self._steps()):
            if (count + 1) * _STEP < MOST_RATIO * (used - _STEP // 4):
                break

    def _steps(self) -> Iterator[tuple[bytes, int, float]]:
        """Yield unpacked bytes, the packed bytes used so far, and their share of all."""
        with open_binary(self._source) as raw:
            total, size = raw.seek(0, os.SEEK_END), 0
            raw.seek(0)
            try:
                with self._unpack(raw) as stream:
                    start, step = raw.tell(), bytearray()
                    while True:
                        try:
                            more = stream.read1(_STEP)
                        except EOFError:
                            if not size and not step:
                                raise MuxError(f"{self.name} is cut short.") from None
                            more, self.cut = b"", True
                        step += more
                        if len(step) >= _STEP or not more:
                            size, used = size + len(step), raw.tell() - start
                            _check_size(self.name, size, used)
                            yield bytes(step), used, raw.tell() / total
                            step.clear()
                        if not more:
                            return
            except MuxError:
                raise
            except _DAMAGE as error:
                raise MuxError(f"{self.name} cannot be unpacked ({error}).") from None

    def pieces(self, size: int, start: int = 0) -> Pieces:
        held = bytearray()
        for step, _, done in self._steps():
            held += step[start:]
            start = max(0, start - len(step))
            while len(held) >= size:
                yield bytes(held[:size]), done
                del held[:size]
        if held:
            yield bytes(held), 1.0

    @cached_property
    def source(self) -> Source:
        handle, path = tempfile.mkstemp(prefix="photon-mux-")
        remove = weakref.finalize(self, os.unlink, path)
        try:
            with needing_room(f"{path} to unpack {self.name}"), open(handle, "wb") as copy:
                copy.writelines(step for step, _, _ in self._steps())
        except BaseException:
            remove()
            raise
        return path


def _check_size(name: str, size: int, packed: int) -> None:
    if size > FREE_BYTES + MOST_RATIO * packed:
        raise MuxError(
            f"{name} unpacks to over the limit of {FREE_BYTES >> 20} MiB plus {MOST_RATIO} times "
            "its own size. If it is sound, unpack it first."
        )


def natural(name: str) -> list[Any]:
    """Return the key that sorts part_2 before part_10."""
    return [int(word) if k % 2 else word for k, word in enumerate(re.split(r"(\d{1,30})", name))]


def is_packed(head: bytes) -> bool:
    """Tell whether a file that starts so is compressed."""
    return any(re.match(magic, head) for magic in (*_COMPRESSED, b"PK\x03\x04"))


def unpacked(file: File) -> list[File]:
    """Return the files that a compressed file or a ZIP archive holds, or else the file itself."""
    head = file.head(16)
    for magic, unpack in _COMPRESSED.items():
        if re.match(magic, head):
            return [Unpacked(file, file.name, unpack)]
    if not head.startswith(b"PK\x03\x04"):
        return [file]
    try:
        with open_binary(file.source) as raw, zipfile.ZipFile(raw) as archive:
            members = [m for m in archive.infolist() if not _NO_DATA.search(m.filename)]
    except _DAMAGE as error:
        raise MuxError(
            f"{file.name} is a ZIP or NPZ file that is cut short or damaged ({error})."
        ) from None
    names = [member.filename for member in members]
    if not names or "[Content_Types].xml" in names or "mimetype" in names:
        raise MuxError(
            f"{file.name} is a workbook or an archive with no recording. Save the data as CSV."
        )
    if all(name.endswith(".npy") for name in names) and not file.name.lower().endswith(".zip"):
        return [file]  # NPZ
    sizes = sum(m.file_size for m in members), sum(m.compress_size for m in members)
    _check_size(file.name, *sizes)

    def member(name: str) -> File:
        return Unpacked(file, f"{name} in {file.name}", lambda raw: zipfile.ZipFile(raw).open(name))

    return [member(name) for name in sorted(names, key=natural)]


class Replaced(Exception):
    """The part of a growing file that was read is no longer there."""


class Unfollowable(MuxError):
    """A kind of file that can be read only once it is complete."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} cannot be followed while it is written. Time tags can, in PTU, Swabian, "
            "qutools and text files."
        )


class Growing(File):
    """A file that another program is writing. It is open only for the moment of each read."""

    growing, length = True, 0

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        self._path, self._last = path, b""
        self.position = 0  # the bytes read so far

    @property
    def source(self) -> Source:
        raise Unfollowable(self.name)

    def head(self, size: int) -> bytes:
        with open(self._path, "rb", opener=_open_shared) as file:
            return file.read(size)

    def read_on(self, size: int) -> bytes:
        """Return up to `size` more bytes, if the last ones that were read are still the same."""
        try:
            with open(self._path, "rb", opener=_open_shared) as file:
                file.seek(self.position - len(self._last))
                if file.read(len(self._last)) != self._last:
                    raise Replaced
                piece = file.read(size)
        except (FileNotFoundError, PermissionError):  # as for a moment while it is replaced
            return b""
        self.position += len(piece)
        self._last = (self._last + piece[-4096:])[-4096:]
        return piece

    def pieces(self, size: int, start: int = 0) -> Pieces:
        """Never ends: at the end of the file, it yields no bytes."""
        self.position, self._last = start, b""
        while True:
            yield self.read_on(size), 1.0


def _open_shared(path: str, flags: int) -> int:
    """Open for reading. On Windows, Python's own way would keep the writer from renaming it."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt
        from ctypes.wintypes import DWORD, HANDLE, LPCWSTR, LPVOID

        # The standard library's own CreateFile takes only ANSI names in older Pythons.
        create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
        create.argtypes = LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE
        create.restype = HANDLE
        read, share_all, existing = 0x8000_0000, 7, 3
        handle = create(os.fspath(path), read, share_all, None, existing, 0, None)
        if handle == HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return msvcrt.open_osfhandle(handle, os.O_RDONLY)
    return os.open(path, flags)
