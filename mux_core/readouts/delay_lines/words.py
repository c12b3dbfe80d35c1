"""What the user is told about a delay-line camera."""

from collections.abc import Iterator

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.buses import PLATE, WALK_DEGREE
from mux_core.camera.timing import Timing
from mux_core.durations import format_time
from mux_core.errors import MuxError
from mux_core.readouts.delay_lines.survey import FEWEST_PHOTONS, Mispaired
from mux_core.stream.setup import Setup

STALE = "The set-up's check, taps or losses did not fit these tags, so they were measured again."
UNFIT = (
    "Ends fire together but fail the check, or miss the taps: their delays, jitter or losses keep "
    "changing. Check the cables and the trigger levels, or choose a shorter time range."
)


def silent(setup: Setup, tags: Array) -> str:
    """Name the lines that have no `tags`."""
    return " or ".join(_named(setup, line) for line in np.flatnonzero(tags == 0).tolist())


def outside(farthest: float) -> str:
    """Say that light falls beyond the image."""
    return (
        f"Light falls outside the image, on time differences of up to {_time(farthest)}. "
        "Give a transit of at least that, and no shape or set-up."
    )


def why_no_photons(setup: Setup, error: MuxError) -> str:
    """Word a failure of the survey."""
    channels = setup.channels
    if isinstance(error, Mispaired):
        others = [str(channels[k]) for k in (1, 2, 3) if k != error.partner]
        return (
            f"Channels {channels[0]} and {channels[1]} are ends of different lines. The tags show "
            f"that one line ends on channels {channels[0]},{channels[error.partner]} and the other "
            f"on {','.join(others)}: give those as the column bus and the row bus."
        )
    if error.args:
        return f"The ends fire without {_named(setup, PLATE)}. Leave the plate out."
    return (
        f"Channels {', '.join(map(str, channels[:PLATE]))} do not fire together as the ends of "
        f"delay lines do, or for fewer than {FEWEST_PHOTONS} photons. Check the channel numbers "
        "and the time unit. For a dim recording, use the set-up that was saved from a bright one."
    )


def notes(timing: Timing) -> Iterator[str]:
    """Yield what was measured."""
    buses = timing.buses
    assert buses is not None
    for bus, taps, transit in zip(("column", "row"), buses.taps, timing.transit, strict=False):
        kind = f"{len(taps):,} taps from the first lit to the last" if taps else "no taps"
        yield f"The {bus} bus shows {kind}, and is imaged over a transit of {_time(transit)}."
    if len(timing.transit) == 1:
        yield "A single line cannot tell lost tags from noise, so no losses were made good."
    else:
        said = (
            f"The check lies at {_time(buses.check_ps)} and is {_time(buses.check_width_ps)} wide"
        )
        if buses.walk_ps:
            inner, terms = (
                np.linspace(-0.7, 0.7, 9),
                np.reshape(buses.walk_ps, (WALK_DEGREE + 1, -1)),
            )
            walk = np.ptp(np.polynomial.polynomial.polygrid2d(inner, inner, terms))
            said += f", once a walk of {_time(walk)} is taken off"
        losses = ", ".join(f"{loss:.1%}" for loss in buses.loss)
        yield f"{said}. While live, the lines lose {losses} of their tags."
    if buses.blocking_ps:
        yield f"Each photon blocks the buses for {_time(buses.blocking_ps)}."
    elif timing.dead_time.any():
        yield f"The dead times are {', '.join(map(_time, timing.dead_time))}."
    else:
        yield "The tags show no dead time."


def _named(setup: Setup, line: int) -> str:
    return f"channel {setup.channels[line]} ({setup.layout.line_name(line)})"


def _time(ps: float) -> str:
    return format_time(round(float(f"{ps:.3g}")))
