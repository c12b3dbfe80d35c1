"""Where Matplotlib's axes and colour bars go on a printed page. Lengths are in inches.

Matplotlib's own layouts size a colour bar by the cell of its image, which may be far larger than
the image. Here the frames are placed one by one, and each bar takes the length of its frame.
"""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from mux_core.plot.style import bar_ticks

_GAP, _BAR, _TALLEST = 0.1, 0.09, 4.0
_CHART_SHAPE, _LOWEST_CHART = 0.72, 1.1
_LETTER = 0.062  # the mean width of one, in 8-point type


class ColorBar:
    """The colour bar of some images, whose ticks and label suit the length that it is given."""

    def __init__(self, images: Sequence[Any], label: str, *, below: bool) -> None:
        first, high = images[0], images[0].get_clim()[1]
        over = any((image.get_array() > high + 1e-6 * abs(high)).any() for image in images)
        self.axes, self.below, self._label = first.figure.add_axes((0, 0, 1, 1)), below, label
        self._bar = first.figure.colorbar(
            ScalarMappable(first.norm, first.get_cmap()),
            cax=self.axes,
            orientation="horizontal" if below else "vertical",
            extend="max" if over else "neither",
        )

    def place(self, frame: Bbox, bottom: float) -> None:
        """Go to the right of `frame`, or under it and under the height `bottom`."""
        bar, length = self._bar, frame.width if self.below else frame.height
        if self.below:
            _put(self.axes, Bbox.from_bounds(frame.x0, bottom - 0.06 - _BAR, length, _BAR))
        else:
            _put(self.axes, Bbox.from_bounds(frame.x1 + 0.06, frame.y0, _BAR, length))
        log = isinstance(bar.norm, LogNorm)
        ticks, factor = bar_ticks(bar.vmin, bar.vmax, length, log=log, level=self.below)
        bar.set_ticks(list(ticks), labels=list(ticks.values()))
        bar.minorticks_off()
        bar.set_label(wrapped(self._label + factor, max(length, 0.9) + 0.1))


@dataclass
class Cell:
    """A frame, whose height is `shape` times its width or else free, and its own colour bar."""

    axes: Any
    title: str
    shape: float | None = None
    bar: ColorBar | None = None

    def place(self, frame: Bbox) -> list[float]:
        """Take the place `frame`, and return the room needed to its left, bottom, right and top."""
        _put(self.axes, frame)
        self.axes.title.set_text(wrapped(self.title, max(frame.width, 0.8) + 0.1))
        for axis, length in ((self.axes.xaxis, frame.width), (self.axes.yaxis, frame.height)):
            if self.shape and isinstance(ticks := axis.get_major_locator(), MaxNLocator):
                ticks.set_params(nbins=int(np.clip(length / 0.3, 2, 5)))
        used = _used(self.axes)
        if self.bar:
            self.bar.place(frame, used.y0)
            used = Bbox.union([used, _used(self.bar.axes)])
        return [frame.x0 - used.x0, frame.y0 - used.y0, used.x1 - frame.x1, used.y1 - frame.y1]


def arrange(page: Figure, cells: Sequence[Cell], columns: int) -> Bbox:
    """Place `cells` row by row, downwards from a height of 0, and return the box of the frames."""
    rows, width = -(-len(cells) // columns), page.get_figwidth()
    shapes = np.zeros((rows, columns))
    shapes.flat[: len(cells)] = [cell.shape or np.nan for cell in cells]
    # A tall image is drawn no taller than a squarer one beside it.
    flattest = np.where(shapes > 0, shapes, np.inf).min(axis=1)
    row_shapes = np.minimum(np.nan_to_num(shapes).max(axis=1), np.maximum(flattest, 1))
    margins = np.zeros((rows, columns, 4))
    for _ in range(3):  # ticks and line breaks, and so the margins, depend on the frames' sizes
        (left, _, right, _), (_, bottom, _, top) = margins.max(axis=0).T, margins.max(axis=1).T
        room = max((width - (left + right).sum()) / columns - _GAP * (1 - 0.7 / columns), 0.3)
        heights = row_shapes * room
        of_chart = np.where(heights > 0, _LOWEST_CHART, np.clip(_CHART_SHAPE * room, 0.8, 3))
        heights = np.maximum(heights, of_chart * np.isnan(shapes).any(axis=1)).clip(0, _TALLEST)
        across = np.fmin(room, heights[:, None] / np.where(shapes == 0, np.inf, shapes))
        steps = left + across.max(axis=0) + right + _GAP
        starts = (width - steps.sum() + _GAP) / 2 + steps.cumsum() - steps + left
        tops = top + heights + bottom + _GAP
        tops = -(tops.cumsum() - tops + top)
        frames = []
        for k, cell in enumerate(cells):
            i, j = divmod(k, columns)
            w, h = across[i, j], across[i, j] * cell.shape if cell.shape else heights[i]
            x = starts[j] + (across[:, j].max() - w) / 2
            frames.append(Bbox.from_bounds(x, tops[i] - h, w, h))
            margins[i, j] = cell.place(frames[-1])
    return Bbox.union(frames)


def wrapped(text: str, inches: float) -> str:
    """Break each line of `text` to about this width."""
    letters = max(int(inches / _LETTER), 8)
    lines = text.split("\n")
    return "\n".join(textwrap.fill(line, letters, break_long_words=letters > 24) for line in lines)


def _put(axes: Any, box: Bbox) -> None:
    axes.set_position(box.transformed(axes.figure.dpi_scale_trans - axes.figure.transFigure))


def _used(axes: Any) -> Bbox:
    return axes.get_tightbbox(for_layout_only=True).transformed(
        axes.figure.dpi_scale_trans.inverted()
    )
