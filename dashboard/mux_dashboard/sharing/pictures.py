"""Uploaded scenes: as JSON, and in the bounded store that links and reloads draw on."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import json
import math
import os
import re
import secrets
import threading
from dataclasses import replace
from typing import Any

import numpy as np

import mux_core as mux
from mux_core.files.atomic import atomic_path
from mux_core.files.stored import check_version
from mux_core.simulation.scenes import as_light
from mux_dashboard import limits
from mux_dashboard.sharing.folders import state_folder
from mux_dashboard.state import Picture

_VERSION = 1
_WHOLE = "-whole"  # ends the id of a picture that only its owner's browser knows of
_ID = re.compile(f"[0-9a-f]{{32}}({_WHOLE})?")
_MOST_PIXELS = 1024**2  # of such a picture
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
    return Picture(name, data, rotation, () if stored_as.endswith(_WHOLE) else (note,), stored_as)


def keep_whole(picture: Picture) -> str:
    """Store what a reload needs to show `picture` on any array and at any angle; return its id."""
    picture = picture.original or picture
    if (scale := math.sqrt(_MOST_PIXELS / picture.data.size)) < 1:
        m, n = (max(1, round(scale * side)) for side in picture.data.shape)
        picture = replace(picture, data=mux.scene(picture.data, shape=(m, n), ppf=1))
    return keep(picture, ending=_WHOLE)


def keep(picture: Picture, known: dict[bytes, str] | None = None, ending: str = "") -> str:
    """Store `picture` and return its unguessable id.

    Whole pictures make room first, and then those of links, the least recently used first.

    `known` is one page's note of what it has stored, so that it stores nothing twice.
    """
    content = json.dumps({"version": _VERSION, **encode(picture)}).encode()
    digest, known = hashlib.sha256(content).digest(), {} if known is None else known
    if key := known.get(digest, picture.stored_as):
        with contextlib.suppress(OSError):  # it may have had to make room
            os.utime(state_folder("scenes") / f"{key}.json")
            return key
    room = limits.current().max_store_mb * limits.MB - max(len(content), _BLOCK)
    if room < 0:
        raise mux.MuxError(
            "This scene is too large for the server's store of linked scenes. "
            "Send an experiment file, from Export, in place of a link."
        )
    key = secrets.token_hex(16) + ending
    try:
        with _lock:
            folder = state_folder("scenes")
            kept = [(path.stat(), path) for path in folder.glob("*.json")]
            kept.sort(key=lambda entry: (entry[1].stem.endswith(_WHOLE), -entry[0].st_mtime_ns))
            for stat, path in kept:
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
            path = state_folder("scenes") / f"{key}.json"
            record = json.loads(path.read_bytes())
            path.touch()
    except (OSError, ValueError):
        raise mux.MuxError(
            "The uploaded picture of this link has expired or was never on this server, so another "
            "scene is shown. Ask for a new link or an experiment file."
        ) from None
    check_version("The scene of this link", record.get("version"), _VERSION)
    return decode(record, key)
