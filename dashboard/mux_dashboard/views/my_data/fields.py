"""A `Setup` as the settings of a view, which people type and an address can hold."""

from __future__ import annotations

from typing import Any

import param

from mux_core.camera.wiring import parse_name
from mux_core.stream.setup import FOLLOWS_FROM, MEASURABLE, Setup

#: The params that are arguments of `Setup`, and their names there.
NAMES = {
    **{"row_channels": "rows", "col_channels": "cols", "line_channels": "lines", "size": "shape"},
    **{name: name for name in ("window", "sync", "unit", "sync_period", "bit_order", "tile")},
    **{name: name for name in ("wiring", "dead_rows", "dead_cols", "dead_wires", "find_dead")},
    **{name: name for name in ("col_bus", "row_bus", "plate", "measured")},
    **{name: name for name in MEASURABLE if name not in ("shape", "buses")},
}
_MEASURED = " Left empty, it is measured."


def text(label: str, doc: str) -> param.String:
    """Return a setting that is empty unless given."""
    return param.String("", label=label, doc=doc)


def _choice(label: str, doc: str, choices: dict[str, str]) -> Any:
    return param.Selector(default="auto", objects=choices, label=label, doc=doc)


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return ", ".join(f"{channel}={time}" for channel, time in value.items())
    return value


class SetupFields(param.Parameterized):
    """Every setting of a `Setup`."""

    row_channels = text(
        "Row channels",
        "The tagger channel of each row, in order: 1-32, or 8-5, x, 3 with x for a missing line.",
    )
    col_channels = text("Column channels", "The tagger channel of each column, in order: 33-64.")
    col_bus = text(
        "Column bus", "On delay lines, the channels of its ends, column 0's first: 1, 2."
    )
    row_bus = text("Row bus", "The channels of its ends, row 0's first: 3, 4.")
    plate = param.Integer(
        None, label="Plate", doc="The channel of the plate itself, if it has one."
    )
    transit = text("Transit", "The time to cross a delay line: 80ns." + _MEASURED)
    buses = param.Parameter(precedence=-1, doc="What a set-up file knows of the delay lines.")
    sync = param.Integer(
        None, label="Sync channel", doc="For pulsed light: each tag of this channel starts a frame."
    )
    unit = text("Time unit", "One tick of the clock, for a file that does not state it: ps.")
    window = text(
        "Window",
        "Cuts the tags into frames this long, or with a sync into gates: 100ns. Time tags give a "
        "better image without one. For ready-made frames, it is the length of one.",
    )
    offset = text("Offset", "Open each gate this long after its sync: 20ns.")
    delays = text("Delays", "How late each channel is: 1=2ns, 33=0.5ns.")
    jitter = text("Jitter", "The standard deviation of one tag's time: 80ps." + _MEASURED)
    pair_window = text("Pair window", "A row and a column this close are a pair." + _MEASURED)
    dead_time = text(
        "Dead time", "How long a line is blind after a tag: 50ns, or 1=40ns, 2=55ns." + _MEASURED
    )
    hold_off = text("Hold-off", "How long until a line has fully recovered." + _MEASURED)
    blindness = _choice(
        "A photon on a blind line",
        "That depends on whether the line's electronics go blind, or its pixels.",
        {"As the data show": "auto", "Fires its other line": "lines", "Is lost": "pixels"},
    )
    measured: Any = param.ListSelector(
        [], objects=list(MEASURABLE), label="Measured earlier", doc="As a set-up file lists them."
    )
    size = text("Size", "The array's rows and columns, where tiles or the file need it: 32x32.")
    tile = text("Tile", "The size of a tile with its own lines: 16. Channels go tile by tile.")
    wiring = text("Wiring", "Another than rows and columns: diagonals, four_axes or code:128.")
    own_wiring = param.Parameter(precedence=-1, doc="The user's own wiring, in place of `wiring`.")
    line_channels = text("Line channels", "With a wiring, the channel of each line in order: 1-96.")
    sync_period = text("Sync period", "The time between syncs, for a table of sync counts: 12.5ns.")
    bit_order = _choice(
        "First pixel of a byte",
        "For bit-packed frames. The wrong choice mirrors strips of eight columns.",
        {"Not known": "auto", "Highest bit": "big", "Lowest bit": "little"},
    )
    dead_rows = text("Dead rows", "Row lines to leave unmeasured, counted from 0: 3, 10-12.")
    dead_cols = text("Dead columns", "Column lines to leave unmeasured, counted from 0.")
    dead_wires = text("Dead wires", "Lines of another wiring to leave unmeasured, counted from 0.")
    find_dead = param.Boolean(
        True, label="Find dead lines", doc="Take a silent line between lit ones as dead, not dark."
    )

    def __init__(self, **params: Any) -> None:
        super().__init__(**params)
        timed = [name for name, key in NAMES.items() if key in (*MEASURABLE, "measured")]
        self.param.watch(self._on_timing, timed, onlychanged=False)

    def check_field(self, name: str, value: Any) -> None:
        """Internal: raise `MuxError` if `value` is bad for the param `name`."""
        if name in NAMES and self._is_set(name, value):
            # Never a path: it may come from a visitor.
            Setup().replace(**{NAMES[name]: str(parse_name(value)) if name == "wiring" else value})

    def setup_arguments(self) -> dict[str, Any]:
        """Internal: return the arguments of `Setup` that are filled in."""
        self.check_field("wiring", self.wiring)
        values = {name: getattr(self, name) for name in NAMES}
        given = {NAMES[name]: value for name, value in values.items() if self._is_set(name, value)}
        if self.buses is not None and self.col_bus:
            given["buses"] = self.buses
        if self.own_wiring is not None:
            given["wiring"] = self.own_wiring
        # Rows and columns stay filled in, for when the wiring or the buses are taken away.
        if given.keys() & {"wiring", "col_bus", "row_bus"}:
            given = {key: value for key, value in given.items() if key not in ("rows", "cols")}
        return given

    def fields_of(self, setup: Setup) -> dict[str, Any]:
        """Internal: return the values of the params that stand for `setup`."""
        plain, own = setup.to_dict(), None if isinstance(setup.wiring, str) else setup.wiring
        plain |= {key: "{}x{}".format(*plain[key]) for key in ("shape", "tile") if key in plain}
        plain |= {} if own is None else {"wiring": ""}
        defaults = {name: self.param[name].default for name in NAMES}
        values = {name: _as_text(plain.get(key, defaults[name])) for name, key in NAMES.items()}
        return values | {"own_wiring": own, "buses": setup.buses}

    def _is_set(self, name: str, value: Any) -> bool:
        return value != self.param[name].default and bool(str(value).strip())

    def _on_timing(self, *events: Any) -> None:
        """A value that is typed is no longer a measured one, and nor is what followed from it."""
        if any(event.name == "measured" for event in events):
            return
        typed = {NAMES[event.name] for event in events if event.new != event.old}
        stale = {name for name, cause in FOLLOWS_FROM.items() if cause in typed} - typed
        stale &= {*self.measured}
        if (kept := [name for name in self.measured if name not in typed | stale]) != self.measured:
            self.param.update(dict.fromkeys(stale, ""), measured=kept)
