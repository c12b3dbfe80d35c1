"""The readout of delay lines."""

import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.moves import Moves
from mux_core.calibration.sample import Sample
from mux_core.camera.buses import PLATE, Buses, BusLayout
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing
from mux_core.durations import picoseconds
from mux_core.errors import MuxError
from mux_core.readouts.base import GLANCE, STRETCH_TAGS, Extent, Fault, Measurement, Readout
from mux_core.readouts.delay_lines import audit, measure, pulsed, words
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
_STEADY = 0.7  # of the measured width of the check; any less, and it has drifted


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
    def flawless(
        cls, layout: Layout, transit: int, dead_time: int, jitter: int, blocking: int
    ) -> Self:
        """Return the readout of even taps, with no walk, losses or noise."""
        n_buses, none = layout.n_lines // 2, (0.0,) * layout.n_lines
        rows, cols = (
            tuple(transit * ((2 * np.arange(n) + 1) / n - 1)) * (n > 1) for n in layout.shape
        )
        buses = Buses((-transit, transit) * n_buses, none, none, cols, rows, blocking_ps=blocking)
        buses, dead = replace(buses, check_width_ps=max(jitter, 1)), np.full(len(none), dead_time)
        timing = Timing(jitter, measure.check_window(buses), dead, dead, "lines")
        return cls(layout, replace(timing, transit=(transit,) * n_buses, buses=buses))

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
        notes: tuple[str, ...] = ()
        if setup.buses is not None:
            setup = _completed(setup, sample, name, cancel)
            model = cls.of(setup).model
            if (lacking := audit.imbalance(model, sample)) > 1 / 2:
                with suppress(NoPhotons):  # but not ends of different lines
                    _survey(setup, sample, 1, name)
            # The ledger mends a loss of photons, but would not notice too many.
            if lacking >= 0 and not audit.off_the_comb(model, sample):
                return Measurement(setup)
            setup, notes = _afresh(setup, sample, name, cancel), (words.STALE,)
        readout = cls.of(setup := _completed(setup, sample, name, cancel))
        farthest = audit.outside(readout.model, sample, readout.model.buses.lit_ps)
        cropped = {"outside": words.outside(farthest)} if farthest else {}
        return Measurement(setup, notes=(*notes, *words.notes(readout.timing)), warnings=cropped)

    def measure_again(
        self, last: Measurement, sample: Stretch, *, name: str, cancel: threading.Event | None
    ) -> Measurement:
        setup = _afresh(last.setup, sample, name, cancel)
        return replace(last, setup=setup, notes=tuple(words.notes(self.of(setup).timing)))

    @property
    def reach(self) -> int:
        model = self.model
        shifts = np.abs(model.search.offsets).max() + abs(model.lead)
        return int(shifts + (LAGS + 1) * trial_lag(model) + model.memory + _CONTEXT * model.span)

    @property
    def stretch_tags(self) -> int:
        return max(STRETCH_TAGS, 2 * self.layout.shape[0] * self.layout.shape[1])

    @property
    def extent(self) -> Extent:
        model, shifts = self.model, np.abs(self.model.search.offsets[: self.model.n_ends])
        around = int(model.span / 2 + shifts.max()) + model.window
        return Extent(max(around - model.lead, model.window), around + model.lead, lossy=True)

    def count(self, stretch: Stretch, *, keep_events: bool = False) -> BusCounts:
        return BusCounts.of(self.model, stretch, keep_events=keep_events)

    def in_photons(self, tags: Stretch) -> Array:
        ends, paired = self.model.ends(tags), np.zeros(tags.times.size, bool)
        paired[ends.sources[self.model.tags_of(ends, self.model.fours(ends))]] = True
        return paired

    def fault(self, setup: Setup, tags: Stretch, paired: Array) -> Fault | None:
        model, counts = self.model, np.bincount(tags.lines, minlength=self.layout.n_lines)
        times = np.sort((tags.times - model.search.offsets[tags.lines])[~paired])
        share = min(audit.related(times, model.span) / paired.size, 1)
        if share and not counts.all():
            said = f"There are no tags on {words.silent(setup, counts)}. Check its cable."
            return Fault("interrupted", said, 1)
        if (share := min(share, audit.imbalance(model, tags))) <= 0:
            share = audit.off_the_comb(model, tags)
        if not share:
            return None
        try:
            lit = survey(tags, counts.size, 1)[0].lit_ps
        except (Mispaired, NoPhotons) as error:
            key = "mixed_map" if isinstance(error, Mispaired) else "unexplained"
            return Fault(key, words.why_no_photons(setup, error), share)
        if farthest := audit.outside(model, tags, lit):
            return Fault("outside", words.outside(farthest), share)
        return Fault("unexplained", words.UNFIT, share)

    def moves(self, tags: Stretch, paired: Array) -> Moves:
        return audit.moves(self.model, tags)

    def narrowed(self, tags: Stretch) -> Self | None:
        buses, width = self.model.buses, audit.steady_width(self.model, tags)
        if width > _STEADY * buses.check_width_ps:
            return None
        buses = replace(buses, check_width_ps=width, col_taps_ps=(), row_taps_ps=())
        narrow = replace(self.timing, buses=buses, pair_window=measure.check_window(buses))
        return self.with_timing(narrow)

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


def _require_tags(setup: Setup, sample: Stretch, name: str) -> None:
    """Refuse a line with no tags, unless the set-up is complete and it is simply dark."""
    tags = np.bincount(sample.lines, minlength=len(setup.channels))
    if tags.all() or not (setup.buses is None or np.sort(tags)[-2] >= FEWEST_PHOTONS):
        return
    among = f", among its first {tags.sum():,}" * bool(tags.sum() >= GLANCE)
    raise NoPhotons(
        f"{name} has no tags on {words.silent(setup, tags)}{among}. A dead end leaves nothing to "
        "check a photon by, so no image was made. Check the channel numbers, the cable and the "
        "trigger level."
    )


def _survey(setup: Setup, sample: Stretch, tick: int, name: str) -> tuple[Buses, float]:
    try:
        return survey(sample, len(setup.channels), tick)
    except (Mispaired, NoPhotons) as error:
        kind = NoPhotons if isinstance(error, NoPhotons) else MuxError
        raise kind(f"{name}: {words.why_no_photons(setup, error)}") from None


def _completed(setup: Setup, sample: Stretch, name: str, cancel: threading.Event | None) -> Setup:
    """Return the set-up with all that it lacks."""
    if not (lacking := _lacking(setup)):
        return setup
    n_lines = len(setup.channels)
    by_line, given = Sample.of(sample.lines, sample.times, setup.layout), setup.timing(setup.layout)
    if (buses := setup.buses) is None:
        buses, jitter = _survey(setup, sample, by_line.tick, name)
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
    return setup.replace(**found | kept, measured=[*setup.measured, *lacking])


def _afresh(setup: Setup, sample: Stretch, name: str, cancel: threading.Event | None) -> Setup:
    """Return the set-up measured again on the same pixels, if the tags allow it."""
    stale = {"buses", *setup.measured} & {"buses", "jitter", "pair_window", "dead_time"}
    try:
        new = _completed(setup.replace(**dict.fromkeys(stale)), sample, name, cancel)
    except MuxError:
        return setup
    assert new.buses is not None and setup.buses is not None
    combs = zip(("col_taps_ps", "row_taps_ps"), setup.buses.taps, new.buses.taps, strict=False)
    kept: dict[str, Any] = {key: old for key, old, taps in combs if len(old) != len(taps)}
    return new.replace(buses=replace(new.buses, **kept), measured=new.measured)
