"""A chart that HoloViews draws once, and that new numbers then stream into."""

from dataclasses import replace
from typing import Any

import numpy as np
from bokeh import models

from mux_core.plot import browser, elements
from mux_core.plot.charts import Axis, Chart, Series

#: The letters that fit beside a low chart. A longer label breaks at its first comma.
_LONGEST_LABEL = 32
_DROP_EMPTY_ZOOM = """
const within = (value, {start, end}) => start <= value && value <= end
const inSight = ({data_source: {data: {x, y}}}) =>
  x.some((value, k) => within(value, plot.x_range) && within(y[k], plot.y_range))
if (plot.x_range.have_updated_interactively && !plot.x_range.renderers.some(inSight))
  plot.reset.emit()
"""
#: By a series' kind, style and whether it has a band: the group and the glyph of each layer.
_layers: dict[Any, list[tuple[str, Any]]] = {}


def _draw(chart: Chart) -> Any:
    with elements.LOCK:
        return elements.drawn(elements.overlay(chart, legend=False))


def layers(series: Series) -> list[tuple[str, Any]]:
    """Return the glyphs with which HoloViews draws a series like this one. Use copies of them.

    It is asked once for each look, since it takes seconds over a chart of forty layers.
    """
    key = series.kind, tuple(series.style), series.band is None
    if key not in _layers:
        sample = replace(series, x=[1], y=[1], band=series.band and (0, 2), notes="", width=1)
        drawn = _draw(Chart(Axis("x", "x"), Axis("y", "y"), [sample])).subplots.values()
        _layers[key] = [(one.current_frame.group, one.handles["glyph"]) for one in drawn]
    return _layers[key]


class LiveChart:
    """`model` is a Bokeh plot that fills its container, with neither title nor legend.

    `update` takes any chart of the same `Chart.outline`. It writes to the data sources alone:
    HoloViews' own streams would work out every layer's options and ranges again, and send them.
    """

    def __init__(self, chart: Chart) -> None:
        corners = Series("corners", *chart.limits(), kind="rings")
        self.model = plot = _draw(replace(chart, series=[corners])).state
        #: The renderers of each series, by label.
        self.renderers: dict[str, list[Any]] = {}
        self._bands: dict[str, Any] = {}
        self._sources: dict[str, Any] = {}
        points, grouped = [], []
        for series in chart.series:
            label = series.label
            self._sources[label] = models.ColumnDataSource(name=label, syncable=False)
            for group, glyph in layers(series):
                band = group == "Band"
                source = models.ColumnDataSource(syncable=False) if band else self._sources[label]
                # Not syncable, or a notebook would send each change back, in a form that its
                # kernel refuses along with whatever the user has just typed.
                copy = glyph.clone(syncable=False, **({"x": "x", "y": "y"} if band else {}))
                renderer = models.GlyphRenderer(
                    glyph=copy,
                    data_source=source,
                    name=label,
                    selection_glyph=None,
                    nonselection_glyph=None,
                    muted_glyph=None,
                )
                self.renderers.setdefault(label, []).append(renderer)
                grouped.append((group, renderer))
                if band:
                    self._bands[label] = renderer
                else:
                    points.append(renderer)
        plot.renderers = [*self._bands.values(), *points]
        bars = any(series.kind == "bars" for series in chart.series)
        follow: Any = {"renderers": points, "only_visible": True, "syncable": False}
        plot.update(
            x_range=models.DataRange1d(range_padding=0.02 if bars else 0.06, **follow),
            y_range=models.DataRange1d(range_padding=0.12, **follow),
            frame_width=None,
            frame_height=None,
            sizing_mode="stretch_both",
            title=None,
            toolbar_location=None,
            name="chart",
            syncable=False,
        )
        if len(chart.y.label) > _LONGEST_LABEL:
            plot.yaxis.axis_label = chart.y.label.replace(", ", ",\n", 1)
        if bars:
            plot.y_range.start = chart.limits()[1][0]
        zoom = models.BoxZoomTool()
        plot.toolbar = models.Toolbar(tools=[zoom], active_drag=zoom)
        self._hover = browser.ChartHover(plot, (chart.x.name, chart.y.name), grouped)
        browser.let_swipes_scroll(plot, zoom)
        drop_zoom = models.CustomJS(args={"plot": plot}, code=_DROP_EMPTY_ZOOM)
        for source in self._sources.values():
            source.js_on_change("data", drop_zoom)
        plot.js_on_event("doubletap", models.CustomJS(code="cb_obj.origin.reset.emit()"))
        self.update(chart)

    def update(self, chart: Chart) -> None:
        for series in chart.series:
            columns = chart.columns(series)
            _fill(self._sources[series.label], columns | {"note": columns["note"].tolist()})
            if band := self._bands.get(series.label):
                x, bottom, top = columns["x"], columns["bottom"], columns["top"]
                outline = {"x": np.r_[x, x[::-1]], "y": np.r_[bottom, top[::-1]]}
                _fill(band.data_source, outline)
                band.glyph.fill_alpha = chart.opacity(series)
        _fill(self._hover.source, self._hover.points())


def _fill(source: Any, columns: dict[str, Any]) -> None:
    """Bokeh takes a column with NaN in it for a change, and would send it again."""
    same = source.data and all(
        np.array_equal(source.data[name], values, equal_nan=not isinstance(values, list))
        for name, values in columns.items()
    )
    if not same:
        source.data = columns
