"""Ready-made frames in a table: a line a frame, with a 0 or 1 for every line."""

from collections.abc import Iterator

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.data.frames import Frames
from mux_core.errors import MuxError
from mux_core.files.tables.base import Table
from mux_core.files.tables.labels import label_number, role
from mux_core.io.recordings.base import FrameReader, Hints, SettingNeeded
from mux_core.io.recordings.columns import is_index


def named_lines(table: Table) -> tuple[list[int], list[int]]:
    """Return the columns that the header calls rows, and columns, in their numbers' order."""
    found = []
    for kind in ("rows", "cols"):
        numbers = {
            k: label_number(text) for k, text in enumerate(table.labels) if role(text) == kind
        }
        distinct = None not in numbers.values() and len(set(numbers.values())) == len(numbers)
        found.append(sorted(numbers, key=lambda k: numbers[k] or 0) if distinct else list(numbers))
    return found[0], found[1]


def holds_frames(table: Table) -> bool:
    """Tell whether a table's names, or else its values, are those of frames."""
    roles = {role(label) for label in table.labels}
    binary = [np.isin(column, (0, 1)).all() for column in table.sample]
    if "channel" in roles or (
        roles & {"time", "sync"} and list(map(len, named_lines(table))) == [1, 1]
    ):
        return False  # time tags, or pixel events
    return all(named_lines(table)) or bool(np.mean(binary) > 0.7)


class TableFrameReader(FrameReader):
    """The header, the channel map (as column numbers) or the shape tells rows from columns."""

    def __init__(self, table: Table, hints: Hints) -> None:
        super().__init__(table.name)
        self.format = f"{table.format} frames"
        rows, cols, shape, tile = hints.rows, hints.cols, hints.shape, hints.tile
        self._table, self._shape, self._tile = table, shape, tile
        width, named = len(table.labels), named_lines(table)
        if all(named):
            if bare := [text for text in table.words if role(text) in ("rows", "cols")]:
                raise MuxError(f"{self.name}: the column {bare[0][:40]!r} holds no numbers.")
            self._rows, self._cols = named
            for label, column in zip(table.labels, table.sample, strict=True):
                other = label and role(label) not in ("rows", "cols", "time", "sync")
                if other and np.unique(column).size > 1 and not is_index(label, column):
                    self.warn(f"The column {label!r:.40} of {self.name} varies, and was ignored.")
        elif rows and cols:
            self.reads_map = True
            if outside := [k for k in (*rows, *cols) if k is not None and not 1 <= k <= width]:
                raise MuxError(f"{self.name} has columns 1 to {width}, but no column {outside[0]}.")
            # A missing line reads the column of zeros that `chunks` appends.
            self._rows, self._cols = ([(k or 0) - 1 for k in lines] for lines in (rows, cols))
        elif shape and (layout := Layout(shape, tile)).n_lines == width:
            self._rows = list(range(layout.n_row_lines))
            self._cols = list(range(layout.n_row_lines, width))
        else:
            raise SettingNeeded(
                f"{self.name} has {width} columns, and no header such as row0, row1, ... col0, "
                "col1, ... Give the rows and the cols as column numbers, counted from 1.",
                rows=f"1-{max(1, width // 2)}",
                cols=f"{width // 2 + 1}-{width}",
            )

    def chunks(self, size: int) -> Iterator[tuple[Frames, float]]:
        count, used = 0, self._rows + self._cols
        for block in self._table.blocks(size):
            values: Array = np.pad(np.transpose(block.columns), ((0, 0), (0, 1)))[:, used]
            if (bad := np.argwhere((values != 0) & (values != 1))).size:
                line, k = bad[0]
                raise MuxError(
                    f"{self.name}: {self._table.row_name} {block.numbers[line]} holds "
                    f"{values[line, k]:g} in column {used[k] + 1}, but frames hold only 0 and 1."
                )
            if not len(values):
                continue
            count += len(values)
            rows, cols = np.hsplit(values, [len(self._rows)])
            yield Frames.from_dense(rows, cols, shape=self._shape, tile=self._tile), block.done
        if self._table.cut:
            self.warn_cut(count, "lines")
