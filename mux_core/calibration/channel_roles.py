"""What tags alone say of their channels: the sync, the lines that cross, and their order."""

import threading
from dataclasses import dataclass, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.delays import FARTHEST
from mux_core.calibration.lags import index_pairs
from mux_core.calibration.sync import find_sync
from mux_core.execution.parallel import check_cancel
from mux_core.stream.stretches import Stretch

_WINDOWS = [FARTHEST // 4**k for k in range(5, -1, -1)]  # within which cables may differ
_MOST_PAIRS = 2_000_000
_SIGMAS = 5.0
_CLEARLY = 3  # times as many coincidences with one side as with the other
_MOST = 0.8  # of the coincidences
_STEADY = 0.9  # share of a sync's intervals that are within 1% of their median
_FEWEST_SYNCS = 20


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs of tags from all over a recording, in order. Each tag's run lasts `until` some time."""

    lines: Array
    times: Array
    until: Array

    def take(self, which: Array | slice) -> "Runs":
        return Runs(self.lines[which], self.times[which], self.until[which])

    def stretch(self) -> Stretch:
        return Stretch.of(self.lines, self.times)


def find_sync_line(tags: Runs) -> tuple[int, float] | None:
    """Return the line with which the light rises and falls, and the time between its pulses.

    It ticks steadily or, behind a conditional filter, is by far the busiest.
    """
    counts = np.bincount(tags.lines)
    busiest = counts > 1.5 * np.sort(counts)[-2:][0]
    by_line = np.split(tags.times[np.argsort(tags.lines, kind="stable")], counts.cumsum())
    for line in np.flatnonzero(counts > _FEWEST_SYNCS).tolist():
        usual = float(np.median(gaps := np.diff(by_line[line])))
        steady = np.mean(np.abs(gaps - usual) < usual / 100) > _STEADY
        if not (steady or busiest[line]) or counts[line] == counts.sum():
            continue
        light = replace(tags.take(tags.lines != line).stretch(), syncs=by_line[line])
        sync = find_sync(light, light, usual if steady else None, 1)
        if sync.period and sync.locked and (steady or sync.kept):
            return line, sync.period / sync.divider
    return None


def find_sides(
    tags: Runs, n_lines: int, period: float | None, cancel: threading.Event | None
) -> Array | None:
    """Return +1 or -1 for each line so that photons join unlike lines, and 0 where it is unclear.

    It is None if one such split does not explain most of the coincidences.
    """
    found = []
    for window in _WINDOWS:
        check_cancel(cancel)
        found.append(_coincidences(tags, n_lines, window, period))
    totals = np.array([excess.sum() for excess, _ in found])
    surely = totals - _SIGMAS * np.sqrt([2 * variance.sum() for _, variance in found])
    if surely.max() <= 0:
        return None
    (excess, variance), *wider = found[np.argmax(totals > _MOST * surely.max()) :]
    # The sides grow from the strongest link, so bright spots that only dim light joins still agree.
    sides = np.zeros(n_lines, np.int64)
    sides[list(np.unravel_index(excess.argmax(), excess.shape))] = 1, -1
    for _ in range(n_lines):
        sides, before = _opposite(sides, excess, variance), sides
        if np.array_equal(sides, before):
            break
    if 2 * excess[np.ix_(sides > 0, sides < 0)].sum() < _MOST * excess.sum():
        return None
    for links in wider:  # for longer cables
        sides = np.where(sides, sides, _opposite(sides, *links))
    return sides


def _opposite(sides: Array, excess: Array, variance: Array) -> Array:
    """Return the side of each line that clearly fires with the lines of the other."""
    members = np.column_stack([sides < 0, sides > 0]).astype(float)
    links, noise = excess @ members, np.sqrt(variance @ members + 1)
    clear = (links > _SIGMAS * noise) & (links > _CLEARLY * links[:, ::-1])
    return clear @ np.array([1, -1])


def _coincidences(
    tags: Runs, n_lines: int, window: int, period: float | None
) -> tuple[Array, Array]:
    """Return how often each two lines fire within `window` beyond chance, and chance's variance.

    Chance is counted a whole number of pulses later, where different photons coincide as often.
    """
    lines, times = tags.lines.astype(np.int64), tags.times
    later = round(np.ceil(3 * window / (period or 1)) * (period or 1))
    chosen = np.flatnonzero(times + later + window <= tags.until)
    some = chosen[:: 1 + chosen.size // 1000]
    crowd = (np.searchsorted(times, times[some] + 3 * window) - some).sum() / max(some.size, 1)
    chosen = chosen[:: (step := 1 + int(chosen.size * crowd / _MOST_PAIRS))]

    def count(firsts: Array, until: int) -> Array:
        own, other = index_pairs(firsts, np.searchsorted(times, times[chosen] + until, "right"))
        table = np.bincount(lines[chosen[own]] * n_lines + lines[other], minlength=n_lines**2)
        table = table.reshape(n_lines, n_lines) * ~np.eye(n_lines, dtype=bool)
        return table + table.T

    near = count(chosen + 1, window)
    far = count(np.searchsorted(times, times[chosen] + later - window), later + window)
    return step * (near - far / 2), step**2 * 0.75 * far


def find_plate(tags: Runs, lines: list[int]) -> int:
    """Return the one of a delay-line camera's lines whose lags to the others vary least.

    Its tags do not depend on the photon's place, while those of each end do.
    """
    times = {line: tags.times[tags.lines == line] for line in lines}

    def spread(one: Array, other: Array) -> float:
        nearest = other[np.searchsorted((other[1:] + other[:-1]) // 2, one)]
        return float(np.ptp(np.quantile(nearest - one, [0.1, 0.9])))

    return min(lines, key=lambda k: sum(spread(times[k], other) for other in times.values()))


def find_order(lines: Array) -> list[int] | None:
    """Return the lines of one side as they lie, from their tags under a spot that moves.

    Lines are neighbours if their tags follow each other more often than by chance, whatever the
    spot's path. The end that is lit first comes first. It is None unless two halves of the tags
    give the same order.
    """
    names, lines = np.unique(lines, return_inverse=True)
    if names.size < 3:
        return None
    one, other = (_chain(lines[k:-1:2], lines[k + 1 :: 2], names.size) for k in (0, 1))
    if one is None or other not in (one, one[::-1]):
        return None
    first, last = (np.quantile(np.flatnonzero(lines == one[end]), 0.01) for end in (0, -1))
    return names[one if first < last else one[::-1]].tolist()


def _chain(before: Array, after: Array, n_lines: int) -> list[int] | None:
    """Order lines by the Fiedler vector of their links; None if two successive ones have none."""
    seen = np.bincount(before * n_lines + after, minlength=n_lines**2).reshape(n_lines, n_lines)
    seen = seen + seen.T
    counts = seen.sum(axis=1).clip(1)
    chance = np.outer(counts, counts) / counts.sum()
    links = (seen - chance - _SIGMAS * np.sqrt(chance + 1)).clip(0) / chance
    order = np.argsort(np.linalg.eigh(np.diag(links.sum(axis=1)) - links)[1][:, 1])
    return order.tolist() if links[order[:-1], order[1:]].all() else None
