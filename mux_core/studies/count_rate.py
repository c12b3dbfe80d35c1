"""Image quality against the count rate, for time tags of steady light with dead time."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

import mux_core as mux
from mux_core.calibration.steps import calibrate
from mux_core.camera.buses import LONGEST_TRANSIT
from mux_core.camera.timing import BLINDNESS
from mux_core.errors import MuxError
from mux_core.estimators.table import TAG_METHODS
from mux_core.execution.parallel import check_cancel
from mux_core.metrics import flux_error
from mux_core.readouts.base import Readout
from mux_core.readouts.delay_lines.readout import DelayLines
from mux_core.readouts.row_column.readout import RowsAndColumns
from mux_core.stream.stretches import Stretch
from mux_core.studies import _fields
from mux_core.studies.spec import OneArray, Point, added_field
from mux_core.sums import tag_image

if TYPE_CHECKING:
    import pandas as pd

METHODS = (*TAG_METHODS, "full")

_LONGEST = 1e6  # seconds in one recording
_MOST_IN_TRANSIT = 4
_NEAR_DB = 1.0


def _methods(name: str, value: Any) -> tuple[str, ...]:
    return _fields.several(name, value, partial(_fields.choice, options=METHODS), METHODS.index)


@dataclass(frozen=True, kw_only=True)
class CountRate(OneArray):
    """Quality from the same number of photons, as they arrive faster and blind the lines.

    Each trial simulates time tags of steady light, and images them with no window and with the
    jitter and the dead time known. ``"full"`` has a wire for every pixel and no dead time. Scores
    are on the absolute scale. The summary gives each method's ``holds_to``, the highest rate up
    to which it loses under 1 dB to ``"full"``, and its ``best_rate``, at which the error in a
    given time is least, with ``at_edge`` if that is an end of the range.

    Attributes
    ----------
    methods
        Any of ``"coincidence"``, ``"pairwise"``, ``"mle"`` and ``"full"``.
    photon_rates
        Photons a second that the whole array would detect if it had no dead time.
    photons
        How many of those a recording holds, on average.
    dead_time, jitter
        Of each line, in seconds.
    blindness
        ``"lines"`` or ``"pixels"``, as in `simulate_tags`.
    transit
        If above 0, the rows and the columns tap two delay lines that take so many seconds to
        cross. Their ends go blind, or with ``"pixels"`` a photon blocks both for the dead time.
    """

    name = "count_rate"
    title = "Count rate"
    measures = ("mse", "flux_error", "blind_share", "converged")
    _since = 2
    _checks: ClassVar[Mapping[str, Callable[[str, Any], Any]]] = {
        "methods": _methods,
        "photon_rates": partial(_fields.several, check=partial(_fields.number, low=1, high=1e11)),
        "photons": partial(_fields.whole, low=1, high=10**8),
        "dead_time": partial(_fields.number, low=0, high=1e-3),
        "jitter": partial(_fields.number, low=0, high=1e-7),
        "transit": partial(_fields.number, low=0, high=LONGEST_TRANSIT / 1e12),
        "blindness": partial(_fields.choice, options=BLINDNESS),
    }

    methods: tuple[str, ...] = METHODS
    trials: int = 5
    photon_rates: tuple[float, ...] = _fields.geometric(1e6, 1e9, 10)
    photons: int = 100_000
    dead_time: float = 5e-8
    jitter: float = 1e-10
    blindness: str = "lines"
    transit: float = added_field(0.0, before=0.0, since=3)

    def _plan(self) -> list[Point]:
        if self.photons / self.photon_rates[0] > _LONGEST:
            raise MuxError(
                f"{self.photons:,} photons at {self.photon_rates[0]:g} a second take over "
                f"{_LONGEST:,.0f} seconds. Are the rates in photons a second?"
            )
        crowd = self.transit / (1 / max(self.photon_rates) + self.dead_time)
        if crowd > _MOST_IN_TRANSIT:
            raise MuxError(
                f"At the highest rate {crowd:,.0f} pulses are on their way to each end at once, "
                f"and the limit is {_MOST_IN_TRANSIT}. Lower that rate, or shorten the transit."
            )
        # A recording with no window is one frame.
        return [Point(self.shape, self.photons, 1, self.shape, rate) for rate in self.photon_rates]

    def describe(self, point: Point) -> str:
        return "{}×{}, {:g} photons a second".format(*point.shape, point.variant)

    def variant_columns(self, points: list[Point]) -> dict[str, Any]:
        return {"photon_rate": np.array([point.variant for point in points], float)}

    def trial_seconds(self, point: Point) -> float:
        return (
            0.02
            + (2e-5 if self.transit else 1e-6) * self.photons
            + 2e-5 * self.shape[0] * self.shape[1]
        )

    def run_trial(
        self, point: Point, trial: int, cancel: threading.Event | None
    ) -> list[list[float]]:
        truth = self._truth(point)
        span = max(round(1e12 * self.photons / float(point.variant or 1)), 1)
        readout, camera = self._camera(cancel)
        seed = self._seed(point, trial, 0)
        tags = mux.simulate_tags(truth, 1, window=span / 1e12, rng=seed, **camera)
        stretch = Stretch.of(tags["channel"] - 1, tags["time_ps"], (0, span))
        parts = stretch.split(readout.stretch_tags, readout.reach) if self.transit else [stretch]
        counts = reduce(add, (readout.count(p, keep_events="mle" in self.methods) for p in parts))
        measures = []
        for method in self.methods:
            check_cancel(cancel)
            if method == "full":
                flux = np.random.default_rng(self._seed(point, trial, 1)).poisson(truth)
                blind, converged = 0.0, True
            else:
                image = tag_image.estimate(counts, method, cancel=cancel)
                flux, converged = image.flux.clip(0), image.converged
                blind = counts.blind_share.mean()
            error = mux.mse(truth, flux, scale="absolute", unit_peak=True)
            measures.append([error, flux_error(truth, flux), blind, float(converged)])
        return measures

    def _camera(self, cancel: threading.Event | None) -> tuple[Readout, dict[str, Any]]:
        """Return the readout, which is told the timing, and the arguments of `simulate_tags`."""
        known: dict[str, Any] = {"dead_time": self.dead_time, "jitter": self.jitter}
        if self.transit:
            blocking = self.dead_time * (self.blindness == "pixels")
            detector = mux.Detector(transit=self.transit, blocking=blocking)
            known["dead_time"] -= blocking
            ps = (round(1e12 * time) for time in (self.transit, *known.values(), blocking))
            return DelayLines.flawless(detector.layout(self.shape), *ps), known | {
                "detector": detector
            }
        layout, none = mux.Layout(shape=self.shape), np.empty(0, np.int64)
        told: dict[str, Any] = {name: 1e12 * seconds for name, seconds in known.items()}
        timing = calibrate(
            none, none, layout, **told, blindness=self.blindness, cancel=cancel
        ).timing
        return RowsAndColumns(layout, timing), known | {"blindness": self.blindness}

    def complete_table(self, table: pd.DataFrame, points: list[Point], bounds: np.ndarray) -> None:
        truth = self._truth(self.points[0])
        counted = truth.mean() / truth.max() ** 2  # the error of counting every photon
        table["seconds"] = self.photons / table["photon_rate"]
        table["excess_db"] = 10 * np.log10(table["mse"] / counted)

    def summarise(self, table: pd.DataFrame) -> pd.DataFrame:
        import pandas as pd

        rows = []
        for method, own in table[table["method"] != "full"].groupby("method", sort=False):
            rates, excess = own["photon_rate"].to_numpy(), own["excess_db"].to_numpy()
            # Noise falls with the time but bias does not, so a rate must keep the total flux.
            cost = np.where(own["flux_error"].abs() < 0.05, own["mse"] * own["seconds"], np.inf)
            best, usable = int(cost.argmin()), np.isfinite(cost).any()
            at_edge = usable and best in (0, len(rates) - 1)
            rows.append(
                (method, _holds_to(rates, excess), rates[best] if usable else np.nan, at_edge)
            )
        return pd.DataFrame(rows, columns=["method", "holds_to", "best_rate", "at_edge"])


def _holds_to(rates: np.ndarray, excess: np.ndarray) -> float:
    """Return where `excess` first passes 1 dB: NaN at the start, and the last rate if never."""
    over = np.flatnonzero(excess > _NEAR_DB)
    if not over.size or not over[0]:
        return np.nan if over.size else float(rates[-1])
    around = slice(over[0] - 1, over[0] + 1)
    return float(np.exp(np.interp(_NEAR_DB, excess[around], np.log(rates[around]))))
