"""Bokeh's options of a HoloViews object as Matplotlib's, so that a restyled figure prints so."""

import re
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # first, as the first backend to be loaded becomes the user's
import holoviews.plotting.mpl  # noqa: F401 (it registers the options)

_MARKERS = {
    **{"circle": "o", "square": "s", "triangle": "^", "inverted_triangle": "v", "diamond": "D"},
    **{"plus": "P", "hex": "h", "star": "*", "square_pin": "X", "triangle_pin": "<"},
    **{"circle_dot": "p", "triangle_dot": ">", "star_dot": "d", "diamond_dot": "8", "hex_dot": "H"},
    **{"cross": "P", "x": "X"},
}
_DASHES = {"solid": "-", "dashed": "--", "dotted": ":", "dashdot": "-.", "dotdash": "-."}
_OF_TEXT = {"text_color": "color", "text_alpha": "alpha", "text_align": "horizontalalignment"}
_TEXT_SCALE = 8 / 12  # the size of type in print, over that on the screen
#: Options that both backends have, but that are sized or written for the screen.
_SCREEN_ONLY = ("hooks", "fontsize", "aspect", "backend_opts", "colorbar_opts", "legend_opts")


def translated(figure: Any) -> Any:
    """Return a copy whose Bokeh options are Matplotlib's too, where it has none of its own."""

    def translate(part: Any) -> Any:
        allowed = hv.Store.options("matplotlib")[type(part).__name__].groups.values()
        known = {name for group in allowed for name in group.allowed_keywords.values}
        options = _for_print(part, part.opts.get(backend="bokeh", defaults=False).kwargs)
        if isinstance(part, hv.Text):  # whose size is among its data
            size = options.get("size", _TEXT_SCALE * part.fontsize)
            part = part.clone((part.x, part.y, part.text, size, *part.data[4:]))
        options = {k: v for k, v in options.items() if k in known and k not in _SCREEN_ONLY}
        options |= part.opts.get(backend="matplotlib", defaults=False).kwargs
        return part.opts(backend="matplotlib", clone=True, **options) if options else part

    return figure.map(translate, [hv.Element, hv.Overlay, hv.NdOverlay])


def _for_print(part: Any, options: dict[str, Any]) -> dict[str, Any]:
    options = dict(options)
    if isinstance(width := options.get("line_width"), int | float):
        options["linewidth"] = 0.55 * width
    if isinstance(dash := options.get("line_dash"), str):
        options["linestyle"] = _DASHES.get(dash, "-")
    if isinstance(size := options.pop("size", None), int | float):
        options["s"] = (0.5 * size) ** 2
        options.setdefault("linewidth", 0.4)
    if isinstance(marker := options.get("marker"), str):
        options["marker"] = _MARKERS.get(marker, marker)
    if colour := options.get("fill_color", options.get("line_color")):
        options["color"] = colour
    if filled := isinstance(part, hv.Area | hv.Rectangles | hv.Polygons) and "color" in options:
        options["facecolor"] = options["color"]
    if options.get("line_alpha") == 0:
        options["linewidth"] = 0
    if options.get("fill_alpha") == 0 and isinstance(part, hv.Scatter):
        options |= {"facecolors": "none", "edgecolors": options.pop("color", "black")}
    elif options.get("fill_alpha") == 0 and filled:  # an outline, as around a region
        options |= {"facecolor": "none", "edgecolor": options.pop("color")}
    elif "fill_alpha" in options:
        options["alpha"] = options["fill_alpha"]
    options |= {ours: options[theirs] for theirs, ours in _OF_TEXT.items() if theirs in options}
    if size := re.fullmatch(r"([\d.]+)(pt|px)", str(options.get("text_font_size"))):
        options["size"] = _TEXT_SCALE * float(size[1]) * (0.75 if size[2] == "px" else 1)
    if "bold" in str(options.get("text_font_style")):
        options["weight"] = "bold"
    return options
