"""What figures get in a browser beyond what HoloViews gives them: hover, ticks and block means."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from bokeh import models, palettes
from bokeh.embed import components
from bokeh.resources import Resources

from mux_core.plot.images import DIVERGING

PALETTES = {
    "viridis": palettes.Viridis256,
    "gray": palettes.Greys256,
    "magma": palettes.Magma256,
    "cividis": palettes.Cividis256,
    DIVERGING: palettes.interp_palette(palettes.RdBu11, 255),
}
#: The groups of a chart's layers whose points hover lists.
_LISTED = ("Points", "Marks", "Guide")
_SHRINK = (Path(__file__).parent / "shrink.js").read_text("utf-8")

# Bokeh's own log axis labels only powers of ten, which leaves 0.1 to 4 with two labels. These two
# follow `style.round_ticks` and `style.number`, as the user zooms.
_LOG_TICKS = """
const [low, high] = [Math.min(cb_data.start, cb_data.end), Math.max(cb_data.start, cb_data.end)]
const decades = Math.log10(high / low)
if (!(low > 0 && decades > 0 && decades < 600)) return []
const ticks = []
if (decades < 0.9) {
  const rough = (high - low) / (wide_labels ? 5 : 8), unit = 10 ** Math.floor(Math.log10(rough))
  const step = unit * [1, 2, 5, 10].find((k) => k * unit >= rough)
  for (let k = Math.ceil(low / step), n = 0; k * step <= high && n < 9; k++, n++)
    ticks.push(k * step)
  return ticks
}
const crowded = wide_labels && high > 1e4
const multiples = decades < 1.2 && !crowded ? [1, 2, 3, 5, 7]
  : decades < (crowded ? 1.8 : 2.9) ? [1, 2, 5] : [1]
for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power += Math.ceil(decades / 9))
  ticks.push(...multiples.map((k) => k * 10 ** power))
return ticks.filter((tick) => low <= tick && tick <= high)
"""
_NUMBER = """
if (!Number.isFinite(value)) return "–"
const size = Math.abs(value)
if (Number.isInteger(value) && size < 1e6) return value.toLocaleString("en-US").replace("-", "−")
if (size >= 0.00099999 && size < 1e6)
  return value.toLocaleString("en-US", {maximumSignificantDigits: 4}).replace("-", "−")
const [digits, power] = Number(value.toPrecision(3)).toExponential().split("e")
const raised = [...String(Number(power))].map((c) => c == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c]).join("")
return (digits == "1" ? "" : digits.replace("-", "−") + "×") + "10" + raised
"""
_HOVER_NUMBER = f"""
const text = (() => {{{_NUMBER}}})(), lead = {{from: ", 95% interval ", to: " to "}}[format]
return !lead ? text : Number.isFinite(value) ? lead + text : ""
"""
_NEAREST_OF_ITS_SERIES = """
const {data_source: {data: {x, layer}}, vars} = cb_data, {index} = vars
const away = (k) => layer[k] == layer[index] ? Math.abs(x[k] - vars.x) : Infinity
return away(index) <= Math.min(away(index - 1), away(index + 1))
"""
_DRAG_IF_ZOOMED = """
const {start, end, reset_start, reset_end} = range
if (matchMedia("(pointer: coarse)").matches)
  drag.active = Math.abs(end - start) < 0.99 * Math.abs(reset_end - reset_start)
"""


def unmeasured_color(palette: Sequence[str]) -> str:
    """Return a colour that `palette` does not have: grey, or red if the palette is grey."""
    grey = all(
        color[1:3] == color[3:5] == color[5:7] for color in palette[:: len(palette) // 4 or 1]
    )
    return "#D55E00" if grey else "#9E9E9E"


def add_pixel_tools(plot: Any, pixels: Any, pitch: float = 1.0) -> Any:
    """Give the image that `pixels` draws hover, and block means while it is finer than the screen.

    Its pixels are `pitch` wide. Returns the callback to run after a zoom.
    """
    source = pixels.data_source
    means = models.ColumnDataSource({name: [] for name in source.data}, syncable=False)
    plot.renderers.insert(
        plot.renderers.index(pixels) + 1,
        models.GlyphRenderer(data_source=means, glyph=pixels.glyph),
    )
    parts = {"plot": plot, "source": source, "means": means, "pitch": pitch}
    shrink = models.CustomJS(args=parts, code=_SHRINK)
    plot.js_on_change("inner_width", shrink)
    source.js_on_change("data", shrink)
    start = source.data["x"][0] if "x" in source.data else 0
    index = models.CustomJSHover(
        code=f"return String(Math.floor((value - {float(start)}) / {pitch}))"
    )
    number = models.CustomJSHover(code="return value.toPrecision(4)")
    hover = models.HoverTool(
        renderers=[pixels],
        tooltips=[("row", "$y{i}"), ("column", "$x{i}"), ("value", "@image{v}")],
        formatters={"$x": index, "$y": index, "@image": number},
    )
    plot.add_tools(hover)
    return shrink


def finish_image(drawn: Any, _element: Any, pitch: float = 1.0) -> None:
    """A HoloViews hook for an image."""
    plot, pixels = drawn.state, drawn.handles["glyph_renderer"]
    if pixels.name != "pixels":  # hooks run again for each step of a time-lapse
        pixels.name = "pixels"
        plot.x_range.js_on_change("end", add_pixel_tools(plot, pixels, pitch))
        for axis in plot.axis:
            if isinstance(axis.ticker, models.BasicTicker):
                axis.ticker.update(min_interval=pitch, num_minor_ticks=0)
    mapper = pixels.glyph.color_mapper
    if mapper.nan_color in ("#9E9E9E", "#D55E00"):
        mapper.nan_color = unmeasured_color(mapper.palette)
    for bar in plot.select(models.ColorBar):
        bar.update(title_text_font_style="normal", width=12, formatter=_formatter())
        if isinstance(mapper, models.LogColorMapper):
            bar.ticker = models.LogTicker(mantissas=[1, 2, 5])
    _finish(plot)


def finish_chart(names: tuple[str, str], drawn: Any, _element: Any) -> None:
    """A HoloViews hook for a chart whose axes hover calls `names`."""
    plot = drawn.state
    for axis, wide in ((plot.xaxis[0], True), (plot.yaxis[0], False)):
        axis.update(minor_tick_line_color=None, major_label_policy=models.NoOverlap())
        if isinstance(axis.formatter, models.BasicTickFormatter | models.LogTickFormatter):
            axis.formatter = _formatter()
        if isinstance(axis.ticker, models.LogTicker):
            axis.ticker = models.CustomJSTicker(args={"wide_labels": wide}, major_code=_LOG_TICKS)
    for grid in plot.grid:
        grid.update(grid_line_color="#808080", grid_line_alpha=0.18, ticker=None)
        grid.axis = (plot.yaxis if grid.dimension else plot.xaxis)[0]
    grouped = []
    for layer in drawn.subplots.values():
        renderer, element = layer.handles.get("glyph_renderer"), layer.current_frame
        if renderer is None:
            continue
        renderer.name = element.label
        if element.group in (*_LISTED, "Bars"):
            columns = renderer.data_source.data
            for name in {"x", "y", "low", "high", "note"} - set(columns):
                columns[name] = element.dimension_values(name)
            grouped.append((element.group, renderer))
    hover = ChartHover(plot, names, grouped)
    hover.source.data = hover.points()
    for legend in plot.legend:
        legend.update(click_policy="hide", border_line_color=None, label_text_font_size="12px")
    _finish(plot)


class ChartHover:
    """Gives a chart one hover box, which lists every point under the pointer.

    Bokeh opens a box for each renderer, so hover goes to an unseen one with the points of all.
    `layers` are pairs of a group and a renderer. Fill `source` with their `points`.
    """

    def __init__(self, plot: Any, names: tuple[str, str], layers: Sequence[tuple[str, Any]]):
        self._layers = [renderer for group, renderer in layers if group in _LISTED]
        self._measured = np.array([group == "Points" for group, _ in layers if group in _LISTED])
        self.source = source = models.ColumnDataSource(syncable=False)
        code = "return Array.from(source.data.layer, (k) => layers[k].visible)"
        shown = models.CustomJSFilter(args={"layers": self._layers}, code=code)
        unseen = models.GlyphRenderer(
            data_source=source,
            glyph=models.Scatter(x="x", y="y", size=14, fill_color=None, line_color=None),
            view=models.CDSView(filter=shown),
            name="hover",
        )
        plot.renderers.append(unseen)
        filter_again = models.CustomJS(args={"source": source}, code="source.change.emit()")
        for renderer in self._layers:
            renderer.js_on_change("visible", filter_again)
        x, y = map(escape, names)
        number = models.CustomJSHover(code=_HOVER_NUMBER)
        formatters: Any = dict.fromkeys(("@x", "@y", "@low", "@high"), number)
        nearest = {"@layer": models.CustomJS(code=_NEAREST_OF_ITS_SERIES)}
        bars = [renderer for group, renderer in layers if group == "Bars"]
        for renderers, name, interval, filters in (
            ([unseen], "@name", "@low{from}@high{to}", nearest),
            (bars, "$name", "", {}),
        ):
            if renderers:
                text = f"<b>{name}</b> at {x} @x{{n}}<br>{y} @y{{n}}{interval} <i>@note</i>"
                tool = models.HoverTool(renderers=renderers, tooltips=f"<div>{text}</div>")
                tool.update(formatters=formatters, filters=filters, visible=False)
                plot.add_tools(tool)

    def points(self) -> dict[str, Any]:
        """Return the columns of all layers, one after another."""
        parts = [renderer.data_source.data for renderer in self._layers]
        layer = np.repeat(np.arange(len(parts), dtype=np.int32), [len(p["x"]) for p in parts])
        x, y, low, high = (
            np.concatenate([[], *(part[name] for part in parts)])
            for name in ("x", "y", "low", "high")
        )
        # Infinity stands for no interval, as Bokeh prints NaN without asking the formatter.
        low, high = np.where(self._measured[layer] * np.isfinite(high + low), [low, high], np.inf)
        names = [self._layers[k].name for k in layer]
        notes = [note for part in parts for note in part["note"]]
        return {
            "x": x,
            "y": y,
            "low": low,
            "high": high,
            "layer": layer,
            "name": names,
            "note": notes,
        }


def let_swipes_scroll(plot: Any, drag: Any) -> Any:
    """On a touch screen, switch the tool `drag` off unless the plot is zoomed.

    Returns the callback to run after a zoom.
    """
    choose = models.CustomJS(args={"drag": drag, "range": plot.x_range}, code=_DRAG_IF_ZOOMED)
    plot.js_on_change("inner_width", choose)
    return choose


def as_typed(root: Any) -> None:
    """Keep Bokeh from reading ``$$`` and the like as TeX, anywhere under the model `root`."""
    for kind, name in (
        (models.Title, "text"),
        (models.Axis, "axis_label"),
        (models.ColorBar, "title"),
    ):
        for model in root.select({"type": kind}):
            text = getattr(model, name)
            if isinstance(text, str) and any(mark in text for mark in ("$$", "\\(", "\\[")):
                setattr(model, name, models.PlainText(text))


def embed(roots: Sequence[Any]) -> tuple[Sequence[str], str]:
    """Return the element that holds each model, and the scripts that draw them with no network.

    Bokeh's own `file_html` would also link the scripts of Panel, once that has been imported.
    """
    if not roots:
        return [], ""
    script, places = components(list(roots))
    library = Resources(mode="inline", components=["bokeh", "bokeh-widgets"], log_level="warn")
    return places, "".join(f"<script>{source}</script>" for source in library.js_raw) + script


def _formatter() -> models.CustomJSTickFormatter:
    return models.CustomJSTickFormatter(code="const value = tick" + _NUMBER)


def _finish(plot: Any) -> None:
    plot.update(output_backend="canvas", outline_line_color=None)
    plot.toolbar.logo = None
    if plot.sizing_mode == "fixed" and plot.width is None:  # its frame has the size
        plot.sizing_mode = None
    for axis in plot.axis:
        axis.update(axis_label_text_font_style="normal", major_label_text_font_size="12px")
    as_typed(plot)
