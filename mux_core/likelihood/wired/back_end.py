"""The likelihood of any wiring. Its rates are one row, with an entry for each of its `Sources`."""

from functools import cached_property

import numpy as np

from mux_core.arguments import MAX_FRAMES, Array
from mux_core.camera.layout import Layout
from mux_core.camera.sources import Sources
from mux_core.data.candidates import SINGLE, STRAY, find_candidates
from mux_core.data.frames import Frames
from mux_core.data.records import Records
from mux_core.execution.parallel import Progress
from mux_core.likelihood import hiding
from mux_core.likelihood.model import Likelihood, Remarks, Sums
from mux_core.likelihood.row_column.closed_form import ClosedForm, rate_of
from mux_core.likelihood.row_column.variation import Variation
from mux_core.likelihood.wired.diagram import MOST_NODES
from mux_core.likelihood.wired.projection import project
from mux_core.likelihood.wired.sweep import Resolved, node_limit, products, resolve, sweep
from mux_core.likelihood.wired.variance import coupled_variance

_FEW_LINES = 18  # up to this many, equal frames are resolved once


class Wired(Likelihood):
    """Any wiring."""

    _projected: tuple[Variation, ClosedForm] | None = None

    @cached_property
    def sources(self) -> Sources:
        return self.frames.sources

    @property
    def live(self) -> Array:
        """The frames in which each source could be seen."""
        return np.broadcast_to(self.exposure, (1, len(self.sources)))[0]

    @cached_property
    def _distinct(self) -> tuple[Records, Array, int]:
        """The frames to resolve, how often each occurred, and the largest diagram for one."""
        layout, records = self.frames.layout, self.frames.records
        counts: Array = np.ones(n_frames := records.numbers.size)
        if layout.n_lines <= _FEW_LINES and counts.size:
            words = np.add.reduceat(np.int32(1) << records.lines, records.starts[:-1])
            words, counts = np.unique(words, return_counts=True)
            records, n_frames = _readouts(layout, words), MAX_FRAMES
        limit = node_limit(records, self.sources, n_frames, background=self.background)
        return records, counts.astype(float, copy=False), limit

    @cached_property
    def _resolved(self) -> Resolved:
        def compute() -> Resolved:
            records, weights, limit = self._distinct
            return resolve(
                records,
                weights,
                self.sources,
                limit,
                background=self.background,
                cancel=self.cancel,
            )

        return self.frames.once(("resolved", self.background), compute)

    @cached_property
    def _messages(self) -> list[Array]:
        return [chunk.messages() for chunk in self._resolved.chunks]

    @staticmethod
    def shows_background(frames: Frames) -> bool:
        return bool(frames.tally().kinds[STRAY])

    def rates(self, flux: Array, lines: Array | None = None) -> Array:
        return self.sources.rates(flux, lines)[None]

    def pixels(self, rates: Array) -> Array:
        return self.sources.pixels_of(rates[0])

    def lines(self, rates: Array) -> Array:
        return self.sources.backgrounds(rates[0])

    def start(self) -> Array:
        sources, live = self.sources, self.live.clip(1)
        forced, free, lone, elsewhere = self._resolved.roles
        certain, unsure = rate_of(forced + lone, live - free), 0.3 * elsewhere / live
        totals = rate_of(self.frames.line_counts(), live[: sources.n_lines])
        if self.background:
            unsure[: sources.n_lines] = 0.02 * totals * sources.index.working
        # What the certain counts leave of each line's total is shared among the others.
        rest = np.maximum(totals - sources.line_sums(certain), 0.3 * sources.line_sums(unsure))
        widths = (sources.lines >= 0).sum(axis=1)
        for _ in range(2):
            ratios = rest / sources.line_sums(unsure).clip(1e-300)
            unsure *= sources.over_lines(ratios.clip(0, 2)).sum(axis=0) / widths
        return (certain + unsure)[None]

    def sums(
        self, rates: Array, *, precise: bool = False, progress: Progress | None = None
    ) -> Sums:
        total, g, g_squared = sweep(
            self._resolved,
            self.sources,
            self.live,
            rates[0],
            self._messages,
            progress,
            self.cancel,
        )
        return Sums(total, g[None], g_squared[None])

    def variance(self, information: Array, rates: Array) -> Array:
        # Merely counting the frames in which a source is a candidate measures it this well.
        counted = np.expm1(rate_of(self._resolved.roles.sum(axis=0), self.live))
        floor = np.minimum(1 / information[0].clip(1e-150), counted)
        return coupled_variance(self.sources, floor, rates[0])[None]

    def fisher(self, rates: Array, progress: Progress | None = None) -> Array:
        n_frames, sources, rates = self.frames.n_frames, self.sources, rates[0]
        records, weights, limit = self._distinct
        matrix = products(
            records,
            weights,
            sources,
            limit,
            rates,
            background=self.background,
            progress=progress,
            cancel=self.cancel,
        )
        g, matrix = matrix[:-1, -1].copy(), matrix[:-1, :-1]
        excess = np.zeros(rates.size)
        if not self.background:
            # A dim pixel's rare single-photon frames hold much of its information, and their
            # expected number is known: use it in place of the number drawn.
            expected = n_frames * np.exp(-rates.sum()) * np.expm1(rates)
            excess = (expected - self.frames.tally().single) * self._never_rivalled()
        q = np.where(rates > 0, -np.expm1(-rates), 1)
        g += excess / q
        matrix = matrix - g[:, None] - g + n_frames + excess.sum() + np.diag(excess / q**2)
        return matrix[None] / n_frames

    def _never_rivalled(self) -> Array:
        """Which sources are the only candidate when their own lines, and no others, fire."""
        lines = self.sources.lines
        numbers = np.nonzero(lines >= 0)[0]
        own = Frames.from_hits(self.frames.layout, len(lines), numbers, lines[lines >= 0])
        return find_candidates(own.records, (0, len(lines)), self.sources).kinds == SINGLE

    def prepare_fit(self) -> None:
        self._projected = project(self.frames, None, self.cancel)

    def gain(self, rates: Array) -> float | Array:
        """Make good the faults that the fit knows nothing of, as two kinds of line show them."""
        sources, rates = self.sources, rates[0]
        flux = rates * (sources.n_pixels > 0)
        if self._projected is None or not flux.any():
            return 1.0
        light, plain = self._projected
        if plain.faults.hiding:
            # Each photon that was counted has lines of its own, so their counts give the total.
            fired, live = self.frames.line_counts(), self.live[: sources.n_lines]
            busy, widths = rate_of(fired, live), (sources.lines >= 0).sum(axis=1)
            alone = sources.backgrounds(rates) @ (live - fired)
            counted = (fired.sum() - alone) / (flux * widths @ self.live)
            rivals = sources.over_lines(busy).sum(axis=0) - rates * (widths - 1)
            gain = counted / hiding.survival(rivals * (1 + light.law.variance))
        elif (plain.faults.notes or light.of_light) and self._comparable:
            gain = plain.flux.sum() / flux.sum()
        else:
            return 1.0
        return np.where(flux > 0, gain, 1)[None]

    @property
    def _comparable(self) -> bool:
        """Whether the projection has all the light: other lines may be blind, or its own dead."""
        whole = np.ndim(self.exposure) == 0 or self.sources.kinds.max() == 1
        return whole and not self.frames.dead_lines

    def remarks(self, rates: Array) -> Remarks:
        notes, warnings = list[str](), list[str]()
        if self._projected:
            light, faults = self._projected[0], self._projected[1].faults
            if np.ndim(gain := self.gain(rates)):
                more = self.pixels(rates * gain).sum() / self.pixels(rates).sum()
                notes += [hiding.sentence(more)] if faults.hiding else faults.notes
            warnings += [light.law.sentence()] * light.of_light + [hiding.SUSPECTED] * faults.seldom
        if (share := self.approximate_share()) >= 0.1:
            notes.append(
                f"{share:.0%} of the frames were too tangled to sum exactly, so the error bars may "
                "be too small. Less light in a frame, or more wires, would help."
            )
        return Remarks(tuple(warnings), tuple(notes))

    def saturated(self) -> Array:
        return self.sources.pixels_of(self._resolved.roles.sum(axis=0) == self.live)

    def approximate_share(self) -> float:
        return float(self._resolved.approximate / self.frames.n_frames)


def exact_fisher(layout: Layout, rates: Array) -> Array:
    """One frame's Fisher matrix, as `Likelihood.fisher`, from every readout of a few lines."""
    sources, rates = layout.sources(), rates[0]
    words = np.arange(1 << layout.n_lines)
    chances = (words == 0).astype(float)
    for mask, rate in zip(
        sources.over_lines(1 << words[: layout.n_lines]).sum(0), rates, strict=True
    ):
        moved = np.bincount(words | mask, chances, words.size)
        chances = chances * np.exp(-rate) - moved * np.expm1(-rate)
    words = np.flatnonzero(chances[1:]) + 1
    matrix = products(
        _readouts(layout, words), chances[words], sources, MOST_NODES, rates, background=False
    )
    return matrix[None, :-1, :-1] - 1  # the score is g - 1, and the mean of g is 1


def _readouts(layout: Layout, words: Array) -> Records:
    """A frame for each word, in which the lines of its set bits fired."""
    hits = np.nonzero(words[:, None] >> np.arange(layout.n_lines) & 1)
    return Frames.from_hits(layout, words.size, *hits).records
