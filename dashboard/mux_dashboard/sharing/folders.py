"""Where a server keeps what must outlast a restart."""

import contextlib
import logging
import os
import tempfile
from functools import cache
from pathlib import Path

import platformdirs


@cache
def _spare_folder(name: str) -> tempfile.TemporaryDirectory[str]:
    logging.getLogger("mux_dashboard").warning(
        "No state folder is writable, so the record of %s lasts until the server stops.", name
    )
    return tempfile.TemporaryDirectory(prefix="photon-mux-")


def state_folder(name: str) -> Path:
    """Return a private folder that can be written."""
    root = os.environ.get("PHOTON_MUX_STATE_DIR") or platformdirs.user_state_dir("photon-mux")
    folder = Path(root, name)
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return Path(_spare_folder(name).name)
