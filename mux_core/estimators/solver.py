"""A limited-memory BFGS ascent, scaled and bounded to suit the likelihood."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.parallel import Progress
from mux_core.likelihood.model import Coupling, Sums

MAX_PASSES = 300
_MEMORY = 6
# A rate keeps at least this share of itself in a step, so every frame stays possible. Letting it
# fall further makes dim pixels overshoot, and takes more passes.
_SHRINK = 0.25
_SHRINK_AMONG_GHOSTS = 0.03  # for a rate that is small beside the others that explain its frames
_WORTHWHILE = 0.01  # the least share of the plain step's gain that an accelerated one must promise


class Fit(NamedTuple):
    """Where the ascent stopped."""

    rates: Array
    sums: Sums
    passes: int
    converged: bool


def _dot(x: Array, y: Array) -> float:
    # Not BLAS, whose threads would compete with the kernels and change the rounding.
    return float(np.einsum("i,i", x.ravel(), y.ravel()))


def maximise(
    evaluate: Callable[[Array], Sums],
    rates: Array,
    exposure: float | Array,
    *,
    ceiling: float,
    tolerance: float,
    coupling: Coupling | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Climb from `rates` until another step promises less than `tolerance` in log-likelihood.

    The slope of the log-likelihood is ``sums.g - exposure``. Entries that start at zero stay there,
    and none passes `ceiling`. Without a `coupling`, the first guess at the curvature is diagonal.
    """
    sums, passes = evaluate(rates), 1
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    first_gain = done = 0.0
    seen = np.where(np.greater(exposure, 0), exposure, 1)
    while True:
        slope = sums.g - exposure
        # Moving one rate by scale * slope maximises N log(rate + c) - T rate, with N and c fitted
        # to the first two derivatives. For c = 0 that is the EM step; otherwise it is longer.
        scale = np.maximum(sums.g, 1e-6) / (seen * np.maximum(sums.g_squared - sums.g, 1e-12))
        lowest, highest = (_SHRINK - 1) * rates, np.where(rates > 0, ceiling - rates, 0)
        plain = np.clip(scale * slope, lowest, highest)
        if coupling is not None:
            lowest = np.clip(-0.2 * scale * seen, (_SHRINK_AMONG_GHOSTS - 1) * rates, lowest)
            coupled = coupling(rates, scale, slope, lowest, highest)
            if _dot(coupled, slope) > _WORTHWHILE * _dot(plain, slope):
                plain = coupled
        free = (lowest < plain) & (plain < highest)
        gain = _dot(plain, slope) / 2
        if gain < tolerance or passes >= MAX_PASSES:
            return Fit(rates, sums, passes, gain < tolerance)
        first_gain = first_gain or gain
        if progress is not None:
            done = max(done, math.log(first_gain / gain) / math.log(2 * first_gain / tolerance))
            progress(done)

        step = plain
        if history:
            guess: Callable[[Array], Array] = partial(np.multiply, scale)
            if coupling is not None:
                low, high = (np.where(free, bound, plain) for bound in (lowest, highest))
                guess = partial(coupling, rates, scale, lowest=low, highest=high)
            step = np.where(free, _direction(slope, guess, free, history), plain)
            step = step.clip(lowest, highest)
        while True:
            # The bounds can turn an accelerated step almost across the slope, or against it.
            if history and _dot(step, slope) < _WORTHWHILE * gain:
                step = plain
                history.clear()
            trial, passes = evaluate(rates + step), passes + 1
            promised, rise = _dot(step, slope), trial.log_likelihood - sums.log_likelihood
            if rise > 1e-4 * promised:
                break
            if promised < 1e-3 * tolerance or passes >= MAX_PASSES:
                return Fit(rates, sums, passes, False)
            step = step * max(0.1, promised / (2 * (promised - rise)))  # the top of a parabola
        history.append((step, sums.g - trial.g))
        rates, sums = rates + step, trial


def _direction(
    slope: Array, guess: Callable[[Array], Array], free: Array, history: deque[tuple[Array, Array]]
) -> Array:
    """The two-loop recursion over the free rates, with `guess` as the first inverse Hessian."""
    direction, pairs = slope * free, []
    for step, change in reversed(history):
        step, change = step * free, change * free
        curvature = _dot(step, change)
        if curvature > 0:
            weight = _dot(step, direction) / curvature
            direction -= weight * change
            pairs.append((step, change, curvature, weight))
    direction = guess(direction)
    for step, change, curvature, weight in reversed(pairs):
        direction += (weight - _dot(change, direction) / curvature) * step
    return direction
