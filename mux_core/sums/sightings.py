"""The photons that came while all their lines were live, and test photons that tell how often.

Whether a line is live follows from earlier tags alone, so choosing by it biases nothing. Test
photons are placed as the image has it, and tried in the same way. Times are in picoseconds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel
from mux_core.readouts.base import Readout
from mux_core.stream.stretches import Stretch
from mux_core.sums.photons import Columns

_DRAWS = 4  # pixels at which each test photon is tried
_FORGOTTEN = 20  # hold-offs after a photon
_LEAST_LIVE = 0.3  # share of the lines, by which a weight is bounded


class Events(NamedTuple):
    """Photons, or test photons, in order of time."""

    times: Array
    pixels: Array
    chances: Array  # a photon's probability, or the time for which a test stands if it was live
    weights: Array  # larger while more of the array is blind

    def take(self, which: Array) -> "Events":
        return Events(*(column[which] for column in self))

    def backwards(self) -> "Events":
        """Return these events with time running the other way."""
        return self._replace(times=-self.times).take(np.arange(self.times.size)[::-1])


@dataclass(frozen=True, eq=False)
class Sightings:
    """An unbroken time with its tags, and with its photons as `Portion.result` lists them.

    `gate` is the start and the length of any gate. If the light is `pulsed`, tests come with it.
    """

    readout: Readout
    tags: Stretch
    columns: Columns
    image: Array  # the photons on each pixel, of this time and the time around it
    gate: tuple[int, int] | None
    pulsed: bool

    @classmethod
    def of(
        cls,
        parts: Sequence[tuple[Readout, Stretch]],
        columns: Columns,
        gate: tuple[int, int] | None,
        *,
        pulsed: bool,
    ) -> Iterator["Sightings"]:
        """Yield the unbroken times among stretches whose photons were listed together."""
        readout, stretches = parts[0][0], [stretch for _, stretch in parts]
        m, n = readout.layout.shape
        columns = columns | {"pixel": columns["row"].astype(np.int64) * n + columns["col"]}
        image = np.bincount(columns["pixel"], columns["weight"], m * n)
        breaks = [k + 1 for k, (a, b) in enumerate(pairwise(stretches)) if a.end != b.begin]
        for first, last in pairwise([0, *breaks, len(stretches)]):
            tags = _joined(stretches[first:last])
            own = slice(*np.searchsorted(columns["time_ps"], [tags.begin, tags.end]))
            listed = {name: values[own] for name, values in columns.items()}
            yield cls(readout, tags, listed, image, gate, pulsed)

    @cached_property
    def wires(self) -> Array:
        """The working lines of each pixel, with -1 for none."""
        lines = self.readout.layout.pixel_lines.reshape(self.image.size, -1)
        return np.where(np.isin(lines, self.readout.dead_lines), -1, lines).astype(np.int32)

    @cached_property
    def hold(self) -> Array:
        """How long after a tag no photon counts on its line."""
        timing = self.readout.timing
        return np.maximum(timing.hold_off, timing.pixel_dead_time).astype(np.int64)

    @property
    def near(self) -> int:
        """The lag within which the tags of two photons may mingle."""
        return self.readout.extent.before + self.readout.extent.after

    @cached_property
    def photons(self) -> Events:
        """The photons that count."""
        times, pixels = self.columns["time_ps"], self.columns["pixel"]
        live, weights = self._try(times, pixels[:, None])
        return Events(times, pixels, self.columns["probability"], weights).take(live > 0)

    @cached_property
    def listed_share(self) -> float:
        """The share of the photons on live lines that are listed, as the image has it."""
        if not (self.readout.extent.lossy and self.photons.times.size):
            return 1.0
        live = self.try_again(self.columns["time_ps"], self.columns["pixel"])
        return float(min((self.photons.chances.sum() + 1) / (self.columns["weight"] @ live + 1), 1))

    def try_again(self, times: Array, pixels: Array) -> Array:
        """Tell which photons would be live if they came again, after the array forgot them."""
        later = self.in_pulses(_FORGOTTEN * (self.hold.max() + self.near))
        return self._try(times + round(later), pixels[:, None])[0]

    def in_pulses(self, time: float) -> float:
        """Round a time up to whole periods, if the light is pulsed."""
        pulse = (self.tags.period if self.pulsed else None) or 1
        return float(np.ceil(time / pulse) * pulse)

    def photons_of(self, mask: Array) -> Events:
        """Return the photons that count in a region."""
        return self.photons.take(mask[self.photons.pixels])

    def line_shares(self, mask: Array) -> Array:
        """Return the share of a region's light that falls on each line."""
        light = np.repeat(self._light(mask), self.wires.shape[1])
        return np.bincount(self.wires.ravel() + 1, light, self.hold.size + 1)[1:]

    def tests(self, mask: Array, cuts: Array, *, at_pulses: bool, draws: int = _DRAWS) -> Events:
        """Return a test photon of a region for the time between each two `cuts`.

        With `at_pulses` it moves to the light of the nearest pulse, and so may be out of order.
        """
        rng, lengths = np.random.default_rng(self.tags.begin % 2**63), np.diff(cuts)
        times = cuts[:-1] + (rng.random(lengths.size) * lengths).astype(np.int64)
        pixels = np.searchsorted(self._light(mask).cumsum(), rng.random((times.size, draws)))
        pixels, period = pixels.clip(max=mask.size - 1), self.tags.period
        share = self.listed_share
        light = (
            self.columns["weight"]
            * mask[self.columns["pixel"]]
            * self._in_gate(self.columns["time_ps"])
        )
        if at_pulses and self.pulsed and period and light.any():
            like = rng.choice(self.columns["time_ps"], times.size, p=light / light.sum())
            ahead = self.tags.phases(like) - self.tags.phases(times)
            times += np.rint((ahead + period / 2) % period - period / 2).astype(np.int64)
            share *= min(self.gate[1] / period, 1) if self.gate else 1
        order = np.argsort(times, kind="stable")
        live, weights = np.empty((2, times.size))
        live[order], weights[order] = self._try(times[order], pixels[order])
        return Events(times, pixels[:, 0], live * lengths * share, weights)

    def _light(self, mask: Array) -> Array:
        light = self.image * mask if self.image[mask].any() else mask
        return light / light.sum()

    @cached_property
    def _loads(self) -> tuple[Array, Array]:
        """Each line's share of the light, and how often each pixel is held against the mean."""
        shares = self.line_shares(np.ones(self.image.size, bool))
        loads = np.append(shares, 0)[self.wires].sum(axis=1)
        return shares, loads / max(shares @ shares, np.finfo(float).tiny)

    def _try(self, times: Array, pixels: Array) -> tuple[Array, Array]:
        """Return the share of each row of `pixels` that is live at its time, and a weight.

        The weight is one over the chance of that, as the lines that are held then tell it. It gives
        bright moments their due, although they blind the array more than dim ones.
        """
        (shares, loads), tags, width = self._loads, self.tags, self.wires.shape[1]
        live, held = np.empty((2, times.size))
        array = self.wires, self.hold, self.readout.timing.array_dead_time, shares
        early, pixels = times - self.readout.extent.before, np.ascontiguousarray(pixels)
        _live(tags.lines, tags.times, *array, early, pixels, live, held)
        lines_live = (1 - held * loads[pixels[:, 0]] / width).clip(_LEAST_LIVE)
        return live * self._in_gate(times), lines_live**-width

    def _in_gate(self, times: Array) -> Array | bool:
        if self.gate is None:
            return True
        phases = self.tags.phases(times - self.gate[0])
        return (phases >= 0) & (phases < self.gate[1])


def _joined(stretches: Sequence[Stretch]) -> Stretch:
    """Return stretches that follow each other as one, with the margin of the first."""
    first, last = stretches[0], stretches[-1]
    kept = [(first, slice(first.own.stop)), *((one, one.own) for one in stretches[1:])]
    lines = np.concatenate([one.lines[tags] for one, tags in kept])
    times = np.concatenate([one.times[tags] for one, tags in kept])
    syncs = np.unique(np.concatenate([one.syncs for one in stretches]))
    return Stretch(lines, times, first.begin, last.end, syncs, first.period)


@kernel
def _live(
    lines: Array,
    times: Array,
    wires: Array,
    hold: Array,
    hold_of_all: int,
    shares: Array,
    moments: Array,
    pixels: Array,
    live: Array,
    held: Array,
) -> None:
    """Also sum the `shares` of the lines that are `held`, each for the longest hold."""
    until, longest = np.empty(hold.size, np.int64), 0
    for line in range(hold.size):
        until[line], longest = -(1 << 62), max(longest, hold[line])
    ahead, behind, total = 0, 0, 0.0
    for k in range(moments.size):
        now = moments[k]
        while ahead < times.size and times[ahead] < now:
            until[lines[ahead]] = times[ahead] + hold[lines[ahead]]
            total += shares[lines[ahead]]
            ahead += 1
        while behind < ahead and times[behind] + longest <= now:
            total -= shares[lines[behind]]
            behind += 1
        count = 0
        if not (ahead and times[ahead - 1] + hold_of_all > now):
            for draw in range(pixels.shape[1]):
                free = True
                for line in wires[pixels[k, draw]]:
                    free &= line < 0 or until[line] <= now
                count += free
        live[k], held[k] = count / pixels.shape[1], total
