"""Parquet and Feather files, through pyarrow."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.errors import MuxError
from mux_core.files.content import File
from mux_core.files.tables.arrays import as_numbers, full_label, is_numeric
from mux_core.files.tables.base import SAMPLE_ROWS, Block, Table
from mux_core.files.tables.labels import preamble_unit
from mux_core.files.text import open_binary


class ArrowTable(Table):
    """The schema's metadata may give the time unit."""

    def __init__(self, file: File, format: str) -> None:
        self._file, self.name, self.format = file, file.name, format
        self._starts: list[int] = []  # the first row of each of Parquet's groups
        first = next(self._batches(SAMPLE_ROWS), (None,))[0]
        if first is None:
            raise MuxError(f"{self.name} is a {format} file with no rows.")
        dtypes = [_values(column)[0].dtype for column in first.columns]
        labels = [label.replace("__index_level_0__", "") for label in first.schema.names]
        self._used = [k for k, label in enumerate(labels) if is_numeric(label, dtypes[k])]
        self.labels = [full_label(labels[k], dtypes[k]) for k in self._used]
        self.words = {
            label: list(map(str, first.column(k).to_pylist()))
            for k, label in enumerate(labels)
            if k not in self._used
        }
        metadata = (first.schema.metadata or {}).items()
        self.preamble = [b": ".join(item)[:200].decode(errors="replace") for item in metadata]
        self.unit, self.sample = preamble_unit(self.preamble), self._block(first, 1, 0.0).columns

    def _batches(self, size: int, at: int = 0) -> Iterator[tuple[Any, float]]:
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError:
            raise MuxError(
                f"{self.name} is a {self.format} file, which needs pyarrow. Install it with: "
                'pip install "photon-mux[formats]"'
            ) from None
        try:
            with open_binary(self._file.source) as raw:
                if self.format == "Parquet":
                    parquet = pyarrow.parquet.ParquetFile(
                        raw, buffer_size=1 << 20, pre_buffer=False
                    )
                    groups, count = range(parquet.num_row_groups), at
                    self._starts = self._starts or [
                        *accumulate(
                            (parquet.metadata.row_group(k).num_rows for k in groups[:-1]), initial=0
                        )
                    ]
                    later = groups[self._starts.index(at) :]
                    for batch in parquet.iter_batches(size, later, use_threads=False):
                        count += len(batch)
                        yield batch, count / max(1, parquet.metadata.num_rows)
                else:
                    feather = pyarrow.ipc.open_file(raw)
                    for k in range(total := feather.num_record_batches):
                        batch = feather.get_batch(k)
                        for first in range(0, len(batch), size):
                            yield batch.slice(first, size), (k + first / len(batch)) / total
        except (pyarrow.ArrowException, OSError, UnicodeError) as error:
            raise MuxError(
                f"{self.name} is a {self.format} file that is cut short or damaged ({error})."
            ) from None

    def _block(self, batch: Any, first: int, done: float) -> Block:
        values, exact = zip(*(_values(batch.column(k)) for k in self._used), strict=True)
        digits = {k: parts for k, parts in enumerate(exact) if parts is not None}
        columns = [as_numbers(column, self.name) for column in values]
        return Block(columns, range(first, first + len(batch)), done, digits=digits)

    def positions(self) -> list[int]:
        return self._starts

    def blocks(self, size: int, at: int = 0) -> Iterator[Block]:
        first = at + 1
        for batch, done in self._batches(max(1, 2 * size // len(self._used)), at):
            yield self._block(batch, first, done)
            first += len(batch)


def _values(column: Any) -> tuple[Array, Array | None]:
    """Return a column with -1, which is padding, for its nulls; and the digits of decimals."""
    import pyarrow

    from mux_core.files.tables.decimals import read_decimals

    if pyarrow.types.is_decimal(column.type):
        text = "\n".join(column.cast(pyarrow.string()).fill_null("-1").to_pylist())
        if (digits := read_decimals(text, None, (len(column), 1))) is not None:
            return digits[0, :, 0] + digits[1, :, 0] / 1e18, digits[:, :, 0]
        column = column.cast(pyarrow.float64())
    elif column.null_count and pyarrow.types.is_integer(column.type):
        column = column.cast(pyarrow.int64(), safe=False).fill_null(-1)
    elif column.null_count and pyarrow.types.is_temporal(column.type):
        values = np.asarray(column)
        return np.where(np.isnat(values), np.array(-1).astype(values.dtype), values), None
    return np.asarray(column), None
