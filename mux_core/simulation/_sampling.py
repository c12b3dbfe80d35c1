"""Kernels that draw photons: first how many each frame has, then where each one lands."""

import math
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.data.records import Records
from mux_core.execution.bits import count_bits, list_bits, lowest_bit, multiply_high, random_word
from mux_core.execution.jit import inline, kernel

_ONE = np.uint64(1)
_SPARSE = 0.4  # below this many counts a frame, jump from one non-empty frame to the next
NO_LINE = 0xFFFF


class Alias(NamedTuple):
    """Walker's table: pick a slot evenly, then one of its two values by its threshold."""

    thresholds: Array  # uint64
    values: Array  # uint32, two for each slot


def alias_table(weights: Array, values: Array) -> Alias:
    """Return a table that draws `values` in proportion to `weights`."""
    table = Alias(np.empty(weights.size, np.uint64), np.repeat(values.astype(np.uint32), 2))
    _balance(weights / weights.sum() * weights.size, table, np.empty(weights.size, np.int64))
    return table


@kernel
def _balance(mass: Array, table: Alias, work: Array) -> None:
    n_light, first_heavy = 0, mass.size
    for k in range(mass.size):
        table.thresholds[k] = 0  # a slot that is never topped up holds its own value twice
        if mass[k] < 1:
            work[n_light] = k
            n_light += 1
        else:
            first_heavy -= 1
            work[first_heavy] = k
    while n_light and first_heavy < mass.size:
        light, heavy = work[n_light - 1], work[first_heavy]
        table.thresholds[light] = np.uint64(mass[light] * 2.0**64)
        table.values[2 * light + 1] = table.values[2 * heavy]
        mass[heavy] = (mass[heavy] + mass[light]) - 1
        if mass[heavy] < 1:
            work[n_light - 1] = heavy
            first_heavy += 1
        else:
            n_light -= 1


@inline
def _draw(thresholds: Array, values: Array, word: np.uint64) -> np.uint32:
    size = np.uint64(thresholds.size)
    slot = multiply_high(word, size)
    return values[slot + slot + np.uint64(word * size >= thresholds[slot])]


def poisson_table(mean: float) -> Alias:
    """The counts in a frame; for a sparse source, in a frame that is not empty."""
    reach = 10 * math.sqrt(mean) + 20  # the tails beyond hold less than 1e-20
    counts = np.arange(max(int(mean < _SPARSE), int(mean - reach)), int(mean + reach))
    log_weights = np.concatenate([[0], np.cumsum(math.log(mean) - np.log(counts[1:]))])
    return alias_table(np.exp(log_weights - log_weights.max()), counts)


def draw_counts(table: Alias, mean: float, n_frames: int, seed: np.uint64) -> tuple[Array, Array]:
    """Return the numbers of the non-empty frames among `n_frames`, and the counts in each."""
    expected = n_frames * -math.expm1(-mean)
    room = n_frames if mean >= _SPARSE else int(expected + 6 * math.sqrt(expected)) + 16
    while True:
        numbers, counts = np.empty(room, np.int64), np.empty(room, np.uint32)
        filled = _draw_counts(table, mean, n_frames, seed, numbers, counts)
        if filled >= 0:
            return numbers[:filled], counts[:filled]
        room *= 2


@kernel
def _draw_counts(
    table: Alias, mean: float, n_frames: int, seed: np.uint64, numbers: Array, counts: Array
) -> int:
    """Fill `numbers` and `counts` and return how far, or -1 if they are too short."""
    thresholds, values = table
    filled = 0
    if mean >= _SPARSE:
        for number in range(n_frames):
            count = _draw(thresholds, values, random_word(seed, number))
            numbers[np.uint64(filled)], counts[np.uint64(filled)] = number, count
            filled += count > 0
        return filled
    number = 0
    while True:
        uniform = (np.int64(random_word(seed, 2 * filled) >> np.uint64(11)) + 1) * 2.0**-53
        gap = -math.log(uniform) / mean
        if gap >= n_frames - number:
            return filled
        if filled == numbers.size:
            return -1
        number += int(gap)
        numbers[filled] = number
        counts[filled] = _draw(thresholds, values, random_word(seed, 2 * filled + 1))
        filled += 1
        number += 1


@kernel
def draw_values(table: Alias, seed: np.uint64, out: Array) -> None:
    """Fill `out` with independent draws."""
    thresholds, values = table
    for k in range(out.size):
        out[k] = _draw(thresholds, values, random_word(seed, k))


@kernel
def fire_small(places: Array, counts: Array, out: Records) -> None:
    """Turn places (``row << 16 | column``) into records, with a word of bits for each side.

    For sides up to 64. ``out.lines`` needs `SLACK` spare entries.
    """
    lines, n_rows, ends = out.lines, out.n_rows, out.starts[1:]
    row_words, col_words = (
        np.empty(counts.size + 1, np.uint64),
        np.empty(counts.size + 1, np.uint64),
    )
    last = np.zeros(places.size, np.uint8)
    end = 0
    for t in range(counts.size):
        end += counts[t]
        last[np.uint64(end - 1)] = 1
    # Frames differ in length at random, so a loop for each would mispredict every time.
    rows = cols = frame = np.uint64(0)
    for k in range(places.size):
        rows |= _ONE << np.uint64(places[k] >> 16 & 63)
        cols |= _ONE << np.uint64(places[k] & 63)
        row_words[frame], col_words[frame] = rows, cols
        frame += np.uint64(last[k])
        keep = np.uint64(last[k]) - _ONE
        rows &= keep
        cols &= keep
    filled = 0
    for t in range(counts.size):
        n_rows[t] = count_bits(row_words[t])
        filled = list_bits(row_words[t], lines, filled)
        filled = list_bits(col_words[t], lines, filled)
        ends[t] = filled


@kernel
def fire_large(places: Array, counts: Array, out: Records) -> None:
    """As `fire_small` for sides up to 4096, where one word tells which of 64 others are in use."""
    lines, words = out.lines, np.zeros(64, np.uint64)
    first = filled = 0
    for t in range(counts.size):
        for shift in (16, 0):
            used = np.uint64(0)
            for k in range(first, first + counts[t]):
                line = np.uint64(places[np.uint64(k)] >> shift & 0xFFFF)
                if line != NO_LINE:
                    words[line >> np.uint64(6)] |= _ONE << (line & np.uint64(63))
                    used |= _ONE << (line >> np.uint64(6))
            while used:
                high = np.uint64(lowest_bit(used))
                word = words[high]
                lines[np.uint64(filled)] = np.int64(high) * 64 + lowest_bit(word)
                filled += 1
                words[high] = word = word & (word - _ONE)
                used ^= np.uint64(word == 0) << high
            if shift:
                out.n_rows[t] = filled - out.starts[t]
        first += counts[t]
        out.starts[t + 1] = filled
