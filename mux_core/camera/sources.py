"""Any wiring as a list of sources: the distinct sets of lines that one count can fire.

Source k, for k below the number of lines, fires line k alone: it is that line's background, with
any pixels that have no other line. The rest fire several. Pixels with the same working lines share
a source, and only their sum can be measured.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array, check_memory

PAIR_HASH = np.uint64(0x9E3779B97F4A7C15)


class Index(NamedTuple):
    """The sources, in the form in which kernels look them up by their two lowest lines."""

    lines: Array  # int32, (sources, k): in rising order, then -1
    buckets: Array  # int32: where the sources with each hash of that pair start
    shift: np.uint64  # a pair (a, b) is in bucket (a << 16 | b) * PAIR_HASH >> shift
    partners: Array  # int32, (lines, 2): the least and greatest b that follows each a
    working: Array  # bool, for each line


@dataclass(frozen=True, eq=False)
class Sources:
    """Moves values between an image and the list of sources."""

    index: Index
    of_pixel: Array  # (m, n): the source of each pixel, or -1 if it fires no working line
    measured: Array  # (m, n): whether that source's rate is the pixel's own
    n_pixels: Array  # in each source

    @property
    def lines(self) -> Array:
        return self.index.lines

    @property
    def n_lines(self) -> int:
        return len(self.index.partners)

    def __len__(self) -> int:
        return len(self.index.lines)

    @property
    def members(self) -> tuple[Array, Array]:
        """Where the sources of each line start, and those sources, line after line."""
        members, places = np.nonzero(self.lines >= 0)
        lines = self.lines[members, places]
        return np.append(0, np.cumsum(np.bincount(lines))), members[np.argsort(lines)]

    @cached_property
    def kinds(self) -> Array:
        """A number for each line, such that no source fires two lines of one kind, as with rows."""
        (starts, members), kinds = self.members, np.zeros(self.n_lines + 1, np.int64)
        for line, own in enumerate(np.split(members, starts[1:-1])):  # greedily; 0 is no kind yet
            taken = kinds[self.lines[own]].ravel()
            kinds[line] = np.bincount(taken, minlength=taken.max() + 2).argmin()
        return kinds[:-1] - 1

    def rates(self, image: Array, lines: Array | None = None) -> Array:
        """Add up the rates of pixels, and of each line alone, for every source."""
        rates = np.bincount(self.of_pixel.ravel() + 1, image.ravel(), len(self) + 1)[1:]
        if lines is not None:
            rates[: self.n_lines] += lines
        return rates

    def pixels_of(self, values: Array) -> Array:
        """Give each pixel the value of its source, or 0 if it has none."""
        return np.append(values, np.zeros(1, values.dtype))[self.of_pixel]

    def backgrounds(self, rates: Array) -> Array:
        """Each line's background. A pixel that has no other line takes it for its own."""
        taken = np.isin(np.arange(self.n_lines), self.of_pixel[self.measured])
        return np.where(taken, 0, rates[: self.n_lines])

    def line_sums(self, values: Array) -> Array:
        """Add up, for every line, the values of the sources that fire it."""
        sums = [np.bincount(column + 1, values, self.n_lines + 1) for column in self.lines.T]
        return np.sum(sums, axis=0)[1:]

    def over_lines(self, values: Array) -> Array:
        """Return (k, sources): the value of each line of each source, and 0 where it has none."""
        return np.append(values, np.zeros(1, values.dtype))[self.lines.T]

    def flaws(self) -> tuple[str, ...]:
        """Name the pixels that fire the same lines as another, and those that fire none."""
        found = []
        twins = np.argwhere(self.pixels_of(self.n_pixels) > 1)
        if len(twins):
            a, b = np.argwhere(self.of_pixel == self.of_pixel[tuple(twins[0])])[:2].tolist()
            found.append(
                f"{len(twins):,} pixels fire the same lines as another pixel, such as {tuple(a)} "
                f"and {tuple(b)}. These twins cannot be told apart, and are not measured."
            )
        unwired = np.argwhere(self.of_pixel < 0)
        if len(unwired):
            first = tuple(unwired[0].tolist())
            found.append(
                f"Pixel {first} fires no line, and is not measured."
                if len(unwired) == 1
                else f"{len(unwired):,} pixels, such as {first}, fire no line and are not measured."
            )
        return tuple(found)


def find_sources(pixel_lines: Array, n_lines: int, dead_lines: tuple[int, ...] = ()) -> Sources:
    """Group the pixels of an (m, n, k) wiring by the working lines that they fire."""
    check_memory(24 * pixel_lines.size + 60 * pixel_lines[..., 0].size, "Indexing this wiring")
    shape, given = pixel_lines.shape[:2], pixel_lines.reshape(-1, pixel_lines.shape[2])
    sets = np.full((len(given), max(2, given.shape[1])), -1, np.int32)
    sets[:, : given.shape[1]] = given
    lost = np.isin(sets, dead_lines)
    sets[lost] = -1
    sets.view(np.uint32).sort(axis=1)  # which puts -1 last

    several = np.flatnonzero(sets[:, 1] >= 0)
    bits = max(several.size, 1).bit_length() + 1
    shift = np.uint64(64 - bits)
    pairs = sets[several, 0].astype(np.uint64) << np.uint64(16) | sets[several, 1].astype(np.uint64)
    hashes = pairs * PAIR_HASH  # an odd multiplier, so no two pairs share one
    order = np.lexsort((*sets[several, 2:].T, hashes))
    several, ordered = several[order], sets[several[order]]
    new = np.ones(len(ordered), bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)

    alone = np.full((n_lines, sets.shape[1]), -1, np.int32)
    alone[:, 0] = np.arange(n_lines)
    lines = np.concatenate([alone, ordered[new]])
    filled = np.bincount((hashes[order][new] >> shift).astype(np.int64), minlength=1 << bits)
    buckets = np.cumsum(np.concatenate([[n_lines], filled]), dtype=np.int32)
    partners = np.tile(np.array([n_lines, -1], np.int32), (n_lines, 1))
    np.minimum.at(partners[:, 0], ordered[:, 0], ordered[:, 1])
    np.maximum.at(partners[:, 1], ordered[:, 0], ordered[:, 1])

    of_pixel = sets[:, 0].copy()
    of_pixel[several] = n_lines - 1 + np.cumsum(new)
    n_pixels = np.bincount(of_pixel + 1, minlength=len(lines) + 1)[1:]
    # A pixel that a fault has left with one line looks like that line's background.
    measured = (of_pixel >= 0) & (n_pixels[of_pixel] == 1) & ((sets[:, 1] >= 0) | ~lost.any(axis=1))
    index = Index(lines, buckets, shift, partners, ~np.isin(np.arange(n_lines), dead_lines))
    return Sources(index, of_pixel.reshape(shape), measured.reshape(shape), n_pixels)
