"""Figures as HoloViews objects.

They carry Bokeh's options. `translation` rewrites those for Matplotlib, so that what a user
restyles on the screen also reaches a PDF.
"""

import sys
import threading
from collections.abc import Sequence
from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # becomes the backend only if the user has loaded none
import numpy as np
from bokeh.document import Document
from bokeh.models import Title

from mux_core.plot import browser
from mux_core.plot.charts import Chart, Series, shared_legend
from mux_core.plot.images import Images, Panel, Steps, Suggested, frame_size
from mux_core.plot.style import round_ticks

#: HoloViews' options and Matplotlib's settings belong to the whole process.
LOCK = threading.RLock()

Definition = Chart | Images | Sequence[Chart | Images]


def show(definition: Definition) -> Any:
    """Return the HoloViews object of a figure, ready for whichever backend the user has."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    backend = hv.Store.current_backend
    if hasattr(shell, "kernel") and not hv.Store.renderers[backend].notebook_context:
        hv.extension(backend, inline=True, logo=False)  # or the notebook would show only text
    with LOCK:
        figure = build(definition)
        if backend == "matplotlib":
            from mux_core.plot.translation import translated

            return translated(figure)
    return figure


def drawn(figure: Any) -> Any:
    """Return HoloViews' Bokeh plot of a figure, in a document of its own.

    In any mode but "server", HoloViews ignores that document and sets a theme on the current one,
    which on a server is the page of whichever visitor is being served at that moment.
    """
    with LOCK:
        renderer = hv.Store.renderers["bokeh"].instance(mode="server")
        return renderer.get_plot(figure, doc=Document())


def build(definition: Definition) -> Any:
    """Return an element, an overlay or a time-lapse, or a layout if there are several."""
    parts = [definition] if isinstance(definition, Chart | Images) else list(definition)
    plots, columns = [], 2
    shared = shared_legend([part for part in parts if isinstance(part, Chart)])
    for part in parts:
        if isinstance(part, Chart):
            plots.append(overlay(part, legend=shared in (None, part) and len(part.series) > 1))
        elif isinstance(part, Steps):
            steps = [_image(panel, part, 320, bar=True) for panel in part.panels]
            axis = hv.Dimension("time", label=part.axis)
            plots.append(hv.HoloMap(dict(zip(part.times, steps, strict=True)), kdims=[axis]))
        else:
            count = len(part.panels)
            columns = max(columns, count if count <= 5 else 3 if count in (6, 9) else 4)
            side = 320 if count <= 2 else 190
            plots += [_image(p, part, side, bar=p is part.panels[-1]) for p in part.panels]
    return plots[0] if len(plots) == 1 else hv.Layout(plots).cols(Suggested(columns))


def _title(*lines: str) -> str:
    """HoloViews would fill in what stands between braces."""
    return "\n".join(filter(None, lines)).replace("{", "{{").replace("}", "}}")


def _image(panel: Panel, images: Images, side: int, *, bar: bool) -> hv.Image:
    (m, n), scale = panel.data.shape, images.scale
    width, height = frame_size((m, n))
    pitch = float(images.look.pitch_um or 1)
    axes = [hv.Dimension("column", label="Column"), hv.Dimension("row", label="Row")]
    to_scale: dict[str, Any] = {}
    if images.look.pitch_um:
        axes = [hv.Dimension(name, unit="µm") for name in "xy"]
        to_scale = {"scalebar": True, "scalebar_unit": ("µm", "m"), "scalebar_tool": False}
    image = hv.Image(
        panel.data[::-1],  # an array's first row is at the largest y
        bounds=tuple(pitch * edge for edge in (-0.5, -0.5, n - 0.5, m - 0.5)),
        kdims=axes,
        vdims=[hv.Dimension("value", label=images.label)],
    )
    return image.opts(
        backend="bokeh",
        title=_title(panel.title, panel.note),
        cmap=scale.colormap,
        clim=(scale.low, scale.high),
        logz=scale.log,
        clipping_colors={"NaN": "#9E9E9E"},
        colorbar=bar,
        clabel=images.label,
        invert_yaxis=True,
        frame_width=round(side * min(1.5, width / height)),
        frame_height=round(side * min(1, 1.5 * height / width)),
        fontsize={"title": "10pt"},
        hooks=[partial(browser.finish_image, pitch=pitch), _key_to_unmeasured],
        **to_scale,
    )


def _key_to_unmeasured(drawn: Any, image: hv.Image) -> None:
    """A hook that names the colour of unmeasured pixels under an image that has some."""
    if np.isnan(image.data).any() and not drawn.state.select(name="key"):
        color = drawn.handles["glyph_renderer"].glyph.color_mapper.nan_color
        key = Title(text="■ Unmeasured", text_color=color, text_font_size="12px", name="key")
        drawn.state.add_layout(key, "below")


def overlay(chart: Chart, *, legend: bool = True) -> hv.Overlay:
    """Return a chart's layers: the bands, and over them each series in turn."""
    xlim, ylim = chart.limits()
    axes = {
        "title": _title(chart.title),
        "xlabel": chart.x.label,
        "ylabel": chart.y.label,
        "logx": chart.x.log,
        "logy": chart.y.log,
        "xlim": xlim,
        "ylim": ylim,
        "frame_width": 420,
        "frame_height": 300,
        "show_grid": True,
        "fontsize": {"title": "10pt"},
    }
    if chart.x.ticks:
        axes["xticks"] = list(chart.x.ticks)
    elif chart.x.whole:
        axes["xticks"] = [tick for tick in round_ticks(*xlim, most=8) if tick.is_integer()]
    layers = [layer for series in chart.series for layer in _layers(chart, series)]
    layers.sort(key=lambda layer: layer[0].group != "Band")
    # With the axes on every layer, they outlive an overlay with something of the user's.
    styled = [element.opts(backend="bokeh", **axes, **look) for element, look in layers]
    return hv.Overlay(styled).opts(
        backend="bokeh",
        show_legend=legend,
        legend_position="right",
        hooks=[partial(browser.finish_chart, (chart.x.name, chart.y.name))],
    )


def _layers(chart: Chart, series: Series) -> list[tuple[Any, dict[str, Any]]]:
    data, (color, marker, dash) = chart.columns(series), series.style
    x, y = hv.Dimension("x", label=chart.x.label), hv.Dimension("y", label=chart.y.label)
    told = [y, "low", "high", "note"]

    def layer(kind: Any, group: str, kdims: list, vdims: list, **look: Any) -> Any:
        columns = {name: data[name] for name in (getattr(d, "name", d) for d in kdims + vdims)}
        element = kind(
            columns, kdims, vdims, group=group, label=series.label, datatype=["dictionary"]
        )
        return element, look

    if series.kind == "bars":
        corners = [x.clone("left"), y.clone("bottom"), "right", "top"]
        look = {"color": color, "line_alpha": 0, "show_legend": True}
        return [layer(hv.Rectangles, "Bars", corners, ["x", "y", *told[1:]], **look)]
    if series.kind == "rings":
        look = {"size": 17, "fill_alpha": 0, "color": color, "line_width": 2}
        return [layer(hv.Scatter, "Rings", [x], [y], **look)]
    if series.kind == "marks":
        look = {"size": 10 if marker == "x" else 6, "color": color, "marker": marker}
        return [layer(hv.Scatter, "Marks", [x], told, **look, line_width=1 + (marker == "x"))]
    line = {"color": color, "line_width": 2, "line_dash": dash}
    if series.kind == "guide":
        layers = [layer(hv.Curve, "Guide", [x], told, **line | {"line_width": 3})]
    else:
        layers = [
            layer(hv.Curve, "Line", [x], [y], **line),
            layer(hv.Scatter, "Points", [x], told, color=color, marker=marker, size=7),
        ]
    if series.band is not None:
        look = {"color": color, "fill_alpha": chart.opacity(series), "line_alpha": 0}
        layers.append(layer(hv.Area, "Band", [x], [y.clone("bottom"), "top"], **look))
    return layers
