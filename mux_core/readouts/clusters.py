"""What the likelihoods of tags share: clusters, and the loop of expectation-maximisation.

Tags that follow each other within the pair window form a *cluster*. A tag's *code* is twice its
line, plus 1 if that line was held.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import inline, kernel
from mux_core.execution.parallel import Progress

LONGEST_CLUSTER = 64  # tags; a longer run is cut
BINS = 8  # of the time between the tags of a photon
NEVER = -(2**62)
FEWEST = 1e-9  # counts; nothing is given a rate of exactly 0, from which it could not return
LEAST_LISTED = 1e-3  # probability of a photon
TOLERANCE = 0.02  # standard deviations by which a pixel may still move in a pass
#: Tags within one window, as of a single photon, tell no rate. They are imaged as if they were all
#: that came in so many picoseconds, so that none is put down to chance.
LONG_DARK = 10**15
CROWDED = (
    "The tags lie too close together, for their jitter, to be matched one by one. "
    "This image is the closed form."
)

UNDECIDED = 0.4  # the share from which `kind_of_blindness` is fitted
CHOOSING_PASSES = 6

_MOST_PASSES = 300
_ENOUGH_TO_CHOOSE = 100  # photons
_TOO_FEW, _PULLED = 0.7, 0.1


@kernel
def held_codes(lines: Array, times: Array, hold: Array) -> Array:
    """Return the code of each tag."""
    until, codes = np.full(hold.size, NEVER), np.empty(times.size, np.int32)
    for k in range(np.uint64(times.size)):
        line = np.uint32(lines[k])
        codes[k] = 2 * line + (times[k] < until[line])
        until[line] = times[k] + hold[line]
    return codes


@inline
def cluster_end(times: Array, k: int, stop: int, window: int) -> int:
    """Return where the cluster that begins at tag `k` ends."""
    end = k + 1
    while end < min(stop, k + LONGEST_CLUSTER) and times[end] - times[end - 1] <= window:
        end += 1
    return end


def bin_widths(counts: Array) -> Array:
    """Return each bin's share of the window. A coarse clock leaves some to their neighbours."""
    filled = np.flatnonzero(counts)
    if not filled.size:
        return np.full(BINS, 1 / BINS)
    nearest = filled[np.abs(np.arange(BINS)[:, None] - filled).argmin(axis=1)]
    return np.maximum(np.bincount(nearest, minlength=BINS), 1) / BINS


class _HasRates(Protocol):
    @property
    def rates(self) -> Array: ...


_Fit = TypeVar("_Fit", bound=_HasRates)


def converge(
    improve: Callable[[_Fit], _Fit],
    fit: _Fit,
    std: Array,
    progress: Progress | None = None,
    tolerance: float = TOLERANCE,
) -> tuple[_Fit, int, bool]:
    """Improve a fit until its rates stand still. Return it, the passes, and whether they do."""
    moved, done, passes = np.inf, 0.0, 0
    while moved > tolerance and passes < _MOST_PASSES:
        last, fit, passes = fit, improve(fit), passes + 1
        moved = max(float(np.max(np.abs(fit.rates - last.rates) / std)), tolerance)
        done = max(done, passes / _MOST_PASSES, 0.9 / (1 + np.log(moved / tolerance)))
        if progress is not None:
            progress(done)
    return fit, passes, moved <= tolerance


def kind_of_blindness(
    n_met: float, noise: float, recovered: float, n_left: float, fitted: Callable[[], float]
) -> str | None:
    """Tell whether a photon on a blind line fires its other lines; None unless the tags show it.

    Parameters
    ----------
    n_met, noise : float
        The live tags that the photons which met a held line would have given if only lines went
        blind, and the standard deviation of that estimate.
    recovered : float
        The share of those whose held lines fired too, so that they tell nothing.
    n_left : float
        The live tags that are not of photons on live lines. Too few prove that pixels go blind.
    fitted : callable
        Returns the share of the photons on a blind line that fire the others, after a few passes
        from `UNDECIDED`. The tags pull it hardly at all if most lines are held.
    """
    n_telling = n_met * (1 - recovered)
    if n_telling < _ENOUGH_TO_CHOOSE + 3 * np.sqrt(abs(n_met * recovered)) or recovered > 0.9:
        return None
    if n_left - n_met * recovered < _TOO_FEW * n_telling - 3 * noise:
        return "pixels"
    if noise > _PULLED * n_telling or abs(pull := fitted() - UNDECIDED) < _PULLED:
        return None
    return "lines" if pull > 0 else "pixels"
