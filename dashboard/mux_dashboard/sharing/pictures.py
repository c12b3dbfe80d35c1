"""Uploaded scenes at array resolution: as JSON, and in the bounded store that links point to."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import json
import logging
import math
import os
import re
import secrets
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

import mux_core as mux
from mux_core.files.atomic import atomic_path
from mux_core.files.stored import check_version
from mux_core.simulation.scenes import as_light
from mux_dashboard import limits
from mux_dashboard.state import Picture

_VERSION = 1
_ID = re.compile(r"[0-9a-f]{32}")
_BLOCK = 4096  # the least that a file takes on disk
_lock = threading.Lock()


def encode(picture: Picture) -> dict[str, Any]:
    return {
        "name": picture.name,
        "rotation": picture.rotation,
        "shape": list(picture.data.shape),
        "float64_base64": base64.b64encode(picture.data.astype("<f8").tobytes()).decode(),
    }


def decode(record: Any, stored_as: str = "") -> Picture:
    try:
        m, n = record["shape"]
        raw = base64.b64decode(record["float64_base64"], validate=True)
        data = np.frombuffer(raw, "<f8").reshape(m, n)
        name, rotation = str(record["name"])[:200], float(record["rotation"])
        if not data.size or not math.isfinite(rotation):
            raise ValueError
    except (KeyError, TypeError, ValueError, OverflowError):
        raise mux.MuxError("The picture saved as the scene is damaged.") from None
    as_light(data, name=name)
    note = "This picture was shared at {}×{} pixels, so it has no finer detail.".format(*data.shape)
    return Picture(name, data, rotation, (note,), stored_as)


@cache
def _spare_folder() -> tempfile.TemporaryDirectory[str]:
    logging.getLogger("mux_dashboard").warning(
        "No state folder is writable, so links to uploaded scenes last until the server stops."
    )
    return tempfile.TemporaryDirectory(prefix="photon-mux-")


def _folder() -> Path:
    root = os.environ.get("PHOTON_MUX_STATE_DIR") or platformdirs.user_state_dir("photon-mux")
    folder = Path(root, "scenes")
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return Path(_spare_folder().name)


def keep(picture: Picture, known: dict[bytes, str] | None = None) -> str:
    """Store `picture` and return its unguessable id. The least recently used make room.

    `known` is one page's note of what it has stored, so that it stores nothing twice.
    """
    content = json.dumps({"version": _VERSION, **encode(picture)}).encode()
    digest, known = hashlib.sha256(content).digest(), {} if known is None else known
    if key := known.get(digest, picture.stored_as):
        with contextlib.suppress(OSError):  # it may have had to make room
            os.utime(_folder() / f"{key}.json")
            return key
    room = limits.current().max_store_mb * limits.MB - max(len(content), _BLOCK)
    if room < 0:
        raise mux.MuxError(
            "This scene is too large for the server's store of linked scenes. "
            "Send an experiment file, from Export, in place of a link."
        )
    key = secrets.token_hex(16)
    try:
        with _lock:
            folder = _folder()
            kept = [(path.stat(), path) for path in folder.glob("*.json")]
            for stat, path in sorted(kept, key=lambda entry: -entry[0].st_mtime_ns):
                room -= max(stat.st_size, _BLOCK)
                if room < 0:
                    path.unlink(missing_ok=True)
            with atomic_path(folder / f"{key}.json") as temporary:
                temporary.write_bytes(content)
    except OSError as error:
        raise mux.MuxError(f"The server could not keep the scene: {error.strerror}.") from None
    known[digest] = key
    return key


def fetch(key: str) -> Picture:
    """Return the picture stored under `key`."""
    try:
        if not _ID.fullmatch(key):
            raise ValueError
        with _lock:
            path = _folder() / f"{key}.json"
            record = json.loads(path.read_bytes())
            path.touch()
    except (OSError, ValueError):
        raise mux.MuxError(
            "The uploaded picture of this link has expired or was never on this server, so another "
            "scene is shown. Ask for a new link or an experiment file."
        ) from None
    check_version("The scene of this link", record.get("version"), _VERSION)
    return decode(record, key)
