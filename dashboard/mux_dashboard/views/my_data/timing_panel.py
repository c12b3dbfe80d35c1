"""The map, the histogram and the gated image of My data, and what the pointer does on them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import panel as pn
from bokeh import models

from mux_core.plot.display import html
from mux_dashboard.ui import markup
from mux_dashboard.views.drawing import ChartGrid, ImageGrid, pane
from mux_dashboard.views.my_data.timing import TimesShown

_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0}
#: The style of each image while a map is among them.
BESIDE = {"flex": "1 1 190px", "min-width": "0", "max-width": "420px"}
_HOW = "Click a pixel of the map, or drag a box on it. Drag the shaded gate, or its edges."
_HINT = "Scroll to zoom, double-click to reset"

# The browser posts a setting's name and its value in the tags of a model.
_PICK = """
const box = cb_obj.geometry ?? {x0: cb_obj.x, x1: cb_obj.x, y0: cb_obj.y, y1: cb_obj.y}
const {m: [m], n: [n]} = plot.renderers[0].data_source.data
const span = (ends, size) => {
  const [low, high] = ends.map((end) => Math.min(Math.max(Math.floor(end), 0), size - 1))
    .sort((a, b) => a - b)
  return [low, high + 1]
}
if (cb_obj.final !== false)
  post.tags = ["region", span([box.y0, box.y1], m), span([box.x0, box.x1], n)]
"""
_DRAG_GATE = """
if (gate.tags[0] === gate.left && gate.tags[1] === gate.right) return
clearTimeout(gate.timer)
gate.timer = setTimeout(() => {
  const ends = [gate.left, gate.right].sort((a, b) => a - b).map((end) => end.toFixed(2))
  const moved = gate.tags[0] !== gate.left || gate.tags[1] !== gate.right
  if (moved && ends[0] != ends[1]) post.tags = ["gate", `${ends[0]}ns, ${ends[1]}ns`]
}, 200)
"""


class TimingPanel:
    """Put `cells` beside the image and `below` under it. The pointer changes the `view`."""

    def __init__(self, view: Any) -> None:
        self._view = view
        self._map, self._gated = ImageGrid(hint=_HINT), ImageGrid()
        self._chart, self._plots = ChartGrid(height="270px"), set[Any]()
        self._heading, self._remarks = markup.pane(), markup.pane()
        self._post = models.Spacer(visible=False)
        self._post.on_change("tags", self._on_post)
        edge = {"line_color": "#1F7BC0", "line_alpha": 1, "line_width": 2, "syncable": False}
        self._outline = models.BoxAnnotation(fill_alpha=0, **edge | {"line_color": "#00E5FF"})
        self._gate = models.BoxAnnotation(
            name="gate", editable=True, movable="x", resizable="x", fill_alpha=0.12, **edge
        )
        self._gate.update(fill_color="#1F7BC0", hover_fill_color="#1F7BC0", hover_fill_alpha=0.2)
        dragged = models.CustomJS(args={"gate": self._gate, "post": self._post}, code=_DRAG_GATE)
        for side in ("left", "right"):
            self._gate.js_on_change(side, dragged)
        hidden = {"visible": False, **_WIDE}
        self.cells = [pn.Column(pane(g), styles=BESIDE, **hidden) for g in (self._map, self._gated)]
        post = pn.pane.Bokeh(self._post, margin=0)
        self.below = pn.Column(self._heading, pane(self._chart), self._remarks, post, **hidden)

    def draw(self, shown: TimesShown | None) -> None:
        """Show arrival times, or nothing."""
        for part in (*self.cells, self.below):
            part.visible = shown is not None
        if shown is None:
            return
        chart, (rows, cols) = shown.chart(), shown.region
        self._map.show(shown.map())
        self._gated.show(shown.gated())
        self._chart.show([replace(chart, title="")])
        self._heading.object = f'<h3>{html(chart.title)}</h3><div class="small muted">{_HOW}</div>'
        self._remarks.object = "".join(markup.note(*said) for said in shown.remarks())
        self._outline.update(top=rows.start, bottom=rows.stop, left=cols.start, right=cols.stop)
        left, right = (round(1e9 * end, 6) for end in shown.gate)
        self._gate.update(tags=[left, right], left=left, right=right)
        self._equip()

    def _equip(self) -> None:
        """Give the plots their tools, unless they have them."""
        image = self._map.model.select_one({"name": "image"})
        chart = self._chart.model.select_one({"name": "chart"})
        if image not in self._plots:
            box = models.BoxSelectTool(renderers=[], persistent=False)
            image.add_tools(box)
            image.toolbar.active_drag = box
            image.add_layout(self._outline)
            pick = models.CustomJS(args={"plot": image, "post": self._post}, code=_PICK)
            for event in ("tap", "selectiongeometry"):
                image.js_on_event(event, pick)
        if chart not in self._plots:
            chart.add_layout(self._gate)
        self._plots = {image, chart}

    def _on_post(self, _name: str, _old: Any, new: Any) -> None:
        view = self._view
        if new[:1] == ["gate"]:
            view.gate = str(new[1])
        elif new and view.result is not None and view.result.timed:
            side, sizes = view.result.timed.binning, view.image.flux.shape
            spans = zip(new[1:], sizes, strict=True)
            view.region = ", ".join(f"{a * side}-{min(b * side, n) - 1}" for (a, b), n in spans)
        self._post.tags = []
