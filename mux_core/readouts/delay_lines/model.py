"""A calibrated delay-line camera, as the arrays that the kernels take."""

from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.buses import PLATE, Buses, pixel_places
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing
from mux_core.execution.jit import kernel
from mux_core.readouts.delay_lines.fours import Ends, Fours, Search, find_fours, nearest
from mux_core.stream.stretches import Stretch

CHECK_SIGMAS = 12  # beyond which no check passes, even in its tail

_CELLS = 32  # of a pixel, in which the density of its places is tabulated
_OFF_TAP = 0.02  # share of a tap's photons that are allowed to lie anywhere in its pixel


class Cells(NamedTuple):
    """Each bus cut into equal cells, for looking up a place."""

    half: Array
    counts: Array
    pixels: Array  # (bus, cell): the column, or the row times the number of columns
    densities: Array  # (bus, whether inferred from the check, cell): of a place within its pixel


class Model:
    """Pixels, the search for fours, and how the lines go blind.

    Places and times are those of `Ends`, with the search's offsets taken off.
    """

    def __init__(self, layout: Layout, timing: Timing) -> None:
        assert timing.buses is not None
        self.buses: Buses = timing.buses
        self.shape, self.n_lines, self.window = layout.shape, layout.n_lines, timing.pair_window
        self.n_ends, self.has_plate = min(self.n_lines, PLATE), self.n_lines > PLATE
        buses, sides = self.buses, self.shape[::-1]
        pixels = list(map(pixel_places, buses.taps, timing.transit, sides))
        spans, lit = np.array([edges[[0, -1]] for edges, _ in pixels]), np.array(buses.lit_ps)
        self.search = Search.of(spans, buses.check_ps, buses.walk_ps, lit.reshape(-1, 2))
        self.search.offsets[PLATE] = -round(buses.plate_ps)
        self.dead_time, self.loss = np.zeros(PLATE + 1), np.zeros(PLATE + 1)
        self.dead_time[: self.n_lines], self.loss[: self.n_lines] = timing.dead_time, buses.loss
        self.plate_window = CHECK_SIGMAS * buses.plate_width_ps * self.has_plate
        #: How long before the column bus's mid-time a photon landed.
        self.lead = round(buses.plate_ps if self.has_plate else np.ptp(spans[0]) / 4)
        #: The longest time between two tags of a photon.
        self.span = int(
            self.search.half.max()
            + self.search.slack
            + max(CHECK_SIGMAS * buses.check_width_ps, self.plate_window, self.window)
        )
        self.has_taps = [bool(taps.size) for _, taps in pixels]
        self.centres = [np.zeros(1), np.zeros(1)]  # of the columns and of the rows
        self.blurs = [0.0, 0.0]  # of places about those centres
        n_cells = _CELLS * np.array([sides[0], sides[1] if self.n_ends > 2 else 0])
        size = n_cells.max()
        self.cells = Cells(
            self.search.half, n_cells, np.zeros((2, size), np.int32), np.ones((2, 2, size))
        )
        for bus, (edges, taps) in enumerate(pixels):
            centre = self.search.centres[bus]
            self._tabulate(bus, edges - centre, taps - centre, timing.jitter)

    def _tabulate(self, bus: int, edges: Array, taps: Array, jitter: float) -> None:
        half, n_cells = self.search.half[bus], self.cells.counts[bus]
        step = 2 * half / n_cells
        places = (np.arange(n_cells) + 0.5) * step - half
        pixel = np.searchsorted(edges[1:-1], places)
        self.centres[bus] = taps if taps.size else (edges[:-1] + edges[1:]) / 2
        self.blurs[bus] = np.hypot(np.sqrt(2) * jitter, 0 if taps.size else np.diff(edges)[0] / 2)
        self.cells.pixels[bus, :n_cells] = pixel * (self.shape[1] if bus else 1)
        for inferred in (0, 1):
            shape = np.ones(n_cells)
            if taps.size:
                variance = 2 * jitter**2 + inferred * 4 * self.buses.check_width_ps**2 + step**2
                shape = np.exp(-((places - taps[pixel]) ** 2) / (2 * variance))
                shape += _OFF_TAP * shape.mean()
            area = step * np.bincount(pixel, shape)
            self.cells.densities[bus, inferred, :n_cells] = shape / area[pixel]

    @property
    def memory(self) -> int:
        """How long one photon can affect another."""
        return int(self.span + max(self.dead_time.max(), self.buses.blocking_ps))

    def ends(self, stretch: Stretch) -> Ends:
        """Return the tags of a stretch, line by line."""
        return Ends.of(stretch.lines, stretch.times, self.search.offsets)

    def fours(self, ends: Ends, windows: int = 1) -> Fours:
        """Return the fours within so many windows of the check, and with a tag on any plate."""
        fours = find_fours(ends, self.search, windows * self.window)
        if not self.has_plate:
            return fours
        return fours[
            np.abs(ends.times[self.plate_tags(ends, fours)] - fours.times) <= self.plate_window
        ]

    def plate_tags(self, ends: Ends, fours: Fours) -> Array:
        """Return the plate's tag that is closest to each four."""
        return ends.starts[PLATE] + nearest(fours.times, ends.times[ends.starts[PLATE] :])

    def tags_of(self, ends: Ends, fours: Fours) -> Array:
        """Return all the tags of some fours, with those on any plate."""
        tags = fours.tags.ravel()
        return np.append(tags, self.plate_tags(ends, fours)) if self.has_plate else tags

    def plate_loss(self, ends: Ends) -> float:
        """Return the share of the undisputed fours that the plate missed, although it was live."""
        fours, plate = (
            find_fours(ends, self.search, self.window).undisputed(),
            ends.times[ends.starts[PLATE] :],
        )
        before = plate[np.searchsorted(plate, fours.times - round(self.plate_window)) - 1]
        fours = fours[fours.times - before > self.dead_time[PLATE] + self.plate_window]
        missed = np.abs(ends.times[self.plate_tags(ends, fours)] - fours.times) > self.plate_window
        return missed.sum() / max(missed.size, 1)

    def pixels(self, x: Array, y: Array) -> Array:
        """Return the pixel of each place."""
        return _pixels(self.cells.half, self.cells.counts, self.cells.pixels, x, y)

    def histogram(self, pixels: Array, weights: Array | None = None) -> Array:
        """Return the image of a list of pixels."""
        return np.bincount(pixels, weights, self.shape[0] * self.shape[1]).reshape(self.shape)

    def own(self, times: Array, stretch: Stretch) -> Array:
        """Tell which mid-times are those of the stretch's own photons.

        By the time at which it landed, the first photon of a recording would be in no stretch.
        """
        return (times >= stretch.begin) & (times < stretch.end)


@kernel
def cell_of(place: float, half: float, n_cells: int) -> int:
    """Return the cell of a place between `-half` and `half`."""
    return min(int((place + half) * n_cells / (2 * half)), n_cells - 1) if n_cells else 0


@kernel
def _pixels(half: Array, n_cells: Array, table: Array, x: Array, y: Array) -> Array:
    pixels = np.empty(x.size, np.int64)
    for k in range(x.size):
        column, row = cell_of(x[k], half[0], n_cells[0]), cell_of(y[k], half[1], n_cells[1])
        pixels[k] = table[0, column] + table[1, row]
    return pixels
