"""The library's images on a page: built once, updated in place, and at home in a report too.

These are plain Bokeh. HoloViews takes longer to import and to draw a row of images than the rest
of the first page takes in all.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from bokeh import models

from mux_core.plot import browser
from mux_core.plot.display import Markup, html
from mux_core.plot.images import Images, Panel, Scale, frame_size
from mux_core.plot.style import number, round_ticks
from mux_dashboard.ui import markup
from mux_dashboard.ui.theme import WIDE

_HINT = '<span class="small muted hint" style="position:absolute;bottom:0;right:0">{}</span>'
_GESTURES = "Scroll to zoom, drag to pan, double-click to reset"


class _Cell:
    def __init__(self, grid: ImageGrid) -> None:
        self.source = models.ColumnDataSource({"image": [], "m": [], "n": []}, syncable=False)
        self.plot = plot = models.Plot(
            x_range=grid.x_range,
            y_range=grid.y_range,
            sizing_mode="scale_width",
            width=200,
            height=200,
            aspect_ratio=1,
            min_border=1,
            toolbar_location=None,
            outline_line_color=None,
            background_fill_color=None,
            border_fill_color=None,
            renderers=[models.GlyphRenderer(data_source=self.source, glyph=grid.glyph)],
            name="image",
            syncable=False,
        )
        pan, zoom = models.PanTool(), models.WheelZoomTool(maintain_focus=False)
        shrink = browser.add_pixel_tools(plot, plot.renderers[0])
        plot.tags = [shrink, browser.let_swipes_scroll(plot, pan)]  # which the grid calls on a zoom
        plot.add_tools(pan, zoom)
        plot.toolbar.active_scroll = zoom
        plot.js_on_event("doubletap", grid.reset)
        self.title, self.caption = markup.div(), markup.div()
        self.data: np.ndarray | None = None
        self.model = models.Column(
            children=[self.title, plot, self.caption],
            styles={"min-width": "0", "gap": "3px"},
            **WIDE,
        )

    def show(self, panel: Panel) -> None:
        data = panel.data.astype(np.float32)
        if self.data is None or not np.array_equal(self.data, data, equal_nan=True):
            self.data, (m, n) = data, data.shape
            sent = data[:1, :1].copy() if np.isnan(data).all() else data
            self.source.data = {"image": [sent], "m": [m], "n": [n]}
        self.title.text = f"<h3>{markup.named(panel.title, panel.method)}</h3>"
        caption = markup.facts(panel.facts) if panel.facts else html(panel.note)
        self.caption.text = f'<div class="small">{caption}</div>'


class ImageGrid:
    """Images side by side, with square pixels, row 0 on top, linked zoom and one colour bar.

    Scroll zooms, dragging pans and a double click resets; hover gives row, column and value.
    An image finer than the screen is drawn as block means until it is zoomed.
    Put `model` in a ``pn.pane.Bokeh`` and call `show`.

    Parameters
    ----------
    min_width, max_width
        The width of one panel, in CSS pixels. Panels wrap when they do not fit, down to two a row.
    """

    def __init__(
        self, *, min_width: int = 180, max_width: int = 420, hint: str = _GESTURES
    ) -> None:
        self._hint = _HINT.format(hint)
        self.x_range = models.Range1d(start=0, end=1, syncable=False)
        self.y_range = models.Range1d(start=1, end=0, syncable=False)
        self.reset = models.CustomJS(
            args={"ranges": [self.x_range, self.y_range]},
            code="ranges.forEach(r => r.setv({start: r.reset_start, end: r.reset_end}))",
        )
        self.x_range.js_on_change("tags", self.reset)
        self.glyph: Any = None
        self._max_width = max_width
        self._shape = (0, 0)
        self._cells: list[_Cell] = []
        columns = f"repeat(auto-fit, minmax(min({min_width}px, 46%), 1fr))"
        self._row = models.Row(
            **WIDE,
            stylesheets=[
                f":host {{ display: grid !important; grid-template-columns: {columns}; "
                "gap: 10px; align-items: start; }"
            ],
        )
        zoomed = models.CustomJS(
            args={"cells": self._row},
            code="for (const {children: [, plot]} of cells.children) "
            "plot.tags.forEach((callback) => callback.execute(plot))",
        )
        self.x_range.js_on_change("end", zoomed)
        self._bar = markup.div(styles={"container-type": "inline-size"})
        self.model = models.Column(
            children=[self._row, self._bar], styles={"gap": "6px"}, visible=False, **WIDE
        )

    def show(self, images: Images | None) -> None:
        """Show `images`, or nothing. The zoom is kept unless their shape changes."""
        panels = images.panels if images else ()
        if images and panels:
            self._set_colors(images.scale)
        while len(self._cells) < len(panels):
            self._cells.append(_Cell(self))
        del self._cells[len(panels) :]
        self.model.visible = bool(panels)
        if images and panels:
            self._set_shape(panels[0].data.shape)
            self._bar.text = color_bar(images) + self._hint
        for cell, panel in zip(self._cells, panels, strict=True):
            cell.show(panel)
        if self._row.children != (cells := [cell.model for cell in self._cells]):
            self._row.update(children=cells)

    def _set_shape(self, shape: tuple[int, ...]) -> None:
        m, n = shape
        # A very oblong array is centred in a frame of bearable shape; its pixels stay square.
        width, height = frame_size(shape)
        for cell in self._cells:
            cell.plot.aspect_ratio = width / height
        widest = self._max_width * min(1.0, max(width / height, 0.5))
        self._row.max_width = round(len(self._cells) * (widest + 10))
        if (m, n) == self._shape:
            return
        self._shape = (m, n)
        left, top = (n - width) / 2, (m - height) / 2
        closest = min(1.0, 2 / min(width, height))
        for axis, start, end in (
            (self.x_range, left, left + width),
            (self.y_range, top + height, top),
        ):
            bounds = (min(start, end), max(start, end))
            axis.min_interval = closest * abs(end - start)
            axis.update(bounds=bounds, start=start, end=end, reset_start=start, reset_end=end)
        self.x_range.tags = [m, n]  # only the browser knows whether it is zoomed, so it resets

    def _set_colors(self, scale: Scale) -> None:
        kind = models.LogColorMapper if scale.log else models.LinearColorMapper
        if self.glyph is None or not isinstance(self.glyph.color_mapper, kind):
            # A plot goes on following its first mapper, so another kind needs new plots.
            self._cells.clear()
            mapper = kind(palette=["#000000"], syncable=False)
            self.glyph = models.Image(
                image="image", x=0, y=0, dw="n", dh="m", color_mapper=mapper, syncable=False
            )
        palette = browser.PALETTES[scale.colormap]
        unmeasured = browser.unmeasured_color(palette)
        self.glyph.color_mapper.update(
            palette=palette, low=scale.low, high=scale.high, nan_color=unmeasured
        )


def color_bar(images: Images) -> Markup:
    """Return the colour bar in HTML: a canvas for it would cost as much to draw as an image."""
    scale, colors = images.scale, browser.PALETTES[images.scale.colormap]
    values = round_ticks(scale.low, scale.high, log=scale.log)
    ticks = "".join(
        f'<span style="position:absolute;left:{place:.2%};height:4px;border-left:1px solid"></span>'
        f'<span class="tick" style="position:absolute;top:3px;left:{place:.2%};'
        f'transform:translateX(-{0.5 if 0.08 < place < 0.92 else place:.0%})">'
        f"{number(value)}</span>"
        for value, place in zip(values, scale.position(np.array(values)), strict=True)
    )
    label = images.label
    if scale.peak > 1.001 * scale.high:
        label += f". Some pixels are off the scale, up to {number(scale.peak)}"
    stops = ",".join([*colors[::16], colors[-1]])
    return Markup(
        '<div class="small colorbar" style="display:flex;flex-wrap:wrap;gap:0 12px">'
        '<div style="flex:1 1 240px;max-width:300px">'
        f'<div style="height:10px;margin-top:3px;background:linear-gradient(to right,{stops})">'
        f'</div><div style="position:relative;height:20px">{ticks}</div></div>'
        f"<span>{html(label)}</span></div>"
    )
