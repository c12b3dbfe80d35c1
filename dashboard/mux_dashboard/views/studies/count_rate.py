"""Image quality against the count rate, with dead time."""

from __future__ import annotations

from typing import Any

import param

from mux_core import MuxError, studies
from mux_core.estimators.table import TABLE
from mux_core.studies import figures
from mux_dashboard.state import Snapshot
from mux_dashboard.views.studies import _params
from mux_dashboard.views.studies._base import SCENE, StudyView


def _rate(default: float, label: str) -> param.Number:
    return param.Number(
        default,
        bounds=(1e-3, 1e4),
        label=label,
        doc="Photons a second that the whole array would detect with no dead time, in millions.",
    )


class CountRate(StudyView):
    """The view of `mux_core.studies.CountRate`."""

    key = "count_rate"
    summary = figures.shows(key)
    shared = (*SCENE, "rows", "cols")
    display = ("metric",)

    rate_from = _rate(1.0, "From (million/s)")
    rate_to = _rate(1000.0, "To (million/s)")
    points = _params.points(len(studies.CountRate.photon_rates))
    photons = param.Integer(
        studies.CountRate.photons,
        bounds=(100, 3_000_000),
        step=10_000,
        label="Photons",
        doc="The photons in one recording, at every rate. A faster recording is shorter.",
    )
    dead_time_ns = param.Number(
        50.0,
        bounds=(0, 1e5),
        step=10,
        label="Dead time (ns)",
        doc="How long a line is blind after each of its tags.",
    )
    jitter_ps = param.Number(
        100.0,
        bounds=(0, 1e5),
        step=10,
        label="Jitter (ps)",
        doc="The standard deviation of a tag's timing error.",
    )
    transit_ns = param.Number(
        0.0,
        bounds=(0, 5000),
        step=10,
        label="Delay lines' transit (ns)",
        doc="Above 0, rows and columns tap two delay lines that take this long to cross, and the "
        "camera has four wires. With 0, each row and column has its own.",
    )
    blindness: Any = param.Selector(
        objects={"Still fires its other line": "lines", "Is lost to both lines": "pixels"},
        label="A photon on a blind line",
        doc="The first holds if the line's electronics go blind, the second if its pixels do, "
        "or if a fired tap blocks its delay line.",
    )
    methods = param.ListSelector(
        default=list(studies.CountRate.methods),
        objects={TABLE[key].label: key for key in studies.CountRate.methods},
        label="Methods",
        doc="The estimators to compare. In each trial all see the same tags, except the full "
        "readout, which has a wire for every pixel and no dead time, and is the ceiling.",
    )
    trials = _params.trials(studies.CountRate.trials)
    metric = _params.metric("psnr")

    def _settings(self, setup: Snapshot) -> dict[str, Any]:
        if self.rate_from > self.rate_to:
            raise MuxError(
                f"The range of rates must rise, but it goes from {self.rate_from:g} to "
                f"{self.rate_to:g}."
            )
        return {
            "shape": setup.shape,
            "photon_rates": studies.geometric(
                1e6 * self.rate_from, 1e6 * self.rate_to, self.points
            ),
            "photons": self.photons,
            "dead_time": self.dead_time_ns / 1e9,
            "jitter": self.jitter_ps / 1e12,
            "transit": self.transit_ns / 1e9,
            "blindness": self.blindness,
        }

    def controls(self) -> list[Any]:
        return [
            self.field("scene"),
            self._row("rows", "cols"),
            self._row("dead_time_ns", "jitter_ps"),
            self.field("transit_ns"),
            self._row("rate_from", "rate_to"),
            self._row("photons", "trials"),
            self.field("methods"),
            self._advanced("blindness", "points", "metric"),
        ]
