"""The report on an array that was characterised."""

import math
from typing import Any

from mux_core.plot.charts import Chart
from mux_core.plot.style import number
from mux_core.recording.characterisation.array import DEAD, HOT, Characterisation
from mux_dashboard.report import page

_MOST_ROWS = 5000
_FAULTS = (
    f"A hot pixel has over {HOT:g} times the median dark rate. A dead one lies on a dead line, or "
    f"has under {DEAD:.0%} of the median response. Rows and columns count from 0."
)
_LINES = (
    "Jitter is the standard deviation of a tag's time. Crosstalk is the chance that a tag also "
    "fires a neighbouring line. A line's own dark counts fire no other line. A dash marks what the "
    "recordings cannot show; frames show no timing."
)


def html(array: Characterisation) -> str:
    """Return the stand-alone page."""
    maps = [
        page.charts([f], height=260) if isinstance(f, Chart) else page.pictures(f)
        for f in array.figures()
    ]
    unit = array.dark_unit
    pixels = {"row": ("Row", 1), "col": ("Column", 1), "dark_rate": (f"Dark {unit}", 1)}
    pixels |= {"efficiency": ("Efficiency", 1)}
    lines = {
        "channel": ("Channel", 1),
        "delay": ("Delay (ps)", 1e12),
        "jitter": ("Jitter (ps)", 1e12),
    }
    lines |= {"dead_time": ("Dead time (ns)", 1e9), "crosstalk": ("Crosstalk (%)", 100)}
    lines |= {"dark_rate": (f"Own dark {unit}", 1)}
    files = (image.settings.get("file", "") for image in (array.dark, array.flat))
    return page.render(
        "Characterisation of an array",
        page.facts(array.summary()),
        *(page.text(f"Warning: {text}") for text in array.warnings),
        page.section("Dark rate", *maps[:2]),
        page.section("Relative efficiency", *maps[2:]),
        page.section(
            "Hot and dead pixels", page.note(_FAULTS), *_table(array.faulty_pixels, "fault", pixels)
        ),
        page.section("Lines", page.note(_LINES), *_table(array.lines, "line", lines)),
        lead="From the dark recording {} and the flat recording {}.".format(*files),
    )


def _table(table: Any, first: str, numbers: dict[str, Any]) -> list[page.Block]:
    """Show the column `first`, and then `numbers`, each with its heading and its scale."""
    shown = table.head(_MOST_ROWS)
    columns = [shown[name].astype(float) * scale for name, (_, scale) in numbers.items()]
    rows = (
        [
            name,
            *(
                "–" if math.isnan(x) else number(round(x, 2) if x > 0.1 else float(f"{x:.2g}"))
                for x in values
            ),
        ]
        for name, *values in zip(shown[first], *columns, strict=True)
    )
    header = [first.capitalize(), *(heading for heading, _ in numbers.values())]
    more = [page.note(f"The first {_MOST_ROWS:,} of {len(table):,}.")] * (len(table) > _MOST_ROWS)
    return [page.table(header, rows), *more] if len(table) else [page.text("There are none.")]
