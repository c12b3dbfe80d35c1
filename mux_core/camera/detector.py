"""A detector's wiring and faults, for simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array, as_flux, as_indices, as_rates
from mux_core.camera.buses import BusLayout, as_transit
from mux_core.camera.layout import Layout, Size, Wiring, as_size
from mux_core.camera.wiring import parse_name
from mux_core.camera.wiring_file import is_file_name
from mux_core.durations import picoseconds
from mux_core.errors import MuxError


@dataclass(frozen=True, kw_only=True, eq=False)
class Detector:
    """The faults and the wiring of a simulated array. The default is an ideal, plain array.

    Pixel values are one number or an (m, n) map. Line values are one number or one for each row
    (or column) line, in the order that `Layout` gives.

    Attributes
    ----------
    tile : int or (int, int), optional
        Divide the array into blocks of this shape, each with its own lines.
    wiring : str, path or array_like, optional
        The lines that each pixel fires, if not its row and column: a name such as
        ``"diagonals"``, a CSV file or an (m, n, k) array. `Layout` lists the names.
    pixel_efficiency
        Share of the flux that a pixel detects, 0 to 1.
    pixel_dark
        Dark counts per pixel per frame. They look like light.
    row_efficiency, col_efficiency
        Chance that a line registers a count on one of its pixels, 0 to 1.
    row_dark, col_dark
        Counts per frame that fire a line alone.
    dead_rows, dead_cols
        Row and column lines, each counted from 0, that never fire.
    line_efficiency, line_dark, dead_wires
        The same for all the lines of any wiring, numbered as in `Layout`. They act on top of the
        values for rows and columns, which a code or a wiring of your own does not have.
    transit : time or (time, time), optional
        Read the array through delay lines, which a pulse takes this long to cross: one time, or
        the row bus's and the column bus's. The lines are then the two ends of the column bus, the
        two of the row bus and any plate. An array of one row has only the column bus.
    taps : bool or (array_like, array_like)
        Whether the pixels are evenly spaced taps or parts of a continuous anode; or where each
        row and each column taps its bus, from 0 to 1.
    blocking : time
        How long a fired tap blocks the buses, as on a superconducting camera. With 0, pulses pass
        each other.
    plate : bool
        Add a fifth line, which fires as the photon lands.
    """

    tile: Size | None = None
    wiring: "Wiring | None" = None
    pixel_efficiency: ArrayLike = 1.0
    pixel_dark: ArrayLike = 0.0
    row_efficiency: ArrayLike = 1.0
    col_efficiency: ArrayLike = 1.0
    row_dark: ArrayLike = 0.0
    col_dark: ArrayLike = 0.0
    dead_rows: Sequence[int] = ()
    dead_cols: Sequence[int] = ()
    line_efficiency: ArrayLike = 1.0
    line_dark: ArrayLike = 0.0
    dead_wires: Sequence[int] = ()
    transit: Any = None
    taps: bool | tuple[ArrayLike, ArrayLike] = True
    blocking: str | float = 0.0
    plate: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "transit", as_transit(self.transit))
        if picoseconds(self.blocking, "blocking") < 0:
            raise MuxError(f"blocking cannot be negative: {self.blocking!r}.")
        if self.transit is None and (self.blocking or self.plate or self.taps is not True):
            raise MuxError("taps, blocking and plate are for delay lines: give their transit too.")
        if self.transit is not None and not (self.tile is None and self.wiring is None):
            raise MuxError("Delay lines have no tiles and no other wiring.")
        if self.tile is not None:
            object.__setattr__(self, "tile", as_size(self.tile, "tile"))
        if isinstance(self.wiring, str) and not is_file_name(self.wiring):
            parse_name(self.wiring)
        elif self.wiring is not None and not isinstance(self.wiring, Layout):
            object.__setattr__(self, "wiring", Layout(tile=self.tile, wiring=self.wiring).wiring)
        for part in ("pixel", "row", "col", "line"):
            for name in (f"{part}_efficiency", f"{part}_dark"):
                values = as_rates(getattr(self, name), name).copy()
                if name.endswith("efficiency") and (values > 1).any():
                    raise MuxError(f"{name} must lie between 0 and 1, not {values.max()}")
                values.flags.writeable = False
                object.__setattr__(self, name, values if values.ndim else float(values))
        for name in ("dead_rows", "dead_cols", "dead_wires"):
            object.__setattr__(self, name, tuple(np.atleast_1d(getattr(self, name)).tolist()))

    def layout(self, shape: Size) -> Layout:
        """Return the wiring of this detector at a given array size."""
        if self.transit is None:
            return Layout(shape, self.tile, wiring=self.wiring)
        shape = as_size(shape, "shape")
        if not isinstance(self.taps, bool):
            places = [as_rates(side, "taps") for side in self.taps]
            if [side.shape for side in places] != [(n,) for n in shape] or max(
                map(max, places)
            ) > 1:
                raise MuxError("taps needs {} and {} places from 0 to 1.".format(*shape))
        if self.plate and shape[0] == 1:
            raise MuxError("A plate needs two delay lines, and an array of one row has one.")
        return BusLayout(shape, 2 if shape[0] == 1 else 4 + self.plate)

    def dead_lines(self, shape: Size) -> tuple[int, ...]:
        """Return the numbers of all the dead lines."""
        layout = self.layout(shape)
        dead = as_indices(self.dead_wires, layout.n_lines, "dead wire").tolist()
        for (rows_or_cols, name), span in zip(
            ((self.dead_rows, "dead row"), (self.dead_cols, "dead column")),
            self._sides(layout),
            strict=False,
        ):
            dead += (span.start + as_indices(rows_or_cols, len(span), name)).tolist()
        return tuple(sorted(set(dead)))

    def rates(self, flux: ArrayLike) -> tuple[Array, Array]:
        """Return the independent Poisson rates, per frame, that `flux` gives on this detector.

        Returns
        -------
        both : ndarray, (m, n)
            Counts that fire all of a pixel's lines. This is what a reconstruction estimates.
        alone : ndarray, (n_lines,)
            Counts that fire one line only: its dark counts, and those the other lines missed.
        """
        counts, efficiency, dark = self.counts(flux)
        if efficiency.min() == 1:
            return counts, dark
        layout = self.layout(counts.shape)
        if layout.wiring is not None:
            return _split_counts(layout, self.dead_lines(layout.shape), counts, efficiency, dark)
        rows, cols = layout.tiling.split_lines(efficiency)
        rows, cols, stack = rows[:, :, None], cols[:, None, :], layout.tiling.split(counts)
        missed = layout.tiling.join_lines(
            (stack * rows * (1 - cols)).sum(axis=2), (stack * (1 - rows) * cols).sum(axis=1)
        )
        return layout.tiling.join(stack * rows * cols), dark + missed

    def counts(self, flux: ArrayLike) -> tuple[Array, Array, Array]:
        """Internal: each pixel's counts per frame, and each line's efficiency and dark counts."""
        flux = as_flux(flux)
        layout = self.layout(flux.shape)
        counts = flux * self._fitted("pixel_efficiency", flux.shape)
        counts += self._fitted("pixel_dark", flux.shape)
        efficiency = self._fitted("line_efficiency", (layout.n_lines,)).copy()
        dark = self._fitted("line_dark", (layout.n_lines,)).copy()
        for side, span in zip(("row", "col"), self._sides(layout), strict=False):
            efficiency[span] *= self._fitted(f"{side}_efficiency", (len(span),))
            dark[span] += self._fitted(f"{side}_dark", (len(span),))
        dead = list(self.dead_lines(flux.shape))
        efficiency[dead] = dark[dead] = 0
        return counts, efficiency, dark

    def _sides(self, layout: Layout) -> list[range]:
        """The row lines and the column lines, if the wiring has them."""
        if layout.axes:
            rows, cols = (int(layout.axes[axis].sum()) for axis in ("row", "column"))
            return [range(rows), range(rows, rows + cols)]
        for side in ("row", "col"):
            names, ideal = (f"{side}_efficiency", f"{side}_dark", f"dead_{side}s"), (1, 0, ())
            for name, value in zip(names, map(np.asarray, ideal), strict=True):
                if not np.array_equal(getattr(self, name), value):
                    raise MuxError(
                        f"{name} needs rows and columns, but this array is {layout.describe()}: "
                        "use line_efficiency, line_dark or dead_wires"
                    )
        return []

    def _fitted(self, name: str, shape: tuple[int, ...]) -> Array:
        values = np.asarray(getattr(self, name))
        if values.ndim and values.shape != shape:
            raise MuxError(f"{name} must be one number or have shape {shape}, not {values.shape}")
        return np.broadcast_to(values, shape)


def _split_counts(
    layout: Layout, dead: tuple[int, ...], counts: Array, efficiency: Array, dark: Array
) -> tuple[Array, Array]:
    """`Detector.rates` on any wiring, where a pixel can do without a dead line."""
    sources = layout.sources(dead)
    hit, wired = sources.over_lines(efficiency), sources.lines.T >= 0
    several = sources.rates(counts) * wired[1]
    alone = dark.copy()
    for k, lines in enumerate(sources.lines.T):
        missed = np.prod(1 - np.delete(hit, k, axis=0), axis=0)
        alone += np.bincount(lines + 1, several * hit[k] * missed, layout.n_lines + 1)[1:]
    both = counts * sources.pixels_of(np.prod(hit, axis=0, where=wired))
    reduced = np.isin(layout.pixel_lines, dead).any(axis=2) & ~sources.pixels_of(wired[1])
    return both * ~reduced, alone + sources.rates(both * reduced)[: layout.n_lines]
