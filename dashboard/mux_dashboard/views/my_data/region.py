"""A box on the image, dragged or typed, and the light inside it."""

from __future__ import annotations

import contextlib
import re
from typing import Any

import param
from bokeh import models

from mux_core import MuxError, Result
from mux_core.plot.display import html
from mux_dashboard.jobs import Job, Runner
from mux_dashboard.ui import markup
from mux_dashboard.ui.component import static
from mux_dashboard.ui.plots import ImageGrid

_SPAN = r"\s*(\d{1,9})\s*(?:[-–]\s*(\d{1,9})\s*)?"
_HINT = "Drag a box over the image to measure its light. Hold Shift if it is zoomed."


def setting() -> param.String:
    """Return the setting ``region`` of a view."""
    doc = "The rows and the columns to sum, counted from 0: 4-11, 8-15. Or drag over the image."
    return param.String("", label="Region", doc=doc)


def slices(text: str) -> tuple[slice, slice] | None:
    """Return the rows and the columns that `text` names, or None if it is blank."""
    if not text.strip():
        return None
    if not (found := re.fullmatch(f"{_SPAN}[,;]{_SPAN}", text)):
        raise MuxError(f"A region is its rows and its columns, as in 4-11, 8-15, not {text!r}.")
    rows, cols = (
        sorted((int(a), int(b or a))) for a, b in (found.groups()[:2], found.groups()[2:])
    )
    return slice(rows[0], rows[1] + 1), slice(cols[0], cols[1] + 1)


def reading(image: Result, text: str) -> str:
    """Return the light in a region that is not blank, or why there is no answer."""
    rows, cols = slices(text) or (slice(0), slice(0))
    name = f"Rows {rows.start} to {rows.stop - 1}, columns {cols.start} to {cols.stop - 1}"
    if rows.stop > image.flux.shape[0] or cols.stop > image.flux.shape[1]:
        return "{} reach outside this {}×{} image.".format(name, *image.flux.shape)
    try:
        total = image.region((rows, cols))
    except MuxError as error:
        return f"{name}: {error}"
    plain = ["That is from the data alone, without the prior."] * bool(image.prior)
    return " ".join([f"{name}: {total}.", *plain, *total.warnings])


def report(images: list[Result], text: str) -> list[Any]:
    """Return the reading of one image, if there is one and a region, as blocks of a report."""
    from mux_dashboard.report import page

    return [page.section("Region", page.text(reading(im, text))) for im in images if text.strip()]


class RegionBox:
    """Keeps ``view.region`` and a box on the image of `grid` alike. `pane` has the reading."""

    def __init__(self, view: Any, grid: ImageGrid) -> None:
        self.pane, self._view, self._grid = markup.pane(), view, grid
        self._runner = Runner(self._on_news)
        self._dragged = models.ColumnDataSource({"text": []})
        self._dragged.on_change("data", lambda attr, old, new: self._on_drag(new))
        grid.model.tags = [self._dragged]  # a notebook hears only of models that a pane began with
        self._asked: tuple[Any, str] = None, ""

    def show(self, image: Result | None) -> None:
        """Draw the box and read it, after the grid has been given `image`."""
        text, where = self._view.region.strip(), None
        with contextlib.suppress(MuxError):  # which the reading then says
            where = slices(text)
        for plot in self._grid.model.select({"name": "image"}):
            box = plot.select_one({"name": "region"}) or self._add_box(plot)
            box.visible = where is not None
            if where is not None:
                rows, cols = where
                box.update(left=cols.start, right=cols.stop, bottom=rows.start, top=rows.stop)
        if image is None or not text:
            self._runner.drop()
            self._say("" if image is None else _HINT, "muted")
        elif self._asked != (image, text):
            self._say("Summing the region…", "muted")
            self._runner.start(lambda _job: reading(image, text))
        self._asked = image, text

    def _add_box(self, plot: Any) -> Any:
        look = {"fill_alpha": 0, "line_color": "#FF5A36", "line_alpha": 1, "line_width": 2}
        plot.add_layout(box := models.BoxAnnotation(name="region", syncable=False, **look))
        parts = {"plot": plot, "box": box, "dragged": self._dragged}
        parts["pixels"] = plot.renderers[0].data_source
        drag = models.CustomJS(args=parts, code=static("region.js"))
        for event in ("panstart", "pan", "panend"):
            plot.js_on_event(event, drag)
        return box

    def _on_drag(self, data: dict[str, Any]) -> None:
        if slices(text := str(data["text"][0])):
            self._view.region = text

    def _on_news(self, job: Job) -> None:
        if job.finished.is_set():
            self._say(job.result or str(job.error))

    def _say(self, text: str, kind: str = "") -> None:
        self.pane.object = f'<p class="{kind}" aria-live="polite" style="margin:0">{html(text)}</p>'
