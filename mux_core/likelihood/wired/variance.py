"""The variance of one frame's estimate of each source, without inverting the Fisher matrix."""

import numpy as np

from mux_core.arguments import ALWAYS_ON, Array
from mux_core.camera.sources import Sources

_TINY = 1e-150


def coupled_variance(sources: Sources, floor: Array, rates: Array) -> Array:
    """Raise `floor`, the variance if all other rates were known, for the lines that they share.

    As for rows and columns, the part of a source's information that only measures the totals of its
    lines is taken off. That holds where ghosts are many, and with none there is nothing to add,
    so the change counts by the share of the information that ghosts take.
    """
    floor = floor.clip(_TINY)
    odds = np.expm1(sources.line_sums(rates).clip(_TINY, ALWAYS_ON))
    shares = floor * sources.over_lines(1 / sources.line_sums(floor))
    rest = np.maximum(1 / floor - sources.over_lines(1 / odds).sum(axis=0), 0.2 / floor)
    variance = np.prod(1 - shares, axis=0) ** 2 / rest
    variance += (shares**2 * sources.over_lines(odds)).sum(axis=0)
    lost = 1 - np.expm1(rates.clip(0, ALWAYS_ON)) / floor
    return floor + (variance - floor).clip(0) * (2 * lost).clip(0, 1)
