"""Save histograms of arrival times, or a map fitted to them, for ImageJ or as NetCDF."""

import io
import os
from pathlib import Path
from typing import IO, Any

import numpy as np

from mux_core import __version__
from mux_core.data.arrivals import FLUX_UNIT, Arrivals
from mux_core.data.time_map import TimeMap
from mux_core.errors import MuxError
from mux_core.files.atomic import atomic_path, check_output
from mux_core.files.stored import to_json

_VERSION = 1
_KINDS = {".tif": "tif", ".tiff": "tif", ".nc": "nc"}


def write_arrivals(path: str | os.PathLike[str], found: Arrivals | TimeMap) -> None:
    """Save histograms, or a map of lifetimes, delays or depths, in the format of the suffix.

    ``.tif``
        An ImageJ hyperstack of 32-bit floats. Histograms have a frame for each bin, with the flux
        and its standard deviation as channels. A map has a channel for each of its arrays.
    ``.nc``
        NetCDF, with the variables, units and attributes of ``to_xarray``.

    An existing file is replaced only when the new one is complete.
    """
    kind = check_arrivals_path(path)
    if not isinstance(found, Arrivals | TimeMap):
        raise MuxError("Only arrivals, or a map that was fitted to them, can be saved this way.")
    with atomic_path(path) as temporary, temporary.open("w+b") as file:
        _write(file, kind, found)


def arrivals_bytes(found: Arrivals | TimeMap, kind: str) -> bytes:
    """Return what `write_arrivals` would save as `kind`: "tif" or "nc"."""
    _write(file := io.BytesIO(), kind, found)
    return file.getvalue()


def check_arrivals_path(path: str | os.PathLike[str]) -> str:
    """Return the format that `path` asks for, or refuse it before any work is done."""
    if (kind := _KINDS.get(Path(path).suffix.lower())) is None:
        raise MuxError(f"Cannot save arrival times as {Path(path).name}: use .tif or .nc.")
    check_output(path)
    return kind


def _write(file: IO[bytes], kind: str, found: Arrivals | TimeMap) -> None:
    if kind == "nc":
        data: Any = found.to_dataset() if isinstance(found, Arrivals) else found.to_xarray()
        data.to_netcdf(file, engine="h5netcdf")
        return
    import tifffile

    metadata: dict[str, Any] = {"axes": "TCYXS"}
    if isinstance(found, Arrivals):
        channels = {f"flux ({FLUX_UNIT})": found.flux, f"std ({FLUX_UNIT})": found.std}
        metadata |= {"finterval": found.bin_width * 1e9, "tunit": "ns"}
        steps = [f" at {phase * 1e9:.6g} ns" for phase in found.phase]
        facts = {"format": "photon-mux arrivals", "first_phase": found.phase[0]}
    else:
        channels = {
            name.replace("value", found.quantity) + f" ({unit})" * bool(unit): values[:, :, None]
            for name, (values, unit) in found.maps().items()
        }
        steps, facts = [""], {"format": "photon-mux map"}
    known = [values[np.isfinite(values)] for values in channels.values()]
    ranges = [(float(a.min()), float(a.max())) if a.size else (0.0, 1.0) for a in known]
    metadata |= {
        "Labels": [name + step for step in steps for name in channels],
        "Info": to_json({**facts, "version": _VERSION, **found.facts, "channels": list(channels)}),
        "Ranges": [limit for limits in ranges for limit in limits],
    }
    arrays = list(channels.values())
    tifffile.imwrite(
        file,
        (values[:, :, k].astype(np.float32) for k in range(len(steps)) for values in arrays),
        shape=(len(steps), len(arrays), *arrays[0].shape[:2], 1),
        dtype=np.float32,
        imagej=True,
        photometric="minisblack",
        software=f"photon-mux {__version__}",
        metadata=metadata,
    )
