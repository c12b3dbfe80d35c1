"""What every table has in common."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from mux_core.arguments import Array

SAMPLE_ROWS = 4096
ROWS_A_POSITION = 4096  # between the places at which reading can begin


@dataclass(frozen=True)
class Block:
    """Successive rows of a table, column by column."""

    columns: Sequence[Array] | Array
    numbers: range | Array  # of its lines or records, counted from 1
    done: float  # share of the file read so far
    open_ended: bool = False  # the file ends in this block without a line end
    # Of the columns whose every digit is known: whole parts, and fractions in units of 1e-18.
    digits: Mapping[int, Array] = field(default_factory=dict)


class Table:
    """Columns of numbers, with whatever the file says about them."""

    format: str
    name: str
    labels: list[str]  # of each numeric column; "" where it has none
    words: Mapping[str, Sequence[str]] = {}  # the first cells of named columns with no numbers
    sample: Sequence[Array] | Array  # the first rows, column by column
    preamble: list[str]  # titles, comments and metadata
    unit: Decimal | None = None  # of times, where the file gives it apart from the labels
    row_name = "record"
    cut = False  # the file stops short; for text, known once `blocks` has ended
    doubt: str | None = None  # a warning about how the table was read

    def positions(self) -> Sequence[int]:
        """Return the positions at which `blocks` can begin."""
        return ()

    def blocks(self, size: int, at: int = 0) -> Iterator[Block]:
        """Yield the rows from a position on, up to about `size` values at a time."""
        raise NotImplementedError

    def name_from(self, at: int) -> str:
        """Return what messages call the table, when its rows are numbered as from a position."""
        return self.name


def every_so_many(rows: int) -> range:
    """Return positions among so many rows. The last has many rows after it."""
    return range(0, max(rows - ROWS_A_POSITION // 2, rows > 0), ROWS_A_POSITION)


def counts_rows(column: Array) -> bool:
    """Tell whether a column only numbers the rows, from 0 or 1."""
    return len(column) > 0 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())
