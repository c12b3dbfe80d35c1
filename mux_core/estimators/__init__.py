"""The table of methods, and `reconstruct`, which runs one."""

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from mux_core._checks import Seed, as_count, as_rates
from mux_core.errors import MuxError
from mux_core.estimators import counting, mle, pairwise, patterns
from mux_core.estimators._common import Options, require_frames
from mux_core.estimators.prior import with_total_variation
from mux_core.estimators.result import Result
from mux_core.frames import Frames
from mux_core.parallel import Progress, check_cancel, part_of

__all__ = ["METHODS", "Method", "Result", "reconstruct"]


@dataclass(frozen=True)
class Method:
    """An estimator: its name, its label for figures, a summary, and the options that it reads."""

    name: str
    label: str
    summary: str
    _run: Callable[[Any, Options], Result] = field(repr=False)
    options: tuple[str, ...] = ()
    has_std: bool = False


_PRIOR = ("prior", "prior_strength")
_TABLE = (
    Method(
        "naive",
        "Naive",
        "Counts a photon at every crossing of fired lines, ghosts included.",
        counting.naive,
    ),
    Method(
        "single_photon",
        "Single-photon",
        "Uses only the frames with no photon or one.",
        counting.single_photon,
    ),
    Method(
        "unambiguous",
        "Unambiguous",
        "Also uses frames that lie in one row or one column.",
        counting.unambiguous,
    ),
    Method(
        "random",
        "Random assignment",
        "Picks one of each ambiguous frame's smallest patterns at random.",
        patterns.random,
        ("rng",),
    ),
    Method(
        "multiphoton",
        "Multiphoton",
        "The paper's method: shares a frame among its patterns of up to four photons.",
        patterns.multiphoton,
        ("max_photons",),
    ),
    Method(
        "pairwise",
        "Pairwise",
        "A closed form from row-column coincidences, consistent at any flux.",
        pairwise.pairwise,
        ("clip", *_PRIOR),
        has_std=True,
    ),
    Method(
        "mle",
        "Exact MLE",
        "Maximises the exact likelihood, for any number of photons in a frame.",
        mle.mle,
        _PRIOR,
        has_std=True,
    ),
)
METHODS: Mapping[str, Method] = MappingProxyType({method.name: method for method in _TABLE})


def reconstruct(
    frames: Frames | Iterable[Frames],
    method: str = "mle",
    *,
    max_photons: int = 4,
    clip: bool = True,
    prior: str | None = None,
    prior_strength: float | None = None,
    rng: Seed = 0,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Estimate the flux on every pixel from row-column frames.

    Parameters
    ----------
    frames : Frames, or an iterable of successive runs of them
        ``pairwise`` holds one run at a time; the other methods join them first.
    method : str
        A name in `METHODS`.
    max_photons : {2, 3, 4}
        The largest pattern that ``multiphoton`` considers.
    clip : bool
        Whether ``pairwise`` raises negative estimates to zero.
    prior : {None, "tv"}
        Apply a total-variation prior to ``mle`` or ``pairwise``. The result then has no `std`.
    prior_strength : float, optional
        In units of the typical noise; about 0.5 suits photographs. By default it is chosen from
        the data.
    rng : int, SeedSequence or Generator
        For the draws of ``random``.
    progress, cancel
        As in `simulate`.

    Notes
    -----
    A frame with rows and no columns, or the reverse, makes ``mle`` fit a background on each line.
    ``pairwise`` is blind to such backgrounds, ``naive`` counts the frame as empty, and the other
    methods drop it.

    Examples
    --------
    >>> from mux_core import simulate
    >>> frames = simulate([[0.1, 0.8], [0.5, 0.2]], 100_000, rng=0)
    >>> reconstruct(frames).flux.round(1)
    array([[0.1, 0.8],
           [0.5, 0.2]])
    """
    if not isinstance(method, str) or method not in METHODS:
        raise MuxError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    chosen = METHODS[method]
    max_photons = as_count(max_photons, "max_photons", least=2, most=patterns.MOST_PHOTONS)
    _check_prior(chosen, prior, prior_strength)
    label = chosen.label + (f" ({max_photons} photons)" if method == "multiphoton" else "")
    split = 0.7 if prior else 1.0
    options = Options(method, label, max_photons, clip, rng, part_of(progress, 0, split), cancel)

    check_cancel(cancel)
    parts = [frames] if isinstance(frames, Frames) else frames
    result = chosen._run(
        parts if method == "pairwise" else require_frames(Frames.concatenate(parts)), options
    )
    if prior:
        result = with_total_variation(result, prior_strength, part_of(progress, split, 1), cancel)
    if progress is not None:
        progress(1.0)
    return result


def _check_prior(method: Method, prior: str | None, strength: float | None) -> None:
    if prior not in (None, "tv"):
        raise MuxError(f'prior must be "tv" or None, not {prior!r}')
    if prior and "prior" not in method.options:
        raise MuxError(
            f"the prior needs error bars, which {method.name} lacks: use mle or pairwise"
        )
    if strength is not None:
        if not prior:
            raise MuxError('prior_strength has no effect without prior="tv"')
        if as_rates(strength, "prior_strength").ndim:
            raise MuxError(f"prior_strength must be one number, not {strength!r}")
