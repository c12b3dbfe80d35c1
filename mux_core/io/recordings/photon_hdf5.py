"""Photon-HDF5 files, of one spot or several."""

import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import format_time
from mux_core.errors import MuxError
from mux_core.files.containers.hdf5 import open_hdf5
from mux_core.files.content import File
from mux_core.files.tables.base import every_so_many
from mux_core.io.recordings.base import Hints, TagReader, Tags, seconds_as_unit
from mux_core.io.recordings.tags import merge_tags

_SCAN = 1 << 22


def spot_names(file: Any) -> list[str]:
    """Return the groups of photon data in an open HDF5 file, in the order of their spots."""
    names = [name for name in file if re.fullmatch(r"photon_data\d*", name)]
    return sorted(names, key=_spot_number)


def _spot_number(name: str) -> int:
    return int(name.removeprefix("photon_data") or 0)


class PhotonHdf5Reader(TagReader):
    """Spots are merged by time. Nanotimes count from a laser pulse, so with them it is T3 data."""

    format, row_name = "Photon-HDF5", "tag"

    def __init__(self, source: File, hints: Hints) -> None:
        super().__init__(source.name)
        self._file = source
        with open_hdf5(source.source, self.name) as file:
            self._names = spot_names(file)
            spots = [file[spot] for spot in self._names]
            self._unit = self._common_unit(spots, "timestamps_specs/timestamps_unit")
            self.tick = float(self._unit)
            self._lengths = [self._length(spot) for spot in spots]
            self._sides = self._tuple_sides(file, spots)
            self._fine = [self._fine_units(file, spot) for spot in spots]
            if all(self._fine):
                self.period = self._laser_period(file, spots[0])
            elif any("nanotimes" in spot for spot in spots):
                self.warn(f"{self.name} gives no unit for its nanotimes, so they were left out.")
            self._shifts = self._channel_shifts(spots)
            # A T2 sync is listed among the markers, so those that the set-up names are kept.
            self._markers = [
                [k for k in self._marker_ids(spot) if self.period or k + shift not in hints.used]
                for spot, shift in zip(spots, self._shifts, strict=True)
            ]

    def _tuple_sides(self, file: Any, spots: list[Any]) -> Array | None:
        """Return how many values each place takes, if a detector's id is a tuple."""
        ids = [
            spot["detectors"]
            for spot in spots
            if len(getattr(spot.get("detectors"), "shape", ())) == 2
        ]
        if not ids or ids[0].shape[1] == 1:
            return None
        listed = np.reshape(_values(file, "setup/detectors/id"), (-1, ids[0].shape[1]))
        runs = (each[k : k + _SCAN] for each in ids for k in range(0, len(each), _SCAN))
        sides = 1 + np.max(
            [run.max(axis=0, initial=0) for run in chain([listed], runs)], axis=0
        ).astype(int)
        self.warn(
            f"The detectors of {self.name} have ids such as (0, 1), on a grid of "
            f"{'×'.join(map(str, sides))}. They were numbered from 1, the last place fastest."
        )
        return sides

    def _marker_ids(self, spot: Any) -> list[int]:
        """Return the detector numbers that stand for events that are no photons."""
        specs = spot.get("measurement_specs/detectors_specs", {})
        ids = [k for key in specs if key.startswith("non_photon_") for k in _values(specs, key)]
        return self._numbered(np.array(ids, int)).tolist()

    def _numbered(self, ids: Array) -> Array:
        if self._sides is None:
            return ids.ravel()
        places = ids.reshape(-1, self._sides.size).T
        return 1 + np.asarray(np.ravel_multi_index(tuple(places), tuple(self._sides), mode="wrap"))

    def _fine_units(self, file: Any, spot: Any) -> dict[int | None, Decimal]:
        """Return the unit of each detector's nanotimes, or under None that of all."""
        if "nanotimes" not in spot:
            return {}
        if "nanotimes_specs/tcspc_unit" in spot:
            return {None: self._common_unit([spot], "nanotimes_specs/tcspc_unit")}
        ids, units, owners = (
            _values(file, f"setup/detectors/{key}") for key in ("id", "tcspc_units", "spot")
        )
        units = units or _values(
            file, "setup/detectors/tcspc_unit"
        )  # the text has it without the s
        own = [owner == _spot_number(spot.name[1:]) for owner in owners] or [True] * len(ids)
        return {
            k: seconds_as_unit(unit, self.name, "tcspc_units")
            for k, unit, used in zip(ids, units, own, strict=False)
            if unit and used
        }

    def _laser_period(self, file: Any, spot: Any) -> float:
        """The timestamps count laser pulses in most files, but may come from another clock."""
        rates = _values(spot, "measurement_specs/laser_repetition_rate") or _values(
            file, "setup/laser_repetition_rates"
        )
        rate = next(
            (rate for rate in rates if isinstance(rate, int | float) and 1 < rate < 1e12), None
        )
        if rate is None or abs(rate * self.tick / 1e12 - 1) < 0.01:
            return self.tick
        if self.tick > 1e12 / rate:
            self.warn(
                f"The timestamps of {self.name} tick every {format_time(self.tick)} and its laser "
                f"pulses every {format_time(1e12 / rate)}, so the photons of the pulses within one "
                "tick may share a frame. A frame is one laser period."
            )
        return 1e12 / rate

    def _common_unit(self, spots: list[Any], path: str) -> Any:
        values = [spot[path][()] if path in spot else None for spot in spots]
        units = {seconds_as_unit(value, self.name, path) for value in values}
        if len(units) > 1:
            raise MuxError(f"The spots of {self.name} differ in {path}.")
        return units.pop()

    def _length(self, spot: Any) -> int:
        arrays = [spot[key] for key in ("timestamps", "detectors", "nanotimes") if key in spot]
        lists = [a.ndim == 1 or (a.ndim == 2 and a.name.endswith("detectors")) for a in arrays]
        if (
            "timestamps" not in spot
            or not all(lists)
            or any(a.dtype.kind not in "iu" for a in arrays)
        ):
            raise MuxError(f"{self.name}: {spot.name} needs lists of whole-number timestamps.")
        lengths = [len(array) for array in arrays]
        if min(lengths) < max(lengths):
            self.warn_cut(min(lengths), "tags")
        return min(lengths)

    def _channel_shifts(self, spots: list[Any]) -> list[int]:
        """Keep the file's detector numbers, unless several spots use the same ones."""
        if len(spots) == 1:
            return [0]
        used: list[int] = []
        for spot, length in zip(spots, self._lengths, strict=True):
            runs = (
                self._detectors(spot, k, min(length, k + _SCAN)) for k in range(0, length, _SCAN)
            )
            used += {number for run in runs for number in np.unique(run).tolist()}
        if len(used) == len(set(used)):
            return [0] * len(spots)
        step = max(used) + 1
        self.note(f"Spots share detector numbers, so a channel is {step} × spot + detector.")
        return [step * _spot_number(name) for name in self._names]

    def _detectors(self, spot: Any, start: int, stop: int) -> Array:
        if "detectors" not in spot:
            return np.zeros(stop - start, np.int32)
        return self._as_channels(
            self._numbered(spot["detectors"][start:stop]), range(start + 1, stop + 1)
        )

    def _tags(self, k: int, spot: Any, ticks: Array, start: int) -> Tags:
        """Return the photons among the events of spot `k` that have these timestamps."""
        stop = start + ticks.size
        detectors, numbers = self._detectors(spot, start, stop), range(start + 1, stop + 1)
        times, periods = self._as_times(ticks, self._unit, numbers), None
        if self.period:
            fine = spot["nanotimes"][start:stop]
            stamps, times = times, np.zeros_like(times)
            for detector, unit in self._fine[k].items():
                own = slice(None) if detector is None else detectors == detector
                times[own] = self._as_picoseconds(fine[own], unit, numbers)
            if self.period == self.tick:
                periods = ticks.astype(np.int64) - (self.origin or 0)
            elif self.period > self.tick:  # a finer clock has run on since the pulse
                periods = np.rint((stamps - times) / self.period).astype(np.int64)
            else:  # a slower one gives the first pulse of its tick
                more, times = np.divmod(times, round(self.period))
                periods = np.rint(stamps / self.period).astype(np.int64) + more
        tags = Tags(
            self._as_channels(detectors + self._shifts[k], numbers), times, 0.0, periods, numbers
        )
        return tags.take(~np.isin(detectors, self._markers[k])) if self._markers[k] else tags

    def positions(self) -> range:
        return every_so_many(self._lengths[0] * (len(self._lengths) == 1))

    def read(self, size: int) -> Iterator[Tags]:
        def of_spot(k: int, spot: Any) -> Iterator[Tags]:
            step, length = max(1, size // len(self._names)), self._lengths[k]
            for start in range(self._at, length, step):
                stop = min(length, start + step)
                tags = self._tags(k, spot, spot["timestamps"][start:stop], start)
                yield replace(tags, done=stop / length)

        with open_hdf5(self._file.source, self.name) as file:
            spots, photons = [of_spot(k, file[name]) for k, name in enumerate(self._names)], 0
            for tags in merge_tags(spots) if spots[1:] else spots[0]:
                photons += tags.times.size
                yield tags
        self._note_markers(sum(self._lengths) - self._at - photons)


def _values(group: Any, path: str) -> list[Any]:
    item = group.get(path)
    return np.ravel(item[()]).tolist() if getattr(item, "size", 0) else []
