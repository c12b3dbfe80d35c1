"""Frames on any wiring, resolved once into what a pass of the solver needs, and that pass."""

import math
import threading
from typing import NamedTuple

import numpy as np

from mux_core.arguments import ALWAYS_ON, Array, check_memory
from mux_core.camera.sources import Sources
from mux_core.data.candidates import STRAY, find_candidates, frame_spans
from mux_core.data.records import Records, spans
from mux_core.execution.jit import kernel
from mux_core.execution.parallel import Progress, run
from mux_core.likelihood.model import Sums
from mux_core.likelihood.wired.components import FORCED, FREE, LONE, split
from mux_core.likelihood.wired.diagram import MOST_NODES, evaluate
from mux_core.likelihood.wired.propagation import propagate

_NODES_A_FRAME, _ALL_NODES = 400, (1 << 22, 1 << 25)  # what diagrams may cost, and its limits


class Chunk(NamedTuple):
    """The components of a span of frames; see `Components`."""

    sources: Array  # int32: their candidates
    sizes: Array
    code: Array
    weights: Array  # how often each occurred

    def messages(self) -> Array:
        """Where belief propagation starts."""
        return np.ones(self.sizes[self.sizes[:, 3] == 0, 2].sum(), np.float32)


class Resolved(NamedTuple):
    """All that the likelihood needs of some frames."""

    roles: Array  # (4, sources): the frames in which each was forced, free, lone or in a component
    chunks: list[Chunk]
    impossible: bool  # whether a fired line has no candidate
    approximate: float  # frames with a component that has no diagram


def node_limit(records: Records, sources: Sources, n_frames: int, *, background: bool) -> int:
    """Return how large a diagram may be, if all of them together are to stay affordable.

    It follows from a sample of the frames. An attempt that passes the limit is paid for too.
    """
    n_records = records.numbers.size
    pieces = spans(n_records, 16)
    pieces = pieces[:: max(1, len(pieces) // 16)]
    sample = [find_candidates(records, span, sources, background=background) for span in pieces]
    share = sum(last - first for first, last in pieces) / max(n_records, 1)
    budget, limit = share * np.clip(float(_NODES_A_FRAME * n_frames), *_ALL_NODES), 64
    while limit < MOST_NODES:
        more = min(4 * limit, MOST_NODES)
        sizes = np.concatenate([split(c, sources, more, lone=background).sizes for c in sample])
        if np.where(sizes[:, 3], sizes[:, 2] // 2, more).sum() > budget:
            break
        if sizes[:, 3].all():
            return min(max(4 * more, 4096), MOST_NODES)
        limit = more
    return limit


def resolve(
    records: Records,
    weights: Array,
    sources: Sources,
    most_nodes: int,
    *,
    background: bool,
    cancel: threading.Event | None = None,
) -> Resolved:
    """Resolve frames, of which each counts with its weight."""
    roles, lock = np.zeros((4, len(sources))), threading.Lock()
    pieces, sizes = frame_spans(records, sources), []

    def work(span: tuple[int, int]) -> tuple[Chunk, bool, float]:
        found, own = (
            find_candidates(records, span, sources, background=background),
            weights[span[0] :],
        )
        parts = split(found, sources, most_nodes, lone=background)
        with lock:  # whole numbers, so the order does not matter
            _count(found.starts, found.sources, parts.roles, own, roles)
            sizes.append(2 * parts.code.nbytes + 4 * parts.places.nbytes)
            check_memory(np.mean(sizes) * (len(pieces) - len(sizes)), "Resolving these frames")
        frames, exact = parts.sizes[:, 0], parts.sizes[:, 3] > 0
        chunk = Chunk(found.sources[parts.places], parts.sizes, parts.code, own[frames])
        return chunk, bool((found.kinds == STRAY).any()), own[np.unique(frames[~exact])].sum()

    chunks, strays, approximate = zip(*run(work, pieces, cancel=cancel), strict=True)
    return Resolved(roles, [c for c in chunks if c.sizes.size], any(strays), sum(approximate))


@kernel
def _count(starts: Array, sources: Array, roles: Array, weights: Array, counts: Array) -> None:
    for t in range(starts.size - 1):
        for c in range(starts[t], starts[t + 1]):
            counts[roles[c], sources[c]] += weights[t]


def sweep(
    resolved: Resolved,
    sources: Sources,
    live: Array,
    rates: Array,
    messages: list[Array],
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Sums:
    """Evaluate every frame at the sources' `rates`. `messages`, one a chunk, are updated.

    Each source could be seen in `live` frames.
    """
    rates = np.minimum(rates, ALWAYS_ON)
    on, off = -np.expm1(-rates), np.exp(-rates)
    forced, free, lone = (resolved.roles[role] for role in (FORCED, FREE, LONE))
    silent = live - resolved.roles.sum(axis=0)
    lift = 1 / np.maximum(on, 1e-150)
    g, g_squared = free + forced * lift, free + forced * lift**2
    with np.errstate(divide="ignore"):
        total = np.log(on, out=np.zeros(on.size), where=forced > 0) * forced - silent * rates
    log_likelihood = total.sum() + _add_lone(lone, sources.lines, on, rates, g, g_squared)

    def work(k: int) -> tuple[float, Array]:
        return chances(resolved.chunks[k], messages[k], on, off)

    answers = run(work, range(len(messages)), progress=progress, cancel=cancel)
    for chunk, (log_chance, own) in zip(resolved.chunks, answers, strict=True):
        log_likelihood += log_chance
        _add(chunk, own, g, g_squared)
    possible = math.isfinite(log_likelihood) and not resolved.impossible
    return Sums(float(log_likelihood) if possible else -math.inf, g, g_squared)


@kernel
def chances(chunk: Chunk, messages: Array, on: Array, off: Array) -> tuple[float, Array]:
    """Return the log of the chance that the components' lines fire, and each candidate's g."""
    sources, sizes, code, weights = chunk
    most = longest = 0
    for k in range(len(sizes)):
        most, longest = max(most, sizes[k, 1]), max(longest, sizes[k, 2])
    own_on, own_off, g = np.empty(most), np.empty(most), np.empty(sources.size)
    one, other = np.empty(longest + 2), np.empty(longest + 2)
    total, first, word, told = 0.0, 0, 0, 0
    for k in range(len(sizes)):
        count, words = sizes[k, 1], sizes[k, 2]
        for c in range(count):
            own_on[c], own_off[c] = on[sources[first + c]], off[sources[first + c]]
        own_code, own_g = code[word : word + words], g[first : first + count]
        if sizes[k, 3]:
            total += weights[k] * evaluate(own_code, own_on, own_off, one, other, own_g)
        else:
            own_told = messages[told : told + words]
            total += weights[k] * propagate(own_code, own_told, own_on, own_off, one, other, own_g)
            told += words
        first, word = first + count, word + words
    return total, g


@kernel
def _add(chunk: Chunk, own: Array, g: Array, g_squared: Array) -> None:
    first = 0
    for k in range(len(chunk.sizes)):
        for c in range(first, first + chunk.sizes[k, 1]):
            g[chunk.sources[c]] += chunk.weights[k] * own[c]
            g_squared[chunk.sources[c]] += chunk.weights[k] * own[c] ** 2
        first += chunk.sizes[k, 1]


@kernel
def _add_lone(
    counts: Array, lines: Array, on: Array, rates: Array, g: Array, g_squared: Array
) -> float:
    """Either the source was on, or the backgrounds of all its lines were."""
    total = 0.0
    for source in np.flatnonzero(counts):
        width, count, chance = np.sum(lines[source] >= 0), counts[source], 1.0
        for k in range(width):
            chance *= on[lines[source, k]]
        chance = on[source] + (1 - on[source]) * chance
        total += count * math.log(chance)
        g[source] += count / chance
        g_squared[source] += count / chance**2
        for k in range(width):
            others = 1 - on[source]
            for j in range(width):
                others *= on[lines[source, j]] if j != k else 1.0
            lift = (on[source] + others) / chance
            g[lines[source, k]] += count * lift
            g_squared[lines[source, k]] += count * lift**2
    return total


def products(
    records: Records,
    weights: Array,
    sources: Sources,
    most_nodes: int,
    rates: Array,
    *,
    background: bool,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Array:
    """Return the weighted sum over the frames of g g'. One more entry of g is 1."""
    rates = np.minimum(rates, ALWAYS_ON)
    on, off = -np.expm1(-rates), np.exp(-rates)

    def work(span: tuple[int, int]) -> tuple[Array, Array, Array, Array]:
        found = find_candidates(records, span, sources, background=background)
        parts = split(found, sources, most_nodes, lone=False)
        chunk = Chunk(
            found.sources[parts.places], parts.sizes, parts.code, np.ones(len(parts.sizes))
        )
        g = np.where(found.forced, 1 / np.maximum(on[found.sources], 1e-150), 1.0)
        g[parts.places] = chances(chunk, chunk.messages(), on, off)[1]
        return found.starts, found.sources, g, weights[span[0] :]

    matrix, pieces = np.zeros((len(sources) + 1,) * 2), frame_spans(records, sources)
    for first in range(0, len(pieces), 8):
        for answer in run(work, pieces[first : first + 8], cancel=cancel):
            _add_products(*answer, matrix)
        if progress is not None:
            progress(min(1, (first + 8) / len(pieces)))
    return matrix


@kernel
def _add_products(starts: Array, sources: Array, g: Array, weights: Array, matrix: Array) -> None:
    for t in range(starts.size - 1):
        matrix[-1, -1] += weights[t]
        for a in range(starts[t], starts[t + 1]):
            row, value = matrix[sources[a]], weights[t] * g[a]
            row[-1] += value
            for b in range(starts[t], starts[t + 1]):
                row[np.uint32(sources[b])] += value * g[b]
