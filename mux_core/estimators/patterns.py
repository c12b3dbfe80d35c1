"""Estimators that hand an ambiguous frame to patterns of on pixels: multiphoton and random."""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from mux_core.arguments import Array, spawn_seeds
from mux_core.data.frames import Frames
from mux_core.data.result import Result
from mux_core.estimators.common import Options, conclude, flux_from_counts
from mux_core.estimators.counting import crossings, empty_frames
from mux_core.execution.bits import multiply_high, random_word
from mux_core.execution.jit import kernel
from mux_core.likelihood.row_column.batches import add_up, cell, chunks_of, gather
from mux_core.likelihood.simd import LANES, accumulate, load, splat, store, vectors

MOST_PHOTONS = 4
_UNUSED = MOST_PHOTONS**2  # pads a pattern of fewer photons; its odds are 1


def multiphoton(frames: Frames, options: Options) -> Result:
    """Share each ambiguous frame among its small patterns, by their single-photon probability."""
    frames.layout.require_rows_and_columns("Multiphoton")
    odds = np.zeros(frames.layout.tiling.table_shape)
    # With no empty frame the odds would be infinite: count half of one, as for saturation.
    singles = crossings(frames, 1, 1, cancel=options.cancel)
    odds[:, :-1, :-1] = singles / np.maximum(empty_frames(frames), 0.5)
    chunks, table = chunks_of(frames), _patterns(options.max_photons)
    return _share_out(frames, options, lambda k, on: _share(*chunks[k], odds.ravel(), *table, on))


def random(frames: Frames, options: Options) -> Result:
    """Count each ambiguous frame as one of its smallest patterns, drawn uniformly."""
    frames.layout.require_rows_and_columns(options.label)
    chunks = chunks_of(frames, cancel=options.cancel)
    seeds = spawn_seeds(options.rng, len(chunks))
    return _share_out(frames, options, lambda k, on: _draw(*chunks[k], seeds[k], on))


def _share_out(frames: Frames, options: Options, work: Callable[[int, Array], int]) -> Result:
    shape = frames.layout.tiling.table_shape
    on, dropped = add_up(
        chunks_of(frames), math.prod(shape), work, progress=options.progress, cancel=options.cancel
    )
    flux, saturated = flux_from_counts(on.reshape(shape)[:, :-1, :-1], frames.n_frames)
    return conclude(frames, options, flux, saturated, dropped=dropped)


@cache
def _patterns(max_photons: int) -> tuple[Array, Array]:
    """List the patterns that cover each a×b frame, as pixels ``j * a + i``, and their spans."""
    listed: list[tuple[int, ...]] = []
    spans = np.zeros((max_photons + 1, max_photons + 1, 2), np.int64)
    for a, b in itertools.combinations_with_replacement(range(2, max_photons + 1), 2):
        first = len(listed)
        for photons in range(b, max_photons + 1):
            for on in itertools.combinations(range(a * b), photons):
                if len({k % a for k in on}) == a and len({k // a for k in on}) == b:
                    listed.append(on + (_UNUSED,) * (MOST_PHOTONS - photons))
        spans[a, b] = first, len(listed)
    return np.array(listed, np.int64), spans


@kernel
def _share(
    groups: Array, offsets: Array, odds: Array, patterns: Array, spans: Array, on: Array
) -> int:
    """Add each frame's shares to `on`, and return the number of frames dropped."""
    room = np.int64(_UNUSED + 1)  # each literal would compile `vectors` again
    w, shares, scale = vectors(room), vectors(room), vectors(room)
    store(w, _UNUSED, splat(1.0))
    dropped = 0
    for group in groups:
        a, b, count, at = group[0], group[1], group[2], group[3]
        if a == 0 or (a > 1 and b >= len(spans)):
            dropped += count
            continue
        for batch in range(0, count, LANES):
            if a == 1:
                for j in range(b):
                    for lane in range(LANES):
                        on[cell(offsets, at, a, 0, j, lane)] += batch + lane < count
            else:
                gather(odds, offsets, at, a, b, w)
                total = splat(0.0)
                for k in range(_UNUSED + 1):
                    store(shares, k, total)
                for p in range(spans[a, b, 0], spans[a, b, 1]):
                    weight = load(w, patterns[p, 0])
                    for k in range(1, MOST_PHOTONS):
                        weight = weight * load(w, patterns[p, k])
                    total = total + weight
                    for k in range(MOST_PHOTONS):
                        accumulate(shares, patterns[p, k], weight)
                store(scale, 0, total)
                for lane in range(LANES):
                    real, possible = batch + lane < count, scale[lane] > 0
                    dropped += real and not possible
                    scale[lane] = 1 / scale[lane] if real and possible else 0.0
                for j in range(b):
                    for i in range(a):
                        for lane in range(LANES):
                            share = shares[np.uint64((j * a + i) * LANES + lane)] * scale[lane]
                            on[cell(offsets, at, a, i, j, lane)] += share
            at += (a + b) * LANES
    return dropped


@kernel
def _draw(groups: Array, offsets: Array, seed: np.uint64, on: Array) -> int:
    """Give each long line one short line, uniformly over the ways that use every short line."""
    dropped = drawn = 0
    for group in groups:
        a, b, count, at = group[0], group[1], group[2], group[3]
        if a == 0:
            dropped += count
            continue
        # ways[u] is the log of the number of ways for `left` long lines to cover u given short
        # ones, and fresh[left, u] the share of them in which the next takes one of those u.
        ways, fresh = np.full(a + 1, -np.inf), np.zeros((b + 1, a + 1))
        ways[0] = 0
        for left in range(1, b + 1):
            for u in range(min(a, left), 0, -1):
                new = math.log(u) + ways[u - 1]
                ways[u] = np.logaddexp(new, math.log(a - u) + ways[u])
                fresh[left, u] = math.exp(new - ways[u])
            ways[0] += math.log(a)
        lines = np.arange(a)  # the uncovered ones come first
        for frame in range(count):
            batch_at, u = at + frame // LANES * (a + b) * LANES, a
            for j in range(b):
                uniform = np.int64(random_word(seed, drawn) >> np.uint64(11)) * 2.0**-53
                word = random_word(seed, drawn + 1)
                drawn += 2
                if uniform < fresh[b - j, u]:
                    k = np.int64(multiply_high(word, np.uint64(u)))
                    u -= 1
                    lines[k], lines[u] = lines[u], lines[k]
                    k = u
                else:
                    k = u + np.int64(multiply_high(word, np.uint64(a - u)))
                on[cell(offsets, batch_at, a, lines[k], j, frame % LANES)] += 1
    return dropped
