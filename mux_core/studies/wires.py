"""Image quality against the number of wires, for tiles or for every family of wirings."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

import mux_core as mux
from mux_core.camera.layout import MAX_SIDE, Layout
from mux_core.camera.wiring import FAMILIES, Name
from mux_core.errors import MuxError
from mux_core.estimators.table import TABLE
from mux_core.studies import _fields, _stats, _wirings
from mux_core.studies.spec import OneArray, Point, added_field

if TYPE_CHECKING:
    import pandas as pd

#: The families that can be compared. Rows and columns are the first of the tiles.
COMPARED = tuple(family for family in FAMILIES if family != "rows_columns")
OWN = "own"
#: A simpler wiring is chosen if it comes this near the best, which costs it 12% more frames.
NEAR_DB = 0.5


class Design(NamedTuple):
    """What the table says of a wiring."""

    wiring: str
    family: str
    wires: int
    lines_a_pixel: int


def _families(name: str, value: Any) -> tuple[str, ...] | None:
    def check(name: str, family: Any) -> str:
        return _fields.choice(name, family, COMPARED)

    return None if value is None else _fields.several(name, value, check, key=COMPARED.index)


def _budget(name: str, value: Any) -> int | None:
    return None if value is None else _fields.whole(name, value, 1, MAX_SIDE**2)


def _own(_name: str, value: Any) -> Layout | None:
    return None if value is None else Layout(wiring=Layout(wiring=value).pixel_lines)


@dataclass(frozen=True, kw_only=True)
class Wires(OneArray):
    """Quality at one light level against the number of wires.

    By default the array is cut into tiles with their own lines. With `max_wires`, `families` or
    `own`, the study compares kinds of wiring, and chooses one to build.

    The summary gives each method's PSNR for each wiring, and its ``gain_db`` over plain rows and
    columns. In a comparison, ``chosen`` marks each method's choice: of the wirings within
    `max_wires` and within 0.5 dB of the best of those, the one with the fewest lines a pixel, and
    then the fewest wires. A method that needs rows and columns has NaN on other wirings.

    Attributes
    ----------
    tiles
        Tile sides, or (rows, columns) pairs. By default the side of the tile is halved
        again and again, from the whole array down to a wire per pixel, leaving out tilings
        that would take as many wires as the array has pixels.
    ppf
        Mean detected photons per frame, over the whole array.
    n_frames, scale
        As for `PPFSweep`.
    max_wires
        The wires that you can afford; by default twice the rows and columns. Each family is
        followed to twice as many.
    families
        Any of ``"tiles"``, ``"diagonals"``, ``"four_axes"`` and ``"code"``; by default all. Plain
        rows and columns and a wire per pixel are always there.
    own
        A wiring of your own for this `shape`: a CSV file, an (m, n, k) array or a `Layout`. It is
        read at once and kept in the spec.

    Examples
    --------
    >>> [design.wires for design in Wires(max_wires=100, families="diagonals").designs.values()]
    [64, 1024, 96, 160, 192]
    """

    name = "wires"
    title = "Quality against wires"
    has_bound = True
    _checks: ClassVar = {"max_wires": _budget, "families": _families, "own": _own}

    methods: tuple[str, ...] = ("naive", "single_photon", "multiphoton", "mle", "full")
    trials: int = 10
    tiles: tuple[tuple[int, int], ...] | None = None
    ppf: float = 3.0
    n_frames: int = 100_000
    scale: str = "matched"
    max_wires: int | None = added_field(None, before=None)
    families: tuple[str, ...] | None = added_field(None, before=None)
    own: Any = added_field(None, before=None)

    @property
    def compares(self) -> bool:
        """Internal: whether this is a comparison of kinds of wiring, and not of tiles alone."""
        return (self.max_wires, self.families, self.own) != (None, None, None)

    @property
    def budget(self) -> int:
        """Internal: `max_wires`, or its default."""
        return self.max_wires or 2 * sum(self.shape)

    @cached_property
    def designs(self) -> dict[Point, Design]:
        """Internal: the wiring at each point, in the order of the table."""
        m, n = self.shape
        tiles = {(min(h, m), min(w, n)) for h, w in self.tiles or ()}
        names: set[Name] = set()
        if self.compares:
            self._check_comparison()
            for family in self.families or COMPARED:
                if family != "tiles" or self.tiles is None:
                    names |= _wirings.members(family, self.shape, self.budget)
            tiles |= {name.tile for name in names if name.family == "tiles" and name.tile}
            tiles |= {self.shape, (1, 1)}
        settings: list[tuple[tuple[int, int], str | None]] = [
            *((tile, None) for tile in tiles or _wirings.halved_tiles(self.shape)),
            *((self.shape, str(name)) for name in names if name.family != "tiles"),
            *[(self.shape, OWN)] * (self.own is not None),
        ]
        points = [Point(self.shape, self.ppf, self.n_frames, *each) for each in settings]
        found = {point: self._design(point) for point in points}

        def place(point: Point) -> tuple[Any, ...]:
            name, family, wires, _ = found[point]
            return (*COMPARED, OWN).index(family), point.tile == (1, 1), wires, point.tile, name

        return {point: found[point] for point in sorted(points, key=place)}

    def _check_comparison(self) -> None:
        if self.own is not None and self.own.shape != self.shape:
            raise MuxError(
                "Your wiring is for {}×{} pixels, but the study's shape is {}×{}.".format(
                    *self.own.shape, *self.shape
                )
            )
        if all(TABLE[key].needs_rows_and_columns or key == "full" for key in self.methods):
            raise MuxError("To compare wirings, add a method that works on all, such as mle.")

    def _design(self, point: Point) -> Design:
        layout = self._layout(point)
        if point.variant is None:
            return Design(layout.name, "tiles", layout.n_wires, 1 + (min(point.tile) > 1))
        name, most = str(point.variant), (layout.pixel_lines >= 0).sum(axis=2).max()
        return Design(name, name.partition(":")[0], layout.n_wires, int(most))

    def _layout(self, point: Point) -> Layout:
        if point.variant is None:
            return Layout(self.shape, point.tile)
        return self.own if point.variant == OWN else Layout(self.shape, wiring=str(point.variant))

    def _plan(self) -> list[Point]:
        return list(self.designs)

    def _detector(self, point: Point) -> mux.Detector | None:
        if point.variant is None:
            return super()._detector(point)
        return mux.Detector(wiring=self._layout(point))

    def methods_at(self, point: Point) -> tuple[str, ...]:
        if point.variant is None:
            return self.methods
        return tuple(key for key in self.methods if not TABLE[key].needs_rows_and_columns)

    def describe(self, point: Point) -> str:
        return f"{super().describe(point)}, wiring {self.designs[point].wiring}"

    def n_wires(self, tile: tuple[int, int]) -> int:
        return Layout(self.shape, tile).n_wires

    def trial_seconds(self, point: Point) -> float | None:
        if point.variant is None:
            return None
        _, _, wires, width = self.designs[point]
        pixels, fits = math.prod(self.shape), sum(key.startswith("mle") for key in self.methods)
        ghosts = pixels * (-math.expm1(-self.ppf * width / wires)) ** width
        a_frame = 1e-7 * (self.ppf + ghosts) + fits * 1.2e-6 * min(ghosts**1.5, 30 * ghosts)
        return 0.005 + 1e-5 * pixels * fits + self.n_frames * a_frame

    def point_bound(self, point: Point, cancel: threading.Event | None) -> float:
        truth, layout = self._truth(point), self._layout(point)
        bound = mux.crb(truth, point.n_frames, wiring=layout, rng=self.seed, cancel=cancel)
        return float(np.nanmean(bound) / truth.max() ** 2)

    def variant_columns(self, points: list[Point]) -> dict[str, Any]:
        names = ("wiring", "family", "lines_a_pixel") if self.compares else ()
        return {name: [getattr(self.designs[p], name) for p in points] for name in names}

    def complete_table(self, table: pd.DataFrame, points: list[Point], bounds: np.ndarray) -> None:
        table.insert(2, "tile_rows", [point.tile[0] for point in points])
        table.insert(3, "tile_cols", [point.tile[1] for point in points])
        table.insert(4, "wires", [self.designs[point].wires for point in points])
        table["bound"] = bounds
        table["bound_psnr"] = _stats.decibels(bounds)
        table["bound_method"] = [self._bound_methods[point] for point in points]

    @cached_property
    def _bound_methods(self) -> dict[Point, str]:
        return {p: mux.crb_method(self.shape, wiring=self._layout(p)) for p in self.points}

    def summarise(self, table: pd.DataFrame) -> pd.DataFrame:
        first = list(Design._fields) if self.compares else ["tile_rows", "tile_cols", "wires"]
        summary = table[[*first, "method", "scale", "psnr", "psnr_low", "psnr_high"]].copy()
        summary["gain_db"] = table["psnr"] - table.groupby("method")["psnr"].transform("first")
        if self.compares:
            rows = self.affordable(table)
            near = rows[rows["psnr"] >= rows.groupby("method")["psnr"].transform("max") - NEAR_DB]
            simplest = near.sort_values(
                ["lines_a_pixel", "wires", "psnr"], ascending=[True, True, False]
            )
            summary["bound_psnr"] = table["bound_psnr"]
            summary["chosen"] = table.index.isin(simplest.drop_duplicates("method").index)
        return summary

    def affordable(self, table: pd.DataFrame) -> pd.DataFrame:
        """Internal: the rows of wirings that keep within the budget and measure every pixel."""
        flawed = (table["family"] == OWN) & bool(self.own and self.own.warnings)
        return table[(table["wires"] <= self.budget) & (table["method"] != "full") & ~flawed]
