"""Where within a block the tags change: in their lines, in their kind, or vastly in their rate."""

import numpy as np

from mux_core.arguments import Array
from mux_core.ledger.looks import Look
from mux_core.ledger.profile import SLICES

_SIGMAS = 5.0
_FEWEST_TAGS = 2000  # on either side of a change
_CHANGE_THAT_MATTERS = 0.03  # share of the tags that would have to change their line or their kind
_BRIGHTER = 20  # times; a readout allows for a smaller change of brightness by itself


def change_time(look: Look) -> int | None:
    """Return the time at which the tags change, if they do."""
    table, times = look.table.reshape(SLICES, -1), look.tags.times
    edges = np.arange(SLICES + 1) * times.size // SLICES
    allowed = np.minimum(edges, times.size - edges)[1:-1] >= _FEWEST_TAGS
    if not allowed.any():
        return None
    of_rate = _rate_change(look.lengths, allowed)
    if (edge := of_rate or _make_up_change(table, allowed)) is None:
        return None
    # Page's cumulative sum of the log-likelihood ratio places it to within a few tags.
    near = slice(edges[edge - 1], edges[edge + 1])
    before, after = ((x + 1) / (x + 1).sum() for x in (table[:edge].sum(0), table[edge:].sum(0)))
    ratios = np.log(before / after)[2 * look.tags.lines[near] + look.paired[near]]
    if of_rate:
        early, late = (edges[1] / np.median(x) for x in np.split(look.lengths, [edge]))
        ratios += np.log(early / late) - (early - late) * np.diff(
            times[near], append=times[near][-1]
        )
    tag = near.start + int(ratios.cumsum().argmax()) + 1
    return int(times[np.clip(tag, _FEWEST_TAGS // 4, times.size - _FEWEST_TAGS // 4)])


def _rate_change(lengths: Array, allowed: Array) -> int | None:
    """Return the edge at which all slices before are far longer or shorter than all after."""
    low, high = (
        [f.accumulate(x)[:-1][::way] for way, x in ((1, lengths), (-1, lengths[::-1]))]
        for f in (np.minimum, np.maximum)
    )
    # The slice that holds the change is as slow as the dim side, or lies between the two.
    contrast = np.maximum(low[0] / high[1], low[1] / high[0]) * allowed
    vast = lengths.max() > _BRIGHTER * lengths.min() and contrast.max() > np.sqrt(_BRIGHTER)
    return int(contrast.argmax()) + 1 if vast else None


def _make_up_change(table: Array, allowed: Array) -> int | None:
    """Pearson's test of the tags before against those after, at the edge where it is greatest."""
    before = table.cumsum(axis=0, dtype=float)
    before, total = before[:-1, before[-1] > 0], before[-1, before[-1] > 0]
    share = (before.sum(axis=1) / total.sum())[:, None]
    excess = before - share * total
    scores = (excess**2 / (share * (1 - share) * total)).sum(axis=1) * allowed
    k = int(scores.argmax())
    moved = np.abs(excess[k]).sum() / (2 * total.sum() * share[k, 0] * (1 - share[k, 0]))
    # A photon's tags come together, which can double the statistic.
    clear = scores[k] > 2 * (total.size + _SIGMAS * np.sqrt(2 * total.size) + 10)
    return k + 1 if clear and moved > _CHANGE_THAT_MATTERS else None
