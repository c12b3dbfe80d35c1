"""What figures get in a browser beyond what HoloViews gives them: hover, ticks and block means."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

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
#: The groups of a chart's layers that answer to hover, and whether they have intervals.
_HOVERED = {"Points": True, "Marks": False, "Bars": False, "Guide": False}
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
        if element.group in _HOVERED:
            columns = renderer.data_source.data
            for name in {"x", "y", "low", "high", "note"} - set(columns):
                columns[name] = element.dimension_values(name)
            grouped.append((element.group, renderer))
    plot.add_tools(*chart_hovers(names, grouped))
    for legend in plot.legend:
        legend.update(click_policy="hide", border_line_color=None, label_text_font_size="12px")
    _finish(plot)


def chart_hovers(names: tuple[str, str], layers: Sequence[tuple[str, Any]]) -> list[Any]:
    """Return the hover tools of a chart's layers, which are pairs of a group and a renderer."""
    number, tools = models.CustomJSHover(code=_NUMBER), []
    for measured in (True, False):
        renderers = [renderer for group, renderer in layers if _HOVERED.get(group) is measured]
        interval = [("95% interval", "@low{n} to @high{n}")] * measured
        tips = [("", "$name"), (names[0], "@x{n}"), (names[1], "@y{n}"), *interval, ("", "@note")]
        formatters: Any = dict.fromkeys(("@x", "@y", "@low", "@high"), number)
        if renderers:
            tools.append(
                models.HoverTool(
                    renderers=renderers, tooltips=tips, formatters=formatters, visible=False
                )
            )
    return tools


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
