"""Build one HTML file that renders with no network.

A page is a list of blocks. Every string handed to a block is shown as text, never as markup.
"""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import numpy as np

import mux_core as mux

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'unsafe-inline'; img-src data: blob:"
)
_UNMEASURED = (150, 150, 150)


@dataclass(frozen=True)
class Block:
    """Finished markup. Each ``\\0`` in it is where one of `figures` goes."""

    html: str
    figures: tuple[Any, ...] = ()
    heading: str = ""


def _text(value: object) -> str:
    return escape(str(value)).replace("\0", "\ufffd")


def _cell(value: object) -> str:
    return value.html if isinstance(value, Block) else _text(value)


def section(heading: str, *blocks: Block) -> Block:
    """Return a titled part of the page. With four or more, the page gets a list of contents."""
    inner = "".join(block.html for block in blocks)
    return Block(f"<h2>{_text(heading)}</h2>{inner}", _figures_of(blocks), heading)


def subheading(heading: str) -> Block:
    return Block(f"<h3>{_text(heading)}</h3>")


def text(paragraph: str) -> Block:
    return Block(f"<p>{_text(paragraph)}</p>")


def note(paragraph: str) -> Block:
    """Return small print."""
    return Block(f'<p class="note">{_text(paragraph)}</p>')


def code(source: str) -> Block:
    return Block(f"<pre>{_text(source)}</pre>")


def badge(label: str, tone: str) -> Block:
    """Return a table cell's label in the `tone` ``"good"``, ``"mixed"`` or ``"bad"``."""
    return Block(f'<span class="badge {_text(tone)}">{_text(label)}</span>')


def swatch(label: str, colour: str) -> Block:
    """Return a table cell's label after a dot of `colour`."""
    return Block(f'<span class="swatch" style="background:{_text(colour)}"></span>{_text(label)}')


def link(label: str, file_name: str) -> Block:
    """Return a link to a file beside the page."""
    return Block(f'<a href="./{quote(file_name)}">{_text(label)}</a>')


def facts(values: Mapping[str, object]) -> Block:
    """Return names and values, such as the settings of a run."""
    items = (f"<div><dt>{_text(k)}</dt><dd>{_cell(v)}</dd></div>" for k, v in values.items())
    return Block(f"<dl>{''.join(items)}</dl>")


def table(
    columns: Sequence[str], rows: Iterable[Sequence[object]], *, prose: bool = False
) -> Block:
    """Return a table. Columns after the first are set as numbers, unless it is `prose`."""

    def cells(tag: str, values: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_cell(value)}</{tag}>" for value in values) + "</tr>"

    body = "".join(cells("td", row) for row in rows)
    return Block(
        f'<div class="scroll"><table class="{"prose" if prose else "numbers"}">'
        f"<thead>{cells('th', columns)}</thead><tbody>{body}</tbody></table></div>"
    )


def figures(*models: Any, caption: str = "") -> Block:
    """Return Bokeh figures side by side. They must not belong to a live document."""
    cells = "<div>\0</div>" * len(models)
    return Block(f'<figure><div class="plots">{cells}</div>{_caption(caption)}</figure>', models)


def images(
    panels: Sequence[tuple[str, np.ndarray, str]],
    *,
    low: float = 0.0,
    high: float,
    palette: Sequence[str],
    unit: str = "",
    caption: str = "",
) -> Block:
    """Return (title, array, line below) `panels` in a row, with one colour bar. NaN is grey."""
    cells = "".join(
        f'<div><b>{_text(title)}</b><img alt="{_text(title)}" '
        f'src="{png_uri(array, low=low, high=high, palette=palette)}">'
        f"<span>{_text(line)}</span></div>"
        for title, array, line in panels
    )
    stops = _text(",".join(palette[k] for k in np.linspace(0, len(palette) - 1, 16).astype(int)))
    bar = (
        f'<div class="bar">{low:.3g}<i style="background:linear-gradient(to right,{stops})"></i>'
        f"{high:.3g} {_text(unit)}</div>"
    )
    return Block(f'<figure><div class="images">{cells}</div>{bar}{_caption(caption)}</figure>')


def png_uri(array: np.ndarray, *, low: float, high: float, palette: Sequence[str]) -> str:
    """Return a data URI of `array` in `palette` (``#rrggbb``), one image pixel to each element."""
    from PIL import Image

    colours = np.array([list(bytes.fromhex(colour[1:7])) for colour in palette], dtype=np.uint8)
    level = np.clip((np.nan_to_num(array) - low) / ((high - low) or 1.0), 0, 1)
    pixels = colours[np.rint(level * (len(colours) - 1)).astype(int)]
    pixels[np.isnan(array)] = _UNMEASURED
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "PNG")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def render(title: str, *blocks: Block, lead: str = "") -> str:
    """Return the whole page, with BokehJS inside it if it has figures. Save it as UTF-8."""
    body: list[str] = []
    contents: list[str] = []
    for block in blocks:
        if block.heading:
            anchor = f"part-{len(contents) + 1}"
            contents.append(f'<a href="#{anchor}">{_text(block.heading)}</a>')
            body.append(f'<section id="{anchor}">{block.html}</section>')
        else:
            body.append(block.html)
    places, scripts = _embed(_figures_of(blocks))
    pieces = "".join(body).split("\0")
    main = "".join(piece + place for piece, place in zip(pieces, [*places, ""], strict=True))
    navigation = f"<nav>{''.join(contents)}</nav>" if len(contents) >= 4 else ""
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{_text(title)}</title><style>{style}</style></head>'
        f'\n<body><header><p class="brand">photon-mux</p><h1>{_text(title)}</h1>'
        f'<p class="lead">{_text(lead)}</p>{navigation}</header>\n<main>{main}</main>\n'
        f"<footer>Made with photon-mux {mux.__version__}.</footer>{scripts}</body></html>\n"
    )


def _figures_of(blocks: Iterable[Block]) -> tuple[Any, ...]:
    return tuple(model for block in blocks for model in block.figures)


def _caption(caption: str) -> str:
    return f"<figcaption>{_text(caption)}</figcaption>" if caption else ""


def _embed(models: tuple[Any, ...]) -> tuple[Sequence[str], str]:
    """Return the element that holds each model, and the scripts that draw them."""
    if not models:
        return [], ""
    from bokeh.embed import components
    from bokeh.resources import Resources

    script, places = components(list(models))
    library = Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw
    return places, "".join(f"<script>{source}</script>" for source in library) + script
