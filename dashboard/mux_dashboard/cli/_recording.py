"""The options that commands on recordings share: the files and their set-up."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mux_core.errors import MuxError
from mux_dashboard.cli._common import progress_bar, say

if TYPE_CHECKING:
    from mux_core.recording import Recording


def _option(metavar: str, text: str, kind: Any = str) -> Any:
    return Annotated[kind | None, Option(metavar=metavar, help=text, show_default=False)]


Files = Annotated[
    list[Path],
    Argument(
        metavar="FILE...",
        help="Time tags, frames or a per-pixel stack, in any format. Several files are the parts "
        "of one recording, or a CSV of the rows and one of the columns.",
    ),
]

#: The options that are arguments of `Setup`, under the same name but for ``size``.
_SETTINGS = {
    "rows": _option("LIST", "The channel of each row, in order: 1-32, or 8-5,x,3 (x: missing)."),
    "cols": _option("LIST", "The channel of each column, in order: 33-64."),
    "col_bus": _option("A,B", "On delay lines, the ends of the column bus, column 0's first: 1,2."),
    "row_bus": _option("A,B", "The ends of the row bus, row 0's first: 3,4."),
    "plate": _option("CHANNEL", "The plate of a delay-line camera, if it has a channel.", int),
    "transit": _option("TIME", "The time to cross a delay line: 80ns. Measured if unset."),
    "sync": _option("CHANNEL", "For pulsed light: start a frame at each tag of this channel.", int),
    "window": _option("TIME", "The length of a frame, or of a gate: 100ns. Time tags need none."),
    "pulse_period": _option(
        "TIME", "The laser's period, if the sync skips pulses. Found if unset."
    ),
    "offset": _option("TIME", "Open each gate or window this much later."),
    "delays": _option("LIST", "How late each channel is: 1=2ns,33=0.5ns."),
    "jitter": _option("TIME", "The timing error of one tag: 80ps. Measured if unset."),
    "dead_time": _option("TIME", "For all lines, or as in 1=40ns,2=55ns. Measured if unset."),
    "unit": _option("TIME", "The time unit, if the file does not state it: ps."),
    "sync_period": _option("TIME", "The time between syncs, for a table of sync counts."),
    "bit_order": _option("big|little", "Which bit of a byte is first, in bit-packed frames."),
    "size": _option("N|MxN", "The array's size, where --tile, --wiring or the file needs it."),
    "tile": _option("N|MxN", "The size of a tile. --rows and --cols then go tile by tile."),
    "wiring": _option("NAME|FILE", "Another wiring than rows and columns: diagonals, or a CSV."),
    "lines": _option("LIST", "With --wiring, the channel of each line, in order: 1-96."),
    "dead_rows": _option("LIST", "Row lines to leave unmeasured, from 0: 3,10-12."),
    "dead_cols": _option("LIST", "Column lines to leave unmeasured, from 0."),
    "dead_wires": _option("LIST", "Lines of any wiring to leave unmeasured, from 0."),
    "find_dead": Annotated[
        bool | None,
        Option(
            "--find-dead/--no-find-dead",
            help="Take a silent line between lit ones as dead (the default), or as dark.",
            show_default=False,
        ),
    ],
}
SETUP_OPTIONS = {"setup": _option("FILE", "A saved TOML set-up. Options override it.", Path)}
SETUP_OPTIONS |= _SETTINGS
RECORDING_OPTIONS = SETUP_OPTIONS | {
    "calibrate": Annotated[
        bool | None,
        Option("--calibrate", help="Measure the delays with a window or a sync too."),
    ],
    "start": _option("TIME", "Skip this much of the recording: 2s."),
    "stop": _option("TIME", "Stop this long after its first tag or frame."),
    "save_setup": _option("FILE", "Save the set-up, with all that was measured, as TOML.", Path),
}
CALIBRATION = {
    "calibration": _option("FILE", "The dark, flat and set-up that characterise saved.", Path)
}
Dark = Annotated[
    Path | None, Option(metavar="FILE", help="Subtract this recording, made in the dark.")
]
Flat = Annotated[
    Path | None, Option(metavar="FILE", help="Divide by this recording, made in even light.")
]


def with_options(options: Mapping[str, Any]) -> Callable[[Any], Any]:
    """Give a command these options, which it takes as ``**options``. All are None by default."""

    def decorate(command: Any) -> Any:
        *own, _rest = inspect.signature(command).parameters.values()
        kind = inspect.Parameter.KEYWORD_ONLY
        more = [inspect.Parameter(k, kind, default=None, annotation=v) for k, v in options.items()]
        command.__signature__ = inspect.Signature([*own, *more])
        command.__annotations__ |= options
        return command

    return decorate


def settings_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Setup` that a command was given."""
    given = {key: options[key] for key in _SETTINGS if options[key] is not None}
    return {"shape" if key == "size" else key: value for key, value in given.items()}


def inputs_of(options: Mapping[str, Any]) -> list[Path]:
    """Return the files that the options read, and that no output may replace."""
    return [Path(options[key]) for key in ("wiring", "calibration") if options.get(key)]


def calibration_of(options: Mapping[str, Any]) -> Any:
    """Return the `Characterisation` that --calibration names, or None."""
    from mux_core.recording.characterisation.array import Characterisation

    return Characterisation.load(path) if (path := options.get("calibration")) else None


def setup_of(options: Mapping[str, Any]) -> Any:
    """Return the file of --setup, or else the set-up of --calibration, or None."""
    return options["setup"] or getattr(calibration_of(options), "setup", None)


@contextmanager
def naming_options() -> Iterator[None]:
    """Word a missing setting as the option that gives it."""
    from mux_core.io.recordings.base import SettingNeeded

    try:
        yield
    except SettingNeeded as error:
        names = (key.replace("shape", "size").replace("_", "-") for key in error.example)
        flags = (
            f"--{name} {text}" for name, text in zip(names, error.example.values(), strict=True)
        )
        raise MuxError(f"{error.reason} For example: {' '.join(flags)}") from None


@contextmanager
def opened(files: list[Path], options: Mapping[str, Any]) -> Iterator["Recording"]:
    """Yield the recording that a command's `options` describe, and then save its set-up."""
    from mux_core.recording import Recording

    given = settings_of(options) | {key: options[key] for key in ("start", "stop")}
    with naming_options():
        recording = Recording(files if len(files) > 1 else files[0], setup_of(options), **given)
        if options["calibrate"]:
            with progress_bar("Calibrating"):
                recording = recording.calibrated()
        yield recording
    if options["save_setup"]:
        recording.setup.save(options["save_setup"])
        say(f"Wrote {options['save_setup']}: the set-up.")
