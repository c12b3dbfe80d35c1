"""A look at some tags under some repairs, and the repairs that it suggests."""

import threading
from dataclasses import dataclass, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.parallel import check_cancel
from mux_core.ledger.profile import SLICES, Profile, tally
from mux_core.ledger.repairs import Repairs
from mux_core.readouts.base import Readout
from mux_core.stream.stretches import Stretch

_ROUNDS = 6  # of following moved lines
_BY_CHANCE = 10  # tags
_WORTH_A_MOVE = 0.01  # share of the moved lines' tags that it must pair


@dataclass(frozen=True, eq=False)
class Look:
    """The tags `raw`, which last for `duration`, as `tags` after repair, and which are `paired`."""

    readout: Readout
    raw: Stretch
    repairs: Repairs
    tags: Stretch
    paired: Array
    table: Array  # their `tally`
    lengths: Array  # of its slices
    profile: Profile

    @classmethod
    def at(cls, raw: Stretch, duration: int, readout: Readout, repairs: Repairs) -> "Look":
        tags = repairs.apply(raw)
        paired = readout.in_photons(tags)
        table = tally(tags.lines, paired, readout.layout.n_lines)
        left, in_photons = table.sum(axis=0).T
        inner = tags.times[np.arange(1, SLICES) * tags.times.size // SLICES] if paired.size else 0
        edges = np.concatenate([[raw.begin], np.broadcast_to(inner, SLICES - 1), [raw.end]])
        lengths = np.diff(edges).clip(1)
        crowding = float((table[:, :, 1] * (table[:, :, 1] - 1.0)).sum(axis=1) @ (1 / lengths))
        profile = Profile(left, in_photons, duration, crowding)
        return cls(readout, raw, repairs, tags, paired, table, lengths, profile)

    def under(self, repairs: Repairs, readout: Readout | None = None) -> "Look":
        """Look at the same tags again."""
        if repairs is self.repairs and readout is None:
            return self
        return Look.at(self.raw, self.profile.duration, readout or self.readout, repairs)

    def following(self, cancel: threading.Event | None) -> "Look":
        """Follow the lines that have moved. Those too dim for it may share a drifting clock."""
        look: Look = self._moved(cancel)
        tracks, profile = look.repairs.tracks, look.profile
        drifting = [line for line, track in tracks.items() if track.slope]
        lost = np.flatnonzero(profile.left > profile.paired).tolist()
        if not (drifting and lost):
            return look
        clock = tracks[max(drifting, key=profile.paired.__getitem__)]
        trial: Look = look.under(replace(look.repairs, tracks=tracks | dict.fromkeys(lost, clock)))
        trial = trial._moved(cancel)
        better = trial.profile.paired > 2 * profile.paired + _BY_CHANCE
        found = {line: trial.repairs.tracks[line] for line in lost if better[line]}
        return look.under(replace(look.repairs, tracks=tracks | found)) if found else look

    def _moved(self, cancel: threading.Event | None) -> "Look":
        """Move lines for as long as that pairs more tags."""
        look, window = self, self.readout.timing.pair_window
        for _ in range(_ROUNDS):
            check_cancel(cancel)
            if not (moves := self.readout.moves(look.tags, look.paired)):
                break
            trial, before = look.under(look.repairs.with_moves(moves, window)), look.profile.paired
            # A fit to a few tags at a time gains a few by chance.
            by_chance = _BY_CHANCE + sum(times.size for times, _ in moves.values()) / 2
            if (
                trial.profile.paired - before
            ).sum() < by_chance + _WORTH_A_MOVE * look.profile.tags[list(moves)].sum():
                break
            look = trial
        return look
