"""The trials of a study, the tables made from them, and their stored form."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core.data import labelled
from mux_core.errors import MuxError
from mux_core.files.atomic import atomic_path
from mux_core.files.stored import check_version
from mux_core.plot import display
from mux_core.studies import _stats, figures
from mux_core.studies._store import Store
from mux_core.studies.catalogue import Study

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

VERSION = 1
_POSITIVE = ("mse", "mse_q", "variance")
_SHARES = ("frames_used", "converged")
#: The columns that may become a dataset's dimensions, in the order in which they are tried.
_DIMENSIONS = ("rows", "wiring", "photon_rate", "ppf", "frames", "wires")
_UNITS = {
    "ppf": "photons per frame",
    "photon_rate": "photons per second",
    "seconds_predicted": "s",
    "mse": "squared peak flux",
    **dict.fromkeys(("psnr", "psnr_planned", "bound_psnr", "target_psnr", "excess_db"), "dB"),
}


class StudyResult:
    """The trials that a study has finished. `run` returns one, and streams partial ones.

    Attributes
    ----------
    spec
        The study.
    seconds_left
        In a partial result, roughly how long the run will still take.
    """

    def __init__(self, spec: Study) -> None:
        self.spec = spec
        self.seconds_left = 0.0
        #: Internal: the raw numbers.
        self.store = Store(spec)

    @property
    def complete(self) -> bool:
        """Whether every trial has been run."""
        return bool(self.store.done.all() and self.store.bounds_done.all())

    @property
    def trials_done(self) -> tuple[int, int]:
        """The trials finished, and those asked for, summed over all points."""
        return int(self.store.done.sum()), self.store.done.size

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each point and method: means over trials, with 95% intervals."""
        spec = self.spec
        started = np.flatnonzero(self.store.done.any(axis=0))
        point_of_row = np.repeat(started, len(spec.methods))
        columns = self._coordinates(point_of_row)
        points = [spec.points[k] for k in point_of_row]
        columns |= spec.variant_columns(points)
        columns["trials"] = self.store.done.sum(axis=0)[point_of_row]
        for k, name in enumerate(spec.measures):
            values, done = self.store.values[..., k][:, started], self.store.done[:, started, None]
            mean, low, high = map(
                np.ravel, _stats.interval(values, done, positive=name in _POSITIVE)
            )
            columns[name] = mean
            if name not in _SHARES:
                columns[f"{name}_low"], columns[f"{name}_high"] = low, high
            if name == "mse":
                for column, mse in (("psnr", mean), ("psnr_low", high), ("psnr_high", low)):
                    columns[column] = _stats.decibels(mse)
        table = _data_frame(columns)
        spec.complete_table(table, points, self.store.bounds[point_of_row])
        if "bound_method" in table:
            table.loc[self.store.bounds_rough[point_of_row], "bound_method"] = "approximate"
        return table

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The study's answer, such as each method's best PPF; see the spec's class."""
        return self.spec.summarise(self.table)

    @property
    def verdict(self) -> str:
        """Which wiring to build, in a sentence, if this is a comparison of wirings; else empty."""
        return figures.answer(self).verdict

    @cached_property
    def trials(self) -> pd.DataFrame:
        """One row for each point, trial and method, for paired comparisons of your own."""
        point, trial = np.nonzero(self.store.done.T)
        point_of_row = np.repeat(point, len(self.spec.methods))
        columns = self._coordinates(point_of_row)
        tiles = np.array([p.tile for p in self.spec.points])[point_of_row]
        columns["tile_rows"], columns["tile_cols"] = tiles.T
        columns |= self.spec.variant_columns([self.spec.points[k] for k in point_of_row])
        columns["trial"] = np.repeat(trial, len(self.spec.methods))
        values = self.store.values[trial, point].reshape(-1, len(self.spec.measures))
        return _data_frame(columns | dict(zip(self.spec.measures, values.T, strict=True)))

    def plot(self, metric: str | None = None) -> Any:
        """Return the study's charts as a HoloViews object, with 95% intervals as bands.

        `metric` is ``"mse"`` or ``"psnr"``, for the studies that can show either.
        """
        from mux_core.plot.elements import show

        return show(figures.charts(self, metric))

    def to_xarray(self) -> xr.Dataset:
        """Return `table` as a dataset over ``estimator`` and what is varied, such as ``ppf``.

        ``estimator`` is the table's ``method``, a word that xarray's ``sel`` keeps for itself.
        The attribute ``settings`` is the spec as JSON.
        """
        table = self.table.rename(columns={"method": "estimator"})
        dimensions, count = ["estimator"], len(self.spec.methods)
        if table.empty:
            raise MuxError("This study has not finished a trial yet.")
        for name in filter(table.__contains__, _DIMENSIONS):
            if (found := table.groupby([*dimensions, name]).ngroups) > count:
                dimensions, count = [*dimensions, name], found
        if count < len(table) or len(dimensions) == 1:
            table = table.assign(point=np.arange(len(table)) // len(self.spec.methods))
            dimensions = ["estimator", "point"]
        grid = table.set_index(dimensions).to_xarray().reindex(estimator=list(self.spec.methods))
        arrays = {
            str(name): (array.dims, array.fillna("") if array.dtype == object else array)
            for name, array in grid.variables.items()
        }
        coordinates = {name: arrays.pop(name) for name in dimensions}
        units = {name + end: unit for name, unit in _UNITS.items() for end in ("", "_low", "_high")}
        facts = {
            "study": self.spec.name,
            "complete": self.complete,
            "settings": self.spec.to_dict(),
        }
        return labelled.dataset(arrays, coordinates, units, facts)

    def fits(self, spec: Study) -> bool:
        """Return whether `spec` can resume from these trials."""
        return not spec.differences(self.spec)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the spec and every finished trial to an NPZ file."""
        with atomic_path(path) as temporary, open(temporary, "wb") as file:
            np.savez(
                file,
                version=VERSION,
                spec=np.frombuffer(json.dumps(self.spec.to_dict()).encode(), np.uint8),
                points=_point_array(self.spec),
                **vars(self.store),
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> StudyResult:
        """Read a file written by `save`, or a checkpoint."""
        damaged = f"{Path(path).name} is damaged, or is not the saved result of a study."
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as stored:
                check_version("This study result", stored["version"].item(), VERSION)
                result = cls(Study.from_dict(json.loads(stored["spec"].tobytes())))
                if not np.array_equal(stored["points"], _point_array(result.spec)):
                    raise MuxError(f"{Path(path).name} holds trials at other points than its spec.")
                for name, empty in vars(result.store).items():
                    unsaid = name == "bounds_rough" and name not in stored
                    array = _once_rough(stored) if unsaid else stored[name]
                    if array.shape != empty.shape:
                        raise MuxError(damaged)
                    empty[...] = array
        except MuxError:
            raise
        except (KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            raise MuxError(damaged) from None
        return result

    def __repr__(self) -> str:
        done, total = self.trials_done
        return f"<StudyResult of {self.spec.title}: {done:,} of {total:,} trials>"

    def _repr_html_(self) -> str:
        done, total = self.trials_done
        rows = (
            [f"{v:.4g}" if isinstance(v, float) else v for v in row] for row in self.summary.values
        )
        table = display.table(list(self.summary), rows)
        return f"<p><b>{self.spec.title}</b>, {done:,} of {total:,} trials</p>{table}"

    def _coordinates(self, point_of_row: np.ndarray) -> dict[str, Any]:
        spec = self.spec
        rows, cols, ppf, frames = _point_array(spec)[point_of_row, :4].T
        return {
            "rows": rows.astype(int),
            "cols": cols.astype(int),
            "ppf": ppf,
            "frames": frames.astype(np.int64),
            "method": np.tile(spec.methods, len(point_of_row) // len(spec.methods)),
            "scale": np.full(len(point_of_row), getattr(spec, "scale", "absolute")),
        }


def _point_array(spec: Study) -> np.ndarray:
    return np.array([(*p.shape, p.ppf, p.n_frames, *p.tile) for p in spec.points], dtype=float)


def _once_rough(stored: Any) -> np.ndarray:
    """In a file that does not say, the bounds of arrays above about 48×48 are the closed form."""
    m, n, _, _, h, w = stored["points"].T
    n_tiles = np.ceil(m / h) * np.ceil(n / w)
    exact = (np.minimum(h, w) == 1) | ((h + w <= 16) & (h + w + np.log2(n_tiles) <= 20))
    sampled = (m * n <= 64**2) & (m * n * h * w <= 48**4)
    return stored["bounds_done"] & ~exact & ~sampled


def _data_frame(columns: dict[str, Any]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns)
