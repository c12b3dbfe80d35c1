"""A rough model of how long a study takes, which a run corrects as it goes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import mux_core as mux
from mux_core.studies.result import StudyResult

if TYPE_CHECKING:
    from mux_core.studies.spec import Point, Study

#: After this many seconds, the measured pace counts as much as the model.
_TRUST_SECONDS = 1.0


def estimate_seconds(
    spec: Study, *, resume: StudyResult | None = None, threads: int | None = None
) -> float:
    """Return roughly how long `run` will take, without running anything.

    Expect it to be right within a factor of about three on a current desktop. Partial results
    carry a better figure, ``seconds_left``, from the measured pace.

    Parameters
    ----------
    resume
        An earlier result whose trials need not be run again.
    threads
        How many will work on it; by default those of this process.
    """
    result = StudyResult(spec)
    if resume is not None and resume.fits(spec):
        result._take(resume)
    return work_left(result) / (threads or mux.get_threads())


def work_left(result: StudyResult) -> float:
    """Return the seconds of one core that the unfinished units take."""
    trial, bound = costs(result.spec)
    return float((~result._done).sum(axis=0) @ trial + bound[~result._bounds_done].sum())


def seconds_left(left: float, done: float, elapsed: float) -> float:
    """Return the time that `left` of modelled work takes, after `done` took `elapsed` seconds."""
    return left * (elapsed + _TRUST_SECONDS) / (done + _TRUST_SECONDS * mux.get_threads())


def costs(spec: Study) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds of one core for one trial, and for the bound, at each point."""
    trial = [
        spec._recordings * sum(_seconds(step, point) for step in ("simulate", *spec.methods))
        for point in spec._points
    ]
    bound = [_bound_seconds(point) if spec._has_bound else 0.0 for point in spec._points]
    return np.array(trial), np.array(bound)


def _seconds(step: str, point: Point) -> float:
    pixels = point.shape[0] * point.shape[1]
    photons = point.n_frames * point.ppf
    if step in ("mle", "mle_tv"):
        return (0.02 + 5e-7 * photons) * (8 if step == "mle_tv" else 1)
    return 2e-4 + 3e-8 * pixels + 1e-8 * photons


def _bound_seconds(point: Point) -> float:
    return 1.0 if mux.crb_method(point.shape, tile=point.tile) == "monte-carlo" else 0.01
