"""Tags, one from each end, that pass the check. On a single line a "four" is any close pair."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.buses import PLATE, WALK_DEGREE
from mux_core.execution.jit import kernel

_NEVER = 1 << 62
_BYTES_A_FOUR = 200  # with what is made of it
_TERMS = WALK_DEGREE + 1


class Ends(NamedTuple):
    """Tags line after line, each line's in order of time between two that are infinitely far."""

    times: Array
    starts: Array  # of each of five lines, and the end of the last
    sources: Array  # where each tag was among those given; -1 for the far ones

    @classmethod
    def of(cls, lines: Array, times: Array, offsets: Array) -> "Ends":
        """Sort tags by line, and take each line's offset off its times."""
        return cls(*_by_line(lines, times, offsets))

    def line(self, line: int) -> Array:
        """Return the times of one line."""
        return self.times[self.starts[line] + 1 : self.starts[line + 1] - 1]


class Search(NamedTuple):
    """Where photons are sought, once offsets have brought places and check about zero."""

    offsets: Array  # of each of five lines
    half: Array  # the greatest place on each bus; 0 for the second of a single line
    walk: Array  # as `Buses.walk_ps`, then the least and greatest lit place of each bus
    slack: float  # the most that the walk can be

    @classmethod
    def of(
        cls, spans: Array, check: float = 0, walk: tuple[float, ...] = (), lit: Array | None = None
    ) -> "Search":
        """Return the search between the least and greatest places of each bus in `spans`."""
        offsets, half, box = np.zeros(PLATE + 1, np.int64), np.zeros(2), np.tile([-1.0, 1], (2, 1))
        for bus, (low, high) in enumerate(spans):
            shift = round((low + high) / 4)
            offsets[2 * bus : 2 * bus + 2] = np.array([shift, -shift]) - bus * round(check)
            half[bus] = max(high - 2 * shift, 2 * shift - low)
            box[bus] = (spans if lit is None else lit)[bus] - 2 * shift
        terms = np.array(walk or np.zeros(_TERMS**2))
        terms[0] += check - round(check)
        grid = np.linspace(-1, 1, 17)
        most = np.abs(np.polynomial.polynomial.polygrid2d(grid, grid, terms.reshape(_TERMS, -1)))
        return cls(offsets, half, np.concatenate([terms, box.ravel()]), 1.1 * float(most.max()))

    @property
    def centres(self) -> Array:
        """What the offsets take off the places of each bus."""
        return self.offsets[0:4:2] - self.offsets[1:4:2]


@dataclass(frozen=True)
class Fours:
    """Fours, with their tags as indices into `Ends`."""

    tags: Array  # (n, 4), or (n, 2)
    times: Array  # the column bus's mid-time
    x: Array
    y: Array
    residuals: Array  # the check less its walk

    def __len__(self) -> int:
        return self.times.size

    def __getitem__(self, chosen: Array | slice) -> "Fours":
        chosen = np.arange(len(self))[chosen]
        return Fours(*(getattr(self, field.name).take(chosen, axis=0) for field in fields(self)))

    def undisputed(self) -> "Fours":
        """Return those that share no tag with another."""
        return self[_undisputed(self.tags, self.tags.max(initial=0) + 1)]


def find_fours(ends: Ends, search: Search, window: float, stride: int = 1) -> Fours:
    """Return the fours whose residual is within `window`, of every `stride`-th tag on line 0."""
    room = 2 * ends.starts[1] // stride + 16
    while True:
        tags, times = np.empty((room, 4), np.int32), np.empty(room, np.int64)
        values = np.empty((3, room))
        sought = search.half, search.walk, search.slack, float(window), stride
        n = _fours(ends.times, ends.starts, *sought, tags, times, values)
        if n <= room:
            members = tags[:n] if search.half[1] else tags[:n, :2].copy()
            return Fours(members, times[:n], *values[:, :n])
        room = n
        check_memory(
            _BYTES_A_FOUR * room, f"Listing {n:,} fours among {ends.times.size:,} crowded tags"
        )


def nearest(times: Array, among: Array) -> Array:
    """Return the index of the closest of two or more ordered times."""
    after = np.searchsorted(among, times).clip(1, among.size - 1)
    return after - (times - among[after - 1] < among[after] - times)


@kernel
def walk_at(walk: Array, x: float, y: float) -> float:
    """Return the walk at a place. Beyond the lit places it stays as at their edge."""
    box = _TERMS * _TERMS
    x = min(max(2 * (x - walk[box]) / (walk[box + 1] - walk[box]) - 1, -1.0), 1.0)
    y = min(max(2 * (y - walk[box + 2]) / (walk[box + 3] - walk[box + 2]) - 1, -1.0), 1.0)
    total = 0.0
    for i in range(_TERMS):
        inner = 0.0
        for j in range(_TERMS):
            inner = inner * y + walk[box - 1 - _TERMS * i - j]
        total = total * x + inner
    return total


@kernel
def _by_line(lines: Array, times: Array, offsets: Array) -> tuple[Array, Array, Array]:
    starts, places = np.zeros(PLATE + 2, np.int64), np.zeros(PLATE + 2, np.int64)
    for k in range(lines.size):
        starts[lines[k] + 1] += 1
    n = lines.size + 2 * (PLATE + 1)
    ordered, sources = np.empty(n, np.int64), np.empty(n, np.int64)
    for line in range(PLATE + 1):
        starts[line + 1] += starts[line] + 2
        first, last = starts[line], starts[line + 1] - 1
        ordered[first], ordered[last], sources[first], sources[last] = -_NEVER, _NEVER, -1, -1
        places[line] = first + 1
    for k in range(lines.size):
        place = places[lines[k]]
        ordered[place], sources[place] = times[k] - offsets[lines[k]], k
        places[lines[k]] += 1
    return ordered, starts, sources


@kernel
def _fours(
    t: Array,
    starts: Array,
    half: Array,
    walk: Array,
    slack: float,
    window: float,
    stride: int,
    tags: Array,
    times: Array,
    values: Array,
) -> int:
    """Fill in the fours as far as there is room, and return how many there are."""
    n, wide, high = 0, int(half[0]), int(half[1])
    loose = int(2 * (window + slack)) + 1  # twice the check
    far = (wide + high + loose) // 2 + 1
    first_b, first_c, first_d = starts[1], starts[2], starts[3]
    for a in range(1, starts[1] - 1, stride):
        now = t[a]
        while t[first_b] < now - wide:
            first_b += 1
        while t[first_c] < now - far:
            first_c += 1
        while t[first_d] < now - far:
            first_d += 1
        for b in range(first_b, starts[2]):
            x = now - t[b]
            if x < -wide:
                break
            if high == 0:
                if n < times.size:
                    tags[n, 0], tags[n, 1], times[n] = a, b, now - x // 2
                    values[0, n], values[1, n], values[2, n] = x, 0.0, 0.0
                n += 1
            for c in range(first_c, starts[3]):
                if t[c] > now + far:
                    break
                for d in range(first_d, starts[4]):
                    y = t[c] - t[d]
                    twice = y - x - 2 * (t[c] - now) if y >= -high else -_NEVER
                    if twice < -loose:
                        break
                    if y > high or twice > loose:
                        continue
                    residual = twice / 2 - walk_at(walk, float(x), float(y))
                    if abs(residual) <= window:
                        if n < times.size:
                            tags[n, 0], tags[n, 1], tags[n, 2], tags[n, 3] = a, b, c, d
                            times[n] = now - x // 2
                            values[0, n], values[1, n], values[2, n] = x, y, residual
                        n += 1
    return n


@kernel
def _undisputed(tags: Array, n_tags: int) -> Array:
    uses, alone = np.zeros(n_tags, np.int32), np.zeros(tags.shape[0], np.bool_)
    for k in range(tags.shape[0]):
        for j in range(tags.shape[1]):
            uses[tags[k, j]] += 1
    for k in range(tags.shape[0]):
        total = 0
        for j in range(tags.shape[1]):
            total += uses[tags[k, j]]
        alone[k] = total == tags.shape[1]
    return alone
