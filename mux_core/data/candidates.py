"""The candidates of a frame on any wiring: the sources whose lines all fired."""

import threading
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.sources import PAIR_HASH, Index, Sources
from mux_core.data.records import Records, spans
from mux_core.execution.jit import kernel
from mux_core.execution.parallel import run

KINDS = ("single", "unambiguous", "ambiguous", "one_sided")
SINGLE, UNAMBIGUOUS, AMBIGUOUS, STRAY, EMPTY = range(5)  # the last if only dead lines fired


class Candidates(NamedTuple):
    """Frame t of a span has the candidates ``sources[starts[t]:starts[t + 1]]``."""

    starts: Array  # int64
    sources: Array  # int32
    forced: Array  # bool: whether it is the only candidate on one of its lines
    kinds: Array  # uint8, for each frame: its place in KINDS
    whole: Array  # int32, for each frame: the source that has just the fired lines, or -1


class Tally(NamedTuple):
    """Numbers of frames: of each kind, and for each source."""

    kinds: Array  # in the order of KINDS
    candidate: Array
    single: Array  # in which its lines fired and no others


def frame_spans(records: Records, sources: Sources) -> list[tuple[int, int]]:
    """Cut the frames into spans of little work: a kernel cannot be interrupted."""
    n_records = records.numbers.size
    length = records.lines.size / max(1, n_records)
    ghosts = len(sources) * (length / sources.n_lines) ** sources.lines.shape[1]
    return spans(n_records, int(np.clip(2e6 / (length**2 + 50 * ghosts + 1), 16, 25_000)))


def tally(records: Records, sources: Sources, cancel: threading.Event | None = None) -> Tally:
    """Count the candidates of all frames."""
    totals = Tally(np.zeros(EMPTY + 1, np.int64), *np.zeros((2, len(sources)), np.int64))
    lock = threading.Lock()

    def count(span: tuple[int, int]) -> None:
        found = find_candidates(records, span, sources)
        singles = found.whole[found.whole >= 0]
        with lock:
            for counts, seen in zip(totals, (found.kinds, found.sources, singles), strict=True):
                np.add.at(counts, seen, 1)

    run(count, frame_spans(records, sources), cancel=cancel)
    return totals._replace(kinds=totals.kinds[:EMPTY])


def find_candidates(
    records: Records, span: tuple[int, int], sources: Sources, *, background: bool = False
) -> Candidates:
    """Search a span of frames. With `background`, each line alone is a candidate too."""
    first, last = span
    starts = records.starts[first : last + 1]
    alone = ((sources.n_pixels[: sources.n_lines] > 0) | background) & sources.index.working
    room = 2 * int(starts[-1] - starts[0])
    while True:
        check_memory(5 * room, "Listing the pixels that may have fired")
        out = Candidates(
            np.zeros(starts.size, np.int64),
            np.empty(room, np.int32),
            np.empty(room, bool),
            np.empty(last - first, np.uint8),
            np.full(last - first, -1, np.int32),
        )
        if _search(starts, records.lines, sources.index, alone, out):
            end = out.starts[-1]
            return out._replace(sources=out.sources[:end], forced=out.forced[:end])
        room *= 4


@kernel
def _search(starts: Array, fired: Array, index: Index, alone: Array, out: Candidates) -> bool:
    """Fill `out`, unless it is too short. Sources are found from pairs of fired lines."""
    lines, buckets, shift, partners, working = index
    found, forced = out.sources, out.forced
    # 0 on a silent line, else one more than its candidates. The last entry serves "no line".
    cover = np.zeros(alone.size + 1, np.int32)
    filled = 0
    for t in range(starts.size - 1):
        first, last, begin = starts[t], starts[t + 1], filled
        cover[-1], n_fired = 3, 0
        for x in range(first, last):
            cover[fired[x]] = 1
            n_fired += working[fired[x]]
        for x in range(first, last):
            a = np.int64(fired[x])
            if alone[a]:
                if filled == found.size:
                    return False
                found[filled] = a
                filled += 1
            for y in range(x + 1, last):
                b = np.int64(fired[y])
                if b > partners[a, 1]:
                    break
                if b < partners[a, 0]:
                    continue
                bucket = np.int64(np.uint64(a << 16 | b) * PAIR_HASH >> shift)
                for source in range(buckets[bucket], buckets[bucket + 1]):
                    fits = (lines[source, 0] == a) & (lines[source, 1] == b)
                    for k in range(2, lines.shape[1]):
                        fits &= cover[lines[source, k]] > 0
                    if filled == found.size:
                        return False
                    found[filled] = source
                    filled += fits
        for c in range(begin, filled):
            for k in range(lines.shape[1]):
                cover[lines[found[c], k]] += 1
        kind = EMPTY if filled == begin else SINGLE if filled == begin + 1 else UNAMBIGUOUS
        for c in range(begin, filled):
            only = False
            for k in range(lines.shape[1]):
                only |= cover[lines[found[c], k]] == 2
            forced[c] = only
            if n_fired <= lines.shape[1] and lines[found[c], n_fired - 1] >= 0:
                out.whole[t] = found[c]
            kind = kind if only else AMBIGUOUS
        for x in range(first, last):
            kind = STRAY if cover[fired[x]] == 1 and working[fired[x]] else kind
            cover[fired[x]] = 0
        out.kinds[t], out.starts[t + 1] = kind, filled
    return True
