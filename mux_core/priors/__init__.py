"""The table of priors, and the one way to apply any of them to a result."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mux_core.arguments import as_rates
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress, check_cancel
from mux_core.priors.data import Data, Denoised
from mux_core.priors.learned import learned
from mux_core.priors.own import Denoiser, run_own
from mux_core.priors.total_variation import total_variation

HOW_TO_ADD = "Add a prior of your own first, with add_prior() or photon-mux --add-prior."
_OWN_CAUTION = "The prior is your own denoiser, and its image has no error bars."


@dataclass(frozen=True)
class Prior:
    """A prior: its name, its label, and a sentence on what it does to an image."""

    name: str
    label: str
    caution: str
    run: Callable[[Data, Any, Progress | None, threading.Event | None], Denoised] = field(
        repr=False
    )
    has_strength: bool = False
    denoiser: Denoiser | None = field(default=None, repr=False)  # if it is a user's own

    @classmethod
    def of(cls, denoiser: Denoiser, name: str | None = None) -> "Prior":
        """A user's denoiser as a prior. By default it has the function's name."""
        if name is None:
            name = getattr(denoiser, "__name__", "")
            name = name if name.isidentifier() and name not in BUILT_IN else "custom"
        return cls(name, f"{name} prior", _OWN_CAUTION, partial(run_own, denoiser), False, denoiser)


_BUILT_IN = (
    Prior(
        "tv",
        "TV prior",
        "The prior assumes flat patches, and its image has no error bars.",
        total_variation,
        has_strength=True,
    ),
    Prior(
        "learned",
        "learned prior",
        "The prior can hide faint detail and sharpen edges, and its image has no error bars.",
        learned,
    ),
)
#: Every prior by name. `add_prior` adds a user's own.
PRIORS = {prior.name: prior for prior in _BUILT_IN}
BUILT_IN = tuple(PRIORS)


def caution(name: str) -> str:
    """The sentence to show beside an image whose `Result.prior` is `name`."""
    return PRIORS[name].caution if name in PRIORS else _OWN_CAUTION


def check_prior(prior: Any, strength: float | None) -> None:
    """Refuse a prior that is not in the table, or a strength that it cannot have."""
    chosen = None if prior is None else _find(prior)
    if strength is not None:
        if chosen is None or not chosen.has_strength:
            raise MuxError('prior_strength has no effect without prior="tv"')
        if as_rates(strength, "prior_strength").ndim:
            raise MuxError(f"prior_strength must be one number, not {strength!r}")


def apply_prior(
    result: Result,
    prior: Any,
    strength: float | None,
    progress: Progress | None,
    cancel: threading.Event | None,
) -> Result:
    """Return `result` with a checked prior applied, or as it is if `prior` is None.

    Saturated and unmeasured pixels stay as they are, and tell their neighbours nothing.
    """
    if prior is None:
        return result
    if progress is not None:
        progress(0.0)
    check_cancel(cancel)
    chosen, flux, notes = _find(prior), result.flux, result.notes
    known = ~(result.unmeasured | result.saturated)
    if strength != 0 and flux[known].any():
        data = Data.of(result, known)
        image, strength, note = chosen.run(data, strength, progress, cancel)
        flux = np.where(known, image * data.unit, flux)
        notes += (note,) if note else ()
    return replace(
        result,
        flux=flux,
        std=None,
        label=f"{result.label} + {chosen.label}",
        prior=chosen.name,
        prior_strength=float(strength or 0) if chosen.has_strength else None,
        notes=notes,
        evidence=None,
        without_prior=result,
    )


def _find(prior: Any) -> Prior:
    if callable(prior):
        return Prior.of(prior)
    if not isinstance(prior, str) or prior not in PRIORS:
        names = ", ".join(f'"{name}"' for name in PRIORS)
        raise MuxError(
            f"prior must be {names}, a function (image, std) or None, not {prior!r}. {HOW_TO_ADD}"
        )
    return PRIORS[prior]
