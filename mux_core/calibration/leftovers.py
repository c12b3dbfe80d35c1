"""The test of the tags that are in no photon: they must be unrelated to each other.

Two lines that one photon fires have the same lag again and again, whatever the cables and the
channel map. So the lags between left-over tags are sorted by their two lines, and searched for
values that repeat more often than those a little further on.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.delays import FARTHEST
from mux_core.calibration.lags import index_pairs, keyed, unkeyed, within

_REACHES = (FARTHEST // 32, FARTHEST)  # the usual cables, where more tags can be tested, and any
_MOST_LAGS = 60_000
_RUNS = 16  # of tags, from all over, so that a fault in any part is seen
_WIDTHS = (1, 6)  # of a peak, in pair windows
_CONTROL = 4  # widths further on, where lags are counted to compare with
_FEWEST = 20  # lags in peaks, beyond chance
_SIGMAS = 8  # of Poisson's noise; one chance peak holds several lags
_ONE_SIDED = 0.1  # share of the coincidences that may lie within one side of a map


@dataclass(frozen=True)
class Repeats:
    """Pairs of tags whose lag repeats: their (2, k) `lines`, and how much later the second is.

    Each stands for `weights` pairs among all the tags. Those of the control have negative weights,
    so that any sum of the weights is free of chance.
    """

    lines: Array
    lags: Array
    weights: Array

    def take(self, which: Array) -> "Repeats":
        return Repeats(self.lines[:, which], self.lags[which], self.weights[which])

    @property
    def count(self) -> float:
        """The number of such pairs, or 0 if chance explains them."""
        total, unit = self.weights.sum(), self.weights.max(initial=0)
        chance = -self.weights.clip(max=0).sum()
        return float(total) * bool(total > _FEWEST * unit + _SIGMAS * np.sqrt(chance * unit))


def repeated_lags(lines: Array, times: Array, n_lines: int, width: int) -> Iterator[Repeats]:
    """Yield what searches of several reaches and widths find, the most exact first."""
    for reach in _REACHES:
        ends = np.searchsorted(times, times + reach)
        chosen = _spread_over(ends, _MOST_LAGS)
        first, second = index_pairs(chosen + 1, ends[chosen])
        a, b = lines[chosen[first]].astype(np.int64), lines[second]
        lags = (times[second] - times[chosen[first]]) * np.sign(b - a)
        keys = np.sort(keyed(np.minimum(a, b) * n_lines + np.maximum(a, b), lags, reach)[a != b])
        for half in (k * width for k in _WIDTHS if k * width * (_CONTROL + 1) < reach):
            near = within(keys, -half, half) - 1
            beside = [within(keys, (s - 1) * half, (s + 1) * half) for s in (-_CONTROL, _CONTROL)]
            inner = np.abs(unkeyed(keys, reach)[1]) < reach - (_CONTROL + 1) * half
            peak = keys[inner & _stands_out(near, np.maximum(*beside))]
            control = keys[inner & _stands_out(beside[0], np.maximum(near, beside[1]))]
            groups, lags = unkeyed(np.append(peak, control), reach)
            weights = (
                np.repeat([1, -1], [peak.size, control.size]) * times.size / max(chosen.size, 1)
            )
            yield Repeats(np.array(np.divmod(groups, n_lines)), lags, weights)


def _spread_over(ends: Array, most: int) -> Array:
    """Choose tags from all over that make about `most` pairs with the tags up to their `ends`."""
    tags = np.arange(ends.size)
    share = most / max((ends - tags - 1).sum(), 1)
    return tags[tags * _RUNS % max(tags.size, 1) < share * tags.size]


def _stands_out(count: Array, control: Array) -> Array:
    return count >= 1 + 2 * control + 3 * np.sqrt(control)


def related(lines: Array, times: Array, sides: Array, window: int) -> Repeats | None:
    """Return the left-over tags that belong together, if any do.

    Crosstalk between neighbours, and photons that only some of their lines saw, are no fault.
    """
    best, most = None, 0.0
    for found in repeated_lags(lines, times, sides.size, window) if times.size else ():
        neighbours, at_once = np.diff(found.lines, axis=0)[0] == 1, np.abs(found.lags) <= window
        found = found.take(~np.where(np.equal(*sides[found.lines]), neighbours, at_once))
        if found.count > 1.5 * most:
            best, most = found, found.count
    return best


def loosely_related(lines: Array, times: Array, sides: Array, window: int) -> tuple[float, int]:
    """Return the pairs beyond chance that cross the sides within some reach, and that reach.

    It finds lags that wander too fast to repeat. Chance is the greater of the pairs twice as far
    apart and of those within a side, which bunched light raises as well.
    """
    times = np.diff(times, prepend=times[:1]).clip(max=4 * FARTHEST).cumsum()
    reaches = window * 2 ** np.arange(int(np.log2(2 * FARTHEST / window)) + 1)
    pairs, squares = [], []
    for groups in (0 * lines, sides[lines], lines):
        keys = np.sort(groups * (times[-1] + 4 * FARTHEST) + times)
        close = np.array([np.searchsorted(keys, keys + r, side="right").sum() for r in reaches])
        pairs.append(close[1:] - close[0])
        squares.append(np.square(np.bincount(groups), dtype=float).sum())
    across, alike = pairs[0] - pairs[1], pairs[1] - pairs[2]
    ratio = min((squares[0] - squares[1]) / max(squares[1] - squares[2], 1), 8)
    further = np.diff(across) * (1 - window / reaches[1:-1])
    chance = np.maximum(further, alike[:-1] * ratio)
    excess = across[:-1] - chance
    excess *= excess > _FEWEST + _SIGMAS * np.sqrt(chance * (1 + max(ratio, 1)))
    return (float(excess.max()), int(reaches[1 + excess.argmax()])) if excess.size else (0.0, 0)


def related_in_pulses(
    lines: Array, times: Array, sides: Array, window: int, period: float
) -> tuple[Repeats, Repeats]:
    """Return the pairs in one pulse that are of one side, and the others outside the `window`.

    Different photons of one pulse coincide too, so the control is the next pulse.
    """
    ends = np.searchsorted(times, times + round(1.5 * period))
    chosen = _spread_over(ends, 4 * _MOST_LAGS)
    first, second = index_pairs(chosen + 1, ends[chosen])
    pairs, lags = (
        np.sort([lines[chosen[first]], lines[second]], axis=0),
        times[second] - times[chosen[first]],
    )
    later = lags > period / 2
    lags = np.abs(lags - round(period) * later)
    weights = np.where(later, -0.5, 1) * times.size / max(chosen.size, 1)
    found, alike = Repeats(pairs, lags, weights), np.equal(*sides[pairs])
    return found.take(alike & (pairs[1] - pairs[0] > 1)), found.take(~alike & (lags > window))


def two_sides(pairs: Array, weights: Array, n_lines: int) -> Array | None:
    """Return +1 or -1 for each line, so that `pairs` join unlike lines; 0 for a line in none.

    It is None if no such split exists, or if the lines fall into groups that nothing joins.
    """
    links = np.zeros((n_lines, n_lines))
    np.add.at(links, tuple(pairs), weights)
    links += links.T
    used = np.flatnonzero(links.sum(axis=1) > 0)
    if used.size < 2:
        return None
    links = links[np.ix_(used, used)]
    scale = np.abs(links).sum(axis=1).clip(1e-9) ** -0.5
    # The normalised adjacency matrix of a connected bipartite graph has the eigenvalue -1, once.
    values, vectors = np.linalg.eigh(links * scale * scale[:, None])
    signs = np.where(vectors[:, 0] > 0, 1, -1)
    if (
        links[signs == signs[:, None]].sum() > _ONE_SIDED * links.sum()
        or values[1] < 0.97 * values[0]
    ):
        return None
    sides = np.zeros(n_lines, np.int64)
    sides[used] = signs
    return sides
