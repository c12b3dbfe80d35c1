"""Save a reconstruction, or a time-lapse of them, as TIFF, NPY, PNG or CSV."""

import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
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
_LONGEST_TIFF = 2**32 - 2**27  # bytes, past which ImageJ's stacks list only their first image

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
    steps: Sequence[Any] = result if isinstance(result, Sequence) else [result]
    maps = _Maps(steps, frame_seconds)
    _check_holds(kind, len(steps) > 1)
    first, unit = steps[0], maps.unit
    flux, length = _flux(first), maps.seconds(first)
    record = {
        "format": "photon-mux result",
        "version": RESULT_VERSION,
        "unit": unit,
        "frame_seconds": length,
        "settings": settings or maps.settings,
        "results": maps.records,
    }
    if kind == "tif":
        interval_seconds = interval_seconds or getattr(result, "interval_seconds", None)
        _write_tiff(file, maps, interval_seconds, record)
    elif kind == "png":
        _write_png(file, flux, record)
    elif kind == "npy":
        shape = (len(steps), *flux.shape) if time_lapse else flux.shape
        header = {"descr": flux.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(_flux(step).tobytes() for step in steps)
    elif time_lapse:
        _write_table(file, maps)
    else:
        if unit != _PER_FRAME:
            file.write(f"# {unit}{f' of {length:.12g} s' if length else ''}\n".encode())
        file.writelines((",".join(map(repr, row.tolist())) + "\n").encode() for row in flux)


def _flux(step: Any) -> np.ndarray:
    return np.asarray(getattr(step, "flux", step), dtype=float)


class _Maps:
    """The maps to save, with the flux first. It looks at one step at a time, and keeps none."""

    def __init__(self, steps: Sequence[Any], frame_seconds: float | None) -> None:
        self.steps, self._frame_seconds = steps, frame_seconds
        self.records: list[dict[str, Any]] = []
        self.settings: Mapping[str, Any] = {}
        shapes, units, self._has = set(), set(), set[str]()
        for step in steps:
            if not isinstance(step, np.ndarray | Result):
                raise MuxError("Only a result, a list of results or an array of flux can be saved.")
            shapes.add(_flux(step).shape)
            has = {"seconds": self.seconds(step), "bare arrays": not isinstance(step, Result)}
            if isinstance(step, Result):
                units.add(step.flux_unit)
                self.settings = self.settings if self.records else step.settings
                self.records.append({key: getattr(step, key) for key in RECORDED})
                has |= {"std": step.std is not None, "saturated": step.saturated.any()}
                has["prior"] = step.without_prior is not None
                has["plain std"] = (step.without_prior or step).std is not None
            self._has |= {what for what, there in has.items() if there}
        if not shapes:
            raise MuxError("There is no result to save.")
        if len(units) > 1:
            raise MuxError(
                f"Images to save must share one unit, not {' and '.join(sorted(units))}."
            )
        self.unit, self.shape = units.pop() if units else _PER_FRAME, min(shapes)
        if len(shapes) > 1 or len(self.shape) != 2 or 0 in self.shape:
            raise MuxError(
                f"Images to save must share one two-dimensional shape, not {sorted(shapes)}."
            )
        self.labels = list(self._of(steps[0]))

    def seconds(self, step: Any) -> Any:
        """Without frames, each step of a time-lapse has a length of its own."""
        return self._frame_seconds or getattr(step, "frame_seconds", None)

    def __iter__(self) -> Iterator[list[np.ndarray]]:
        return (list(self._of(step).values()) for step in self.steps)

    def _of(self, step: Any) -> dict[str, np.ndarray]:
        maps: dict[str, np.ndarray] = {}

        def add(image: np.ndarray | None, label: str, rate_label: str = "") -> None:
            image = np.full(self.shape, np.nan) if image is None else image
            maps[f"{label} ({self.unit})"] = image
            if "seconds" in self._has:
                maps[rate_label or f"{label} ({_PER_SECOND})"] = image / (
                    self.seconds(step) or np.nan
                )

        add(_flux(step), "flux", _PER_SECOND)
        if "bare arrays" in self._has:
            return maps
        if "std" in self._has:
            add(step.std, "standard deviation")
        if "saturated" in self._has:
            maps["saturated"] = step.saturated.astype(float)
        if "prior" in self._has:
            add((plain := step.without_prior or step).flux, "flux without prior")
            if "plain std" in self._has:
                add(plain.std, "standard deviation without prior")
        return maps


def _top(image: np.ndarray) -> float:
    return float(np.max(image, initial=0, where=np.isfinite(image)))


def _write_tiff(
    file: IO[bytes], maps: _Maps, interval_seconds: float | None, record: dict[str, Any]
) -> None:
    import tifffile

    shape = (len(maps.steps), len(maps.labels), *maps.shape, 1)
    tops = np.max([list(map(_top, images)) for images in maps], axis=0)
    peaks = [top or 1.0 for top in tops.tolist()]
    metadata: dict[str, Any] = {
        "axes": "TCYXS",
        "Labels": maps.labels * len(maps.steps),
        "Info": to_json(record | {"channels": maps.labels}),
        # Without its own display range, each channel would open in that of the first.
        "Ranges": [limit for peak in peaks for limit in (0.0, peak)],
        "min": 0.0,
        "max": peaks[0],
    }
    if interval_seconds:
        metadata["finterval"] = float(interval_seconds)
    tifffile.imwrite(
        file,
        (image.astype(np.float32) for images in maps for image in images),
        shape=shape,
        dtype=np.float32,
        imagej=True,
        truncate=4 * math.prod(shape) > _LONGEST_TIFF,
        photometric="minisblack",
        software=f"photon-mux {__version__}",
        metadata=metadata,
    )


def _write_png(file: IO[bytes], flux: np.ndarray, record: dict[str, Any]) -> None:
    from PIL import Image, PngImagePlugin

    peak, unmeasured = _top(flux) or 1.0, np.isnan(flux)
    levels = np.rint(np.nan_to_num(flux / peak).clip(0, 1) * _PNG_WHITE).astype(np.uint16)
    text = PngImagePlugin.PngInfo()
    text.add_text("Software", f"photon-mux {__version__}")
    text.add_text("Description", to_json(record | {"flux_at_white": peak}))
    options = {}
    if unmeasured.any():  # a grey PNG can make one level transparent, so set one aside
        levels[levels == _PNG_UNMEASURED] = 0
        levels[unmeasured] = options["transparency"] = _PNG_UNMEASURED
    Image.fromarray(levels).save(file, "PNG", pnginfo=text, **options)


def _write_table(file: IO[bytes], maps: _Maps) -> None:
    file.write((",".join(["step", "row", "column", *maps.labels]) + "\n").encode())
    for step, images in enumerate(maps):
        for row, lines in enumerate(zip(*images, strict=True)):
            for column, values in enumerate(np.column_stack(lines).tolist()):
                file.write((",".join(map(repr, [step, row, column, *values])) + "\n").encode())
