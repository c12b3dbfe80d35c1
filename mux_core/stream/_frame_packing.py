"""`Frames.from_hits` without its checks or its sort, for hits that come in order of frame."""

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.data import records
from mux_core.data.frames import Frames
from mux_core.data.records import Records
from mux_core.execution.bits import SLACK, count_bits, list_bits
from mux_core.execution.jit import kernel


def pack_frames(layout: Layout, n_frames: int, numbers: Array, lines: Array) -> Frames:
    """Return frames from int64 `numbers` that do not fall and valid int32 `lines`."""
    plain = layout.wiring is None and layout.n_tiles == 1
    if not plain or max(layout.shape) > 64 or not numbers.size:
        return Frames.from_hits(layout, n_frames, numbers, lines)
    n_records = 1 + int(np.count_nonzero(numbers[1:] != numbers[:-1]))
    out = records.allocate(n_records, lines.size + SLACK)
    _pack_words(numbers, lines, layout.n_row_lines, out)
    return Frames(layout, n_frames, out._replace(lines=out.lines[: out.starts[-1]].copy()))


@kernel
def _pack_words(numbers: Array, lines: Array, n_rows: int, out: Records) -> None:
    """A word of bits for each side of a frame sorts its lines and drops repeats, with no branch."""
    words = np.zeros((out.numbers.size, 2), np.uint64)
    record, before = 0, numbers[0]
    for k in range(numbers.size):
        record += numbers[k] != before
        before = out.numbers[np.uint64(record)] = numbers[k]
        side = np.int64(lines[k] >= n_rows)
        words[np.uint64(record), side] |= np.uint64(1) << np.uint64(lines[k] - side * n_rows)
    filled = 0
    for t in range(out.numbers.size):
        out.n_rows[t] = count_bits(words[t, 0])
        filled = list_bits(words[t, 0], out.lines, filled)
        filled = list_bits(words[t, 1], out.lines, filled)
        out.starts[t + 1] = filled
