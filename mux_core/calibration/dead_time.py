"""Dead time and recovery, from the gaps between the tags of each line.

In steady light a line is as likely to fire at one moment as at another, whatever time has passed
since its last tag. Dead time is a hole in that chance, and recovery and afterpulses disturb it.
"""

import numpy as np

from mux_core.arguments import Array

_LONGEST = 200_000_000  # dead time: 0.2 ms
_SIGNIFICANT = 12.0  # log-likelihood ratio of a hole
_POOLED = 200_000  # gaps
_STRAYS = 1000  # gaps that may lie within a hole
_FOLDED = 1000  # periods, over which a clock keeps its phase
_DARK = 0.002  # share of the gaps that may lie in the dark between pulses
_IN_A_BLOCK, _FEWEST_BLOCKS, _FLICKER = 100, 10, 0.3  # of tags, and their relative deviation
STEPS = 16  # in a dead time, at which the recovery is followed
_LATEST = 128  # step by which it must have ended
_SPANS = 2 ** np.arange(7)  # of steps, over which it is tested
_BINS = _LATEST + 4 * _SPANS[-1]
_LINES = 256  # that are tested at a time


def measure_dead_times(gaps: list[Array], tick: int, blur: int) -> Array | None:
    """Return each line's dead time, or None if the gaps show none.

    A line keeps the value that the lines have in common unless its own gaps contradict it.
    """
    share = min(1, _POOLED / max(sum(own.size for own in gaps), 1))
    together = _ordered(np.concatenate([own[: int(own.size * share) + 1] for own in gaps]), tick)
    pooled = _hole(together)
    ordered = [_ordered(own, tick) for own in gaps]
    holes = [_hole(own) for own in ordered]
    found = [hole for hole in holes if hole]
    if not pooled and not found:
        return None

    def given(common: float) -> Array:
        dead, near = np.full(len(gaps), common), max(blur, 0.02 * common)
        for line, end in enumerate(holes):
            if end and end < common - near:
                if np.diff(np.searchsorted(ordered[line], [end, common - near]))[0] >= 3:
                    dead[line] = end
            elif end and end > common + near:
                # A gradual recovery starts with few gaps on every line, so compare with the rest.
                edges = [common - near, end, end + max(end - common, common)]
                own, rest = (np.diff(np.searchsorted(x, edges)) for x in (ordered[line], together))
                if np.sqrt(own[1] * rest[0] / max(rest[1], 1)) - np.sqrt(own[0]) > 3:
                    dead[line] = end
        return dead

    common = pooled or float(np.median(found))
    dead = given(common)
    if np.count_nonzero(dead != common) > len(found) / 2:
        dead = given(np.median(found))
    return np.rint(dead).astype(np.int64)


def into_the_dark(gaps: list[Array], ends: Array, period: float, blur: int) -> tuple[Array, Array]:
    """Return dead times and their doubt, for holes whose `ends` may be only where a pulse begins.

    Longer gaps, folded on the period, show at which gaps light comes. Any time in the dark before
    a hole's end is as good as another, and the middle is furthest from the light.
    """
    share = min(1, _POOLED / max(sum(own.size for own in gaps), 1))
    pooled = np.concatenate([own[: int(own.size * share) + 1] for own in gaps])
    folded = np.sort(pooled[pooled < _FOLDED * max(period, ends.max())] % period)
    if not folded.size:
        return ends, 0 * ends
    twice, (dead, doubt) = np.concatenate([folded - period, folded]), np.zeros((2, ends.size))
    for end in np.unique(ends):
        # Faint light passes for part of a hole, so go back to the first gaps that it gave.
        own = np.concatenate([gaps[line] for line in np.flatnonzero(ends == end)])
        first = np.sort(np.append(own[(own < end) & (own > end - 0.9 * period)], [end, end]))[1]
        near = (first - blur) % period
        dark = near - twice[np.searchsorted(twice, near) - 1 - int(_DARK * folded.size)]
        half = min(dark + blur, first) / 2 * (dark > 2 * blur)
        dead[ends == end], doubt[ends == end] = first - half, half
    return dead, doubt


def find_hole(gaps: Array, tick: int) -> float | None:
    """Return where a hole at the start of any gaps ends, if there is one."""
    return _hole(_ordered(gaps, tick))


def _ordered(gaps: Array, tick: int) -> Array:
    """Sort gaps, spreading the equal ones of a coarse clock evenly over their tick."""
    if tick == 1:
        return np.sort(gaps)
    return np.sort(np.abs(gaps + tick * (np.arange(gaps.size) * 0.6180339887 % 1 - 0.5)))


def _hole(gaps: Array) -> float | None:
    """Return where a hole in sorted gaps ends, if there is one."""
    n = gaps.size
    if n < 4:
        return None
    head = gaps[: 3 * _STRAYS].astype(float)
    waited = np.cumsum(head) + head * (n - 1 - np.arange(head.size))  # by all, up to each gap
    inside = np.unique(np.geomspace(1, min(_STRAYS, n // 2), 60).astype(int))[:, None] - 1
    after = np.minimum(2 * 4 ** np.arange(6), head.size - 1 - inside)
    early, late = waited[inside] + 1, waited[inside + after] - waited[inside] + after * n / 100
    overall = (inside + after) / (early + late)
    score = inside * np.log(np.maximum(inside, 1) / early / overall)
    score = score + after * np.log(after / late / overall)
    usual = np.minimum(after / late, n / max(gaps.sum(dtype=float), 1))
    score *= (inside < 0.2 * early * usual) & (head[inside] < _LONGEST)
    k, m = np.unravel_index(score.argmax(), score.shape)
    if score[k, m] < _SIGNIFICANT:
        return None
    return float(head[inside[k, 0]] - late[k, m] / after[k, m] / n)  # less the wait for a first gap


def recovery_steps(
    gaps: list[Array], paired: list[Array], origins: Array, steps: Array, *, afterpulses: bool
) -> Array:
    """Return after how many `steps` from its origin each line gives photons at a steady rate.

    Only the gaps that end in a `paired` tag count as photons: an afterpulse on one line alone does
    no harm. An excess is taken for `afterpulses` of a whole pixel, or else left to the light.
    """
    pooled, needed = np.zeros((2, _LATEST, _SPANS.size)), np.zeros(len(gaps), np.int64)
    for first in range(0, len(gaps), _LINES):
        lines = slice(first, first + _LINES)
        curves = np.array(
            list(map(_curve, gaps[lines], paired[lines], origins[lines], steps[lines]))
        )
        excess = _excess(curves)
        busy = curves[:, 0].sum(axis=1) > 200
        needed[lines] = _settled(excess, 4.5, afterpulses) * busy
        # A line that is slower than the rest must not hold them all off.
        usual = needed[lines] <= 2 * np.quantile(needed[lines], 0.9)
        pooled += excess[:, usual].sum(axis=1)
    return np.maximum(needed, _settled(pooled, 3.5, afterpulses))


def flickers(times: Array) -> bool:
    """Tell whether one line's light varies, which would pass for afterpulses."""
    n_blocks = times.size // _IN_A_BLOCK
    if n_blocks < _FEWEST_BLOCKS:
        return False
    blocks = (times - times[0]) / (times[-1] - times[0] + 1) * n_blocks
    counts = np.bincount(blocks.astype(np.int64).clip(0, n_blocks - 1))
    return bool(counts.var() > (_FLICKER * counts.mean()) ** 2)


def _curve(gaps: Array, paired: Array, origin: float, step: float) -> tuple[Array, Array]:
    """Return the photons in each step after a tag, and how often the line had waited so long."""
    bins = np.clip((gaps - origin) / step + 1, 0, _BINS + 1).astype(np.int64)
    counts = np.bincount(2 * bins + paired, minlength=2 * _BINS + 4).reshape(-1, 2)
    return counts[1:-1, 1], np.cumsum(counts.sum(axis=1)[::-1])[::-1][1:-1]


def _excess(curves: Array) -> Array:
    """Compare each span of steps with those after it, line by line, as in a log-rank test.

    Return the photons beyond those of a level rate, and their variance: (2, lines, steps, spans).
    """
    totals = np.pad(curves.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    first = np.arange(_LATEST)[:, None]
    middle, last = first + _SPANS, first + _SPANS + np.maximum(3 * _SPANS, 16)
    (seen, waits), (all_seen, all_waits) = (
        (totals[:, :, end] - totals[:, :, first]).swapaxes(0, 1) for end in (middle, last)
    )
    share = waits / np.maximum(all_waits, 1)
    return np.array([seen - all_seen * share, all_seen * share * (1 - share)])


def _settled(excess: Array, sigmas: float, afterpulses: bool) -> Array:
    """Return the first step from which the rate of photons stays level."""
    z = excess[0] / np.sqrt(excess[1] + 1)
    recovered = (z > -sigmas).all(axis=-1)
    level = recovered & (z < sigmas).all(axis=-1) & afterpulses
    return np.where(level.any(axis=-1), level.argmax(axis=-1), recovered.argmax(axis=-1))


def gap_histogram(gaps: list[Array]) -> tuple[Array, Array]:
    """Return bin edges that grow evenly in the logarithm, and each line's counts."""
    longest = max(max(own.max(initial=0) for own in gaps), 1000)
    edges = 10 ** np.arange(2, np.log10(longest) + 0.1, 0.05)
    return edges, np.array([np.diff(np.searchsorted(np.sort(own), edges)) for own in gaps])
