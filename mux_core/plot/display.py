"""The one builder of HTML tables and pictures, for notebooks, the dashboard and reports.

Every value is shown as text, unless it is `Markup`.
"""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np

from mux_core.arguments import Array
from mux_core.plot.images import Look, Scale, frame_size

_SIDE = 192  # of a thumbnail, in screen pixels
_GREYS = [f"#{level:02x}{level:02x}{level:02x}" for level in range(256)]


class Markup(str):
    """HTML that is finished, and safe."""


def html(value: object) -> str:
    """Return `value` as HTML."""
    return value if isinstance(value, Markup) else escape(str(value)).replace("\0", "\ufffd")


def table(header: Sequence[object], rows: Iterable[Sequence[object]], kind: str = "") -> Markup:
    """Return a table of the CSS class `kind`."""

    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html(cell)}</{tag}>" for cell in cells) + "</tr>"

    head = f"<thead>{row('th', header)}</thead>" if header else ""
    body = "".join(row("td", cells) for cells in rows)
    return Markup(f'<table class="{html(kind)}">{head}<tbody>{body}</tbody></table>')


def facts(lines: Iterable[tuple[object, object]], kind: str = "") -> Markup:
    """Return (name, value) lines as a list of the CSS class `kind`."""
    items = "".join(f"<div><dt>{html(k)}</dt><dd>{html(v)}</dd></div>" for k, v in lines)
    return Markup(f'<dl class="{html(kind)}">{items}</dl>' if kind else f"<dl>{items}</dl>")


def html_table(title: str, values: Mapping[str, str], image: Array | None = None) -> str:
    """Return a notebook's summary: a titled table, beside a grey thumbnail of `image`."""
    picture = ""
    if image is not None:
        source = png_uri(image, Look().scale([image]), _GREYS, "#D55E00", longest=2 * _SIDE)
        width, height = (round(_SIDE * side / max(image.shape)) for side in frame_size(image.shape))
        picture = (
            f'<img alt="flux" style="width:{width}px;height:{height}px;image-rendering:pixelated" '
            f'src="{source}">'
        )
    return (
        "<style>table.photon-mux td { text-align: left !important; }</style>"
        f'<b>{html(title)}</b><div style="display:flex;gap:1em;align-items:flex-start">'
        f"{picture}{table((), values.items(), 'photon-mux')}</div>"
    )


def png_uri(
    array: Array, scale: Scale, palette: Sequence[str], unmeasured: str, *, longest: int = 4096
) -> str:
    """Return a data URI of `array` in colours written ``#rrggbb``, at most `longest` a side."""
    from PIL import Image

    colours = np.array([list(bytes.fromhex(c[1:7])) for c in (*palette, unmeasured)], np.uint8)
    levels = np.rint(scale.position(array) * (len(palette) - 1))
    picture = Image.fromarray(colours[np.nan_to_num(levels, nan=-1).astype(int)])
    picture.thumbnail((longest, longest))
    picture.save(stream := io.BytesIO(), "PNG")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
