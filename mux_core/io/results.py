"""Save a reconstruction, or a time-lapse of them, as TIFF, NPY, PNG or CSV."""

import io
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from mux_core import __version__
from mux_core.data.result import RECORDED, Result
from mux_core.errors import MuxError
from mux_core.files.atomic import atomic_path, check_output
from mux_core.files.stored import RESULT_VERSION, to_json

FORMATS = ("tif", "npy", "png", "csv")
_PER_FRAME, _PER_SECOND = "photons per frame", "photons per second"
_PNG_WHITE, _PNG_UNMEASURED = 65535, 1

_Images: TypeAlias = Result | Sequence[Result] | np.ndarray


def write_result(
    path: str | os.PathLike[str],
    result: _Images,
    *,
    frame_seconds: float | None = None,
    interval_seconds: float | None = None,
    settings: Mapping[str, Any] | None = None,
) -> None:
    """Save a result in the format that the suffix names.

    ``.tif``
        An ImageJ hyperstack of 32-bit floats. Its labelled channels are the flux and, where known,
        photons per second, the standard deviation of each, and a map of saturated pixels. After
        a prior, the plain image and its standard deviation follow. The settings are under
        Image > Show Info.
    ``.npy``
        The flux as float64: (m, n), or (time, m, n) for a time-lapse.
    ``.csv``
        The flux as a bare matrix. A time-lapse is a table with a row per pixel and step.
    ``.png``
        The flux as 16-bit grey, with white at its peak. It cannot hold a time-lapse.

    Unmeasured pixels are NaN, or transparent in a PNG. The flux is in the result's `flux_unit`,
    which a TIFF, a PNG and a table name. A matrix names it in a first line that starts with ``#``,
    unless it is photons per frame. NPY has no place for a unit.

    Parameters
    ----------
    path : path
        An existing file is replaced only when the new one is complete.
    result : Result, sequence of Result, or ndarray
        A sequence is a time-lapse. A bare flux map, such as a scene, is saved too.
    frame_seconds : float, optional
        How long one frame was open, which gives photons per second. Like the two below, it is
        by default what the result itself says.
    interval_seconds : float, optional
        The time from one step of a time-lapse to the next.
    settings : mapping, optional
        A record of how the result was made, stored as JSON in a TIFF or PNG.
    """
    kind = check_result_path(path)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        _write(file, kind, result, frame_seconds, interval_seconds, settings)


def result_bytes(
    result: _Images,
    kind: str,
    *,
    frame_seconds: float | None = None,
    interval_seconds: float | None = None,
    settings: Mapping[str, Any] | None = None,
) -> bytes:
    """Return what `write_result` would save as `kind`: "tif", "npy", "png" or "csv"."""
    file = io.BytesIO()
    _write(file, _format(kind, repr(kind)), result, frame_seconds, interval_seconds, settings)
    return file.getvalue()


def check_result_path(path: str | os.PathLike[str], *, time_lapse: bool = False) -> str:
    """Return the format that `path` asks for, or refuse it before a long reconstruction starts."""
    kind = _format(Path(path).suffix, Path(path).name)
    _check_holds(kind, time_lapse)
    check_output(path)
    return kind


def _format(suffix: str, name: str) -> str:
    kind = suffix.lower().lstrip(".").replace("tiff", "tif")
    if kind not in FORMATS:
        raise MuxError(f"Cannot save an image as {name}: use .tif, .npy, .png or .csv.")
    return kind


def _check_holds(kind: str, time_lapse: bool) -> None:
    if kind == "png" and time_lapse:
        raise MuxError("A PNG holds one image. Save a time-lapse as .tif, .npy or .csv.")


def _write(
    file: IO[bytes],
    kind: str,
    result: _Images,
    frame_seconds: float | None,
    interval_seconds: float | None,
    settings: Mapping[str, Any] | None,
) -> None:
    for name, seconds in (("frame_seconds", frame_seconds), ("interval_seconds", interval_seconds)):
        if seconds is not None and not 0 < seconds < math.inf:
            raise MuxError(f"{name} must be a finite time above 0, not {seconds!r}.")
    time_lapse = isinstance(result, Sequence)
    steps: list[Any] = list(result) if isinstance(result, Sequence) else [result]
    results = [step for step in steps if isinstance(step, Result)]
    if len(units := {step.flux_unit for step in results}) > 1:
        raise MuxError(f"Images to save must share one unit, not {' and '.join(sorted(units))}.")
    unit = units.pop() if units else _PER_FRAME
    # Without frames, each step of a time-lapse has a length of its own.
    lengths = [frame_seconds or getattr(step, "frame_seconds", None) for step in steps]
    channels = _channels(steps, unit, lengths)
    _check_holds(kind, len(steps) > 1)
    flux = channels[f"flux ({unit})"]
    record = {
        "format": "photon-mux result",
        "version": RESULT_VERSION,
        "unit": unit,
        "frame_seconds": lengths[0],
        "settings": settings or (results[0].settings if results else {}),
        "results": [{key: getattr(step, key) for key in RECORDED} for step in results],
    }
    if kind == "tif":
        interval_seconds = interval_seconds or getattr(result, "interval_seconds", None)
        _write_tiff(file, channels, interval_seconds, record)
    elif kind == "png":
        _write_png(file, flux[0], record)
    elif kind == "npy":
        np.save(file, np.stack(flux) if time_lapse else flux[0])
    elif time_lapse:
        _write_table(file, channels)
    else:
        if unit != _PER_FRAME:
            file.write(f"# {unit}{f' of {lengths[0]:.12g} s' if lengths[0] else ''}\n".encode())
        file.writelines((",".join(map(repr, row.tolist())) + "\n").encode() for row in flux[0])


def _channels(steps: list[Any], unit: str, lengths: list[Any]) -> dict[str, list[np.ndarray]]:
    """Return the maps to save, by label and the flux first, each with one image per step."""
    if not steps:
        raise MuxError("There is no result to save.")
    if not all(isinstance(step, np.ndarray | Result) for step in steps):
        raise MuxError("Only a result, a list of results or an array of flux can be saved.")
    flux = [np.asarray(getattr(step, "flux", step), dtype=float) for step in steps]
    shapes = sorted({image.shape for image in flux})
    if len(shapes) > 1 or len(shapes[0]) != 2 or 0 in shapes[0]:
        raise MuxError(f"Images to save must share one two-dimensional shape, not {shapes}.")
    channels: dict[str, list[np.ndarray]] = {}

    def add(images: list[np.ndarray], label: str, rate_label: str = "") -> None:
        rate_label = rate_label or f"{label} ({_PER_SECOND})"
        channels[f"{label} ({unit})"] = images
        if any(lengths):
            channels[rate_label] = [a / (s or np.nan) for a, s in zip(images, lengths, strict=True)]

    def add_std(results: list[Result], label: str) -> None:
        if any(step.std is not None for step in results):
            unknown = np.full(shapes[0], np.nan)
            add([unknown if step.std is None else step.std for step in results], label)

    add(flux, "flux", _PER_SECOND)
    if all(isinstance(step, Result) for step in steps):
        add_std(steps, "standard deviation")
        if any(step.saturated.any() for step in steps):
            channels["saturated"] = [step.saturated.astype(float) for step in steps]
        if any(step.without_prior for step in steps):
            plain = [step.without_prior or step for step in steps]
            add([step.flux for step in plain], "flux without prior")
            add_std(plain, "standard deviation without prior")
    return channels


def _peak(images: Sequence[np.ndarray]) -> float:
    return max(float(np.max(a, initial=0, where=np.isfinite(a))) for a in images) or 1.0


def _write_tiff(
    file: IO[bytes],
    channels: dict[str, list[np.ndarray]],
    interval_seconds: float | None,
    record: dict[str, Any],
) -> None:
    import tifffile

    flux = next(iter(channels.values()))
    metadata: dict[str, Any] = {
        "axes": "TCYXS",
        "Labels": list(channels) * len(flux),
        "Info": to_json(record | {"channels": list(channels)}),
        # Without its own display range, each channel would open in that of the first.
        "Ranges": [limit for images in channels.values() for limit in (0.0, _peak(images))],
        "min": 0.0,
        "max": _peak(flux),
    }
    if interval_seconds:
        metadata["finterval"] = float(interval_seconds)
    planes = (a.astype(np.float32) for step in zip(*channels.values(), strict=True) for a in step)
    tifffile.imwrite(
        file,
        planes,
        shape=(len(flux), len(channels), *flux[0].shape, 1),
        dtype=np.float32,
        imagej=True,
        photometric="minisblack",
        software=f"photon-mux {__version__}",
        metadata=metadata,
    )


def _write_png(file: IO[bytes], flux: np.ndarray, record: dict[str, Any]) -> None:
    from PIL import Image, PngImagePlugin

    peak, unmeasured = _peak([flux]), np.isnan(flux)
    levels = np.rint(np.nan_to_num(flux / peak).clip(0, 1) * _PNG_WHITE).astype(np.uint16)
    text = PngImagePlugin.PngInfo()
    text.add_text("Software", f"photon-mux {__version__}")
    text.add_text("Description", to_json(record | {"flux_at_white": peak}))
    options = {}
    if unmeasured.any():  # a grey PNG can make one level transparent, so set one aside
        levels[levels == _PNG_UNMEASURED] = 0
        levels[unmeasured] = options["transparency"] = _PNG_UNMEASURED
    Image.fromarray(levels).save(file, "PNG", pnginfo=text, **options)


def _write_table(file: IO[bytes], channels: dict[str, list[np.ndarray]]) -> None:
    file.write((",".join(["step", "row", "column", *channels]) + "\n").encode())
    for step, images in enumerate(zip(*channels.values(), strict=True)):
        for row, lines in enumerate(zip(*images, strict=True)):
            for column, values in enumerate(np.column_stack(lines).tolist()):
                file.write((",".join(map(repr, [step, row, column, *values])) + "\n").encode())
