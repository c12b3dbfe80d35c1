"""The charts of a diagnosis."""

from dataclasses import replace
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.errors import MuxError
from mux_core.plot.charts import Axis, Chart, Series
from mux_core.plot.style import Style
from mux_core.readouts.base import Histogram

_AXES = (Style("#8DB7DC"), Style("#6A51A3"), Style("#44AA99"), Style("#808080"))
_HOT, _DEAD, _PREDICTED = Style("#E69F00"), Style("#D55E00", "x"), Style("#D55E00")
_FINE = Style("#1F7BC0")
_LINE = Axis("Line", "Line", whole=True)
_MOST_BARS = 4096


def diagnosis_figure(found: Any) -> Any:
    """Return the `charts` of a `Diagnosis` as a HoloViews object."""
    from mux_core.plot.elements import show

    if not (definitions := charts(found)):
        raise MuxError(f"{found.name} holds no counts to draw.")
    return show(definitions)


def charts(found: Any) -> list[Chart]:
    """Return a chart of each thing that a `Diagnosis` knows."""
    drawn = []
    if found.line_counts is not None and found.layout is not None:
        drawn.append(_counts(found, found.layout))
    elif found.channels:
        channel, tags = np.array(list(found.channels.items())[:_MOST_BARS]).T
        bars = [Series("Tags", channel, tags, kind="bars", style=_AXES[0])]
        axes = Axis("Channel", "Channel", whole=True), Axis("Tags", "Tags")
        drawn.append(Chart(*axes, bars, "Tags on each channel"))
    drawn += map(histogram_chart, found.histograms or ())
    if delays := found.delay_histogram():
        x = Axis("Column time minus row time (ns)", "Delay (ns)")
        bars = [_histogram("Pairs of tags", *delays)]
        title = "Row-column delays (one narrow peak at 0 is right)"
        drawn.append(Chart(x, Axis("Pairs of tags", "Pairs"), bars, title))
    if (gaps := found.gap_counts) is not None and gaps.any():
        drawn.append(_gaps(found.gap_edges, gaps))
    if (blind := found.blind_share) is not None and blind.any():
        y = Axis("Time blind (%)", "Blind (%)")
        bars = _by_line(found.layout, 100 * blind, ())
        drawn.append(Chart(_LINE, y, bars, "Share of the time that each line was blind"))
    if found.observed is not None and found.predicted is not None:
        drawn.append(_fired(found.observed, found.predicted))
    return drawn


def histogram_chart(own: Histogram) -> Chart:
    """Return the chart of one of a readout's own histograms."""
    series = replace(_histogram("Photons", own.edges, own.counts), kind="guide", style=_FINE)
    axes = Axis(f"{own.quantity} (ns)", "Time (ns)"), Axis("Photons", "Photons")
    return Chart(*axes, [series], own.title)


def _by_line(layout: Layout, values: Array, hot: tuple[int, ...]) -> list[Series]:
    """Return a bar for each line, in a series for each kind of line."""
    lines = np.arange(min(len(values), _MOST_BARS))
    counts = {f"{axis.capitalize()}s": sizes.sum() for axis, sizes in layout.axes.items()}
    kinds = np.repeat(list(counts or ["Lines"]), list(counts.values()) or len(values))[: len(lines)]
    kinds = np.where(np.isin(lines, hot), "Hot", kinds)
    found = []
    for label, style in (*zip(counts or ["Lines"], _AXES, strict=False), ("Hot", _HOT)):
        if (own := lines[kinds == label]).size:
            names = [layout.line_name(line) for line in own]
            found.append(Series(label, own, values[own], kind="bars", style=style, notes=names))
    return found


def _counts(found: Any, layout: Layout) -> Chart:
    counts = found.line_counts
    series = _by_line(layout, counts, found.hot_lines or ())
    if dead := [line for line in found.dead_lines or () if line < _MOST_BARS]:
        names = [layout.line_name(line) for line in dead]
        height = 0.05 * counts.max()
        series.append(Series("Dead", dead, height, kind="marks", style=_DEAD, notes=names))
    unit = "Tags" if found.frameless else "Frames"
    title = "Counts per line" + f", of the first {_MOST_BARS:,}" * (len(counts) > _MOST_BARS)
    return Chart(_LINE, Axis(unit, unit), series, title)


def _histogram(label: str, edges: Array, counts: Array) -> Series:
    """Return bars between `edges`, which are in seconds, on an axis of nanoseconds."""
    middles, widths = 0.5e9 * (edges[:-1] + edges[1:]), 1e9 * np.diff(edges)
    return Series(label, middles, counts, kind="bars", style=_AXES[0], width=widths)


def _gaps(edges: Array, counts: Array) -> Chart:
    """Bins widen with the gap, so the bars are a density: steady light then starts level."""
    used = np.flatnonzero(counts)
    first = max(0, used[0] - 8, int(edges[0] <= 0))
    edges, counts = edges[first : used[-1] + 2], counts[first : used[-1] + 1]
    bars = [_histogram("Gaps", edges, counts / (1e9 * np.diff(edges)))]
    x = Axis("Time since the line's last tag (ns)", "Gap (ns)", log=True)
    title = "Gaps between tags (none within the dead time)"
    return Chart(x, Axis("Gaps per ns", "Gaps per ns"), bars, title)


def _fired(observed: Array, predicted: Array) -> Chart:
    # Nearly all frames of a dim recording are empty, and their bar would flatten the others.
    first = int(observed[:, 0].sum() > 5 * observed[:, 1:].sum() > 0)
    sizes = np.arange(first, observed.shape[1])
    x = np.add.outer([-0.2, 0.2], sizes)
    series = []
    for k, label in enumerate(("Rows", "Columns")):
        look: Any = {"style": _AXES[k], "notes": [f"{n} fired" for n in sizes], "width": 0.38}
        series.append(Series(label, x[k], observed[k, first:], kind="bars", **look))
    expected = predicted[:, first:].ravel()
    series.append(Series("If independent", x.ravel(), expected, kind="marks", style=_PREDICTED))
    axes = Axis("Lines fired in a frame", "Lines", whole=True), Axis("Frames", "Frames")
    return Chart(*axes, series, "Fired lines")
