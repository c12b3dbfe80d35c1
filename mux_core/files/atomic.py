"""Write a file completely or not at all."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mux_core.errors import MuxError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class NoRoom(MuxError, OSError):
    """A file could not be written whole. Programs may catch it as either kind of error."""


@contextmanager
def needing_room(what: object) -> Iterator[None]:
    """Say in one line what could not be written, if the disk is full."""
    try:
        yield
    except OSError as error:
        # NumPy's own writer gives no number for the error.
        if error.errno not in _NO_ROOM and not re.search(r"\d requested and \d", str(error)):
            raise
        raise NoRoom(f"Cannot write {what}: the disk is full, or a quota is used up.") from None


def check_output(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot take a file, before any time is spent on its content."""
    path = Path(path)
    if path.is_dir():
        raise MuxError(f"Cannot write {path}: it is a folder. Give a file name.")
    if path.exists() and not path.is_file():
        raise MuxError(f"Cannot write {path}: it is not an ordinary file.")
    if not path.parent.is_dir():
        raise MuxError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise MuxError(f"Cannot write {path}: permission denied.")
    return path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces `path` if the block succeeds.

    If the block fails or is interrupted, an existing file is left as it was. A symbolic link
    keeps pointing where it did, and a replaced file keeps its permissions.
    """
    target = check_output(path).resolve()
    temporary = target.with_name(f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix}")
    try:
        with needing_room(path):
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
