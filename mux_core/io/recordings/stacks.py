"""Binary frames of a fully addressed array, multiplexed in software."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.layout import Layout
from mux_core.data.frames import Frames
from mux_core.errors import MuxError
from mux_core.files.containers.arrays import Arrays, Opener, largest, transpose
from mux_core.files.content import File
from mux_core.files.text import open_binary
from mux_core.io.recordings.base import FrameReader, Hints

_MOST_COUNTS = 15  # more photons than this in one pixel of one frame is a grey picture


def find_stack(arrays: Arrays, sized: bool = False) -> str | None:
    """Return the name of a file's stack. For an array of known size, frames may be flat."""

    def fits(array: Any) -> bool:
        axes = len(array.shape) - (len(array.shape) == 4 and 1 in array.shape)
        flat = sized and 0 < axes < 3 and array.dtype.kind in "bu" and array.shape[0] > 1
        return (axes == 3 or flat) and array.dtype.kind in "biuf"

    return largest(arrays, fits)


class _Frames:
    """An array seen as frames: `axis` is time, and a flat list is cut every `step` values."""

    def __init__(self, array: Any, axis: int, step: int = 0) -> None:
        self._array, self._axis, self._step = array, axis, step
        sides = [side for k, side in enumerate(array.shape) if k != axis]
        if len(sides) == 3:
            sides.remove(1)
        self.total, spare = divmod(array.shape[axis], step or 1)
        self.sides, self.dtype = (step,) if step else tuple(sides), array.dtype
        self.cut = bool(spare) or getattr(array, "cut", False)

    def read(self, first: int, count: int) -> Array:
        step, axis = self._step or 1, self._axis
        run = slice(first * step, min(first + count, self.total) * step)
        if axis == 0:
            block = np.asarray(self._array[run])
        elif axis == len(self._array.shape) - 1:
            block = transpose(self._array)[run].transpose(0, *range(axis, 0, -1))
        else:
            block = np.moveaxis(self._array[(slice(None),) * axis + (run,)], axis, 0)
        return block.reshape(len(block) // step, *self.sides)

    def first_values(self) -> Array:
        """Return those of the first values that are not 0."""
        values = self.read(0, max(1, (1 << 22) // max(1, math.prod(self.sides))))
        return values[values != 0]

    def packing(self, shape: tuple[int, int]) -> str | None:
        """Return how such frames can hold an array of this shape, if they can."""
        (m, n), bits = shape, 8 * self.dtype.itemsize
        ways: dict[tuple[int, ...], str] = {}
        if self.dtype.kind == "u":
            ways = {(-(-m * n // bits),): "flat", (-(-m // bits), n): "rows"}
            ways |= {(m, -(-n // bits)): "cols"} | ({(m,): "cols"} if n <= bits else {})
        return (ways | {(m * n,): "plain", shape: "plain"}).get(self.sides)


class StackReader(FrameReader):
    """A line fires when any pixel on it is on."""

    complete = True

    def __init__(self, opener: Opener, name: str, container: str, hints: Hints) -> None:
        super().__init__(name)
        self.format, self._opener, self._hints = f"{container} per-pixel stack", opener, hints

    def _as_given(self, stack: Any) -> tuple[_Frames, tuple[int, int], str] | None:
        """Return the frames, their shape and their packing, if they fit the size that was set."""
        if not (shape := self._hints.shape):
            return None
        axes, (m, n) = list(range(len(stack.shape))), shape
        if len(axes) == 1:
            values = np.unique(_Frames(stack, 0, 1).first_values()).tolist()
            packed, bits = values not in ([], [1], [255]), 8 * stack.dtype.itemsize
            each = "bit" if packed else "value"
            self.note(f"{self.name} is one flat list, and was read with one {each} a pixel.")
            views = [_Frames(stack, 0, -(-m * n // bits) if packed else m * n)]
        else:
            axes = axes[::-1] if self.format.startswith("MATLAB") else axes
            axes = [0] if self.format.startswith("TIFF") else [axes[0], axes[-1], *axes[1:-1]]
            views = [_Frames(stack, k) for k in axes if len(stack.shape) < 4 or stack.shape[k] > 1]
        fitting = [(view, shape, way) for view in views if (way := view.packing(shape))]
        return min(fitting, key=lambda fit: fit[2] != "plain", default=None)

    def _as_guessed(self, stack: Any) -> tuple[_Frames, tuple[int, int], str]:
        """MATLAB users save rows × columns × frames, and most others the frames first."""
        sides = list(stack.shape)
        if len(sides) < 3:
            raise MuxError(
                f"{self.name} holds an array of {'×'.join(map(str, sides))} values, which are not "
                "frames of the size that was set."
            )
        if len(sides) == 4:
            del sides[max(k for k, side in enumerate(sides) if side == 1)]
        (a, b, c), matlab = sides, self.format.startswith("MATLAB")
        last = a == b or (b != c and c > max(a, b)) if matlab else a == b < c or c > 8 * max(a, b)
        tiff = self.format.startswith("TIFF")
        axes = [k for k, side in enumerate(stack.shape) if side == (c if last and not tiff else a)]
        frames = _Frames(stack, axes[-1] if last and not tiff else axes[0])
        (m, n), way = frames.sides, "plain"
        if stack.dtype == np.uint8 and not self._hints.shape:
            values = frames.first_values()
            bits = np.unique(values).size > 2 and np.mean(values > _MOST_COUNTS) > 0.2
            if bits and (8 in (m / n, n / m) or np.mean(np.bitwise_count(values) == 1) > 0.5):
                m, n, way = (8 * m, n, "rows") if n >= 4 * m else (m, 8 * n, "cols")
                self.warn(
                    f"{self.name} was read as bit-packed frames of a {m}×{n} array, with eight "
                    "pixels in a byte. Give the array's size to confirm or change that."
                )
        plainly_first = a > (4 if matlab and b != c else 1) * max(b, c) or (
            a != b == c and not matlab
        )
        if not (tiff or self._hints.shape or way != "plain") and (last or not plainly_first):
            self.warn(
                f"Which axis of the {a}×{b}×{c} stack of {self.name} is time was guessed: it was "
                f"read as {frames.total:,} frames of a {m}×{n} array. Give the array's size to "
                "confirm or change that."
            )
        return frames, (m, n), way

    def _unpacked(self, block: Array, shape: tuple[int, int], way: str) -> Array:
        order: Any = self._hints.bit_order or "big"
        if self._hints.bit_order is None:
            self.warn(
                f"The highest bit of each value in {self.name} was taken as its first pixel. If "
                "the image is mirrored in strips, set the bit order to little."
            )
        m, n = shape[::-1] if way == "rows" else shape
        block = block.swapaxes(1, 2) if way == "rows" else block
        words = np.ascontiguousarray(block, block.dtype.newbyteorder(order))
        lines = words.reshape(len(block), 1 if way == "flat" else m, -1).view(np.uint8)
        bits = np.unpackbits(lines, -1, m * n if way == "flat" else n, order).reshape(-1, m, n)
        return (bits.swapaxes(1, 2) if way == "rows" else bits).view(bool)

    def pixels(self, size: int) -> Iterator[tuple[Array, float]]:
        """Yield boolean (frames, m, n) blocks and the share read so far."""
        with self._opener() as arrays:
            stack = arrays[find_stack(arrays) or find_stack(arrays, sized=True) or ""]
            frames, (m, n), way = self._as_given(stack) or self._as_guessed(stack)
            total = frames.total
            if max(m, n) > 4096 or not m * n:
                raise MuxError(
                    f"{self.name} has the shape {stack.shape}; a stack is (frames, rows, columns), "
                    "with at most 4096 rows and columns."
                )
            if frames.cut:
                self.warn_cut(total, "frames")
            check_memory(16 * m * n, "One frame of this stack")
            step, levels = max(1, size // (m * n)), set()
            for first in range(0, total, step):
                block = frames.read(first, step)
                plain = way == "plain"
                block = block.reshape(-1, m, n) if plain else self._unpacked(block, (m, n), way)
                on = block != 0
                if block.dtype != bool:
                    levels.update(np.unique(block[on])[-_MOST_COUNTS - 1 :].tolist())
                    levels.update(block[block < 0][:1].tolist())
                    self._check_levels(levels)
                yield on, (first + len(block)) / total

    def _check_levels(self, levels: set[float]) -> None:
        if len(levels) <= 1 and all(0 < level < np.inf for level in levels):
            return  # 0 and 1, or 0 and 255
        if odd := levels - set(range(1, _MOST_COUNTS + 1)):
            raise MuxError(
                f"{self.name} is not a stack of binary frames: it holds values such as "
                f"{min(odd):g}. A pixel must be 0 when off and have one other value when on. "
                "If the frames are bit-packed, give the array's size."
            )
        self.warn(f"{self.name} holds counts above 1; each was taken as one detection.")

    def chunks(self, size: int) -> Iterator[tuple[Frames, float]]:
        wiring = None
        for on, done in self.pixels(size):
            if wiring is None:
                layout = Layout((on.shape[1], on.shape[2]), self._hints.tile)
                wiring = np.column_stack([layout.row_line.ravel(), layout.col_line.ravel()])
            numbers, pixels = np.divmod(np.flatnonzero(on), len(wiring))
            yield Frames.from_hits(layout, len(on), numbers.repeat(2), wiring[pixels].ravel()), done


class _Bytes:
    """A file as one list."""

    dtype = np.dtype(np.uint8)

    def __init__(self, file: Any) -> None:
        self._file, self.shape = file, (file.seek(0, os.SEEK_END),)

    def __getitem__(self, run: slice) -> Array:
        self._file.seek(run.start)
        return np.frombuffer(self._file.read(run.stop - run.start), np.uint8)


def open_raw(file: File, hints: Hints) -> StackReader:
    """Open frames with no header, of a known size, that have a bit or a byte for each pixel."""

    @contextmanager
    def opener() -> Iterator[Arrays]:
        with open_binary(file.source) as raw:
            yield {"": _Bytes(raw)}

    return StackReader(opener, file.name, "raw", hints)
