"""The calibration file of the My data view."""

from __future__ import annotations

from typing import Any

from mux_core import Characterisation, Setup
from mux_dashboard import limits
from mux_dashboard.ui.transfer import UploadedFile


def opened(source: Any) -> Characterisation:
    """Return the calibration in an upload or a file, if this server allows its size."""
    if isinstance(source, UploadedFile):
        source = Characterisation.load(source.path, name=source.name)
    elif not isinstance(source, Characterisation):
        source = Characterisation.load(source)
    limits.current().check(shape=source.layout.shape)
    return source


def read(files: list[UploadedFile]) -> tuple[UploadedFile, Setup]:
    """Check an upload, and return it with its set-up."""
    return files[0], opened(files[0]).setup


def use(view: Any, file: UploadedFile, setup: Setup) -> None:
    """Apply a calibration, and fill in the settings from its set-up."""
    with view.batch():
        view.use_setup(setup)
        view.calibration = file
