"""What a multiplexed camera records."""

import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array, as_count, as_indices, check_memory
from mux_core.camera.layout import Layout, Size, Wiring
from mux_core.camera.sources import Sources
from mux_core.data import records as _records
from mux_core.data.candidates import KINDS, Tally, tally
from mux_core.data.records import Records
from mux_core.errors import MuxError
from mux_core.execution.parallel import run
from mux_core.plot.display import html_table

_Value = TypeVar("_Value")
_DENSE_BLOCK = 1 << 22  # entries of a dense matrix converted at a time


class Frames:
    """Which lines fired in each frame. Immutable; empty frames cost nothing.

    Get one from `simulate`, `read_frames`, `from_dense`, `from_lines` or `from_hits`.
    ``frames[a:b]`` is a run of frames, numbered from 0 again.

    Examples
    --------
    >>> frames = Frames.from_dense([[1, 0], [0, 0], [1, 1]], [[0, 0, 1], [0, 0, 0], [1, 1, 0]])
    >>> frames.shape, frames.n_frames, frames.census()["ambiguous"]
    ((2, 3), 3, 1)
    """

    __slots__ = (
        "__weakref__",
        "_blinded",
        "_dead_lines",
        "_derived",
        "_layout",
        "_n_frames",
        "_records",
    )

    def __init__(
        self,
        layout: Layout,
        n_frames: int,
        records: Records,
        dead_lines: Iterable[int] = (),
        blinded: "Frames | None" = None,
        /,
    ) -> None:
        """Wrap packed records. Internal: use the class methods."""
        if not isinstance(records, Records):
            raise MuxError("build Frames with Frames.from_dense or Frames.from_hits")
        self._layout, self._n_frames, self._records = layout, n_frames, records.frozen()
        last = layout.n_lines - 1
        self._dead_lines = tuple(
            sorted({as_count(k, "a dead line", most=last) for k in dead_lines})
        )
        self._blinded = blinded
        self._derived: dict[Any, Any] = {}

    @classmethod
    def from_dense(
        cls,
        rows: ArrayLike,
        cols: ArrayLike,
        *,
        shape: Size | None = None,
        tile: Size | None = None,
    ) -> "Frames":
        """Build frames from (T, m) and (T, n) matrices of 0 and 1.

        A tiled array needs its `shape` and `tile`, and has a matrix column for every line, in
        the order that `Layout` gives.
        """
        rows, cols = _as_matrix(rows, "rows"), _as_matrix(cols, "cols")
        if len(rows) != len(cols):
            raise MuxError(f"rows has {len(rows):,} frames but cols has {len(cols):,}")
        if tile is not None and shape is None:
            raise MuxError("a tiled array needs its shape as well as its tile")
        layout = Layout((rows.shape[1], cols.shape[1]) if shape is None else shape, tile)
        if (rows.shape[1], cols.shape[1]) != (layout.n_row_lines, layout.n_col_lines):
            raise MuxError(
                f"this array has {layout.n_row_lines} row lines and {layout.n_col_lines} column "
                f"lines, but rows has {rows.shape[1]} and cols has {cols.shape[1]}"
            )
        return cls(layout, len(rows), _pack_dense(layout, [rows, cols]))

    @classmethod
    def from_lines(cls, fired: ArrayLike, wiring: Wiring, *, shape: Size | None = None) -> "Frames":
        """Build frames on any wiring from a (T, lines) matrix of 0 and 1.

        `wiring` is an (m, n, k) array of the lines that each pixel fires, with -1 for none, or
        anything else that `Layout` takes. The name of a built-in wiring needs the array's `shape`.

        Examples
        --------
        >>> Frames.from_lines([[1, 1, 0], [1, 1, 1]], [[[0, 1], [1, 2]]]).census()["unambiguous"]
        1
        """
        fired, layout = _as_matrix(fired, "fired"), Layout(shape, wiring=wiring)
        if fired.shape[1] < layout.n_lines or fired[:, layout.n_lines :].any():
            raise MuxError(
                f"this wiring has the lines 0 to {layout.n_lines - 1}, so fired needs "
                f"{layout.n_lines} columns, not {fired.shape[1]}"
            )
        return cls(layout, len(fired), _pack_dense(layout, [fired[:, : layout.n_lines]]))

    @classmethod
    def from_hits(
        cls,
        layout: Layout,
        n_frames: int,
        numbers: ArrayLike,
        lines: ArrayLike,
        *,
        dead_lines: Iterable[int] = (),
    ) -> "Frames":
        """Build frames from hits: line `lines[k]` fired in frame `numbers[k]`.

        Hits may come in any order and may repeat. Lines are numbered as in `Layout`.
        """
        if not isinstance(layout, Layout):
            raise MuxError(f"layout must be a Layout, such as Layout((32, 32)), not {layout!r}")
        n_frames = as_count(n_frames, "n_frames")
        numbers = as_indices(numbers, n_frames, "frame number")
        lines = as_indices(lines, layout.n_lines, "line")
        if numbers.size != lines.size:
            raise MuxError(f"there are {numbers.size:,} frame numbers but {lines.size:,} lines")
        keys = _records.line_keys(layout)[lines]
        numbers = np.ascontiguousarray(numbers, np.int64)
        if (numbers[1:] < numbers[:-1]).any():
            order = np.argsort(numbers, kind="stable")
            numbers, keys = numbers[order], keys[order]
        return cls(layout, n_frames, _records.pack(numbers, keys), dead_lines)

    @classmethod
    def concatenate(cls, parts: Iterable["Frames"]) -> "Frames":
        """Put runs of frames end to end. A line that is dead in any run is dead in the whole."""
        runs = list(of_one_array(parts))
        if len(runs) == 1:
            return runs[0]
        check_memory(sum(part.nbytes for part in runs), "Joining these frames")
        shifts = [0]
        for part in runs:
            shifts.append(as_count(shifts[-1] + part.n_frames, "the number of frames"))
        records = _records.join([part.records for part in runs], shifts)
        blinded = [part.blinded for part in runs if part.blinded is not None]
        joined = cls.concatenate(blinded) if len(blinded) == len(runs) else None
        dead = {k for part in runs for k in part.dead_lines}
        return cls(runs[0].layout, shifts[-1], records, dead, joined)

    @property
    def layout(self) -> Layout:
        """The wiring of the array."""
        return self._layout

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of pixels."""
        return self._layout.shape

    @property
    def n_frames(self) -> int:
        """Number of frames, empty ones included."""
        return self._n_frames

    @property
    def dead_lines(self) -> tuple[int, ...]:
        """Lines known not to work. A pixel that needs them is reconstructed as unmeasured."""
        return self._dead_lines

    @property
    def records(self) -> Records:
        """Internal: the sparse storage."""
        return self._records

    @property
    def blinded(self) -> "Frames | None":
        """Internal: for gates, the lines that a tag outside them has left blind as each opens."""
        return self._blinded

    @property
    def sources(self) -> Sources:
        """Internal: the distinct sets of working lines that a count can fire."""
        return self._layout.sources(self._dead_lines)

    @property
    def nbytes(self) -> int:
        """Bytes of memory that the frames take."""
        return sum(array.nbytes for array in self._records)

    def with_dead_lines(self, lines: Iterable[int]) -> "Frames":
        """Return the same frames with exactly these lines marked as dead."""
        return Frames(self._layout, self._n_frames, self._records, lines, self._blinded)

    def to_hits(self) -> tuple[Array, Array]:
        """Return the frame number and the line of every hit, by frame and then by line."""
        numbers = np.repeat(self._records.numbers, np.diff(self._records.starts))
        lines = _records.line_numbers(self._records, self._layout)
        if self._layout.n_tiles > 1:
            lines = lines[np.lexsort((lines, numbers))]
        return numbers, lines

    def to_lines(self) -> Array:
        """Return the boolean (T, lines) matrix that `from_lines` takes."""
        shape = self._n_frames, self._layout.n_lines
        check_memory(shape[0] * shape[1], f"A dense copy of {self._n_frames:,} frames")
        dense = np.zeros(shape, bool)
        dense[self.to_hits()] = True
        return dense

    def to_dense(self) -> tuple[Array, Array]:
        """Return the boolean (T, m) and (T, n) matrices that `from_dense` takes."""
        self._layout.require_rows_and_columns("Unlike to_lines, to_dense")
        rows, cols = np.hsplit(self.to_lines(), [self._layout.n_row_lines])
        return rows, cols

    def line_counts(self) -> Array:
        """Return, for every line, the number of frames in which it fired."""
        if self._layout.wiring is None:
            return self._layout.tiling.join_lines(*self.fired())
        return self._count_lines(0, self._layout.n_lines)[0]

    def size_counts(self) -> Array:
        """Return ``H``, where ``H[a, b]`` frames fired a rows and b columns.

        On a tiled array each tile of each frame counts once.
        """
        self._layout.require_rows_and_columns("size_counts")

        def count() -> Array:
            n_records = self._records.numbers.size
            counts = _records.count_sizes(self._records, 0, n_records)
            total = as_count(self._n_frames * self._layout.n_tiles, "frames times tiles")
            counts[0, 0] = total - n_records
            return counts

        return self.once("sizes", count).copy()

    def census(self) -> dict[str, int]:
        """Count the frames of each kind. On a tiled array each tile of each frame counts once.

        ``single`` is one row and one column, ``unambiguous`` one of them and several of the other,
        ``ambiguous`` several of both, and ``one_sided`` rows with no column or the reverse.

        On another wiring, call a pixel a candidate if all its lines fired. ``single`` is then one
        candidate, ``unambiguous`` several that must all have fired, ``ambiguous`` some that need
        not have, and ``one_sided`` a fired line with no candidate.
        """
        if self._layout.wiring is not None:
            counts = self.tally().kinds.tolist()
            return {"empty": self._n_frames - sum(counts), **dict(zip(KINDS, counts, strict=True))}
        sizes = self.size_counts()
        return {
            "empty": int(sizes[0, 0]),
            "single": int(sizes[1, 1]),
            "unambiguous": int(sizes[1, 2:].sum() + sizes[2:, 1].sum()),
            "ambiguous": int(sizes[2:, 2:].sum()),
            "one_sided": int(sizes[0, 1:].sum() + sizes[1:, 0].sum()),
        }

    def fired(self) -> tuple[Array, Array]:
        """Internal: the frames in which each row and each column of each tile fired."""
        h, w = self._layout.tiling.tile
        counts = self._count_lines(h, w)
        return counts[:, :h], counts[:, h:]

    def _count_lines(self, h: int, w: int) -> Array:
        layout, n_records = self._layout, self._records.numbers.size

        def count(span: tuple[int, int]) -> Array:
            counts = np.zeros((layout.n_tiles, h + w), np.int64)
            _records.count_lines(self._records, *span, h, counts)
            return counts

        spans = _records.spans(n_records, max(50_000, n_records // 8, 8 * layout.n_lines))
        return np.sum(run(count, spans), axis=0)

    def tally(self, cancel: threading.Event | None = None) -> Tally:
        """Internal: how often each source of the wiring was a candidate."""
        return self.once("tally", lambda: tally(self._records, self.sources, cancel))

    def unmeasured(self) -> Array:
        """Internal: the (m, n) mask of pixels that the working lines cannot tell apart."""
        return self._layout.unmeasured(self._dead_lines)

    def once(self, key: Any, compute: Callable[[], _Value]) -> _Value:
        """Internal: keep something derived from the frames, for the next estimator."""
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]

    def __len__(self) -> int:
        return self._n_frames

    def __getitem__(self, span: slice) -> "Frames":
        if not isinstance(span, slice) or span.step not in (None, 1):
            raise MuxError(f"take a run of frames, as in frames[100:200], not {span!r}")
        start, stop, _ = span.indices(self._n_frames)
        stop = max(start, stop)
        records = self._records.between(*np.searchsorted(self._records.numbers, [start, stop]))
        records.numbers[:] -= start
        return Frames(self._layout, stop - start, records, self._dead_lines)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frames):
            return NotImplemented
        return (
            (self._layout, self._n_frames) == (other._layout, other._n_frames)
            and self._dead_lines == other._dead_lines
            and all(map(np.array_equal, self._records, other._records))
        )

    def __hash__(self) -> int:
        return hash((self._layout, self._n_frames, self._records.lines.size))

    def __reduce__(self) -> tuple[Any, ...]:
        return Frames, (self._layout, self._n_frames, self._records, self._dead_lines)

    def __repr__(self) -> str:
        return f"<Frames: {self._n_frames:,} of {self._layout.describe()}>".replace("×", "x")

    def _repr_html_(self) -> str:
        census = self.census()
        total = max(1, sum(census.values()))
        facts = {"array": self._layout.describe(), "frames": f"{self._n_frames:,}"}
        facts |= {kind.replace("_", "-"): f"{n / total:.1%}" for kind, n in census.items()}
        if self._dead_lines:
            facts["dead lines"] = ", ".join(map(self._layout.line_name, self._dead_lines))
        return html_table("Frames", facts)


def of_one_array(parts: Iterable[Frames]) -> Iterable[Frames]:
    """Pass on runs of frames, checking that there are some and that they share a layout."""
    layout = None
    for part in parts if np.iterable(parts) else [parts]:
        if not isinstance(part, Frames):
            raise MuxError(
                f"expected Frames, not {type(part).__name__}: "
                "use read_frames for a file or Frames.from_dense for matrices"
            )
        if layout is not None and part.layout != layout:
            raise MuxError(f"frames come from different arrays: {layout} and {part.layout}")
        layout = part.layout
        yield part
    if layout is None:
        raise MuxError("there are no frames")


def _pack_dense(layout: Layout, matrices: list[Array]) -> Records:
    """Pack matrices that, side by side, have a column for every line."""
    keys, step = _records.line_keys(layout), max(1, _DENSE_BLOCK // layout.n_lines)
    firsts, parts = range(0, len(matrices[0]), step), []
    for first in firsts:
        block = np.hstack([matrix[first : first + step] for matrix in matrices])
        numbers, lines = np.divmod(np.flatnonzero(block), layout.n_lines)
        if (bad := np.flatnonzero(block[numbers, lines] != 1)).size:
            number, line = numbers[bad[0]], lines[bad[0]]
            raise MuxError(
                f"frames hold only 0 and 1, but {layout.line_name(line)} of frame "
                f"{first + number} is {block[number, line]}"
            )
        parts.append(_records.pack(numbers, keys[lines]))
    return _records.join(parts, firsts)


def _as_matrix(values: ArrayLike, name: str) -> Array:
    try:
        matrix = np.asarray(values)
    except ValueError:
        raise MuxError(f"the frames in {name} differ in length") from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise MuxError(
            f"{name} must be a (frames, lines) matrix of 0 and 1, "
            f"not {matrix.dtype} of shape {matrix.shape}"
        )
    return matrix
