"""The stage that checks every block of tags before it is counted, and calibrates where it must.

A block costs little while it is like one that has been inspected. Any other is inspected itself:
echoes are sought, moved lines are followed, and the timing is measured again if the left-over tags
are still related, or if the block tells more than the tags that it was measured on.
"""

import copy
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mux_core.calibration.delays import FARTHEST
from mux_core.calibration.faulty_lines import find_dead_in_tags
from mux_core.calibration.shared_dead_time import SHARED
from mux_core.calibration.steps import SAMPLE_TAGS
from mux_core.execution.parallel import check_cancel
from mux_core.ledger.account import CLOSED, Account
from mux_core.ledger.blocks import Block
from mux_core.ledger.calibrating import added_delays, measure_repaired
from mux_core.ledger.changes import change_time
from mux_core.ledger.looks import Look
from mux_core.ledger.profile import SLICES, Profile
from mux_core.ledger.repairs import Repairs
from mux_core.readouts.base import STRETCH_TAGS, Fault, Measurement, Readout
from mux_core.readouts.table import readout_for
from mux_core.stream.framing import is_frameless
from mux_core.stream.ordering import is_synced
from mux_core.stream.pulse_clock import PulseClock
from mux_core.stream.stretches import Stretch

_REMEMBERED = 16  # profiles that were inspected, and epochs
_TOLD = 30  # pairs of a line, from which its delay is known
_STRAYS = 0.05  # of the tags that a line's earlier share gives it, and of the usual
_MORE_TELLING = 2  # times, for tags to be worth another calibration

Audited = Iterator[tuple[int, Readout, Stretch]]  # each with its step


class Auditor:
    """Takes stretches in order, and gives them back repaired, each with the readout to count it.

    Stretches that share a readout are an *epoch*: their lines were equally blind, so their counts
    may be added before the dead time is made good.

    Parameters
    ----------
    measurement : Measurement
        Of the first tags. The attribute is that of the latest calibration.
    most_steps : int, optional
        End a block once it spans so many steps, however few tags it has.
    """

    def __init__(
        self,
        measurement: Measurement,
        name: str,
        cancel: threading.Event | None = None,
        most_steps: int | None = None,
    ) -> None:
        self._name, self._cancel = name, cancel
        self.measurement = replace(measurement, setup=measurement.timed, for_stretches={})
        self.readout = readout_for(measurement.setup).of(self.measurement.setup)
        self._pulsed = measurement.setup.sync_marks != "reference"
        n_lines = self.readout.layout.n_lines
        self.repairs, self.account = Repairs.none(n_lines), Account.opened(n_lines)
        self._size, self._most_steps = max(self.readout.stretch_tags, STRETCH_TAGS), most_steps
        self._waiting, self._n_waiting, self._origin, self._now = Block(), 0, None, 0
        self._inspected: deque[tuple[Profile, Fault | None]] = deque(maxlen=_REMEMBERED)
        self._epochs: deque[tuple[Profile, Readout]] = deque(maxlen=_REMEMBERED)
        # What the calibration has seen: each line's pairs, its highest rate, and their crowding.
        self._told, self._rates, self._crowding = np.zeros(n_lines), np.zeros(n_lines), 0.0

    _origin: int | None

    @staticmethod
    def suits(measurement: Measurement, period: float | None) -> bool:
        """Tell whether tags are steady, or in even pulses, and their timing is known."""
        setup = measurement.timed
        if is_frameless(setup, period) or setup.sync_marks == "reference":
            return True
        known = setup.pair_window is not None and "jitter" not in measurement.assumed
        pulsed = is_synced(setup, period) and setup.sync_marks != "frames"
        return known and pulsed and bool(PulseClock.of(setup, period).period)

    @property
    def reach(self) -> int:
        """The margin that stretches need, with room for repairs."""
        lag = self.repairs.echoes.max(initial=0)
        return (
            self.readout.reach + int(np.abs(self.repairs.shifts(self._now)).max() + lag) + FARTHEST
        )

    @property
    def step(self) -> int | None:
        """The first step of which a stretch is waiting, if any is."""
        return self._waiting.parts[0][0] if self._waiting.parts else None

    @property
    def latest(self) -> Measurement:
        """The latest calibration, with the delays as they are now."""
        setup, moves = self.measurement.setup, self.repairs.shifts(self._now) - self.repairs.delays
        if not moves.any():
            return self.measurement
        delays = {
            k: setup.delays.get(k, 0) + ps / 1e12
            for k, ps in zip(setup.channels, moves, strict=True)
            if k is not None
        }
        setup = setup.replace(delays=setup.delays | delays, measured=[*setup.measured, "delays"])
        return replace(self.measurement, setup=setup)

    def resumed(self, cancel: threading.Event | None) -> "Auditor":
        """Return an auditor that knows what this one does, for a later part of the recording."""
        shared = {id(kept): kept for kept in (self.measurement, self.repairs)}
        other = copy.deepcopy(self, shared | {id(self._cancel): self._cancel})
        vars(other).update(_cancel=cancel)
        return other

    def epochs_of(self, other: "Auditor") -> dict[Readout, Readout]:
        """Return the epoch here of each epoch of an auditor that has the same calibration."""
        ours = {readout for _, readout in self._epochs}
        theirs = other._epochs  # noqa: SLF001
        return {its: self._epoch(profile) for profile, its in theirs if its not in ours}

    def add(self, step: int, stretch: Stretch) -> Audited:
        """Take the next stretch. Half a block always waits, so that the last is not too small."""
        self._origin = stretch.begin if self._origin is None else self._origin
        self._waiting = Block((*self._waiting.parts, (step, stretch)))
        self._n_waiting += stretch.times[stretch.own].size
        while self._n_waiting > 1.5 * self._size:
            end = max(self._waiting.time_of(self._size), self._waiting.parts[0][1].begin + 1)
            block, self._waiting = self._waiting.cut(end, self.reach)
            tags = block.tags(pulsed=self._pulsed)
            self._n_waiting -= tags.times.size
            yield from self._audit(block, tags, tags)
        if self._most_steps and self.step is not None and step - self.step >= self._most_steps:
            yield from self.finish()

    def finish(self) -> Audited:
        """Give back all that waits."""
        block, self._waiting, self._n_waiting = self._waiting, Block(), 0
        if block.parts:
            yield from self._audit(block, tags := block.tags(pulsed=self._pulsed), tags)

    def _audit(self, block: Block, raw: Stretch, ahead: Stretch) -> Audited:
        """Check a block with the tags `raw`. A calibration may use those `ahead` of its start."""
        check_cancel(self._cancel)
        look = Look.at(raw, block.duration, self.readout, self.repairs)
        if (time := change_time(look)) is not None:  # a drift changes the tags all along
            followed = look.following(self._cancel)
            drifts = any(track.slope for track in followed.repairs.tracks.values())
            if drifts and change_time(followed) is None:
                look, time, self.repairs = followed, None, followed.repairs
        if time is not None and raw.begin < time < raw.end:
            for part in block.cut(time, self.reach):
                tags = part.tags(pulsed=self._pulsed)
                yield from self._audit(part, tags, ahead.part(tags.begin, ahead.end, 0))
            return
        self._now, since = raw.end, raw.begin - (self._origin or 0)
        known = (entry for entry in self._inspected if look.profile.is_like(entry[0]))
        if (entry := next(known, None)) is None:
            look, fault = self._inspect(look, ahead, since)
            self._inspected.appendleft(entry := (look.profile, fault))
        self._enter(look, entry[1], since)
        readout = self._epoch(look.profile)
        for step, stretch in block.parts:
            yield step, readout, self.repairs.apply(stretch)

    def _inspect(self, look: Look, ahead: Stretch, since: int) -> tuple[Look, Fault | None]:
        """Mend what can be mended, and return what cannot."""
        look = look.under(self.repairs.with_echoes_of(look.raw))
        steady = not look.raw.period  # pulses are measured where they are bright, and only once
        self.repairs, again, stale = look.repairs, steady and self._tells_more(look.profile), False
        if not again:
            fault = self._fault(followed := look.following(self._cancel))
            stale = steady and fault is not None and not self._is_known(fault)
            look = look if stale else followed
        if again or stale:
            self._measure_again(ahead, since)
            look = look.under(self.repairs, self.readout).following(self._cancel)
            self._remember(look.profile)
            fault = self._fault(look)
        self.repairs, profile = look.repairs, look.profile
        if steady and (again or len(self._inspected) < _REMEMBERED):
            self._use(self.readout.with_shared_dead_times(look.tags, look.paired))
        if self.measurement.setup.find_dead:
            layout, dead = self.readout.layout, self.readout.dead_lines
            earlier = self.account.paired + self.account.left
            # The last tags of a line that falls silent may lie just inside the block.
            due = earlier * profile.tags.sum() / max(earlier.sum(), 1)
            fires = profile.tags >= _STRAYS * np.minimum(due, np.median(profile.tags))
            for line in find_dead_in_tags(
                layout, profile.tags * fires, profile.paired * fires, dead
            ):
                self.account.silent.setdefault(line, since)
        return look, fault

    def _fault(self, look: Look) -> Fault | None:
        profile = look.profile
        fault = self.readout.fault(self.measurement.setup, look.tags, look.paired)
        lost = 0 if fault is None else fault.share * profile.tags.sum()
        return fault if lost > CLOSED / 2 * profile.paired.sum() else None

    def _is_known(self, fault: Fault) -> bool:
        """Tell whether another calibration is of no use against a fault."""
        earlier = (other for _, other in self._inspected if other is not None)
        return fault.key == "mixed_map" or any(other.share > fault.share / 2 for other in earlier)

    def _tells_more(self, profile: Profile) -> bool:
        """Tell whether a block shows lines, or a dead time, that the calibration could not see."""
        seen = self.account.paired.sum() + self.account.left.sum()
        if seen + profile.tags.sum() <= SAMPLE_TAGS and not self.account.measured_again:
            return False
        lit = (self._told < _TOLD) & (
            profile.tags > _MORE_TELLING * self._rates * profile.duration + _TOLD
        )
        newly_lit = profile.tags[lit].sum() > CLOSED * profile.tags.sum()
        crowded = profile.paired.sum() > _TOLD and profile.crowding > _MORE_TELLING * self._crowding
        return bool(newly_lit or crowded)

    def _remember(self, profile: Profile) -> None:
        self._told += profile.paired * (profile.paired > profile.left / 4)
        self._rates = np.maximum(self._rates, profile.tags / profile.duration)
        self._crowding += profile.crowding

    def _measure_again(self, ahead: Stretch, since: int) -> None:
        old = self.measurement
        measure = partial(self.readout.measure_again, old, name=self._name, cancel=self._cancel)
        new = measure_repaired(measure, old.setup, self.repairs.apply(ahead), self._cancel)
        if len(new.assumed) > len(old.assumed) and "jitter" in new.assumed:
            return
        if lost := [key for key in new.assumed if key not in old.assumed]:  # these tags are too few
            known = {key: getattr(old.setup, key) for key in lost}
            setup = new.setup.replace(**known, measured=[*new.setup.measured, *lost])
            new = replace(new, setup=setup, assumed=tuple({*new.assumed} - {*lost}))
        later = added_delays(old.setup, new.setup)
        later -= round(np.median(later))
        self.measurement, self.repairs = (
            new,
            replace(self.repairs, delays=self.repairs.delays + later),
        )
        self.account.measured_again.append(since)
        self._inspected.clear()
        readout, shared = type(self.readout).of(new.setup), vars(self.readout.timing)
        self._use(readout.with_timing(replace(readout.timing, **{k: shared[k] for k in SHARED})))

    def _use(self, readout: Readout) -> None:
        if readout is not self.readout:
            self.readout = readout
            self._epochs.clear()

    def _enter(self, look: Look, fault: Fault | None, since: int) -> None:
        account, repairs, profile, raw = self.account, self.repairs, look.profile, look.raw
        account.enter(profile, fault, since)
        if (account.paired + account.left).sum() <= SAMPLE_TAGS and not account.measured_again:
            self._remember(profile)
        if len(repairs.echoes):
            account.echoes += np.bincount(raw.lines, minlength=profile.tags.size) - profile.tags
        known = np.where((self._told >= _TOLD) & (profile.paired > 0), 1, np.nan)
        for time in range(
            raw.begin, raw.end, 1 + raw.duration // (SLICES if repairs.tracks else 1)
        ):
            moment = since + time - raw.begin
            account.note_shifts(
                repairs.shifts(time) * known, moment, look.readout.timing.pair_window // 2
            )
        account.drifting |= {line for line, track in repairs.tracks.items() if track.slope}

    def _epoch(self, profile: Profile) -> Readout:
        """Return the readout of the blocks whose lines were as blind as these."""
        timing = self.readout.timing
        blind = np.maximum(timing.hold_off, max(timing.pixel_dead_time, timing.array_dead_time))
        for other, readout in self._epochs:
            if profile.is_as_blind(other, blind):
                return readout
        self._epochs.appendleft((profile, self.readout.with_timing(timing)))
        return self._epochs[0][1]
