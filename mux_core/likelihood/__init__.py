"""The exact likelihood of frames, for any number of coincident photons."""

import math
import threading

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array, as_flux, as_indices, as_rates
from mux_core.camera.layout import Layout, Wiring
from mux_core.data.frames import Frames, of_one_array
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress
from mux_core.likelihood.back_ends import likelihood_of

__all__ = ["log_likelihood", "posterior"]


def posterior(
    flux: ArrayLike,
    rows: ArrayLike | None = None,
    cols: ArrayLike | None = None,
    *,
    lines: ArrayLike | None = None,
    wiring: "Wiring | None" = None,
) -> Array:
    """Return the probability that each pixel was on, given one frame.

    Exact while at most 12 rows or at most 12 columns fired, or on another wiring while the sum
    is not too tangled; by belief propagation beyond.

    Parameters
    ----------
    flux : array_like, (m, n)
        Mean photons per pixel per frame.
    rows, cols : array_like
        The indices of the lines that fired, or a boolean mask over all lines.
    lines : array_like
        The same for any wiring, in place of `rows` and `cols`.
    wiring : str, path or array_like, optional
        As in `Layout`.

    Examples
    --------
    >>> posterior([[0.1, 0.8], [0.5, 0.2]], rows=[0, 1], cols=[0, 1]).round(2)
    array([[0.15, 0.97],
           [0.95, 0.23]])
    """
    flux = as_flux(flux)
    if (rows is None) != (cols is None) or (rows is None) == (lines is None):
        raise MuxError("give the frame either as rows and cols, or as lines")
    if lines is not None:
        return _on_wiring(flux, lines, Layout(flux.shape, wiring=wiring))
    if wiring is not None:
        raise MuxError("with a wiring, give the frame as lines")
    rows, cols = _fired(rows, flux.shape[0], "row"), _fired(cols, flux.shape[1], "column")
    answer = np.zeros(flux.shape)
    if not rows.size and not cols.size:
        return answer
    block = flux[np.ix_(rows, cols)]
    for kind, fired, lit in (("row", rows, block.any(axis=1)), ("column", cols, block.any(axis=0))):
        if not lit.all():
            raise MuxError(
                f"this frame is impossible: {kind} {fired[~lit][0]} fired, "
                "but no pixel with light joins it to a fired line of the other kind"
            )
    layout = Layout(block.shape)
    answer[np.ix_(rows, cols)] = _posterior(block, layout, np.arange(layout.n_lines))
    return answer


def _on_wiring(flux: Array, lines: ArrayLike, layout: Layout) -> Array:
    fired, wiring = _fired(lines, layout.n_lines, "line"), layout.pixel_lines
    candidates = (flux > 0) & np.isin(wiring, [-1, *fired]).all(axis=2)
    if (stray := np.setdiff1d(fired, wiring[candidates])).size:
        raise MuxError(
            f"this frame is impossible: {layout.line_name(stray[0])} fired, "
            "but no pixel with light on it has all its lines among those that fired"
        )
    # A frame says nothing about a pixel that fires no line.
    return np.where(layout.unwired, -np.expm1(-flux), _posterior(flux, layout, fired))


def _posterior(flux: Array, layout: Layout, fired: Array) -> Array:
    model = likelihood_of(Frames.from_hits(layout, 1, 0 * fired, fired), background=False)
    sums = model.sums(model.rates(flux), precise=True)
    if not math.isfinite(sums.log_likelihood):
        raise MuxError("this frame is too improbable under this flux to compute in floating point")
    return (-np.expm1(-flux) * model.pixels(sums.g)).clip(0, 1)


def _fired(lines: ArrayLike | None, count: int, kind: str) -> Array:
    given = np.asarray(lines)
    if given.dtype == bool and given.shape == (count,):
        return np.flatnonzero(given)
    indices = as_indices(given, count, kind)
    if np.unique(indices).size < indices.size:
        raise MuxError(f"a {kind} is given twice in {indices.tolist()}: give indices or booleans")
    return indices


def log_likelihood(
    flux: ArrayLike,
    frames: Frames,
    *,
    line_background: ArrayLike | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> float:
    """Return the natural log of the probability of `frames`; -inf if one is impossible.

    Frames with more than 12 rows and more than 12 columns enter through belief propagation, as
    do the most tangled frames of another wiring.

    Parameters
    ----------
    flux : array_like, (m, n)
        Mean photons per pixel per frame. Pixels on dead lines are not read, unless they have other
        lines that work. Unmeasured pixels may be NaN, which counts as 0.
    frames : Frames
    line_background : array_like, (n_lines,), optional
        Counts per frame that fire each line alone, as in `Result.line_background`.
    progress, cancel
        As in `simulate`.
    """
    (frames,) = of_one_array([frames])
    layout = frames.layout
    if np.shape(flux) != layout.shape:
        raise MuxError(f"flux has shape {np.shape(flux)} but the frames have {layout.shape}")
    unread = frames.unmeasured()
    if layout.wiring is not None:
        unread &= np.not_equal(flux, flux)
    flux = as_flux(np.where(unread, 0, flux))
    if line_background is not None:
        line_background = as_rates(line_background, "line_background")
        if line_background.shape != (layout.n_lines,):
            raise MuxError(
                f"line_background must hold {layout.n_lines} values, one a line, "
                f"not have shape {line_background.shape}"
            )
    model = likelihood_of(frames, background=line_background is not None, cancel=cancel)
    rates = model.rates(flux, line_background)
    return model.sums(rates, precise=True, progress=progress).log_likelihood
