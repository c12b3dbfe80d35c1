"""The button that takes a user's own wiring."""

from __future__ import annotations

from collections.abc import Callable

import mux_core as mux
from mux_dashboard import limits
from mux_dashboard.ui.transfer import Upload, UploadedFile, upload_button


def _read(files: list[UploadedFile]) -> tuple[str, mux.Layout]:
    (file,) = files
    lines = mux.read_wiring(file.read_bytes(), name=file.name)
    limits.current().check(shape=lines.shape[:2], n_frames=1)
    return file.name, mux.Layout(wiring=lines)


def wiring_upload(use: Callable[[str, mux.Layout], None], fail: Callable[[str], None]) -> Upload:
    """Return a button that gives `use` the name and the wiring of a file, or `fail` a message."""
    return upload_button(
        _read,
        lambda named: use(*named),
        fail,
        label="Upload a wiring",
        description="A CSV file with a line for each pixel: its row, its column and the readout "
        "lines that it fires, all counted from 0.",
        max_bytes=100 * limits.MB,
        advice="Use the library for larger wirings.",
    )
