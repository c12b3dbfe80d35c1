"""Lists of photons as Parquet, CSV or Photon-HDF5, written portion by portion.

Each file has a header in JSON, with its ``format``, its ``version`` and how it was made.
"""

import io
import json
import os
import re
import time
from collections.abc import Iterable, Mapping
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core.arguments import Array
from mux_core.errors import MuxError
from mux_core.files.atomic import atomic_path, check_output
from mux_core.files.stored import check_version, to_json

if TYPE_CHECKING:
    import pandas as pd

FORMAT, _VERSION = "photon-mux photons", 1
_KEY = "photon-mux"  # of the header in Parquet's metadata
_COLUMNS = {"row": "i4", "col": "i4", "time_ps": "i8", "probability": "f8", "weight": "f8"}
_ROWS = 1 << 16  # in a chunk of HDF5

_Parts = Iterable[Mapping[str, Array]]


def check_photons_path(path: str | os.PathLike[str]) -> None:
    """Refuse a file that cannot be written, before any time is spent on its photons."""
    if (suffix := check_output(path).suffix.lower()) not in _WRITERS:
        raise MuxError(
            f"Cannot write {path}: a list of photons is a .parquet, a .csv or an .h5 (Photon-HDF5)."
        )
    if suffix == ".parquet":
        _parquet()


def write_photons(path: str | os.PathLike[str], parts: _Parts, about: Mapping[str, Any]) -> None:
    """Write one or more portions. `about` needs the array's ``shape`` and the ``seconds``."""
    header = json.loads(to_json({"format": FORMAT, "version": _VERSION, **about}))
    with atomic_path(path) as temporary:
        _WRITERS[Path(path).suffix.lower()](temporary, parts, header)


def read_photons(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """Read a whole file of `Recording.write_photons`.

    Returns
    -------
    pandas.DataFrame
        As from `Recording.photons`. Its ``attrs`` hold the array's ``shape``, the ``seconds``
        recorded, the ``settings`` and the ``warnings``.
    """
    import h5py
    import pandas as pd

    with open(path, "rb") as file:
        start = file.read(4)
    try:
        if start == b"PAR1":
            header = _checked(path, _parquet().read_schema(path).metadata[_KEY.encode()])
            table = _parquet().read_table(path).to_pandas()
        elif start == b"\x89HDF":
            with h5py.File(path, "r", locking=False) as stored:
                group = stored["user/photons"]
                header = _checked(path, group.attrs["header"])
                table = pd.DataFrame({name: group[name][:] for name in group})
        else:
            with open(path, encoding="utf-8-sig") as text:
                header = _checked(path, text.readline(1 << 26).removeprefix("#"))
                table = pd.read_csv(text, dtype=_COLUMNS, skipinitialspace=True)
        if not np.isfinite(table[list(_COLUMNS)]).all(axis=None):
            raise ValueError(path)
    except MuxError:
        raise
    except (KeyError, TypeError, ValueError, OSError):
        raise MuxError(
            f"{path} is not a list of photons as photon-mux wrote it. It may be cut short, or "
            "have been saved again by another program."
        ) from None
    table.attrs = header
    return table


def _checked(path: object, text: str | bytes) -> dict[str, Any]:
    if (header := json.loads(text))["format"] != FORMAT:
        raise ValueError(header["format"])
    check_version(str(path), header["version"], _VERSION)
    return dict(header)


def _parquet() -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise MuxError(
            'Parquet needs pyarrow. Install it with: pip install "photon-mux[formats]"'
        ) from None
    return pyarrow.parquet


def _write_parquet(path: Path, parts: _Parts, header: dict[str, Any]) -> None:
    import pyarrow

    about = {_KEY: json.dumps(header)}
    tables = (pyarrow.table(dict(part), metadata=about) for part in parts)
    first = next(tables)
    packing = {
        "use_dictionary": ["row", "col"],
        "column_encoding": {"time_ps": "DELTA_BINARY_PACKED"},
    }
    with (
        open(path, "wb") as file,
        _parquet().ParquetWriter(file, first.schema, **packing) as writer,
    ):
        writer.write_table(first)
        del first
        for table in tables:
            writer.write_table(table)


def _write_csv(path: Path, parts: _Parts, header: dict[str, Any]) -> None:
    import pandas as pd

    with open(path, "w", encoding="ascii", newline="") as file:
        # A spreadsheet must find no formula after a comma in a name.
        line = re.sub(
            r'(?<=[,;"])[-=+@]', lambda sign: f"\\u{ord(sign[0]):04x}", json.dumps(header)
        )
        file.write(f"# {line}\n")
        for k, part in enumerate(parts):
            table = pd.DataFrame(part, copy=False)
            table.to_csv(file, index=False, header=not k, float_format="%.7g", lineterminator="\n")


class _Patient(io.FileIO):
    """Keeps the error of a failed write for later, since HDF5 crashes if it is told."""

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        return 0 if self.error else super().truncate(size)


def _write_hdf5(path: Path, parts: _Parts, header: dict[str, Any]) -> None:
    """Other programs count every timestamp as a photon, so they get only the likely entries."""
    import h5py

    def append(name: str, values: Array) -> None:
        if name not in file:
            packing = {"chunks": (_ROWS,), "compression": 1, "shuffle": True}
            file.create_dataset(name, (0,), values.dtype, maxshape=(None,), **packing)
        file[name].resize((len(file[name]) + values.size,))
        file[name][len(file[name]) - values.size :] = values

    counts = np.zeros(header["shape"], np.int64)
    with _Patient(path, "w+") as raw, h5py.File(raw, "w") as file:
        file.create_group("user/photons", track_order=True).attrs["header"] = json.dumps(header)
        for part in parts:
            likely = part["probability"] > 0.5
            pixels = np.ravel_multi_index((part["row"][likely], part["col"][likely]), counts.shape)
            counts += np.bincount(pixels, minlength=counts.size).reshape(counts.shape)
            append("photon_data/timestamps", part["time_ps"][likely])
            append("photon_data/detectors", pixels.astype(np.min_scalar_type(counts.size)))
            for name, values in part.items():
                append(f"user/photons/{name}", values)
            if raw.error:
                break
        else:
            _describe(file, counts, header["seconds"])
    if raw.error:
        raise raw.error


def _describe(file: Any, counts: Array, seconds: float) -> None:
    """Add the fields that Photon-HDF5 requires."""
    name = {"format_name": "Photon-HDF5", "format_version": "0.5"}
    identity = name | {
        "format_url": "http://photon-hdf5.org/",
        "software": "photon-mux",
        "software_version": metadata.version("photon-mux"),
        "creation_time": time.strftime("%Y-%m-%d %H:%M:%S"),
    }
    ones = ("num_spots", "num_spectral_ch", "num_polarization_ch", "num_split_ch")
    setup: dict[str, Any] = dict.fromkeys(ones, 1) | {
        "num_pixels": counts.size,
        "modulated_excitation": 0,
        "lifetime": 0,
        "excitation_alternated": [0],
        "detectors/id": np.arange(counts.size, dtype=np.min_scalar_type(counts.size)),
        "detectors/counts": counts.ravel(),
        "detectors/position": np.indices(counts.shape, np.int32).reshape(2, -1).T[:, ::-1],
    }
    fields = {
        **name,
        "description": "Photons with a probability over 0.5. /user/photons has every entry.",
        "acquisition_duration": seconds,
        "photon_data/timestamps_specs/timestamps_unit": 1e-12,
        **{f"identity/{key}": value for key, value in identity.items()},
        **{f"setup/{key}": value for key, value in setup.items()},
    }
    for key, value in fields.items():
        file[key] = np.bytes_(value) if isinstance(value, str) else value
        if isinstance(value, str):  # the format's own tools, through PyTables, then get bytes
            file[key].attrs["FLAVOR"] = np.bytes_("python")
    file.attrs.update({key: np.bytes_(identity[key]) for key in (*name, "format_url")})
    titles = resources.files(__package__).joinpath("photon_hdf5_titles.json").read_text("utf-8")
    for key, title in json.loads(titles)["titles"].items():
        file[key].attrs["TITLE"] = np.bytes_(title)


_WRITERS = {
    ".parquet": _write_parquet,
    ".csv": _write_csv,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
}
