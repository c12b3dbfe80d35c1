"""Simulate one recording, reconstruct it with several methods, and set the bound beside them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import mux_core as mux
from mux_core.data.result import plot_results
from mux_core.errors import MuxError
from mux_core.estimators.table import check_method
from mux_core.execution.parallel import part_of
from mux_core.studies.figures.words import short_label
from mux_core.studies.methods import run_method


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One simulation, and what has been made of it so far.

    Attributes
    ----------
    truth : ndarray
    frames : Frames
    results : dict of str to Result
        By the method's key.
    scores : dict of str to dict
        Each result's ``absolute PSNR``, ``matched PSNR``, ``flux error`` and ``share used``.
    bound : ndarray or None
        The least variance of each pixel's flux, as from `crb`.
    bound_method : str
    failures : dict of str to str
        Why a method, or the ``"bound"``, gave nothing.
    pending : tuple of str
        The methods, and then the ``"bound"``, that are still to come.
    """

    truth: np.ndarray
    frames: mux.Frames
    pending: tuple[str, ...]
    results: dict[str, mux.Result] = field(default_factory=dict)
    scores: dict[str, dict[str, float]] = field(default_factory=dict)
    bound: np.ndarray | None = None
    bound_method: str = ""
    failures: dict[str, str] = field(default_factory=dict)

    def plot(self, **options: Any) -> Any:
        """Return the results beside the truth. The options are those of `plot_results`."""
        named = {short_label(key): result for key, result in self.results.items()}
        return plot_results(self.truth, named, **options)

    def __repr__(self) -> str:
        scores = (f"{key} {score['absolute PSNR']:.1f} dB" for key, score in self.scores.items())
        return f"<Comparison: {', '.join(scores)}>"


def scores(truth: np.ndarray, result: mux.Result) -> dict[str, float]:
    """Return a result's entry in `Comparison.scores`."""
    return {
        "absolute PSNR": mux.psnr(truth, result.flux, scale="absolute"),
        "matched PSNR": mux.psnr(truth, result.flux, scale="matched"),
        "flux error": mux.flux_error(truth, result.flux),
        "share used": result.frames_used / result.n_frames,
    }


def compare_methods(
    truth: np.ndarray,
    n_frames: int,
    methods: Iterable[str] = ("naive", "single_photon", "multiphoton", "mle"),
    *,
    layout: mux.Layout | None = None,
    seed: int = 0,
    prior_strength: float | None = None,
    bound_method: str = "auto",
    partial: Callable[[Comparison], None] | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: threading.Event | None = None,
) -> Comparison:
    """Simulate an ideal array on `truth`, and give the same frames to each of `methods`.

    A method that fails is named in ``failures``, and the others go on.

    Parameters
    ----------
    truth
        The flux, in photons per pixel per frame.
    methods
        Keys, as in a study.
    layout
        How the array is wired; by default, by rows and columns.
    prior_strength
        For the methods whose prior has one; by default it is chosen from the data.
    bound_method
        The `method` of `crb`.
    partial
        Called with what there is so far, before each method and before the bound.
    """
    keys = tuple(
        dict.fromkeys(map(check_method, [methods] if isinstance(methods, str) else methods))
    )
    ends = np.cumsum([0, 1, *(10 if "mle" in key else 1 for key in keys), 5])
    shares = (part_of(progress, *ends[k : k + 2] / ends[-1]) for k in range(len(ends) - 1))
    detector = None if layout is None else mux.Detector(wiring=layout)
    frames = mux.simulate(
        truth, n_frames, rng=seed, detector=detector, progress=next(shares), cancel=cancel
    )
    found = Comparison(truth := np.asarray(truth, float), frames, (*keys, "bound"))
    for key, share in zip(found.pending, shares, strict=True):
        if partial:
            partial(found)
        running: dict[str, Any] = {"progress": share, "cancel": cancel}
        try:
            if key == "bound":
                found = _with_bound(found, bound_method, running)
            else:
                result = run_method(
                    key, frames, truth=truth, rng=seed, prior_strength=prior_strength, **running
                )
                scored = found.scores | {key: scores(truth, result)}
                found = replace(found, results=found.results | {key: result}, scores=scored)
        except MuxError as error:
            found = replace(found, failures=found.failures | {key: str(error)})
        found = replace(found, pending=found.pending[1:])
    return found


def _with_bound(found: Comparison, method: str, running: dict[str, Any]) -> Comparison:
    layout = found.frames.layout
    wired: dict[str, Any] = {"tile": layout.tile} if layout.wiring is None else {"wiring": layout}
    if method == "auto":
        method = mux.crb_method(layout.shape, **wired)
    bound = mux.crb(found.truth, found.frames.n_frames, method=method, **wired, **running)
    return replace(found, bound=bound, bound_method=method)
