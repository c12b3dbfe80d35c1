"""The maximum of the exact likelihood, with error bars."""

import math
from functools import partial

import numpy as np

from mux_core.arguments import check_memory
from mux_core.data.frames import Frames
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.estimators.common import Options, conclude, stuck_lines
from mux_core.estimators.ghosts import less_ghosts
from mux_core.estimators.solver import maximise
from mux_core.likelihood.back_ends import likelihood_of
from mux_core.likelihood.model import standard_deviation
from mux_core.likelihood.row_column.blind import BlindLines
from mux_core.likelihood.row_column.hold_off import as_dead_frames
from mux_core.likelihood.wired.blind import BlindWires

_BYTES_A_RATE = 400  # the solver's history and scratch
# The log-likelihood that may be left to gain, for each rate. The step left is then 0.5% of a
# standard deviation, or 1.4% for bright frames, whose passes are dear.
_LEFT, _LEFT_IF_BRIGHT = 1e-5, 1e-4


def mle(frames: Frames, options: Options) -> Result:
    """Fit every pixel, and each line's background if some frame shows that lines fire alone."""
    n_rates = math.prod(frames.shape) + frames.layout.n_lines
    check_memory(_BYTES_A_RATE * n_rates, "Fitting this array")
    dead = as_dead_frames(options.dead_frames, frames.layout, gated=frames.blinded is not None)
    if dead is None:
        model = likelihood_of(frames, cancel=options.cancel)
    elif frames.layout.wiring is not None:
        model = BlindWires(frames, dead, options.cancel)
    else:
        model = BlindLines(frames, dead, options.blinding, options.cancel)
    model.prepare_fit()
    ceiling = math.log(2 * frames.n_frames)  # off for half a frame
    start = np.minimum(model.start(), ceiling)
    coupling = model.coupling(start)
    fit = maximise(
        model.sums,
        start,
        model.exposure,
        ceiling=ceiling,
        tolerance=max(1e-3, (_LEFT_IF_BRIGHT if coupling else _LEFT) * np.count_nonzero(start)),
        coupling=coupling,
        progress=options.progress,
    )
    if not math.isfinite(fit.sums.log_likelihood):
        raise MuxError("these frames are too bright for the likelihood to be computed")
    # A rate that is still falling and explains no photon is on its way to zero.
    fading = (fit.sums.g < model.exposure) & (fit.rates * model.exposure < 1e-3)
    gain = model.gain(fit.rates)
    rates = np.where(fading, 0, fit.rates) * gain
    variance = model.variance(model.information(fit.sums), fit.rates)
    std = standard_deviation(variance, model.exposure) * gain
    warnings, notes = model.remarks(fit.rates)
    warnings = stuck_lines(frames, frames.line_counts()) + warnings
    if not fit.converged:
        warnings += (f"The solver stopped after {fit.passes} passes without converging.",)
    unbiased = None
    if frames.layout.wiring is not None and dead is None and not np.ndim(gain):
        candidates = frames.tally(options.cancel).candidate
        unbiased = partial(less_ghosts, frames.sources, candidates, rates[0], frames.n_frames)
    return conclude(
        frames,
        options,
        model.pixels(rates),
        model.saturated(),
        std=model.pixels(std),
        warnings=warnings,
        notes=notes,
        evidence=model.evidence(),
        unbiased=unbiased,
        converged=fit.converged,
        iterations=fit.passes,
        log_likelihood=fit.sums.log_likelihood,
        approximate_share=model.approximate_share(),
        line_background=model.lines(rates) if model.background else None,
        line_background_std=model.lines(std * (rates > 0)) if model.background else None,
    )
