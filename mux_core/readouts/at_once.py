"""Candidates and exposure in pulsed light, wherever a photon fires its pixel's lines at once.

Tags on held lines are not heeded. So a line sees nothing until it has recovered for certain, and
the shape of its recovery does not matter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.sources import Sources
from mux_core.camera.timing import Timing
from mux_core.errors import MuxError
from mux_core.execution.jit import kernel
from mux_core.readouts.pulsed import (
    FURTHEST_TAG,
    GRADES,
    LISTED,
    MOST_TAGS,
    PARTIAL,
    PLAIN,
    WHOLE,
    Candidates,
    Cells,
    cover,
    position,
)
from mux_core.stream.stretches import Stretch

_NEVER = 1 << 62
_ORDER_SCALE = 0.83  # jitters: of the logistic chance that of two tags the earlier came first
_FAINTEST = 0.02  # such a chance, below which a candidate is left out
_HOLDS_A_BLOCK, _TAGS_A_BLOCK, _FEWEST_BLOCKS, _SIGMAS = 4, 8, 32, 4  # to see the light vary
_LEAST_LEFT = 0.05  # of the time for which a pixel was live, however bright the rest was
_MOST_CHOICES = 6  # tags near a first one, of which every subset is tried


class _Wires(NamedTuple):
    firsts: Array  # line l has the entries from firsts[l] to firsts[l + 1]
    pixels: Array  # of each entry
    others: Array  # (lines of a pixel − 1, entries): its other lines, then the number of lines
    hold: Array  # of each line


@dataclass(frozen=True, eq=False)
class AtOnce:
    """A wiring as the kernels read it. Of pixels that share their lines, one stands for all."""

    wires: _Wires
    timing: Timing
    lines: Array  # (pixels, most lines), with -1 for none

    @classmethod
    def of(cls, sources: Sources, timing: Timing) -> "AtOnce":
        if sources.lines.shape[1] > MOST_TAGS:
            raise MuxError(f"Arrival times need a wiring with at most {MOST_TAGS} lines a pixel.")
        used, chosen = np.unique(sources.of_pixel, return_index=True)
        chosen, used = chosen[used >= 0], used[used >= 0]
        lines = np.full((sources.of_pixel.size, sources.lines.shape[1]), -1, np.int32)
        lines[chosen] = sources.lines[used]
        pixels, places = np.nonzero(lines >= 0)
        order = np.argsort(lines[pixels, places], kind="stable")
        pixels, places = pixels[order], places[order]
        firsts = np.searchsorted(lines[pixels, places], np.arange(sources.n_lines + 1))
        columns = np.arange(lines.shape[1] - 1)[:, None]
        others = np.where(lines < 0, sources.n_lines, lines)[pixels, columns + (columns >= places)]
        # Held for two windows at least, a line has one live tag within reach of any other.
        hold = np.maximum(np.asarray(timing.hold_off, np.int64), 2 * timing.pair_window + 1)
        wires = _Wires(firsts, pixels.astype(np.int32), others.astype(np.uint32, "C"), hold)
        return cls(wires, timing, lines)

    def candidates(self, stretch: Stretch) -> Candidates:
        """List the pixels whose every line has a tag within the window or is held."""
        window, n_tags = self.timing.pair_window, stretch.times.size
        # The grade is the time from the first tag to the last.
        reaches, counts = np.linspace(0, window + 0.5, GRADES + 1), np.arange(1, MOST_TAGS + 1)
        volumes = counts[:, None] * np.diff(reaches ** (counts[:, None] - 1))
        volumes[0] = 1
        scale, room = _ORDER_SCALE * max(self.timing.jitter, 1), 5 * n_tags + 1
        while True:
            out = Candidates.empty(stretch, room)
            timing = window, scale, 1 / volumes.ravel()
            _list(stretch.lines, stretch.times, *self.wires, *timing, *out[2:])
            if out.starts[-1] < room:
                return out.filled()
            room = out.starts[-1] + 1

    def exposure(self, stretch: Stretch, cells: Cells) -> Array:
        """See `Readout.exposure`."""
        n_pixels, hold = len(self.lines), self.wires.hold
        turns = cells.turns(stretch, np.append(stretch.times, [stretch.begin, stretch.end]))
        steps = cells.new_steps(2 * n_pixels + hold.size + 1)
        clock = cells.table, turns, hold / cells.period, self.timing.pair_window / cells.period
        _held(stretch.lines, *self.wires[:3], *clock, n_pixels, steps)
        shared, all_held, lines = np.split(cells.covered(steps), [n_pixels, 2 * n_pixels])
        pulses, lines[-1] = lines[-1].copy(), 0
        any_held = sum(lines[column] for column in self.lines.T) - shared
        all_held = np.where(self.lines[:, 1:2] >= 0, all_held, any_held)
        # Lines are held while the light is bright, so time counts by its brightness.
        brighter = 1 + _variation(stretch, cells.period, hold.max())
        held = np.array([any_held, all_held])
        any_held, all_held = np.minimum(held * brighter, pulses - _LEAST_LEFT * (pulses - held))
        return np.maximum([pulses - any_held, any_held - all_held], 0)


def _variation(stretch: Stretch, period: float, hold: int) -> float:
    """Return the variance of a slowly changing brightness over its mean squared, or 0.

    It is the covariance of the tags in neighbouring blocks of whole periods, which noise spares.
    """
    times = stretch.times[stretch.own]
    shortest = max(_HOLDS_A_BLOCK * hold, _TAGS_A_BLOCK * stretch.duration / max(times.size, 1))
    edges = np.arange(0, stretch.duration + 1, np.ceil(shortest / period) * period)
    counts = np.diff(np.searchsorted(times, stretch.begin + edges.astype(np.int64)))
    if counts.size < _FEWEST_BLOCKS or not counts.any():
        return 0.0
    excess = counts / counts.mean() - 1
    found, noise = np.mean(excess[1:] * excess[:-1]), excess.var() / np.sqrt(counts.size)
    return float(found) if found > _SIGMAS * noise else 0.0


@kernel
def _list(
    lines: Array,
    times: Array,
    firsts: Array,
    members: Array,
    others: Array,
    hold: Array,
    window: int,
    scale: float,
    inverse_volumes: Array,
    starts: Array,
    kinds: Array,
    tags: Array,
    pixels: Array,
    lags: Array,
    states: Array,
    grades: Array,
    densities: Array,
) -> None:
    """Candidates for which there is no room are only counted."""
    none, n, ahead, last = hold.size, 0, 0, tags.size - 1
    until, latest = np.empty(none + 1, np.int64), np.empty(none + 1, np.int64)
    latest_time, passed = np.empty(none + 1, np.int64), np.empty(members.size + 1, np.int64)
    near, first_chance = np.empty(MOST_TAGS, np.int64), np.empty(MOST_TAGS)
    for line in range(none + 1):
        until[line], latest_time[line] = _NEVER if line == none else -_NEVER, -_NEVER
    for k in range(times.size):
        now, n_passed = times[k], 0
        while ahead < times.size and times[ahead] <= now + window:
            line = lines[ahead]
            if times[ahead] >= until[line]:
                kinds[ahead], latest[line], latest_time[line] = LISTED, ahead, times[ahead]
            until[line] = times[ahead] + hold[line]
            ahead += 1
        if others.shape[0] == 1 and ahead == k + 2 and kinds[k] == kinds[k + 1] == LISTED:
            lag = times[k + 1] - now
            apart = k == 0 or times[k - 1] < now - window
            if (
                apart
                and 2 * lag < window
                and (ahead == times.size or times[ahead] > now + lag + window)
            ):
                for entry in range(np.uint64(firsts[lines[k]]), np.uint64(firsts[lines[k] + 1])):
                    if others[0, entry] == lines[k + 1]:
                        to, grade = min(n, last), GRADES + int(lag * GRADES / (window + 0.5))
                        tags[to], pixels[to], lags[to] = 3, members[entry], (lag + 1) // 2
                        states[to], grades[to], densities[to] = WHOLE, grade, inverse_volumes[grade]
                        kinds[k], kinds[k + 1], n = PLAIN, PLAIN, n + 1
                        break
        if kinds[k] == LISTED:
            for entry in range(np.uint64(firsts[lines[k]]), np.uint64(firsts[lines[k] + 1])):
                passed[np.uint64(n_passed)] = entry
                n_passed += until[others[0, entry]] > now
        for i in range(n_passed):
            # A line with a tag nearby has the photon's own, or one that came first and blinded it.
            at, n_near, n_missing, chance = passed[i], 0, 0, 1.0
            for place in range(others.shape[0]):
                other = others[place, at]
                if latest_time[other] >= now - window:
                    earlier = 1 / (1 + np.exp((latest_time[other] - now) / scale))
                    if k < latest[other] <= k + FURTHEST_TAG:
                        near[n_near], first_chance[n_near] = latest[other], earlier
                        n_near += 1
                        continue
                    chance *= earlier
                elif until[other] <= now:
                    chance = 0.0
                    break
                n_missing += other != none
            every = (1 << n_near) - 1
            for subset in range(every if n_near > _MOST_CHOICES else 0, every + 1):
                mask, count, total, longest, density = 1, 1, 0, 0, chance
                for j in range(n_near):
                    if subset >> j & 1:
                        lag = times[near[j]] - now
                        mask, count = mask | 1 << (near[j] - k), count + 1
                        total, longest = total + lag, max(longest, lag)
                    else:
                        density *= first_chance[j]
                to, grade = min(n, last), 0
                lags[to] = 0
                if count > 1:
                    grade = GRADES * (count - 1) + int(longest * GRADES / (window + 0.5))
                    lags[to] = total / count + 0.5
                tags[to], pixels[to], grades[to] = mask, members[at], grade
                states[to] = WHOLE if subset == every and not n_missing else PARTIAL
                densities[to] = density * inverse_volumes[grade]
                n += density > _FAINTEST
        starts[k + 1] = n


@kernel
def _held(
    lines: Array,
    firsts: Array,
    members: Array,
    others: Array,
    table: Array,
    turns: Array,
    hold: Array,
    window: float,
    n_pixels: int,
    steps: Array,
) -> None:
    """Cover rows of `steps`, between the last two `turns`.

    For each pixel there is the time that its lines' own rows count more than once, and then the
    time for which all were held. The lines' rows follow, and last comes the whole time.
    """
    none, width = hold.size, others.shape[0]
    begin, end = position(table, turns[-2]), position(table, turns[-1])
    until, fired = np.empty(none + 1), np.empty(none + 1)
    passed = np.empty(members.size + 1, np.int64)
    for line in range(none + 1):
        until[line] = fired[line] = -np.inf
    cover(steps, 2 * n_pixels + none, begin, end, 1.0)
    for k in range(lines.size):
        line, now, n_passed = lines[k], turns[k], 0
        start = min(max(position(table, now), until[line], begin), end)
        stop = max(min(position(table, now + hold[line]), end), start)
        fired[line], until[line] = now if start > until[line] else -np.inf, stop
        cover(steps, 2 * n_pixels + line, start, stop, 1.0)
        for entry in range(np.uint64(firsts[line]), np.uint64(firsts[line + 1])):
            passed[np.uint64(n_passed)] = entry
            n_passed += width > 1 or until[others[0, entry]] > start
        for i in range(n_passed if stop > start else 0):
            at, longest, shortest = passed[i], start, stop
            first, total, count = fired[line], now, 1
            for place in range(width):
                other = others[place, at]
                if other != none:
                    longest, shortest = max(longest, until[other]), min(shortest, until[other])
                    first, total, count = min(first, fired[other]), total + fired[other], count + 1
            low = start
            if first >= now - window and count > 1:
                # A photon's own tags blind its pixel at its time, and not at that of the first.
                low = max(position(table, total / count), begin)
                early = max(position(table, first), begin)
                cover(steps, members[at], early, low, 1.0)
            if longest > start:
                cover(steps, members[at], start, min(longest, stop), 1.0)
            if shortest > start:
                cover(steps, n_pixels + members[at], low, shortest, 1.0)
