"""Ready-made frames: a matrix of rows and one of columns, in any file of arrays."""

from collections.abc import Iterator
from typing import Any

from mux_core.camera.layout import MAX_SIDE, Layout
from mux_core.data.frames import Frames
from mux_core.errors import MuxError
from mux_core.files.containers.arrays import Arrays, Opener, largest, transpose
from mux_core.files.content import File
from mux_core.files.tables.labels import role
from mux_core.io.recordings.base import FrameReader, Hints


def find_matrices(arrays: Arrays) -> tuple[str, str] | None:
    """Return the names of the row matrix and the column matrix, if there is one of each."""
    matrices = [k for k, a in arrays.items() if len(a.shape) == 2 and a.shape != (1, 1)]
    rows, cols = (
        [key for key in matrices if role(key.rsplit("/")[-1]) == kind] for kind in ("rows", "cols")
    )
    # Beside them there may be lists such as row_efficiency.
    row, col = (largest({k: arrays[k] for k in keys}, lambda _: True) for keys in (rows, cols))
    return (row, col) if row and col else None


class ArrayFrameReader(FrameReader):
    """Frames run along the first axis, unless the shapes show that they run along the second."""

    def __init__(self, opener: Opener, name: str, container: str, hints: Hints) -> None:
        super().__init__(name)
        self.format = f"{container} frames"
        self._opener, self._shape, self._tile = opener, hints.shape, hints.tile

    def _upright(self, rows: Any, cols: Any) -> tuple[Any, Any]:
        (a, b), (c, d) = rows.shape, cols.shape
        if a != c and b != d:
            raise MuxError(
                f"{self.name}: rows is {a}×{b} and cols is {c}×{d}, "
                "so they do not hold the same number of frames."
            )
        sideways = a != c
        if (a, b) == (c, d):
            if self._shape:
                sideways = b != Layout(self._shape, self._tile).n_row_lines == a
            elif (sideways := b > min(MAX_SIDE, 8 * a)) or b > a > 3:
                total, side = (b, a) if sideways else (a, b)
                self.warn(
                    f"The {a}×{b} matrices of {self.name} were read as {total:,} frames of a "
                    f"{side}×{side} array. Give the array's size to confirm or change that."
                )
        return (transpose(rows), transpose(cols)) if sideways else (rows, cols)

    def chunks(self, size: int) -> Iterator[tuple[Frames, float]]:
        with self._opener() as arrays:
            rows, cols = self._upright(*(arrays[key] for key in find_matrices(arrays) or ()))
            total, step = rows.shape[0], max(1, size // max(1, rows.shape[1] + cols.shape[1]))
            for first in range(0, total, step):
                run = slice(first, first + step)
                try:
                    part = Frames.from_dense(
                        rows[run], cols[run], shape=self._shape, tile=self._tile
                    )
                except MuxError as error:
                    where = f", counting from frame {first:,}" if first else ""
                    raise MuxError(f"{self.name}{where}: {error}.") from None
                yield part, (first + len(part)) / total


class HeldFrames(FrameReader):
    """Frames that are in memory already, with their dead lines."""

    complete = True
    format = "Frames"

    def __init__(self, frames: Frames, name: str) -> None:
        super().__init__(name)
        self._frames = frames

    def chunks(self, size: int) -> Iterator[tuple[Frames, float]]:
        total = len(self._frames)
        step = max(1, total * size // max(1, self._frames.nbytes))
        for first in range(0, total, step):
            yield self._frames[first : first + step], min(1, (first + step) / total)


class NativeReader(FrameReader):
    """A file that `write_frames` wrote."""

    complete = True
    format = "photon-mux frames"

    def __init__(self, file: File) -> None:
        from mux_core.io.frames_file import read_settings

        super().__init__(file.name)
        self._file = file
        made = read_settings(file.source, name=file.name)
        if made.get("simulated"):
            used = (f"{key} {made[key]!s:.60}" for key in ("scene", "ppf", "seed") if key in made)
            self.note(f"These frames are simulated: {', '.join(used)}.")

    def chunks(self, size: int) -> Iterator[tuple[Frames, float]]:
        from mux_core.io.frames_file import iter_native

        done = [0.0]
        for part in iter_native(
            self._file.source, name=self.name, chunk_hits=size, progress=done.append
        ):
            yield part, done[-1]
