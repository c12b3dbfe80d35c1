"""The readout of delay lines, and what it tells the user."""

import threading
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.sample import Sample, partners
from mux_core.camera.buses import PLATE, BusLayout
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing
from mux_core.durations import format_time, picoseconds
from mux_core.errors import MuxError
from mux_core.readouts.base import GLANCE, Fault, Measurement, Readout
from mux_core.readouts.delay_lines import measure, pulsed
from mux_core.readouts.delay_lines.counting import BusCounts
from mux_core.readouts.delay_lines.exposure import trial_lag
from mux_core.readouts.delay_lines.ghosts import LAGS
from mux_core.readouts.delay_lines.model import Model
from mux_core.readouts.delay_lines.survey import FEWEST_PHOTONS, Mispaired, NoPhotons, survey
from mux_core.readouts.pulsed import Candidates, Cells
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Stretch

_SAMPLE_TAGS = 1_000_000
_NEEDED = ("buses", "transit", "shape", "jitter", "pair_window", "dead_time")
_CONTEXT = 32  # spans of tags on either side, beyond which a grouping has no say
_NOISY = 0.2  # share of a line's tags


class DelayLines(Readout):
    """A photon fires both ends of each bus, at times that tell its place."""

    def __init__(self, layout: Layout, timing: Timing, dead_lines: Iterable[int] = ()) -> None:
        super().__init__(layout, timing, dead_lines)
        self.model = Model(layout, timing)

    @classmethod
    def of(cls, setup: Setup) -> Self:
        layout = setup.layout
        known: dict[str, Any] = setup.timing(layout) | {"blindness": "lines"}
        known |= {"hold_off": known["dead_time"], "transit": _transits(setup), "buses": setup.buses}
        return cls(layout, Timing(**known))

    @classmethod
    def tags_wanted(cls, setup: Setup, period: float | None) -> int:
        return _SAMPLE_TAGS if _lacking(setup) else GLANCE

    @classmethod
    def measure(
        cls,
        setup: Setup,
        sample: Stretch,
        period: float | None = None,
        *,
        name: str,
        delays: bool = False,
        cancel: threading.Event | None = None,
    ) -> Measurement:
        """Refuse an end with no tags, and ends that are not of one line.

        No delays are taken off: those that matter are in the check's centre and in the comb.
        """
        if delays:
            setup = setup.replace(**dict.fromkeys(setup.measured))
        _require_tags(setup, sample, name)
        if lacking := _lacking(setup):
            setup = _completed(setup, sample, name, cancel)
            setup = setup.replace(measured=[*setup.measured, *lacking])
        notes = tuple(_notes(setup)) if "buses" in lacking else ()
        return Measurement(setup, notes=notes)

    @property
    def reach(self) -> int:
        model = self.model
        shifts = np.abs(model.search.offsets).max() + abs(model.lead)
        return int(shifts + LAGS * trial_lag(model) + model.memory + _CONTEXT * model.span)

    def count(self, stretch: Stretch, *, keep_events: bool = False) -> BusCounts:
        return BusCounts.of(self.model, stretch, keep_events=keep_events)

    def in_photons(self, tags: Stretch) -> Array:
        ends = np.arange(self.layout.n_lines)
        return partners(tags.lines, tags.times, 0 * ends, ends, self.model.span) >= ends.size - 1

    def fault(self, setup: Setup, tags: Stretch, paired: Array) -> Fault | None:
        return None  # TODO: test the check, and tell its fours from mere neighbours in in_photons

    def candidates(self, stretch: Stretch) -> Candidates:
        return pulsed.candidates(self.model, stretch)

    def exposure(self, stretch: Stretch, cells: Cells) -> Array:
        return pulsed.exposure(self.model, stretch, cells)


def _lacking(setup: Setup) -> list[str]:
    return [name for name in _NEEDED if getattr(setup, name) is None]


def _transits(setup: Setup) -> tuple[int, ...]:
    """Return the transit of the column bus, and of any row bus."""
    both = np.broadcast_to(setup.transit or 0.0, 2)[::-1]
    return tuple(picoseconds(float(seconds)) for seconds in both[: 1 + bool(setup.row_bus)])


def _named(setup: Setup, line: int) -> str:
    return f"channel {setup.channels[line]} ({setup.layout.line_name(line)})"


def _require_tags(setup: Setup, sample: Stretch, name: str) -> None:
    """Refuse a line with no tags, unless the set-up is complete and it is simply dark."""
    tags = np.bincount(sample.lines, minlength=len(setup.channels))
    if tags.all() or not (_lacking(setup) or np.sort(tags)[-2] >= FEWEST_PHOTONS):
        return
    silent = " or ".join(_named(setup, line) for line in np.flatnonzero(tags == 0).tolist())
    among = f", among its first {tags.sum():,}" * bool(tags.sum() >= GLANCE)
    raise MuxError(
        f"{name} has no tags on {silent}{among}. A dead end leaves nothing to check a photon by, "
        "so no image was made. Check the channel numbers, the cable and the trigger level."
    )


def _completed(setup: Setup, sample: Stretch, name: str, cancel: threading.Event | None) -> Setup:
    """Return the set-up with all that it lacks."""
    n_lines = len(setup.channels)
    by_line, given = Sample.of(sample.lines, sample.times, setup.layout), setup.timing(setup.layout)
    if (buses := setup.buses) is None:
        try:
            buses, jitter = survey(sample, n_lines, by_line.tick)
        except (Mispaired, NoPhotons) as error:
            raise MuxError(_why_no_photons(setup, name, error)) from None
    else:
        jitter = buses.check_width_ps
    jitter = given.get("jitter", round(jitter))
    transit = _transits(setup) if setup.transit else measure.transits(buses)
    shape = setup.shape or measure.suitable_shape(
        buses, transit, max(jitter, 1), by_line.counts[:PLATE].min()
    )
    dead = given["dead_time"] if "dead_time" in given else measure.dead_times(by_line, jitter)
    window = given.get("pair_window", measure.check_window(buses))
    timing = Timing(jitter, window, dead, dead, "lines", transit=transit, buses=buses)
    if setup.buses is None:
        timing = measure.with_faults(BusLayout(shape, n_lines), timing, sample, cancel)
    found: dict[str, Any] = {
        "buses": timing.buses,
        "transit": [time / 1e12 for time in transit[::-1]],
        "shape": shape,
        "jitter": jitter / 1e12,
        "pair_window": window / 1e12,
        "dead_time": dict(zip(setup.channels, timing.dead_time / 1e12, strict=True)),
    }
    kept = {key: value for key in found if (value := getattr(setup, key)) is not None}
    return setup.replace(**found | kept, measured=setup.measured)


def _why_no_photons(setup: Setup, name: str, error: MuxError) -> str:
    channels = setup.channels
    if isinstance(error, Mispaired):
        one, other = (
            (channels[0], channels[error.partner]),
            [channels[k] for k in (1, 2, 3) if k != error.partner],
        )
        return (
            f"In {name}, channels {channels[0]} and {channels[1]} are ends of different lines. The "
            "tags show that one line ends on channels {},{} and the other on {},{}: ".format(
                *one, *other
            )
            + "give those as the column bus and the row bus."
        )
    if error.args:
        return (
            f"In {name}, {_named(setup, PLATE)} does not fire with the ends. Leave the plate out."
        )
    listed = ", ".join(map(str, channels[:PLATE]))
    return (
        f"In {name}, channels {listed} do not fire together as the ends of delay lines do, or for "
        f"fewer than {FEWEST_PHOTONS} photons. Check the channel numbers and the time unit. For a "
        "dim recording, use the set-up that was saved from a bright one."
    )


def _notes(setup: Setup) -> Iterator[str]:
    """Yield what was measured."""
    buses, dead = setup.buses, setup.timing(setup.layout)["dead_time"]
    assert buses is not None
    for bus, taps, transit in zip(("column", "row"), buses.taps, _transits(setup), strict=False):
        kind = (
            f"{len(taps):,} taps, from the first lit to the last," if taps else "no taps that show,"
        )
        yield f"The {bus} bus has {kind} and a transit of {_time(transit)} was taken."
    if setup.row_bus:
        grid = np.linspace(-0.7, 0.7, 9)
        walk = np.polynomial.polynomial.polygrid2d(
            grid, grid, np.reshape(buses.walk_ps or [0] * 25, (5, 5))
        )
        yield (
            f"The check is centred on {_time(buses.check_ps)} and is "
            f"{_time(buses.check_width_ps)} wide"
            + f", after a walk of {_time(np.ptp(walk))} is taken off" * bool(buses.walk_ps)
            + ". The ends lose "
            + ", ".join(f"{loss:.1%}" for loss in buses.loss[:PLATE])
            + " of their tags."
        )
    else:
        yield "A single line cannot tell lost tags from noise, so no losses were made good."
    if buses.blocking_ps:
        yield f"Each photon blocks the buses for {_time(buses.blocking_ps)}."
    elif dead.any():
        yield f"The dead times are {', '.join(map(_time, dead))}."
    else:
        yield "The tags show no dead time."


def _time(ps: float) -> str:
    return format_time(round(float(f"{ps:.3g}")))
