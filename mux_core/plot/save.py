"""Figures as files."""

import os
from html import escape
from numbers import Real
from pathlib import Path
from typing import Any

from mux_core.errors import MuxError
from mux_core.files.atomic import atomic_path, check_output
from mux_core.plot.charts import Chart
from mux_core.plot.images import Images

FORMATS = ("pdf", "svg", "png", "html")


def save_figure(
    figure: Any, path: str | os.PathLike[str], *, width: float = 3.4, dpi: float = 300
) -> None:
    """Save a figure in the format that the suffix names: .pdf, .svg, .png or .html.

    Matplotlib draws the first three, with no browser and no window, and text stays text in a PDF
    or SVG. A time-lapse becomes a sheet of up to 12 evenly spaced steps. HTML keeps zoom, hover
    and every step, and opens with no network.

    Parameters
    ----------
    figure : HoloViews object
        What a ``plot`` method returned, restyled or composed as you like.
    path : path
        An existing file is replaced only when the new one is complete.
    width : float
        In inches. The default fits one column of a paper, and 7 fits two. HTML ignores it.
    dpi : float
        Dots per inch of a PNG, and of the images inside a PDF or SVG.
    """
    if isinstance(figure, str | os.PathLike):
        raise MuxError("Give the figure first and the file second: save_figure(figure, path).")
    content = figure_bytes(figure, check_figure_path(path), width=width, dpi=dpi)
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def check_figure_path(path: str | os.PathLike[str]) -> str:
    """Return the format that `path` asks for, or refuse it before any long work starts."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise MuxError(f"Cannot save a figure as {Path(path).name}: use .pdf, .svg, .png or .html.")
    check_output(path)
    return kind


def figure_bytes(figure: Any, kind: str, *, width: float = 3.4, dpi: float = 300) -> bytes:
    """Return what `save_figure` would write as `kind`. Any thread may call it.

    `figure` may also be a definition: a `Chart`, `Images`, or a list of them.
    """
    import holoviews as hv

    from mux_core.plot import elements

    for name, value, least, most in (("width", width, 1.5, 50), ("dpi", dpi, 30, 1200)):
        if not (isinstance(value, Real) and least <= float(value) <= most):
            raise MuxError(f"{name} must be a number from {least} to {most}, not {value!r}.")
    parts = figure if isinstance(figure, list | tuple) else [figure]
    with elements.LOCK:
        if parts and all(isinstance(part, Chart | Images) for part in parts):
            figure = elements.build(parts)
        if not isinstance(figure, hv.core.Dimensioned):
            raise MuxError(
                f"A {type(figure).__name__} is not a figure. Give what its plot() returns."
            )
        if kind == "html":
            return _html(figure).encode()
        from mux_core.plot import paper

        return paper.render(figure, kind, width, dpi)


def _html(figure: Any) -> str:
    import holoviews as hv
    from bokeh import models

    from mux_core.plot import elements
    from mux_core.plot.browser import as_typed, embed

    title = figure.opts.get(backend="bokeh").kwargs.get("title")
    if title and isinstance(figure, hv.Layout):  # which HoloViews would set as markup
        figure = figure.opts(backend="bokeh", clone=True, title=escape(title))
    drawn = elements.drawn(figure)
    root = drawn.state
    if len(drawn.keys) > 1:
        root = models.Column(children=[root, _slider(drawn)])
    for text in root.select({"type": models.Div}):
        text.disable_math = True
    as_typed(root)
    (place,), scripts = embed([root])
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<link rel="icon" href="data:,"><title>photon-mux figure</title></head>\n'
        f"<body>{place}{scripts}</body></html>\n"
    )


def _slider(drawn: Any) -> Any:
    """Return a slider that steps through a time-lapse with no Python behind it."""
    from bokeh import models

    sources = [s for s in drawn.state.select({"type": models.ColumnDataSource}) if s.syncable]
    titles = list(drawn.state.select({"type": models.Title}))
    steps = []
    for key in reversed(drawn.keys):
        drawn.update(key)
        steps.append([[dict(source.data) for source in sources], [title.text for title in titles]])
    slider = models.Slider(start=0, end=len(steps) - 1, value=0, step=1, title="Step")
    code = """const [data, texts] = steps[cb_obj.value]
        sources.forEach((source, k) => source.data = data[k])
        titles.forEach((title, k) => title.text = texts[k])"""
    arguments = {"steps": steps[::-1], "sources": sources, "titles": titles}
    slider.js_on_change("value", models.CustomJS(args=arguments, code=code))
    return slider
