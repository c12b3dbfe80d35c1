"""A total-variation prior, weighted by each pixel's noise, with its strength from the data.

The estimate y and its noise stand in for the likelihood, and the image is

    argmin over x >= 0 of  sum (x - y)^2 / (2 variance)  +  strength / noise * TV(x),

where noise is the root mean square of the standard deviations. Scarce light is binned first,
on two grids, and their images are averaged.
"""

import math
import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel
from mux_core.execution.parallel import Progress, check_cancel, run
from mux_core.priors.data import Data, Denoised
from mux_core.priors.risk import Judge, Trial, descend

_USUAL = 0.4
_STRENGTHS = (0.0, *(round(_USUAL * 1.5**k, 4) for k in range(-12, 7)))
_BINS = (2.0, 1.0)  # in the width of the best blur, at least, on a fine and on a coarse grid
_CLEARLY = 6  # standard errors by which total variation has to beat a blur to stand alone
_WIDE = 0.8  # pixels: where the best blur is wider, it is usually as good as total variation
_BLOCK = 20  # iterations between looks at `cancel`


def total_variation(
    data: Data, strength: float | None, progress: Progress | None, cancel: threading.Event | None
) -> Denoised:
    """Denoise at `strength`, or else at the one of least estimated error."""
    if strength is not None:
        return Denoised(_smoother(Judge(data), cancel)(strength, data), strength)
    if data.flat:
        return data.even(_STRENGTHS[-1])
    best, note = best_total_variation(Judge(data), progress, cancel)
    return Denoised(best.image, best.setting, note)


def best_total_variation(
    judge: Judge, progress: Progress | None, cancel: threading.Event | None
) -> tuple[Trial, str | None]:
    """The image at the best strength, and a note if a blur had to be mixed in."""
    smooth = _smoother(judge, cancel)
    tried: list[Trial] = []

    def attempt(strength: float) -> Trial:
        tried.append(judge.trial(run(partial(smooth, strength), judge.copies), strength))
        if progress is not None:
            progress(1 - 0.7 ** len(tried))
        return tried[-1]

    best, blur = descend(attempt, _STRENGTHS, _STRENGTHS.index(_USUAL)), judge.blur
    if blur.setting > _WIDE:  # few photons cannot tell the best two strengths apart either
        second = sorted(tried, key=lambda trial: trial.risk)[1]
        mixed = judge.mix(judge.mix(best, second, 0.5), blur, 0.5)
    else:
        mixed = judge.mix(best, blur, 1.0)
    if mixed.setting > 0.9 or blur.risk - best.risk > _CLEARLY * judge.doubt(best, blur):
        return best, None
    return mixed._replace(setting=best.setting), (
        f"Total variation was not clearly better than a blur of {blur.setting:.2g} "
        f"pixels, so {1 - mixed.setting:.0%} of the image is that blur."
    )


def _smoother(judge: Judge, cancel: threading.Event | None) -> Callable[[float, Data], Array]:
    """Return the denoiser of the judge's copies."""
    grids = [_on_grid(judge.data, side, cancel) for side in sorted({*map(judge.bin_side, _BINS)})]
    return lambda *given: judge.data.settled(np.mean([grid(*given) for grid in grids], axis=0))


def _on_grid(
    data: Data, side: int, cancel: threading.Event | None
) -> Callable[[float, Data], Array]:
    """Denoise in bins, with each one's variance at a smoothed flux."""
    small = data.binned(side)
    nearby = np.sqrt(small.variance(small.blur(small.image, 1)))
    pilot = denoise(small.image, _USUAL * nearby, small.known, _iterations(_USUAL), cancel)
    variance = small.variance(pilot)
    weights = variance / max(math.sqrt(variance.sum() / small.known.sum()), 1e-9)

    def smooth(strength: float, copy: Data) -> Array:
        image = copy.binned(side).image
        image = denoise(image, strength * weights, small.known, _iterations(strength), cancel)
        return data.unbinned(image, side)

    return smooth


def _iterations(strength: float) -> int:
    return int(min(60 + 100 * strength, 2000))


def denoise(
    image: Array, weights: Array, known: Array, iterations: int, cancel: threading.Event | None
) -> Array:
    """Minimise ``sum((x - image)**2 / (2 * weights)) + TV(x)`` over x >= 0.

    Accelerated projected gradient on the dual (Beck and Teboulle's scheme), with a step for each
    pixel. Differences that touch a pixel outside `known` do not count.
    """
    if not weights.any():
        return image.clip(0)
    m, n = image.shape
    links, reach = np.zeros((2, m, n)), np.zeros((2, m, n))
    links[0, :-1], links[1, :, :-1] = known[:-1] & known[1:], known[:, :-1] & known[:, 1:]
    reach[0, :-1], reach[1, :, :-1] = weights[:-1] + weights[1:], weights[:, :-1] + weights[:, 1:]
    steps = links / np.maximum(4 * reach.max(axis=0), 1e-150)
    # Each array has a border of zeros, so the kernel needs no cases at the edges.
    dual, ahead, x = (
        np.zeros((2, m + 1, n + 1)),
        np.zeros((2, m + 1, n + 1)),
        np.zeros((m + 1, n + 1)),
    )
    image, weights = np.ascontiguousarray(image), np.ascontiguousarray(weights)
    for first in range(0, iterations, _BLOCK):
        check_cancel(cancel)
        _iterate(image, weights, steps, dual, ahead, x, first, min(first + _BLOCK, iterations))
    return x[:-1, :-1]


@kernel
def _iterate(
    image: Array,
    weights: Array,
    steps: Array,
    dual: Array,
    ahead: Array,
    x: Array,
    first: int,
    last: int,
) -> None:
    m, n = image.shape
    _primal(image, weights, ahead, x)
    for k in range(first, last):
        momentum = k / (k + 3)
        for i in range(m):
            for j in range(n):
                down = ahead[0, i + 1, j + 1] + steps[0, i, j] * (x[i + 1, j] - x[i, j])
                right = ahead[1, i + 1, j + 1] + steps[1, i, j] * (x[i, j + 1] - x[i, j])
                shrink = 1 / max(1.0, math.sqrt(down * down + right * right))
                down, right = down * shrink, right * shrink
                ahead[0, i + 1, j + 1] = down + momentum * (down - dual[0, i + 1, j + 1])
                ahead[1, i + 1, j + 1] = right + momentum * (right - dual[1, i + 1, j + 1])
                dual[0, i + 1, j + 1], dual[1, i + 1, j + 1] = down, right
        _primal(image, weights, ahead if k + 1 < last else dual, x)


@kernel
def _primal(image: Array, weights: Array, dual: Array, x: Array) -> None:
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            down = dual[0, i + 1, j + 1] - dual[0, i, j + 1]
            right = dual[1, i + 1, j + 1] - dual[1, i + 1, j]
            x[i, j] = max(0.0, image[i, j] + weights[i, j] * (down + right))
