"""The method keys that studies and the dashboard compare, and how to run each one.

A key is an estimator with its options fixed, so that one short string identifies a curve, a
colour and a column value. ``"full"`` is the fully addressed readout: a simulation from the
truth, not an estimator.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import mux_core as mux
from mux_core.errors import MuxError

if TYPE_CHECKING:
    import numpy as np

#: key -> (estimator, its options, label), in the order in which methods are listed and drawn.
_TABLE: dict[str, tuple[str, dict[str, Any], str]] = {
    "naive": ("naive", {}, "Naive"),
    "single_photon": ("single_photon", {}, "Single-photon"),
    "unambiguous": ("unambiguous", {}, "Unambiguous frames"),
    "random": ("random", {}, "Random pattern"),
    "multiphoton2": ("multiphoton", {"max_photons": 2}, "Multiphoton (2 photons)"),
    "multiphoton3": ("multiphoton", {"max_photons": 3}, "Multiphoton (3 photons)"),
    "multiphoton": ("multiphoton", {"max_photons": 4}, "Multiphoton (4 photons)"),
    "pairwise": ("pairwise", {}, "Pairwise"),
    "mle": ("mle", {}, "Exact MLE"),
    "mle_tv": ("mle", {"prior": "tv"}, "Exact MLE + TV prior"),
    "full": ("full", {}, "Full readout"),
}

#: The label of every method key.
LABELS: Mapping[str, str] = MappingProxyType({key: row[2] for key, row in _TABLE.items()})


def check_method(key: object) -> str:
    """Return `key`, or raise `MuxError` if it is not a method key."""
    if not isinstance(key, str) or key not in _TABLE:
        raise MuxError(f"Unknown method {key!r}; choose from {', '.join(_TABLE)}.")
    return key


def estimator_call(key: str) -> tuple[str, dict[str, Any]]:
    """Return the method name and the options that `key` passes to `mux_core.reconstruct`."""
    name, options, _ = _TABLE[check_method(key)]
    return name, dict(options)


def run_method(
    key: str,
    frames: mux.Frames,
    *,
    truth: np.ndarray | None = None,
    rng: Any = 0,
    prior_strength: float | None = None,
    progress: Callable[[float], None] | None = None,
    cancel: threading.Event | None = None,
) -> mux.Result:
    """Reconstruct `frames` with the method that `key` names.

    Parameters
    ----------
    key
        One of `LABELS`.
    frames
        The recorded or simulated frames.
    truth
        The flux, in photons per pixel per frame. Only ``"full"`` needs it or sees it.
    rng
        Seed of the two keys that draw random numbers, ``"random"`` and ``"full"``.
    prior_strength
        Overrides the strength that ``"mle_tv"`` chooses from the data.
    progress, cancel
        As for `mux_core.reconstruct`.
    """
    name, options = estimator_call(key)
    if name == "full":
        if truth is None:
            raise MuxError("The full readout is simulated from the true flux, and none was given.")
        return mux.full_readout(truth, frames.n_frames, rng=rng)
    if name == "random":
        options["rng"] = rng
    if "prior" in options:
        options["prior_strength"] = prior_strength
    return mux.reconstruct(frames, name, progress=progress, cancel=cancel, **options)
