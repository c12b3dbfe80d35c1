"""Image quality and total flux against the count rate."""

from __future__ import annotations

import math

from mux_core.plot.charts import Axis, Chart
from mux_core.studies.figures.parts import curves, quality
from mux_core.studies.figures.words import SCALES, Answer, Tables, count, duration, records

SHOWS = (
    "How fast the array may count: the quality that the same photons give as they arrive faster "
    "and blind its lines, from time tags with no window."
)

_RATE = Axis("Photon rate (million a second)", "Million photons/s", log=True)
_NO_RATE = "none of the rates tried"


def charts(result: Tables, metric: str | None) -> list[Chart]:
    spec, y = result.spec, metric or "psnr"
    table = result.table.assign(millions=result.table["photon_rate"] / 1e6)
    for end in ("", "_low", "_high"):
        table[f"found{end}"] = 100 * (1 + table[f"flux_error{end}"])
    notes = [
        f"{trials:,} trials, lines blind {share:.0%} of the time"
        for trials, share in zip(table["trials"], table["blind_share"], strict=True)
    ]
    axes = {y: quality(y, "absolute"), "found": Axis("Total flux (% of the truth)", "Flux (%)")}
    return [
        Chart(_RATE, axis, curves(spec.methods, table, "millions", column, notes))
        for column, axis in axes.items()
    ]


def answer(result: Tables) -> Answer:
    spec = result.spec
    rows = {
        row["method"]: [
            _millions(row["holds_to"]) + " *" * (row["holds_to"] == spec.photon_rates[-1]),
            _millions(row["best_rate"]) + " *" * (row["at_edge"] and row["best_rate"] > 0),
        ]
        for row in records(result)
    }
    dead = (
        f"a dead time of {duration(spec.dead_time, digits=3)}" if spec.dead_time else "no dead time"
    )
    dead += f" on delay lines of {duration(spec.transit, digits=3)}" if spec.transit else ""
    note = (
        f"Million photons a second, with {dead} and {count(spec.photons)} photons in a recording. "
        "The fastest is the rate with the least error in a given time, of those that keep the "
        "total flux within 5%. The full readout has no dead time. "
        f"{SCALES['absolute']} Bands are 95% intervals over trials."
    )
    if any("*" in cell for cells in rows.values() for cell in cells):
        note += " * At the end of the range: the answer may lie beyond it."
    return Answer(["Within 1 dB of a full readout up to", "Fastest"], rows, note)


def _millions(rate: float) -> str:
    return _NO_RATE if math.isnan(rate) else f"{float(f'{rate / 1e6:.2g}'):,.10g}"
