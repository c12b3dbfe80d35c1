"""The library's charts on a page: HoloViews draws each once, and new numbers stream into it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from bokeh import models
from bokeh.models.widgets import Button, CheckboxGroup

from mux_core.plot.charts import Chart, Series, shared_legend
from mux_core.plot.display import html
from mux_dashboard.ui import markup
from mux_dashboard.ui.theme import WIDE

_DASHES = {"dashed": "6 4", "dotted": "2 3", "dashdot": "6 3 2 3", "dotdash": "2 3 6 3"}
#: Markers as SVG paths around the origin. A name such as ``star_dot`` takes that of its first word.
_MARKERS = {
    "circle": "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "square": "M-4-4h8v8h-8z",
    "triangle": "M0-5l5 8h-10z",
    "inverted": "M0 5l5-8h-10z",
    "diamond": "M0-5l4 5-4 5-4-5z",
    "hex": "M-2-4h4l3 4-3 4h-4l-3-4z",
    "plus": "M-2-5h4v3h3v4h-3v3h-4v-3h-3v-4h3z",
    "star": "M0-6l1.5 4h4.5l-3.5 3 1.5 4.5-4-2.7-4 2.7 1.5-4.5-3.5-3h4.5z",
    "x": "M-4-3l1-1 7 7-1 1zM3-4l1 1-7 7-1-1z",
}
_LEGEND = """
.bk-input-group { flex-flow: row wrap !important; gap: 1px 14px; white-space: normal !important; }
label { display: flex; align-items: center; margin: 0 !important; cursor: pointer; opacity: 0.4;
        font: 12px/1.6 Roboto, Helvetica, Arial, sans-serif;
        color: var(--mui-palette-text-primary, inherit); }
label:has(:checked) { opacity: 1; }
input { appearance: none; flex: none; width: 28px; height: 16px; margin: 0 4px 0 0 !important;
        cursor: pointer; }
"""
_TOGGLE = "series.forEach((all, k) => all.forEach(r => r.visible = cb_obj.active.includes(k)))"


class ChartGrid:
    """Charts side by side, or one under another where they do not fit.

    A drag zooms, a button or a double click resets, and a click in the legend hides a series for as
    long as it is among the charts. Put `model` in a ``pn.pane.Bokeh`` and call `show`.

    Parameters
    ----------
    height
        Of each chart, in CSS. It may be set again before a `show`.
    min_width
        Of each chart, in CSS pixels.
    """

    def __init__(self, *, height: str = "380px", min_width: int = 460) -> None:
        self.height = height
        self._drawn: list[Any] = []
        self._outline: list[Any] = []
        share = "100% / var(--charts, 1) - 16px"  # or a legend across all would keep empty columns
        columns = f"repeat(auto-fit, minmax(min(max({min_width}px, {share}), 100%), 1fr))"
        self.model = models.Row(
            sizing_mode="stretch_width",  # and syncable, or the page would not theme new charts
            stylesheets=[
                f":host {{ display: grid !important; grid-template-columns: {columns}; "
                "gap: 6px 16px; }"
            ],
        )

    def show(self, charts: Sequence[Chart]) -> None:
        """Show `charts`. They are drawn anew only if more than their numbers has changed."""
        if (outline := [self.height, *(chart.outline for chart in charts)]) == self._outline:
            for drawn, chart in zip(self._drawn, charts, strict=True):
                drawn.update(chart)
            return
        from mux_core.plot.live import LiveChart

        hidden = {k for old in self._drawn for k, r in old.renderers.items() if not r[0].visible}
        self._outline, self._drawn = outline, [LiveChart(chart) for chart in charts]
        shared, cells = shared_legend(charts), []
        for chart, drawn in zip(charts, self._drawn, strict=True):
            title = [markup.div(text=f"<h3>{html(chart.title)}</h3>")] if chart.title else []
            own = [] if shared else _legend(chart, [drawn], hidden)
            # A phone is taller than it is wide, and a chart should not be.
            styles = {"min-width": "0", "height": f"min({self.height}, 90vw)"}
            parts = [*title, *own, drawn.model, _reset_button(drawn.model)]
            cells.append(models.Column(children=parts, styles=styles, **WIDE))
        above = (
            _legend(shared, self._drawn, hidden, styles={"grid-column": "1 / -1"}) if shared else []
        )
        across = 2 if len(cells) == 4 else len(cells)
        self.model.update(children=[*above, *cells], css_variables={"--charts": str(across)})


def _reset_button(plot: Any) -> Button:
    """Return a button that lies over a plot's corner while it is zoomed."""
    corner = {"position": "absolute", "right": "0", "bottom": "0", "z-index": "1"}
    button = Button(label="Reset zoom", visible=False, margin=0, styles=corner, syncable=False)
    button.stylesheets = [".bk-btn { font-size: 12px; padding: 2px 8px; }"]
    button.js_on_click(models.CustomJS(args={"plot": plot}, code="plot.reset.emit()"))
    code = "button.visible = cb_obj.origin.x_range.have_updated_interactively"
    for event in ("rangesupdate", "reset"):
        plot.js_on_event(event, models.CustomJS(args={"button": button}, code=code))
    return button


def _legend(chart: Chart, drawn: Sequence[Any], hidden: set[str], **options: Any) -> list[Any]:
    """Return a legend, unless there is only one series. Bokeh's own would not wrap on a phone."""
    if len(chart.series) < 2:
        return []
    labels = [series.label for series in chart.series]
    keys = "".join(
        f'label:nth-child({k}) input {{ background: url("data:image/svg+xml,{quote(_key(s))}"); }}'
        for k, s in enumerate(chart.series, start=1)
    )
    legend = CheckboxGroup(
        labels=labels,
        active=[k for k, label in enumerate(labels) if label not in hidden],
        margin=0,
        stylesheets=[_LEGEND + keys],
        name="legend",
        **WIDE,
        **options,
    )
    series = [[r for one in drawn for r in one.renderers.get(label, ())] for label in labels]
    for label, renderers in zip(labels, series, strict=True):
        for renderer in renderers:
            renderer.visible = label not in hidden
    legend.js_on_change("active", models.CustomJS(args={"series": series}, code=_TOGGLE))
    return [legend]


def _key(series: Series) -> str:
    """Return the SVG that stands for a series in a legend."""
    color, marker, dash = series.style
    line = f'<path d="M-14 0h28" stroke-dasharray="{_DASHES.get(dash, "none")}"/>'
    mark = f'<path stroke="none" d="{_MARKERS.get(marker.split("_")[0], _MARKERS["circle"])}"/>'
    shape = {
        "curve": line + mark,
        "guide": line,
        "marks": mark,
        "rings": '<circle r="6" fill="none"/>',
        "bars": '<path d="M-5-5h10v10h-10z"/>',
    }[series.kind]
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="-14 -8 28 16" stroke-width="2" '
        f'stroke="{color}" fill="{color}">{shape}</svg>'
    )
