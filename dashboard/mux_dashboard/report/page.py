"""Build one HTML file that renders with no network.

A page is a list of blocks. Every string handed to a block is shown as text, never as markup.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import mux_core as mux
from mux_core.plot import browser, display
from mux_core.plot.charts import Chart
from mux_core.plot.display import Markup, html
from mux_core.plot.images import Images
from mux_dashboard.ui import plots
from mux_dashboard.ui.charts import ChartGrid

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'unsafe-inline'; img-src data: blob:"
)


@dataclass(frozen=True)
class Block:
    """Finished markup. Each ``\\0`` in it is where one of `figures` goes."""

    html: str
    figures: tuple[Any, ...] = ()
    heading: str = ""


def section(heading: str, *blocks: Block) -> Block:
    """Return a titled part of the page. With four or more, the page gets a list of contents."""
    inner = "".join(block.html for block in blocks)
    return Block(f"<h2>{html(heading)}</h2>{inner}", _figures_of(blocks), heading)


def subheading(heading: str) -> Block:
    return Block(f"<h3>{html(heading)}</h3>")


def text(paragraph: str) -> Block:
    return Block(f"<p>{html(paragraph)}</p>")


def note(paragraph: str) -> Block:
    """Return small print."""
    return Block(f'<p class="note">{html(paragraph)}</p>')


def code(source: str) -> Block:
    return Block(f"<pre>{html(source)}</pre>")


def badge(label: str, tone: str) -> Markup:
    """Return a table cell's label in the `tone` ``"good"``, ``"mixed"`` or ``"bad"``."""
    return Markup(f'<span class="badge {html(tone)}">{html(label)}</span>')


def link(label: str, file_name: str) -> Markup:
    """Return a link to a file beside the page."""
    return Markup(f'<a href="./{quote(file_name)}">{html(label)}</a>')


def facts(values: Mapping[str, object]) -> Block:
    """Return names and values, such as the settings of a run."""
    return Block(display.facts(values.items()))


def table(
    columns: Sequence[str], rows: Iterable[Sequence[object]], *, prose: bool = False
) -> Block:
    """Return a table. Columns after the first are set as numbers, unless it is `prose`."""
    kind = "prose" if prose else "numbers"
    return Block(f'<div class="scroll">{display.table(columns, rows, kind)}</div>')


def charts(definitions: Sequence[Chart], caption: str = "", *, height: int = 380) -> Block:
    """Return the library's charts, as the dashboard draws them."""
    grid = ChartGrid(height=f"{height}px", min_width=400)
    grid.show(definitions)
    return figures(grid.model, caption=caption)


def figures(*models: Any, caption: str = "") -> Block:
    """Return Bokeh figures side by side. They must not belong to a live document."""
    cells = "<div>\0</div>" * len(models)
    return Block(f'<figure><div class="plots">{cells}</div>{_caption(caption)}</figure>', models)


def pictures(images: Images, caption: str = "") -> Block:
    """Return the library's images in a row, with their colour bar."""
    palette = browser.PALETTES[images.scale.colormap]
    colors = images.scale, palette, browser.unmeasured_color(palette)
    cells = "".join(
        f'<div><b>{html(panel.title)}</b><img alt="{html(panel.title)}" '
        f'src="{display.png_uri(panel.data, *colors)}">'
        f"<span>{'<br>'.join(html(' '.join(fact)) for fact in panel.facts) or html(panel.note)}"
        "</span></div>"
        for panel in images.panels
    )
    bar = plots.color_bar(images)
    return Block(f'<figure><div class="images">{cells}</div>{bar}{_caption(caption)}</figure>')


def render(title: str, *blocks: Block, lead: str = "") -> str:
    """Return the whole page, with BokehJS inside it if it has figures. Save it as UTF-8."""
    body: list[str] = []
    contents: list[str] = []
    for block in blocks:
        if block.heading:
            anchor = f"part-{len(contents) + 1}"
            contents.append(f'<a href="#{anchor}">{html(block.heading)}</a>')
            body.append(f'<section id="{anchor}">{block.html}</section>')
        else:
            body.append(block.html)
    places, scripts = browser.embed(_figures_of(blocks))
    pieces = "".join(body).split("\0")
    main = "".join(piece + place for piece, place in zip(pieces, [*places, ""], strict=True))
    navigation = f"<nav>{''.join(contents)}</nav>" if len(contents) >= 4 else ""
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{html(title)}</title><style>{style}</style></head>'
        f'\n<body><header><p class="brand">photon-mux</p><h1>{html(title)}</h1>'
        f'<p class="lead">{html(lead)}</p>{navigation}</header>\n<main>{main}</main>\n'
        f"<footer>Made with photon-mux {mux.__version__}.</footer>{scripts}</body></html>\n"
    )


def _figures_of(blocks: Iterable[Block]) -> tuple[Any, ...]:
    return tuple(model for block in blocks for model in block.figures)


def _caption(caption: str) -> str:
    return f"<figcaption>{html(caption)}</figcaption>" if caption else ""
