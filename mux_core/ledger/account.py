"""The ledger of a recording so far, and what it has to say."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.faulty_lines import name_channels
from mux_core.durations import format_time
from mux_core.ledger.profile import Profile
from mux_core.ledger.repairs import Repairs
from mux_core.readouts.base import Fault
from mux_core.stream.setup import Setup

CLOSED = 0.01  # the share of the photons' tags that may be unexplained


@dataclass(eq=False)
class Account:
    """The tags of each line so far, by what they were. Times count from the start of the range."""

    paired: Array
    left: Array
    echoes: Array
    shifts: Array  # (3, lines): the first, the least and the greatest; NaN while not known
    unexplained: float = 0.0
    fault: Fault | None = None  # that left the most tags unexplained
    fault_from: int = 0
    moved: dict[int, int] = field(default_factory=dict)  # since when; 0 if before the recording
    drifting: set[int] = field(default_factory=set)
    silent: dict[int, int] = field(default_factory=dict)  # since when
    measured_again: list[int] = field(default_factory=list)

    @classmethod
    def opened(cls, n_lines: int) -> "Account":
        paired, left, echoes = np.zeros((3, n_lines), np.int64)
        return cls(paired, left, echoes, np.full((3, n_lines), np.nan))

    def enter(self, profile: Profile, fault: Fault | None, time: int) -> None:
        """Add a block, in which `fault` leaves its share of the tags unexplained."""
        self.paired += profile.paired
        self.left += profile.left
        if fault is not None:
            count = fault.share * profile.tags.sum()
            if count > self.unexplained / 2:
                self.fault_from = self.fault_from if self.fault else time
                self.fault = fault
            self.unexplained += count

    def plus(self, part: "Account", since: "Account") -> "Account":
        """Return this account and that of a later part, which went on from the account `since`."""
        count = part.unexplained - since.unexplained
        worse = part.fault is not None and count > self.unexplained / 2
        (first, low, high), its = self.shifts, part.shifts
        first = np.where(np.isnan(first), its[0], first)
        return replace(
            part,
            paired=self.paired + part.paired - since.paired,
            left=self.left + part.left - since.left,
            echoes=self.echoes + part.echoes - since.echoes,
            shifts=np.array([first, np.fmin(low, its[1]), np.fmax(high, its[2])]),
            unexplained=self.unexplained + count,
            fault=part.fault if worse else self.fault,
            fault_from=self.fault_from if self.fault else part.fault_from,
            moved=part.moved | {line: time for line, time in self.moved.items() if time},
            drifting=self.drifting | part.drifting,
            silent=part.silent | self.silent,
            measured_again=sorted({*self.measured_again, *part.measured_again}),
        )

    def note_shifts(self, shifts: Array, time: int, least: int) -> None:
        """Enter how much later than in the set-up each line is, or NaN. Moves exceed `least`."""
        first, low, high = self.shifts
        first[np.isnan(first)] = shifts[np.isnan(first)]
        low[:], high[:] = np.fmin(low, shifts), np.fmax(high, shifts)
        for line in np.flatnonzero(np.abs(shifts - first * (time > 0)) > least).tolist():
            self.moved[line] = self.moved.get(line) or time

    def entries(self, lone: float) -> dict[str, int]:
        """Return the tags of each kind, given how many blindness leaves `lone`."""
        unexplained = round(self.unexplained)
        by_chance = max(unexplained - int(self.left.sum()), 0)  # as in a crowded pulse
        left = int(self.left.sum()) + by_chance
        lone = round(min(max(lone, 0), left - unexplained))
        return {
            "photons": int(self.paired.sum()) - by_chance,
            "lone": lone,
            "echoes": int(self.echoes.sum()),
            "background": left - unexplained - lone,
            "unexplained": unexplained,
        }

    def warnings(self, setup: Setup, repairs: Repairs, lone: Callable[[], float]) -> dict[str, str]:
        """Return what was not explained, and then what was repaired, under short keys."""
        said, of_photons = {}, max(self.paired.sum() + self.unexplained, 1)
        if self.fault is not None and self.unexplained > CLOSED * of_photons:
            said[self.fault.key] = (
                f"{self.fault.message} {self.unexplained / of_photons:.0%} of the photons' tags"
                f"{_since(self.fault_from)} are missing from the image."
            )
        elif (
            self.drifting & {*self.moved}
            and (left := self.left.sum() - lone()) > 2 * CLOSED * of_photons
        ):
            said["unexplained"] = (
                f"A clock drifts, and lines that are too dim to follow may be on it: up to "
                f"{left / of_photons:.0%} of the photons' tags are missing from the image, unless "
                "they are dark counts. Lock the clocks of all channels to one."
            )
        if silent := [k for k in self.silent if self.paired[k] or self.left[k]]:
            said["interrupted"] = (
                f"For part of the recording{_since(min(self.silent[k] for k in silent))}, "
                f"{name_channels(setup, silent)} gave no tags although the neighbours were lit, so "
                "those pixels read low. Check the cable, or choose a time range without that part."
            )
        if self.echoes.any():
            said["echoes"] = self._of_echoes(setup, repairs.echoes)
        if self.moved:
            said["moved"] = self._of_moves(setup)
        return said

    def notes(self) -> tuple[str, ...]:
        """Return what was done that is no fault."""
        if not self.measured_again:
            return ()
        first = self.measured_again[0]
        cause = f"The light changes after {_short(first)}" if first else "The set-up did not fit"
        return (
            f"{cause}, so the timing was measured again. What follows is the last measurement.",
        )

    def _of_echoes(self, setup: Setup, table: Array) -> str:
        lag = np.median(table.mean(axis=1)[table[:, 1] >= table[:, 0]])
        share = self.echoes.sum() / (self.echoes + self.paired + self.left).sum()
        when, cause = (
            (f"{_short(lag)} after", "The pulses ring, or both their edges were recorded")
            if lag
            else ("at the same time as", "They were written twice")
        )
        return (
            f"{share:.1%} of the tags are echoes, {when} another of their line, on "
            f"{name_channels(setup, np.flatnonzero(self.echoes).tolist())}. {cause}. They were "
            "dropped, and the image is corrected. Check the trigger levels and edges."
        )

    def _of_moves(self, setup: Setup) -> str:
        lines, since = sorted(self.moved), min(self.moved.values())
        first, low, high = self.shifts[:, lines]
        farthest = _short(np.max(high - low if since else np.maximum(high - low, np.abs(first))))
        if self.drifting & {*lines}:
            return (
                f"The clock of {name_channels(setup, lines)} drifts against the others, by up to "
                f"{farthest}. That was followed, and the image is corrected. Lock the clocks."
            )
        return (
            f"The delay of {name_channels(setup, lines)} has moved by up to {farthest}"
            f"{_since(since) or ' since it was measured'}. It was measured again, and the image is "
            "corrected. Check the cables, and save the set-up afresh."
        )


def _short(picoseconds: float) -> str:
    return format_time(round(float(f"{picoseconds:.2g}")))


def _since(time: int) -> str:
    return f" after {_short(time)}" * (time > 0)
