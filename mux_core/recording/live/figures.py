"""The figures of a live image."""

from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import format_time
from mux_core.plot.charts import Axis, Chart, Series
from mux_core.plot.images import PER_SECOND, Images, Look, Panel
from mux_core.plot.style import Style
from mux_core.recording.diagnostics.figures import histogram_chart
from mux_core.recording.live.viewer import Sight

_SECONDS_SHOWN = 60
_TIME = Axis("Time (s)", "time")
_BLUE, _ORANGE = Style("#1F7BC0"), Style("#D55E00")


def rate(value: float) -> str:
    """Write a rate to three figures, in thousands or millions."""
    size, prefix = (1e6, " M") if value >= 999_500 else (1e3, " k") if value >= 999.5 else (1, "")
    return f"{value / size:#.3g}".rstrip(".") + prefix


def image(sight: Sight, look: Look) -> Images:
    """Return the image, in photons a second."""
    glance = sight.glance
    data = glance.image.flux if glance.image.rate is None else glance.image.rate
    note = f"{format_time(float(f'{glance.exposed * 1e12:.2g}'))} of light" * bool(glance.exposed)
    return Images([Panel(data, sight.label, note)], PER_SECOND, look)


def charts(sight: Sight) -> list[Chart]:
    """Return the sharpness and the count rate over time, and each line's rate and blind share."""
    glance, layout = sight.glance, sight.setup.layout
    since = glance.seconds - _SECONDS_SHOWN
    sides = "" if layout.wiring is not None else ": rows, then columns"
    lines = Axis(f"Line{sides}", "line", whole=True)
    names = [
        f"{layout.line_name(k)}, channel {channel}"
        for k, channel in enumerate(sight.setup.channels)
    ]
    bars = Series("Lines", np.arange(layout.n_lines), 0, kind="bars", style=_BLUE, notes=names)

    def course(title: str, label: str, rows: Array, style: Style) -> Chart:
        series = Series(title, *rows[rows[:, 0] > since].T, kind="guide", style=style)
        return Chart(_TIME, Axis(label, label.lower()), [series], title)

    def by_line(title: str, label: str, values: Array) -> Chart:
        return Chart(lines, Axis(label, label.lower()), [replace(bars, y=values)], title)

    return [
        course("Focus", "Sharpness", sight.focus, _ORANGE),
        course("Count rate", "Tags a second", glance.rates, _BLUE),
        by_line("Counts of each line", "Tags a second", glance.line_rates),
        by_line("Dead time", "Time blind (%)", 100 * glance.blind_share),
        *map(histogram_chart, glance.histograms),
    ]
