"""What one browser tab may ask of the server.

Limits come from environment variables, so that they hold however the app is started. They are
generous unless ``PHOTON_MUX_HOSTED=1``, which ``photon-mux serve`` sets when other machines can
reach it. This module imports nothing heavy.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace

from mux_core.errors import MuxError

MB = 1_000_000


@dataclass(frozen=True)
class Limits:
    """The server's limits. ``PHOTON_MUX_MAX_SIZE`` sets `max_size`, and so on.

    Attributes
    ----------
    max_size
        Rows, and columns, of an array.
    max_frames
        Frames in one simulation.
    max_trials
        Trials at each point of a study.
    max_upload_mb
        Size of an uploaded file, in millions of bytes.
    max_jobs
        Computations that run at once, over all users. Others wait their turn.
    max_store_mb
        Disk space for the uploaded scenes that links point to, in millions of bytes.
    """

    max_size: int = 1024
    max_frames: int = 1_000_000_000
    max_trials: int = 10_000
    max_upload_mb: int = 2000
    max_jobs: int = 8
    max_store_mb: int = 200

    @property
    def max_upload_bytes(self) -> int:
        return self.max_upload_mb * MB

    def check(self, *, shape: tuple[int, int] = (1, 1), n_frames: int = 0, trials: int = 0) -> None:
        """Raise `MuxError` if a request is past a limit."""
        for asked, most, what in (
            (max(shape), self.max_size, "pixels a side"),
            (n_frames, self.max_frames, "frames"),
            (trials, self.max_trials, "trials"),
        ):
            if asked > most:
                raise MuxError(
                    f"{asked:,} {what} is past this server's limit of {most:,}. "
                    "Use the photon-mux command or the library for larger work."
                )


HOSTED = Limits(max_size=256, max_frames=10_000_000, max_trials=200, max_upload_mb=200, max_jobs=4)


_NONE = Limits(max_size=4096, max_frames=2**62, max_trials=2**31)
_lifted = ContextVar("lifted", default=False)


@contextmanager
def lifted() -> Iterator[None]:
    """Leave only the library's own limits, for a command that its user runs on their machine."""
    token = _lifted.set(True)
    try:
        yield
    finally:
        _lifted.reset(token)


def current() -> Limits:
    """Return the limits that the environment sets."""
    if _lifted.get():
        return _NONE
    limits = HOSTED if os.environ.get("PHOTON_MUX_HOSTED", "0") not in ("", "0") else Limits()
    for field in fields(Limits):
        variable = f"PHOTON_MUX_{field.name.upper()}"
        if text := os.environ.get(variable, "").strip():
            if not text.isdecimal() or int(text) < 1:
                raise MuxError(f"{variable} must be a whole number above 0, not {text!r}.")
            limits = replace(limits, **{field.name: int(text)})
    return limits
