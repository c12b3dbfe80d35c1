"""How far apart the tags of one photon lie, once their delays are off."""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.delays import FARTHEST
from mux_core.calibration.sample import Sample
from mux_core.execution.jit import kernel

SIGMAS = 5  # a pair window is at least this many jitters: 3.5 deviations of a difference
_TAGS = 300_000  # that are plenty
_LOST = 0.001  # share of the pairs that may lie outside the window
_EDGES = np.unique(np.ceil(2 ** np.arange(0, 20.1, 1 / 8)).astype(np.int64) - 1)
_BINS = 120


@dataclass(frozen=True)
class Spread:
    """The peak of coincidences: its pairs, one tag's jitter, and the window that holds them."""

    pairs: float
    jitter: float
    window: int


def measure_spread(sample: Sample) -> Spread | None:
    """Return the peak, if there is one.

    Two photons that come close together give as many pairs on one side (two rows) as across the
    sides, so those are the background, however the light is bunched.
    """
    sizes = np.diff(sample.bounds)
    if sample.lines.size < 2:
        return None
    firsts = sample.bounds[:-1]
    lasts = firsts + np.ceil(sizes * min(1, _TAGS / sample.lines.size)).astype(np.int64)
    busiest = int(sizes.argmax())
    run = sample.times[firsts[busiest] : lasts[busiest]]
    usual = np.median(run[8:] - run[:-8]) if run.size > 100 else FARTHEST
    n = int(np.searchsorted(_EDGES, np.clip(usual, 20_000 + 4 * sample.tick, FARTHEST)))
    edges = _EDGES[:n]
    shells = np.repeat(np.arange(n, dtype=np.uint8), np.diff(edges, prepend=-1))
    across, alike, same = _shell_counts(
        sample.lines, sample.times, firsts, lasts, sample.sides, shells
    )

    counts = sample.counts.astype(float)
    by_side = np.bincount(sample.tiles * (sample.sides.max() + 1) + sample.sides, counts)
    on_line, on_side, in_tile = (
        np.sum(np.square(x, dtype=float)) for x in (counts, by_side, sizes)
    )
    ticks = np.diff(edges // sample.tick, prepend=-0.5)
    flat = across[-8:].sum() / max(ticks[-8:].sum(), 1) * ticks
    backgrounds = np.cumsum(
        [
            flat,
            (alike + same) * (in_tile - on_side) / on_side,
            alike * min((in_tile - on_side) / max(on_side - on_line, 1), 8),
        ],
        axis=1,
    )
    # Element [a, b] is about the shells from a up to, and not including, b.
    seen, chance = (
        total[..., None, :] - total[..., :, None]
        for total in (np.append(0, across.cumsum()), np.pad(backgrounds, ((0, 0), (1, 0))))
    )
    chance = np.maximum(chance.max(axis=0), 0)
    excess = seen - chance
    clear = np.triu(
        excess > 5 * np.sqrt(2 * chance) + 0.05 * chance + 2 + _LOST * excess[0].clip(0)
    )
    if not clear[0].any():
        return None
    inside = int(clear.any(axis=1).argmin())
    pairs, window = excess[0, inside], edges[inside - 1]
    if pairs <= 0:
        return None
    middles = (edges + np.append(0, edges[:-1] + 1))[:inside] / 2
    jitter = np.sqrt(max(np.diff(excess[0, : inside + 1]) @ middles**2 / pairs, 0) / 2)
    return Spread(pairs, jitter, int(max(1.1 * window, SIGMAS * jitter)))


def local_window(sample: Sample, window: int) -> int | None:
    """Return the pair window that successive photons of a line need, if there are enough.

    It is far narrower than the `window` of all the pairs if a delay moves during the sample.
    """
    *ends, later = sample.close_pairs(window, 2000, crossing=True)
    steps = []
    for lines in ends:
        order = np.argsort(lines, kind="stable")
        steps.append(np.abs(np.diff(later[order]))[np.diff(lines[order]) == 0])
    if min(each.size for each in steps) < 100:
        return None
    # A step holds the jitter of four tags, and half of all normal values lie within 0.674 σ.
    jitter = min(np.median(each) for each in steps) / (2 * 0.674)
    return on_ticks(SIGMAS * jitter + 2 * sample.tick, sample.tick)


def on_ticks(window: float, tick: int) -> int:
    """Widen a window to an odd number of ticks, which it then holds whatever the delays."""
    return max(int((np.ceil(max(window / tick - 0.5, 0)) + 0.5) * tick), 2)


def differences(sample: Sample, window: int) -> tuple[Array, Array]:
    """Return the bin edges and counts of column minus row, around the peak."""
    tick = sample.tick  # bins of whole ticks show no false comb
    width = tick * max(1, round(4 * window / _BINS / tick))
    n = max(2, min(_BINS // 2, 2 * window // width + 1))
    edges = (np.arange(-n, n + 2) * width - width // tick // 2 * tick) - tick / 2
    later = sample.close_pairs(int(edges[-1]), 5000, crossing=True)[2]
    return edges, np.histogram(later, edges)[0]


@kernel
def _shell_counts(
    lines: Array, times: Array, firsts: Array, lasts: Array, sides: Array, shells: Array
) -> Array:
    """Count pairs by how far apart they are: across the sides, on one side, and on one line."""
    counts = np.zeros((3, shells[-1] + 1), np.int64)
    for tile in range(firsts.size):
        for k in range(firsts[tile], lasts[tile]):
            for j in range(k + 1, min(lasts[tile], k + 256)):
                apart, a, b = abs(times[j] - times[k]), lines[k], lines[j]
                if apart >= shells.size:
                    break
                counts[np.int64(sides[a] == sides[b]) + np.int64(a == b), shells[apart]] += 1
    return counts
