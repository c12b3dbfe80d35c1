"""What the studies' answers share. All of it is plain text."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mux_core.estimators.table import TABLE
from mux_core.simulation.scenes import SCENES

if TYPE_CHECKING:
    import pandas as pd

NONE = "–"
_LOPSIDED = 0.1  # an interval's two sides differ by more than this share of its width
Q = "q, the chance that a pixel fires in a frame"
SCALES = {
    "matched": "Each image is scaled to the true total flux before it is scored.",
    "absolute": "Each image is scored as it is.",
}


class Tables(Protocol):
    """A `StudyResult`, or several joined."""

    @property
    def spec(self) -> Any: ...
    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def summary(self) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Answer:
    """A study's summary for reading: a table, and a note below it.

    `rows` holds the cells under `columns` for each method's key, or for any other text, and
    `heading` stands above those. The sentence `verdict` and the named `facts` come first.
    """

    columns: list[str]
    rows: dict[str, list[str]]
    note: str
    heading: str = "Method"
    verdict: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)


def label(key: str) -> str:
    """Return the label of a method beside others, or any other text as it is."""
    return TABLE[key].legend or TABLE[key].label if key in TABLE else key


def short_label(method: str) -> str:
    """Return a method's label for a legend or the title of a small image."""
    return label(method).replace(" photons)", ")")


def settings(spec: Any, scene_label: str | None = None) -> dict[str, str]:
    """Return the settings of a spec, as names and text."""
    if scene_label is None:
        scene_label = _scene_label(spec.scene)
    found = {"Scene": scene_label + (f", turned {spec.rotation:g}°" if spec.rotation else "")}
    if hasattr(spec, "shape"):
        found["Array"] = "{}×{}".format(*spec.shape)
    for name, names in (
        ("Pixels a side", ["sizes"]),
        ("Photons per frame", ["ppf", "ppfs"]),
        ("Frames", ["n_frames", "frame_counts"]),
    ):
        for values in (np.atleast_1d(getattr(spec, n)) for n in names if hasattr(spec, n)):
            ends = " to ".join(dict.fromkeys(f"{end:,.10g}" for end in values[[0, -1]]))
            found[name] = ends + (f" ({len(values)} points)" if len(values) > 2 else "")
    scale = getattr(spec, "scale", "absolute")
    return found | {"Trials": f"{spec.trials:,}", "Scale": scale, "Seed": str(spec.seed)}


def _scene_label(scene: Any) -> str:
    if isinstance(scene, str):
        return SCENES[scene].label
    pixels = np.asarray(scene)
    if pixels.shape != (2, 2):
        return "Your picture"
    return "; ".join(" ".join(f"{value:g}" for value in row) for row in pixels).join("[]")


def count(value: float) -> str:
    """Return a large count to three significant digits."""
    return f"{float(f'{value:.3g}'):,.0f}" if math.isfinite(value) else NONE


def duration(seconds: float, *, digits: int = 1) -> str:
    """Return a time in the unit that suits it; by default a rough one."""
    units = {"days": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
    for unit, length in units.items():
        if seconds >= (1.5 * length if length > 1 else length) or unit == "ns":
            break
    value = seconds / length
    return f"{float(f'{value:.{digits + (digits == 1 and 10 <= value < 20)}g}'):,g} {unit}"


def both_ends(row: Mapping[str, Any], name: str, form: str) -> str:
    """Return a value, and in brackets the ends of its interval."""
    value, low, high = (row[name + end] for end in ("", "_low", "_high"))
    ends = f" ({low:{form}} to {high:{form}})" if math.isfinite(high - low) else ""
    return f"{value:{form}}{ends}".replace("-", "−")


def spread(row: Mapping[str, Any], name: str, form: str) -> str:
    """Return a value ± half the width of its interval, or `both_ends` of a lopsided one."""
    below, above = row[name] - row[f"{name}_low"], row[f"{name}_high"] - row[name]
    if not abs(above - below) <= _LOPSIDED * (above + below):
        return both_ends(row, name, form)
    return f"{row[name]:{form}} ± {(above + below) / 2:{form}}".replace("-", "−")


def records(result: Tables) -> list[dict[str, Any]]:
    return result.summary.to_dict("records")


def edge_note(result: Tables) -> str:
    edge = result.summary["at_edge"].any()
    return " * At the end of the PPF range: the optimum may lie beyond it." if edge else ""


def by_column(
    result: Tables, heading: Callable[[Any], str], cell: Callable[[Any], str]
) -> tuple[list[str], dict[str, list[str]]]:
    cells = {(row["method"], heading(row)): cell(row) for row in records(result)}
    methods, columns = (list(dict.fromkeys(key[k] for key in cells)) for k in range(2))
    return columns, {m: [cells.get((m, column), NONE) for column in columns] for m in methods}
