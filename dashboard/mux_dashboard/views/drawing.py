"""What a view needs to show the library's figures, and to hand them out as files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, TypeAlias

import panel as pn
import param

from mux_core.errors import MuxError
from mux_core.estimators.table import TABLE
from mux_core.plot.charts import Chart
from mux_core.plot.images import COLORMAPS, Images, Look
from mux_core.plot.save import FORMATS, figure_bytes
from mux_dashboard.ui import widgets
from mux_dashboard.ui.charts import ChartGrid
from mux_dashboard.ui.plots import ImageGrid
from mux_dashboard.views.base import Download, View

__all__ = ["ChartGrid", "ImageGrid", "ImageView", "figure_downloads", "image_downloads", "pane"]
__all__ += ["prior_switch", "without_prior"]

_Figure: TypeAlias = Chart | Images | Sequence[Chart | Images]
_LIMIT = (
    "The value at the {} end of the colour bar, in its unit. Left empty, it is chosen from the "
    "image, such that a hot pixel or a star does not black out the rest."
)


class ImageView(View):
    """A view of images, whose colours the user chooses.

    A subclass lists ``*ImageView.display`` in its own `display`, puts `image_controls` among its
    controls, and gives `look` to its figures.
    """

    display: ClassVar[tuple[str, ...]] = ("colormap", "color_min", "color_max", "log_scale")

    colormap: Any = param.Selector(
        default="viridis",
        objects={label: name for name, label in COLORMAPS.items()},
        label="Colour map",
        doc="All of them grow steadily brighter, so they can be read in a grey print.",
    )
    color_min: Any = param.Number(None, label="Darkest at", doc=_LIMIT.format("dark"))
    color_max: Any = param.Number(None, label="Brightest at", doc=_LIMIT.format("bright"))
    log_scale = param.Boolean(
        False, label="Logarithmic", doc="Show faint and bright parts of an image together."
    )

    @property
    def look(self) -> Look:
        """Internal: the colours asked for. Limits that do not rise are left out."""
        try:
            return Look(self.colormap, self.color_min, self.color_max, self.log_scale)
        except MuxError:
            return Look(self.colormap, log=self.log_scale)

    def image_controls(self) -> Any:
        """Internal: return the widgets of `look`, folded away."""
        low, high = (self.field(name, placeholder="auto") for name in ("color_min", "color_max"))
        return widgets.advanced(
            self.field("colormap"),
            widgets.row(low, high),
            self.field("log_scale"),
            title="Colours and contrast",
        )

    def display_error(self) -> str:
        try:
            Look(low=self.color_min, high=self.color_max)
        except MuxError as error:
            return str(error)
        return ""


def without_prior() -> param.Boolean:
    """Return the setting ``without_prior`` of a view that compares methods."""
    return param.Boolean(
        False,
        label="Show without the prior",
        doc="Draw what the data alone give, to see what a prior has smoothed away.",
    )


def prior_switch(view: View, owner: param.Parameterized) -> Any:
    """Return the widget of `without_prior`, shown while one of ``owner.methods`` has a prior."""
    switch = view.field("without_prior", **widgets.HIDEABLE)

    def offer(*_: Any) -> None:
        switch.visible = any("prior" in TABLE[key].fixed for key in owner.param.values()["methods"])

    offer()
    owner.param.watch(offer, "methods")
    return switch


def pane(grid: ChartGrid | ImageGrid) -> pn.pane.Bokeh:
    """Return the pane that holds a grid."""
    return pn.pane.Bokeh(grid.model, sizing_mode="stretch_width", margin=0)


def image_downloads(image: Any, stem: str = "image") -> list[Download]:
    """Return a `Result`, or a time-lapse of them, in each format. The entries name their unit."""
    from mux_core.io.results import result_bytes

    steps = image if isinstance(image, Sequence) else [image]
    unit = "photons counted" if steps[0].frameless else "photons per frame"
    kinds = {"tif": f"TIFF, with {'error bars and ' * (steps[0].std is not None)}settings"}
    kinds |= {kind: f"{kind.upper()}, as {unit}" for kind in ("npy", "csv")}
    kinds |= {"png": "PNG"} if len(steps) == 1 else {}
    return [
        Download(f"Image: {text}", f"{stem}.{kind}", partial(result_bytes, image, kind))
        for kind, text in kinds.items()
    ]


def figure_downloads(
    figure: _Figure | Callable[[], _Figure], stem: str = "figure", label: str = "Figure"
) -> list[Download]:
    """Return a figure as PDF, SVG, PNG and HTML. A function for it is like `Download.make`."""

    def make(kind: str) -> bytes:
        return figure_bytes(figure() if callable(figure) else figure, kind)

    needs = ("holoviews", "matplotlib.figure")
    return [
        Download(f"{label} ({kind.upper()})", f"{stem}.{kind}", partial(make, kind), needs)
        for kind in FORMATS
    ]
