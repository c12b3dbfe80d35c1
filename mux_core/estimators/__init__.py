"""`reconstruct`, which runs one of the methods in `table`."""

import threading
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Seed, as_count
from mux_core.data.frames import Frames
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.estimators.common import Options, require_frames
from mux_core.estimators.patterns import MOST_PHOTONS
from mux_core.estimators.table import METHODS, TABLE, Method
from mux_core.execution.parallel import Progress, check_cancel, part_of
from mux_core.likelihood.row_column.blind import BLINDINGS
from mux_core.priors import apply_prior, check_prior
from mux_core.priors.own import Denoiser

__all__ = ["METHODS", "Method", "Result", "reconstruct"]


def reconstruct(
    frames: Frames | Iterable[Frames],
    method: str = "mle",
    *,
    max_photons: int = 4,
    clip: bool = True,
    dead_frames: ArrayLike | None = None,
    blindness: str | None = None,
    blinding: str | None = None,
    prior: str | Denoiser | None = None,
    prior_strength: float | None = None,
    rng: Seed = 0,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Estimate the flux on every pixel from frames.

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
    dead_frames : int or array_like, (n_lines,), optional
        For how many frames after it fires a line is, or may be, blind: its longest dead time over
        the period of the frames, rounded down. ``mle`` and ``pairwise`` correct for it.
    blindness : {None, "lines", "pixels"}
        Whether a photon on a blind line still fires its other line (``"lines"``) or is lost to
        both (``"pixels"``). By default ``mle`` finds out from the frames. ``pairwise`` is right
        either way.
    blinding
        Another name for `blindness`.
    prior : {None, "tv", "learned"} or callable
        Remove noise from ``mle`` or ``pairwise``; a callable is your own denoiser,
        ``(image, std) -> image``. The result then has no `std`, and keeps the plain image as
        `without_prior`.
    prior_strength : float, optional
        For ``"tv"`` only, in units of the typical noise; about 0.5 suits photographs. By default
        it is chosen from the data.
    rng : int, SeedSequence or Generator
        For the draws of ``random``.
    progress, cancel
        As in `simulate`.

    Notes
    -----
    A frame with rows and no columns, or the reverse, makes ``mle`` fit a background on each line.
    ``pairwise`` is blind to such backgrounds, ``naive`` counts the frame as empty, and the other
    methods drop it.

    If the brightness varies between frames, as with chopped or thermal light, ``mle`` and
    ``pairwise`` give the mean flux and say so in the result's warnings.

    Examples
    --------
    >>> from mux_core import simulate
    >>> frames = simulate([[0.1, 0.8], [0.5, 0.2]], 100_000, rng=0)
    >>> reconstruct(frames).flux.round(1)
    array([[0.1, 0.8],
           [0.5, 0.2]])
    """
    if not isinstance(method, str) or method not in METHODS:
        if (
            isinstance(method, str)
            and method in TABLE
            and TABLE[method].run is None
            and TABLE[method].on_tags
        ):
            raise MuxError(
                f"{method} needs time tags: give them to a Recording, or use naive on frames"
            )
        raise MuxError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    chosen = METHODS[method]
    assert chosen.run is not None
    max_photons = as_count(max_photons, "max_photons", least=2, most=MOST_PHOTONS)
    check_prior(prior, prior_strength)
    if prior and "prior" not in chosen.options:
        raise MuxError(f"the prior needs error bars, which {method} lacks: use mle or pairwise")
    if dead_frames is not None and np.any(dead_frames) and "dead_frames" not in chosen.options:
        raise MuxError(f"{method} cannot correct for dead time: use mle or pairwise")
    for name, value in (("blindness", blindness), ("blinding", blinding)):
        if value not in (None, *BLINDINGS):
            raise MuxError(f'{name} must be "lines", "pixels" or None, not {value!r}')
    if blindness and blinding and blindness != blinding:
        raise MuxError("blinding is another name for blindness: give only one of them")
    label = chosen.label + (f" ({max_photons} photons)" if method == "multiphoton" else "")
    split = 0.7 if prior else 1.0
    options = Options(
        method,
        label,
        max_photons,
        clip,
        rng,
        part_of(progress, 0, split),
        cancel,
        dead_frames,
        blindness or blinding,
    )

    check_cancel(cancel)
    parts = [frames] if isinstance(frames, Frames) else frames
    result = chosen.run(
        parts if chosen.streams else require_frames(Frames.concatenate(parts)), options
    )
    result = apply_prior(result, prior, prior_strength, part_of(progress, split, 1), cancel)
    if progress is not None:
        progress(1.0)
    return result
