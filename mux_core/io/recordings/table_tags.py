"""Time tags or pixel events in a table: of text, of arrays, or in a Parquet or Feather file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import MAX_SIDE
from mux_core.durations import format_time
from mux_core.errors import MuxError
from mux_core.files.tables.base import Block, Table
from mux_core.files.tables.labels import label_unit, preamble_period, role
from mux_core.io.recordings.base import Hints, SettingNeeded, Tags, settle_unit
from mux_core.io.recordings.columns import find_roles, is_index
from mux_core.io.recordings.swabian import SwabianEvents
from mux_core.io.recordings.tags import BOARD_STEP


class TableTagReader(SwabianEvents):
    """Every column that varies is used, or a warning says that it was not."""

    def __init__(self, table: Table, hints: Hints) -> None:
        super().__init__(table.name)
        self._table, self._hints, self.row_name = table, hints, table.row_name
        self._sample = sample = [
            np.nan_to_num(np.asarray(column, float)) for column in table.sample
        ]
        self._columns = at = find_roles(table, sample, hints)
        self.of_pixels, self._clock = "rows" in at, at["sync" if "sync" in at else "time"]
        self.channel = None if {"rows", "channel"} & at.keys() else hints.channel
        self.format = f"{table.format} {'pixel events' if self.of_pixels else 'time tags'}"
        if self.of_pixels and {"probability", "weight"} <= set(table.labels):
            raise MuxError(
                f"{table.name} is a list of photons, with several entries for some. Open it with "
                "read_photons, and add up its weights for an image."
            )
        self.stated_unit = (
            label_unit(table.labels[at["time"]]) or table.unit if "time" in at else None
        )
        self.tick = float(self.stated_unit or hints.unit or 1)
        for label in (label for label, cells in table.words.items() if len(set(cells)) > 1):
            self._say_ignored(label)
        if self.of_pixels and not role(table.labels[at["rows"]]):
            self.warn(
                f"The columns of {self.name} were taken as a pixel's row and then its column, with "
                "a time. Name them row, col and time to confirm or change that."
            )
        if table.doubt:
            self.warn(table.doubt)
        if "sync" in at:
            self.period = self._sync_period()
        if "board" in at:
            self.warn(
                f"In {self.name}, several boards ({table.labels[at['board']][:40]}) use the same "
                f"channel numbers. So a channel is {BOARD_STEP} × board + channel."
            )
        elif "channel" in at and _only_rises(sample[at["channel"]]):
            self.warn(
                f'The "channel" column of {self.name} only ever rises, as a count of lines or of '
                "sync periods does. If it is one, name it nsync, and add a column of channels.",
                cause=True,
            )

    def _unit(self) -> Decimal:
        if "time" not in self._columns:
            return Decimal(1)
        return settle_unit(self.stated_unit, self._hints.unit, self.name)

    def _sync_period(self) -> float:
        """A table of sync counts and microtimes seldom says how long a period is."""
        sample, at, hints, labels = self._sample, self._columns, self._hints, self._table.labels
        if stated := hints.sync_period or preamble_period(self._table.preamble):
            return float(stated)
        if "time" not in at:
            if hints.window:
                return float(hints.window)
            raise SettingNeeded(
                f"{self.name} numbers its frames, but does not say how long one is.", window="1us"
            )
        syncs, unit = sample[at["sync"]], "elapsed" in at and label_unit(labels[at["elapsed"]])
        if unit and syncs.any():
            period = float(unit) * sample[at["elapsed"]][syncs.argmax()] / syncs.max()
            if period >= 1:
                return float(period)
        longest = (sample[at["time"]].max(initial=0) + 1) * float(self._unit())
        fits = hints.window is not None and hints.window >= longest - self.tick
        period = max(1.0, float(hints.window or 0) if fits else float(longest))
        self.warn(
            f"{self.name} gives sync counts and microtimes, but no sync period. It was taken to be "
            f"{'the window' if fits else 'the longest microtime'}, {format_time(period)}. Give the "
            "sync period to be exact."
        )
        return period

    def positions(self) -> Sequence[int]:
        return self._table.positions()

    def place(self, number: int) -> str:
        return f"{self.row_name} {number} of {self._table.name_from(self._at)}"

    def read(self, size: int) -> Iterator[Tags]:
        unit, at, count, previous, cut = self._unit(), self._columns, 0, 0, False
        unused = {
            k: column[0]
            for k, column in enumerate(self._sample)
            if column.size and k not in at.values() and not self._is_redundant(k)
        }
        for block in self._table.blocks(size, self._at):
            block = self._with_padding_at_zero(block)
            if "event type" in at:  # the channel of an event that is no tag means nothing
                kinds, columns = block.columns[at["event type"]], list(block.columns)
                columns[at["channel"]] = np.where(kinds, 0, columns[at["channel"]])
                block = replace(block, columns=columns)
            numbers = block.numbers
            self._say_what_varies(block, unused)
            times, periods = self._times(block, unit), None
            if "fine" in at:
                fine = label_unit(self._table.labels[at["fine"]]) or unit
                times = times + self._as_picoseconds(block.columns[at["fine"]], fine, numbers)
            if "sync" in at:
                periods = self._as_times(block.columns[at["sync"]], Decimal(1), numbers)
            tags = Tags(self._channels(block), times, block.done, periods, numbers)
            ticks = [previous, *block.columns[self._clock][-2:].tolist()]
            # A last line that lost digits of its time shows as a leap back to a tenth or less.
            if (
                block.open_ended
                and times.size
                and not self._table.cut
                and 0 < 5 * ticks[-1] < ticks[-2]
            ):
                tags, cut = tags.take(slice(-1)), True
            count, previous = count + tags.times.size, ticks[-1]
            yield self.with_gaps(tags, kinds[: tags.times.size]) if "event type" in at else tags
        if cut or self._table.cut:
            self.warn_cut(count, f"{self.row_name}s")

    def _with_padding_at_zero(self, block: Block) -> Block:
        """The unused part of an array may hold NaN or -1, where the axis expects 0."""
        unused: Any = True
        for k in self._columns.values():
            if block.columns[k].min(initial=0) >= 0:  # NaN is not
                return block
            unused = unused & ((block.columns[k] == -1) | np.isnan(block.columns[k]))
            if not unused.any():
                return block
        columns = [np.where(unused, 0, column) for column in block.columns]
        digits = {k: np.where(unused, 0, parts) for k, parts in block.digits.items()}
        return replace(block, columns=columns, digits=digits)

    def _is_redundant(self, k: int) -> bool:
        """An index says nothing, and neither does the time again in another unit."""
        column, labels = self._sample[k], self._table.labels
        clock = self._sample[self._clock]
        again = (
            clock[-1]
            and column[-1]
            and np.allclose(column, clock * column[-1] / clock[-1], 1e-6, 1.5)
            and np.ptp(column) > 100
        )
        numbering = not labels[k] and np.count_nonzero(np.diff(column) > 0) > 0.9 * column.size
        return bool(again or numbering) or is_index(labels[k], column)

    def _say_what_varies(self, block: Block, unused: dict[int, float]) -> None:
        for k in [
            k for k, value in unused.items() if (np.nan_to_num(block.columns[k]) != value).any()
        ]:
            del unused[k]
            self._say_ignored(self._table.labels[k] or k + 1)

    def _say_ignored(self, label: str | int) -> None:
        advice = " If it is part of the channel or of the time, work it into them."
        if role(str(label)) == "microtime":
            advice = " If the other times count syncs, give the sync period."
        self.warn(
            f"The column {label!r:.40} of {self.name} varies, and was ignored."
            + advice * (not self.of_pixels)
        )

    def _channels(self, block: Block) -> Array:
        at, columns = self._columns, block.columns
        if self.channel is not None:
            return self._as_channels(np.full(len(block.numbers), self.channel), block.numbers)
        if not self.of_pixels:
            boards = BOARD_STEP * columns[at["board"]].astype(float) if "board" in at else None
            return self._as_channels(
                columns[at["channel"]] if boards is None else boards + columns[at["channel"]],
                block.numbers,
            )
        exact = np.array([columns[at["rows"]], columns[at["cols"]]], float)
        places = np.floor(exact + 0.5)
        if (places != exact).any():
            self.note("Positions were rounded to the nearest pixel.")
        if not (inside := ((places >= 0) & (places < MAX_SIDE)).all(axis=0)).all():
            k = int(inside.argmin())
            raise MuxError(
                f"At {self.place(block.numbers[k])}, ({exact[0, k]:g}, {exact[1, k]:g}) is not a "
                f"pixel's row and column, from 0 to {MAX_SIDE - 1}."
            )
        return (places[0] * MAX_SIDE + places[1]).astype(np.int32)

    def _times(self, block: Block, unit: Decimal) -> Array:
        """Use the floats where they are good to a fraction of a picosecond, else the digits."""
        if "time" not in self._columns:
            return np.zeros(len(block.numbers), np.int64)
        ticks = block.columns[self._columns["time"]]
        if "sync" in self._columns:
            return self._as_picoseconds(ticks, unit, block.numbers)
        error = 0.0
        if ticks.dtype.kind == "f" and ticks.size:  # of the largest times that are no strays
            largest = np.sort(np.abs(ticks[:: 1 + ticks.size // 256]))[-3:][0]
            error = np.spacing(largest) * float(unit)
        if error > 0.1 and self._columns["time"] in block.digits:
            whole, fraction = block.digits[self._columns["time"]]
            rest = np.rint(fraction * (float(unit) / 1e18)).astype(np.int64)
            return self._as_times(whole, unit, block.numbers) + rest
        if error > 100:
            self.warn(
                f"{self.name} stores times as {ticks.dtype}, which rounds them by over 100 ps. "
                "Save them as 64-bit integers."
            )
        return self._as_times(ticks, unit, block.numbers)


def _only_rises(column: Array) -> bool:
    """A list that goes channel by channel rises too, but with many tags on each."""
    return bool((np.diff(column) >= 0).all()) and np.unique(column).size > max(11, column.size / 16)
