"""How an array is wired to a time tagger, and how its tags are timed or cut into frames."""

import difflib
import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any

import numpy as np

from mux_core.camera.buses import Buses, BusLayout, as_transit
from mux_core.camera.layout import Layout, Size, Wiring, as_size
from mux_core.camera.wiring import parse_name
from mux_core.camera.wiring_file import is_file_name
from mux_core.durations import exact_picoseconds, format_time, picoseconds
from mux_core.errors import MuxError
from mux_core.files.atomic import atomic_path
from mux_core.files.stored import check_version
from mux_core.files.text import Source, read_typed, source_name
from mux_core.io.recordings.base import SettingNeeded
from mux_core.stream.channels import Channels, as_channel, format_channels, parse_channels

_VERSION = 3
_LONGEST_FILE = 1 << 22
TIMING = ("jitter", "pair_window", "dead_time", "hold_off", "blindness")
PIXELS = ("transit", "shape", "buses")  # what the pixels of delay lines follow from
MEASURABLE = ("delays", "offset", *TIMING, *PIXELS)
_TIMES = (
    "window",
    "unit",
    "sync_period",
    "pulse_period",
    "transit",
    "delays",
    "offset",
    *TIMING[:-1],
)
FOLLOWS_FROM = {"pair_window": "jitter", "hold_off": "dead_time"}

Duration = str | float


@dataclass(frozen=True, init=False, repr=False)
class Setup:
    """The settings of an experiment that its recordings do not hold.

    A time is text with a unit (``"100ns"``) or a float of seconds; attributes are in seconds.

    Parameters
    ----------
    rows, cols : str or sequence
        The tagger channel of each row and column line, in order: ``"1-32"``, ``"64-33"``,
        ``"1-63:2"`` (every second one), ``"1-4, x, 6"``. ``x`` or None is a missing line.
    wiring : str, path or array_like, optional
        Another wiring than rows and columns, as `Layout` takes it. A name needs `shape`.
    lines : str or sequence
        With `wiring`, in place of `rows` and `cols`: the channel of each line, in order.
    col_bus, row_bus : str or sequence
        For a delay-line camera, in place of `rows` and `cols`: the channels at the two ends of each
        bus, the end nearest column or row 0 first. A single line is a `col_bus` alone.
    plate : int, optional
        The channel of the plate itself, if a delay-line camera has one.
    transit : time or (time, time), optional
        The image spans time differences from minus this to plus this: one time, or the row bus's
        and the column bus's. It is measured unless given, and so is the `shape` of delay lines.
    buses : mapping, optional
        What else was measured about the delay lines: their check, taps, losses and noise.
    window : time, optional
        The length of a frame; with `sync`, of the gate. Time tags need none.
    sync : int, optional
        A channel whose tags each start a frame. T3 data has its sync on channel 0, and uses it
        unless only a window is given.
    pulse_period : time, optional
        The time between the laser's pulses. Each pulse is then a frame, whether its sync was
        recorded or not. This and the next two are found anew in each recording unless given.
    sync_divider : int, optional
        The pulses from one sync to the next; 0 if a conditional filter thins the sync.
    sync_marks : {"pulses", "frames", "reference"}, optional
        Pulses of light; short frames of steady light; or gates so long that they only select tags.
    offset : time
        Windows start this long after multiples of the window, and gates this long after the sync.
    delays : mapping of channel to time
        How late each channel's tags arrive. It is subtracted from them.
    jitter : time, optional
        The standard deviation of one tag's timing error. This and the next four are measured
        from the recording unless they are given.
    pair_window : time, optional
        A row and a column tag at most this far apart are a pair.
    dead_time, hold_off : time, or mapping of channel to time, optional
        How long after a tag its line is blind, and how long until it has fully recovered and its
        afterpulses are over. A channel that a mapping leaves out takes the longest.
    blindness : {"lines", "pixels"}, optional
        Whether a photon on a blind line still fires its other line, or is lost to both.
    measured : sequence of str
        Which of these settings, and of `delays` and `offset`, were measured and not given.
    unit : time, optional
        One tick of the clock (``"ps"``, ``"81ps"``), for files that do not state it.
    sync_period : time, optional
        The time between syncs, for tables of sync count and microtime.
    bit_order : {"big", "little"}, optional
        Whether the first pixel of bit-packed frames is the highest bit of its byte or the lowest.
    shape, tile : int or (int, int), optional
        The array and its tiles. `rows` and `cols` then list the lines tile by tile.
    dead_rows, dead_cols, dead_wires : str or sequence
        Row lines, column lines and lines of any kind, counted from 0, to treat as unmeasured.
    find_dead : bool
        Also treat as unmeasured the lines that never fire although light reaches them.

    Examples
    --------
    >>> Setup(rows="1-3, x", cols="8-5", window="100ns").rows
    (1, 2, 3, None)
    """

    rows: Channels
    cols: Channels
    wiring: str | Layout | None
    lines: Channels
    col_bus: Channels
    row_bus: Channels
    plate: int | None
    transit: float | tuple[float, float] | None
    window: float | None
    sync: int | None
    pulse_period: float | None
    sync_divider: int | None
    sync_marks: str | None
    offset: float
    delays: dict[int, float]
    jitter: float | None
    pair_window: float | None
    dead_time: float | dict[int, float] | None
    hold_off: float | dict[int, float] | None
    blindness: str | None
    measured: tuple[str, ...]
    unit: float | None
    sync_period: float | None
    bit_order: str | None
    shape: tuple[int, int] | None
    tile: tuple[int, int] | None
    dead_rows: tuple[int, ...]
    dead_cols: tuple[int, ...]
    dead_wires: tuple[int, ...]
    find_dead: bool
    buses: Buses | None

    def __init__(
        self,
        *,
        rows: Any = (),
        cols: Any = (),
        wiring: "Wiring | None" = None,
        lines: Any = (),
        col_bus: Any = (),
        row_bus: Any = (),
        plate: int | None = None,
        transit: Any = None,
        buses: Any = None,
        window: Duration | None = None,
        sync: int | None = None,
        pulse_period: Duration | None = None,
        sync_divider: int | None = None,
        sync_marks: str | None = None,
        offset: Duration = 0.0,
        delays: Mapping[int, Duration] | str | None = None,
        jitter: Duration | None = None,
        pair_window: Duration | None = None,
        dead_time: Duration | Mapping[int, Duration] | None = None,
        hold_off: Duration | Mapping[int, Duration] | None = None,
        blindness: str | None = None,
        measured: Iterable[str] = (),
        unit: Duration | None = None,
        sync_period: Duration | None = None,
        bit_order: str | None = None,
        shape: Size | str | None = None,
        tile: Size | str | None = None,
        dead_rows: Any = (),
        dead_cols: Any = (),
        dead_wires: Any = (),
        find_dead: bool = True,
    ) -> None:
        if str(find_dead).lower() not in ("true", "false"):
            raise MuxError(f"find_dead must be true or false, not {find_dead!r}.")
        self.__dict__.update(
            rows=parse_channels(rows, "rows"),
            cols=parse_channels(cols, "cols"),
            wiring=_wiring(wiring),
            lines=parse_channels(lines, "lines"),
            col_bus=_ends(col_bus, "col_bus"),
            row_bus=_ends(row_bus, "row_bus"),
            plate=None if plate is None else as_channel(plate, "The plate's channel"),
            transit=as_transit(transit),
            buses=Buses.of(buses),
            window=_length(window, "The window", least=1),
            sync=None if sync is None else as_channel(sync, "The sync channel"),
            pulse_period=_pulse_period(pulse_period),
            sync_divider=None if sync_divider is None else _divider(sync_divider),
            sync_marks=_choice(sync_marks, "sync_marks", "pulses", "frames", "reference"),
            offset=_seconds(offset, "The offset"),
            delays={k: t for k, t in _per_channel(delays, "delay", _seconds).items() if t},
            jitter=_length(jitter, "The jitter"),
            pair_window=_length(pair_window, "The pair window"),
            dead_time=_per_line(dead_time, "dead time"),
            hold_off=_per_line(hold_off, "hold-off"),
            blindness=_choice(blindness, "blindness", "lines", "pixels"),
            measured=_measured(measured),
            sync_period=None if sync_period is None else _exact(sync_period, "The sync period"),
            bit_order=_choice(bit_order, "bit_order", "big", "little"),
            unit=None if unit is None else _exact(unit, "The time unit"),
            shape=_size(shape, "shape"),
            tile=_size(tile, "tile"),
            dead_rows=_places(dead_rows, "dead_rows"),
            dead_cols=_places(dead_cols, "dead_cols"),
            dead_wires=_places(dead_wires, "dead_wires"),
            find_dead=str(find_dead).lower() == "true",
        )
        if (self.lines or self.wiring is not None) and (self.rows or self.cols):
            raise MuxError(
                "With a wiring, list every channel in lines, and leave out rows and cols."
            )
        others = ("rows", "cols", "wiring", "lines", "tile", "window", "dead_wires")
        if self._bus_channels and (other := [name for name in others if getattr(self, name)]):
            raise MuxError(
                f"Delay lines are imaged from the times of all their ends: leave out {other[0]}."
            )
        used = Counter(k for k in (*self.channels, self.sync) if k is not None)
        if twice := [channel for channel, count in used.items() if count > 1]:
            raise MuxError(f"Channel {twice[0]} is used twice among the lines and the sync.")

    @property
    def channels(self) -> Channels:
        """Internal: the channel of each line, numbered as in `Layout`."""
        return self._bus_channels or self.lines or self.rows + self.cols

    @property
    def _bus_channels(self) -> Channels:
        return self.col_bus + self.row_bus + (self.plate,) * (self.plate is not None)

    @property
    def has_map(self) -> bool:
        """Internal: whether there is a channel map."""
        return bool(self._bus_channels or self.lines or (self.rows and self.cols))

    @property
    def layout(self) -> Layout:
        """The array that the channel map describes."""
        if self._bus_channels:
            return self._bus_layout()
        if self.lines or self.wiring is not None:
            return self._wired_layout()
        if not self.has_map:
            raise SettingNeeded(
                "Time tags need a channel map: the channel of each row and of each column, or the "
                "ends of a delay-line camera's column bus and row bus.",
                rows="1-32",
                cols="33-64",
            )
        if self.tile and not self.shape:
            raise SettingNeeded("A tiled array needs its size as well as its tile.", shape="32x32")
        layout = Layout(self.shape or (len(self.rows), len(self.cols)), self.tile)
        if (len(self.rows), len(self.cols)) != (layout.n_row_lines, layout.n_col_lines):
            raise MuxError(
                f"This array has {layout.n_row_lines} row lines and {layout.n_col_lines} column "
                f"lines, but the channel map lists {len(self.rows)} and {len(self.cols)}."
            )
        return layout

    def _bus_layout(self) -> Layout:
        """Until the shape has been measured, the array is one pixel."""
        if not self.col_bus or (self.plate is not None and not self.row_bus):
            said = "Delay lines need the ends of both buses. A single line is a column bus alone."
            raise SettingNeeded(said, col_bus="1,2", row_bus="3,4")
        n_lines = len(self.channels)
        if self.buses is not None and len(self.buses.loss) != n_lines:
            raise MuxError(
                f"The set-up's buses were measured on {len(self.buses.loss)} channels, not "
                f"{n_lines}. Leave the set-up out to measure them again."
            )
        return BusLayout(self.shape or 1, n_lines)

    def _wired_layout(self) -> Layout:
        if not self.shape and not isinstance(self.wiring, Layout):
            raise SettingNeeded("A wiring needs the size of the array.", shape="32x32")
        layout = Layout(self.shape, self.tile, wiring=self.wiring)
        if not self.lines:
            said = "Time tags need a channel map: the channel of each line of the wiring."
            raise SettingNeeded(said, lines=f"1-{layout.n_lines}")
        if len(self.lines) != layout.n_lines:
            raise MuxError(
                f"This array has {layout.n_lines} lines, but the map lists {len(self.lines)}."
            )
        return layout

    def check_layout(self, layout: Layout) -> None:
        """Internal: refuse ready-made frames of another array than the one that is set."""
        differs = (self.shape or layout.shape) != layout.shape
        if not differs and (self.tile or self.wiring is not None):
            differs = layout != Layout(layout.shape, self.tile, wiring=self.wiring)
        if differs:
            raise MuxError(
                f"These frames are {layout.describe()}, which is not the size or the tile or the "
                "wiring that was set."
            )

    def dead_lines(self, layout: Layout) -> set[int]:
        """Internal: the lines declared dead, by number or by a gap in the channel map."""
        n_rows, n_cols = (int(np.sum(layout.axes.get(axis, 0))) for axis in ("row", "column"))
        dead: set[int] = set()
        for name, first, count, listed, channels in (
            ("row", 0, n_rows, self.dead_rows, self.rows),
            ("column", n_rows, n_cols, self.dead_cols, self.cols),
            ("wire", 0, layout.n_lines, self.dead_wires, self.lines),
        ):
            if listed and not count:
                raise MuxError(f"This wiring has no {name}s. List dead lines in dead_wires.")
            if listed and listed[-1] >= count:
                raise MuxError(f"Dead {name} {listed[-1]} is outside 0 to {count - 1}.")
            dead.update(first + k for k in listed)
            if len(channels) == count:
                dead.update(first + k for k, channel in enumerate(channels) if channel is None)
        return dead

    def timing(self, layout: Layout) -> dict[str, Any]:
        """Internal: the settings in `TIMING` that are set, in picoseconds and line by line."""
        channels = self.channels if self.has_map else (None,) * layout.n_lines
        values = {name: value for name in TIMING if (value := getattr(self, name)) is not None}
        for name in values.keys() & {"jitter", "pair_window"}:
            values[name] = picoseconds(values[name])
        for name in values.keys() & {"dead_time", "hold_off"}:
            times = values[name] if isinstance(values[name], dict) else {None: values[name]}
            listed = np.array([times.get(channel, np.nan) for channel in channels])
            values[name] = np.rint(1e12 * np.nan_to_num(listed, nan=max(times.values()))).astype(
                int
            )
        return values

    def to_dict(self) -> dict[str, Any]:
        """Return the settings that are not defaults, as plain values that `Setup` takes back."""
        default, settings = Setup(), dict[str, Any]()
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if value == getattr(default, name):
                continue
            if isinstance(value, dict):
                value = {str(channel): _written(time) for channel, time in value.items()}
            elif isinstance(value, Layout):  # a text for each row of pixels
                value = [", ".join(" ".join(map(str, p)) for p in row) for row in value.pixel_lines]
            elif isinstance(value, Buses):
                value = value.to_dict()
            elif name in _TIMES:
                value = ", ".join(map(_written, value if isinstance(value, tuple) else [value]))
            elif name in ("shape", "tile", "measured"):
                value = list(value)
            elif isinstance(value, tuple):
                value = format_channels(value)
            settings[name] = value
        return settings

    def to_toml(self) -> str:
        """Return the text of the file that `save` writes."""
        import tomli_w

        return "# photon-mux set-up\n" + tomli_w.dumps({"version": _VERSION, **self.to_dict()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the set-up as TOML, with a format version."""
        with atomic_path(path) as temporary:
            temporary.write_text(self.to_toml(), encoding="utf-8")

    @classmethod
    def load(cls, source: Source, *, name: str | None = None) -> "Setup":
        """Read a set-up from a TOML file or its content. `name` is for messages."""
        name = source_name(source, name)
        text = read_typed(source, name, "set-up", _LONGEST_FILE)
        try:
            settings = {key.lower().replace("-", "_"): v for key, v in tomllib.loads(text).items()}
            check_version("it", as_channel(settings.pop("version", 1), "version"), _VERSION)
            for key in settings.keys() & _TIMES:  # in a file, a time is never a bare number
                value = settings[key]
                times = value.values() if isinstance(value, dict) else [value] * (key != "delays")
                times = value if key == "transit" and isinstance(value, list) else times
                for time in (time for time in times if not isinstance(time, str)):
                    exact_picoseconds(str(time), key)
            if is_file_name(settings.get("wiring")):  # a set-up may come from someone else
                raise MuxError("wiring must be a built-in name, or the lines that save writes.")
            return cls().replace(**settings)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise MuxError(f"{name} is not a valid TOML set-up: {error}.") from None
        except MuxError as error:
            raise MuxError(f"{name}: {error}") from None

    def replace(self, **changes: Any) -> "Setup":
        """Return a set-up with some settings changed."""
        known = {field.name: getattr(self, field.name) for field in fields(self)}
        for key in changes.keys() - known.keys():
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"They are {', '.join(known)}."
            raise MuxError(f"{key!r} is not a setting of a set-up. {hint}")
        stale = [name for name, cause in FOLLOWS_FROM.items() if cause in changes]
        known |= dict.fromkeys(stale)
        known["measured"] = [name for name in self.measured if name not in (*changes, *stale)]
        return Setup(**known | changes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle, which may be from before some settings existed."""
        vars(self).update(vars(Setup()) | state)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"Setup({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"


def as_setup(setup: Setup | Source | None, **settings: Any) -> Setup:
    """Return a set-up, or the one in a file, with `settings` changed."""
    if not isinstance(setup, Setup):
        setup = Setup() if setup is None else Setup.load(setup)
    return setup.replace(**settings)


def _written(seconds: float) -> str:
    return format_time(exact_picoseconds(seconds, "a time"), exact=True)


def _seconds(value: Duration, name: str) -> float:
    return float(Decimal(picoseconds(value, name)).scaleb(-12))


def _length(value: Duration | None, name: str, least: int = 0) -> float | None:
    if value is not None and picoseconds(value, name) < least:
        raise MuxError(f"{name} must be at least {least} ps, not {value!r}.")
    return None if value is None else _seconds(value, name)


def _exact(value: Duration, name: str) -> float:
    """Return the seconds of a time that need not be whole picoseconds."""
    ps = exact_picoseconds(value, name, unit_alone=True)
    if ps <= 0:
        raise MuxError(f"{name} must be above 0, not {value!r}.")
    return float(ps.scaleb(-12))


def _pulse_period(value: Duration | None) -> float | None:
    name = "The pulse period"
    return None if value is None or not _length(value, name, least=100) else _exact(value, name)


def _divider(value: Any) -> int:
    if not re.fullmatch(r"\s*\d{1,9}\s*", str(value)):
        raise MuxError(f"The sync divider must be a whole number of 0 or more, not {value!r}.")
    return int(value)


def _per_channel(times: Any, what: str, read: Callable[[Any, str], Any]) -> dict[int, float]:
    if isinstance(times, str):  # "1=2ns, 33=-0.5ns"
        items = (item for item in re.split("[,;]", times) if item.strip())
        pairs: list[Any] = [re.split("[=:]", item, maxsplit=1) for item in items]
        times = dict(pairs) if all(len(pair) == 2 for pair in pairs) else times
    if not isinstance(times, Mapping | None):
        raise MuxError(
            f"The {what}s must give a time for each channel, as in 1=2ns, 33=0.5ns, not {times!r}."
        )
    parsed = {
        as_channel(channel, f"The channel of a {what}"): read(
            time, f"The {what} of channel {channel}"
        )
        for channel, time in (times or {}).items()
    }
    return {channel: time for channel, time in sorted(parsed.items()) if time is not None}


def _per_line(value: Any, what: str) -> float | dict[int, float] | None:
    if isinstance(value, Mapping) or (isinstance(value, str) and re.search("[=:]", value)):
        return _per_channel(value, what, _length) or None
    return _length(value, f"The {what}")


def _choice(value: Any, name: str, *choices: str) -> str | None:
    if value is not None and str(value).strip().lower() not in choices:
        raise MuxError(f"{name} must be {' or '.join(choices)}, not {value!r}.")
    return None if value is None else str(value).strip().lower()


def _measured(names: Any) -> tuple[str, ...]:
    listed = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    if any(name not in MEASURABLE for name in listed):
        raise MuxError(f"measured may list only {', '.join(MEASURABLE)}, not {names!r}.")
    return tuple(name for name in MEASURABLE if name in listed)


def _wiring(value: Any) -> str | Layout | None:
    """Return the name of a built-in wiring, or the layout of any other."""
    if isinstance(value, list) and value and all(isinstance(row, str) for row in value):
        if not all(re.fullmatch(r"(-?\d{1,9}\b|[\s,])*", row) for row in value):
            raise MuxError("Each row of a wiring lists the lines of its pixels, as in 0 4, 0 5.")
        value = [[list(map(int, pixel.split())) for pixel in row.split(",")] for row in value]
    if isinstance(value, str) and not is_file_name(value):
        return str(parse_name(value))
    return None if value is None else Layout(wiring=Layout(wiring=value).pixel_lines)


def _ends(value: Any, name: str) -> Channels:
    ends = parse_channels(value, name)
    if len(ends) not in (0, 2) or None in ends:
        raise MuxError(f"{name} must be the channels of two ends, such as 1,2, not {value!r}.")
    return ends


def _size(value: Any, name: str) -> tuple[int, int] | None:
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[x×X,]\s*(\d{1,9})\s*)?", value)
        if not match:
            raise MuxError(f"{name} must be a size such as 32 or 24x32, not {value!r}.")
        value = int(match[1]), int(match[2] or match[1])
    return None if value is None else as_size(value, name)


def _places(value: Any, name: str) -> tuple[int, ...]:
    listed = parse_channels(value, name)
    places = {k for k in listed if k is not None and k >= 0}
    if places != set(listed):
        raise MuxError(f"{name} must list lines counted from 0, not {value!r}.")
    return tuple(sorted(places))
