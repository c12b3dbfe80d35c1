"""An estimate for frames on any wiring that may fall below zero, and so is unbiased in the dark."""

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.sources import Sources
from mux_core.camera.subsets import Subsets
from mux_core.data.evidence import Evidence
from mux_core.estimators.common import flux_from_counts


def less_ghosts(sources: Sources, candidates: Array, rates: Array, n_frames: int) -> Evidence:
    """Compare the frames in which all of a source's lines fired with those that the others explain.

    The lines do not all fire with the chance ``exp(-rate) * (1 - ghosts)``. `ghosts`, the chance
    that other sources fire them all, follows from the fitted `rates` by inclusion and exclusion.
    """
    check_memory(64 * len(sources) << sources.lines.shape[1], "Summing a region on this wiring")
    subsets = Subsets(sources)
    silent = np.expm1(-subsets.touching(subsets.others(rates)))
    ghosts = (subsets.signs * silent).sum(axis=1).clip(0, 1 - 0.5 / n_frames)
    seen, _ = flux_from_counts(candidates, n_frames)
    estimate = seen + np.log1p(-ghosts) - subsets.above(rates)
    variance = (np.expm1(rates - np.log1p(-ghosts)) - rates) / n_frames
    maps = map(sources.pixels_of, (estimate, variance, np.full(len(sources), 1 / n_frames)))
    return Evidence(*maps)
