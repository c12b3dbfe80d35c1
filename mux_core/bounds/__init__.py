"""The Fisher information, and the Cramér-Rao bound on any unbiased estimate of the flux."""

import math
import threading

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import ALWAYS_ON, Array, Seed, as_count, as_flux, check_memory
from mux_core.bounds._diagonal import over_lines, sampled_variance
from mux_core.bounds._matrix import inverse_diagonal, inverted_variance, sampled_twice, summed
from mux_core.camera.layout import Layout, Size, Wiring
from mux_core.data import records
from mux_core.data.frames import Frames
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress, part_of
from mux_core.likelihood.back_ends import likelihood_of
from mux_core.likelihood.model import Likelihood
from mux_core.likelihood.row_column.variance import mean_field_variance, pairwise_variance

_METHODS = ("exact", "monte-carlo", "approximate")
_DARK = 1e-12  # a pixel with no light is taken in the limit, as this share of the brightest
_MOST_LINES = 16  # whose readouts are all summed
_MOST_IN_MATRIX = 48**2  # pixels
_SPREAD = 16  # equally bright pixels on a line, from which the matrix's diagonal is enough
_CORE_LINES = 32
_BYTES_A_PIXEL = 200


def crb_method(shape: Size, *, tile: Size | None = None, wiring: "Wiring | None" = None) -> str:
    """Return how `crb` treats an array by default.

    ``"exact"`` sums over all readouts, up to 8×8 or 16 wires. ``"monte-carlo"`` averages over
    simulated frames, at any size.

    Examples
    --------
    >>> crb_method(4), crb_method(32), crb_method(256, wiring="diagonals")
    ('exact', 'monte-carlo', 'monte-carlo')
    """
    return _best(Layout(shape, tile, wiring=wiring))


def _best(layout: Layout) -> str:
    lines = sum(layout.tile) if layout.wiring is None else layout.n_lines
    few = lines <= _MOST_LINES and layout.n_tiles << lines <= 2**20
    return "exact" if few or _never_ambiguous(layout) else "monte-carlo"


def _never_ambiguous(layout: Layout) -> bool:
    return layout.wiring is None and min(layout.tile) == 1


def crb(
    flux: ArrayLike,
    n_frames: int,
    *,
    tile: Size | None = None,
    wiring: "Wiring | None" = None,
    method: str = "auto",
    rng: Seed = 0,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Array:
    """Return the least variance that an unbiased estimate of each pixel's flux can have.

    Multiply by ``exp(-2 * flux)`` for the bound on q. It is zero where the flux is zero, and NaN
    where the wiring cannot measure a pixel.

    Parameters
    ----------
    flux : array_like, (m, n)
        Mean photons per pixel per frame.
    n_frames : int
    tile : int or (int, int), optional
        The tile shape of a tiled readout.
    wiring : str, path or array_like, optional
        As in `Layout`.
    method : {"auto", "exact", "monte-carlo", "approximate"}
        `crb_method` tells which of the first two ``"auto"`` takes. ``"approximate"`` is a quick
        closed form for rows and columns. It reads high, most on sparse scenes, so it is no bound.
    rng : int, SeedSequence or Generator
        For ``"monte-carlo"``.
    progress, cancel
        As in `simulate`.

    Examples
    --------
    >>> crb([[0.1, 0.8], [0.5, 0.2]], 1).round(3)
    array([[0.163, 1.271],
           [0.684, 0.311]])
    """
    flux, n_frames = _as_measurable(flux), as_count(n_frames, "n_frames", least=1)
    layout = Layout(flux.shape, tile, wiring=wiring)
    if method == "auto":
        method = _best(layout)
    elif method not in _METHODS:
        raise MuxError(f"method must be auto, {', '.join(_METHODS)}, not {method!r}")
    elif method == "approximate":
        layout.require_rows_and_columns("The approximate bound")
    elif method == "exact" != _best(layout):
        raise MuxError(
            f"the exact bound does not fit an array of shape {flux.shape}: use monte-carlo"
        )
    variance, unmeasured = np.expm1(flux), layout.unmeasured()
    if flux[~unmeasured].any() and not _never_ambiguous(layout):
        check_memory(_BYTES_A_PIXEL * flux.size, "The bound of this array")
        variance = np.maximum(variance, _variance(layout, flux, method, rng, progress, cancel))
        if layout.wiring is None:
            stack = layout.tiling.split(flux)
            rows, cols = (stack.sum(axis, keepdims=True) for axis in (2, 1))
            ceiling = layout.tiling.join(pairwise_variance(stack, rows, cols))
            variance = np.minimum(variance, ceiling)
    return np.where(unmeasured, np.nan, variance * (flux > 0) / n_frames)


def _variance(
    layout: Layout,
    flux: Array,
    method: str,
    rng: Seed,
    progress: Progress | None,
    cancel: threading.Event | None,
) -> Array:
    if method == "approximate":
        return layout.tiling.join(mean_field_variance(layout.tiling.split(flux)))
    model = _arrangement(layout)
    rates = model.rates(_lit(flux))
    if method == "exact":
        return model.pixels(inverse_diagonal(summed(layout, rates, progress, cancel), rates))
    if _diagonal_suffices(layout, flux):
        return model.pixels(sampled_variance(layout, flux, rates, rng, progress, cancel))
    if flux.size <= 64**2 and flux.size * math.prod(layout.tile) <= _MOST_IN_MATRIX**2:
        return model.pixels(inverted_variance(layout, flux, rates, rng, progress, cancel))
    first, second = part_of(progress, 0, 0.5), part_of(progress, 0.5, 1)
    variance = model.pixels(sampled_variance(layout, flux, rates, rng, first, cancel))
    # The matrix is too large, but that of the brightest lines shows how far the diagonal errs.
    core = np.ix_(*(np.argsort(-flux.sum(axis))[:_CORE_LINES] for axis in (1, 0)))
    if layout == Layout(flux.shape) and flux[core].sum() > flux.sum() / 2:
        layout, flux = Layout(flux[core].shape), flux[core]
        model = _arrangement(layout)
        rates = model.rates(_lit(flux))
        right = model.pixels(inverted_variance(layout, flux, rates, rng, second, cancel))
        rough = model.pixels(sampled_variance(layout, flux, rates, rng, None, cancel))
        variance[core] += right - rough
    elif progress is not None:
        progress(1.0)
    return variance


def _diagonal_suffices(layout: Layout, flux: Array) -> bool:
    """It does if the light on a line is spread over many pixels."""
    shares = flux / flux.sum()
    totals, squares = (over_lines(layout, x) for x in (shares, shares**2))
    lit = squares > 0
    return bool(np.average(squares[lit] / totals[lit] ** 2, weights=totals[lit]) < 1 / _SPREAD)


def crb_full_readout(flux: ArrayLike, n_frames: int) -> Array:
    """Return the bound for an array with a wire for every pixel: ``expm1(flux) / n_frames``."""
    return np.expm1(_as_measurable(flux)) / as_count(n_frames, "n_frames", least=1)


def fisher_information(
    flux: ArrayLike,
    *,
    wiring: "Wiring | None" = None,
    parameter: str = "flux",
    rng: Seed = 0,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Array:
    """Return the Fisher matrix of one frame, with pixels in reading order.

    Exact where `crb` is, and otherwise by Monte Carlo up to 48×48; beyond that, use `crb`. A pixel
    with no light has infinite information.

    Parameters
    ----------
    flux : array_like, (m, n)
    wiring : str, path or array_like, optional
        As in `Layout`.
    parameter : {"flux", "q"}
        What the information is about.
    rng, progress, cancel
        As in `crb`.
    """
    flux = _as_measurable(flux)
    layout = Layout(flux.shape, wiring=wiring)
    if parameter not in ("flux", "q"):
        raise MuxError(f'parameter must be "flux" or "q", not {parameter!r}')
    if flux.size > _MOST_IN_MATRIX:
        raise MuxError(
            f"the Fisher matrix is limited to {_MOST_IN_MATRIX:,} pixels, not {flux.size:,}: "
            "use crb"
        )
    if _never_ambiguous(layout) or not flux.any():
        matrix = np.diag(1 / np.expm1(_lit(flux)).ravel())
    else:
        model = _arrangement(layout)
        rates = model.rates(_lit(flux))
        if _best(layout) == "exact":
            blocks = summed(layout, rates, progress, cancel)
        else:
            blocks = np.mean(sampled_twice(layout, flux, rates, rng, progress, cancel), axis=0)
        places = model.pixels(np.arange(rates.size).reshape(rates.shape)).ravel()
        block, entry = np.divmod(places, rates[0].size)
        matrix = blocks[block[:, None], entry[:, None], entry] * (block[:, None] == block)
    dark, unwired = np.flatnonzero(flux == 0), layout.unwired.ravel()
    matrix[dark, dark] = np.inf
    matrix[unwired] = matrix[:, unwired] = 0
    slope = np.exp(flux.ravel()) if parameter == "q" else np.ones(flux.size)
    return matrix * np.outer(slope, slope)


def _arrangement(layout: Layout) -> Likelihood:
    """A likelihood with no frames, which moves values between pixels and rates."""
    return likelihood_of(Frames(layout, 0, records.allocate(0, 0)), background=False)


def _as_measurable(flux: ArrayLike) -> Array:
    flux = as_flux(flux)
    if flux.max() > ALWAYS_ON:
        raise MuxError(
            f"a pixel with {flux.max():.3g} photons a frame is always on: it has no bound"
        )
    return flux


def _lit(flux: Array) -> Array:
    return np.maximum(flux, _DARK * (flux.max() or 1))
