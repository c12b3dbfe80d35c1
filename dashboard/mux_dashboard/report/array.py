"""The report on an array that was characterised."""

import math
from typing import Any

from mux_core.recording.characterisation.array import DEAD, HOT, Characterisation
from mux_dashboard.report import page

_MOST_ROWS = 5000
_FAULTS = (
    f"A hot pixel has over {HOT:g} times the median dark rate. A dead one lies on a dead line, or "
    f"has under {DEAD:.0%} of the median response. Rows and columns count from 0."
)
_LINES = (
    "Jitter is the standard deviation of a tag's time. Crosstalk is the chance that a tag also "
    "fires a neighbouring line. A line's dark counts are those that fire no other line. A dash "
    "marks what the recordings cannot show; frames show no timing."
)
#: The columns of numbers: their heading, and their scale and format.
_DARK = "Dark {}", 1, ".4g"
_OF_PIXELS = {
    "row": ("Row", 1, ".0f"),
    "col": ("Column", 1, ".0f"),
    "dark_rate": _DARK,
    "efficiency": ("Efficiency", 1, "z.2f"),
}
_OF_LINES = {
    "channel": ("Channel", 1, ".0f"),
    "delay": ("Delay (ps)", 1e12, ",.0f"),
    "jitter": ("Jitter (ps)", 1e12, ",.0f"),
    "dead_time": ("Dead time (ns)", 1e9, ",.1f"),
    "crosstalk": ("Crosstalk", 1, ".2%"),
    "dark_rate": _DARK,
}


def html(array: Characterisation) -> str:
    """Return the stand-alone page."""
    figures = array.figures()
    pixels = _table(array.faulty_pixels, "fault", _OF_PIXELS, array.dark_unit)
    lines = _table(array.lines, "line", _OF_LINES, array.dark_unit)
    files = (image.settings.get("file", "") for image in (array.dark, array.flat))
    return page.render(
        "Characterisation of an array",
        page.facts(array.summary()),
        *(page.text(f"Warning: {text}") for text in array.warnings),
        page.section("Dark rate", _side_by_side(*figures[:2])),
        page.section("Relative efficiency", _side_by_side(*figures[2:])),
        page.section("Hot and dead pixels", page.note(_FAULTS), *pixels),
        page.section("Lines", page.note(_LINES), *lines),
        lead="From the dark recording {} and the flat recording {}.".format(*files),
    )


def _side_by_side(images: Any, chart: Any) -> page.Block:
    left, right = page.pictures(images), page.charts([chart])
    return page.Block(f'<div class="plots">{left.html}{right.html}</div>', right.figures)


def _table(table: Any, first: str, numbers: dict[str, Any], unit: str) -> list[page.Block]:
    shown = table.head(_MOST_ROWS)
    columns = [
        ["–" if math.isnan(x) else format(x * scale, style) for x in shown[name].astype(float)]
        for name, (_, scale, style) in numbers.items()
    ]
    header = [first.capitalize(), *(heading.format(unit) for heading, *_ in numbers.values())]
    rows = page.table(header, zip(shown[first], *columns, strict=True))
    more = [page.note(f"The first {_MOST_ROWS:,} of {len(table):,}.")] * (len(table) > _MOST_ROWS)
    return [rows, *more] if len(table) else [page.text("There are none.")]
