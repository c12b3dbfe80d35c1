"""The most likely image, by expectation-maximisation over the groupings of the tags."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.buses import PLATE
from mux_core.execution import parallel
from mux_core.execution.parallel import Progress, part_of
from mux_core.readouts.base import Photons
from mux_core.readouts.delay_lines.fours import Fours
from mux_core.readouts.delay_lines.groupings import group_probabilities
from mux_core.readouts.delay_lines.groups import Rates, list_groups
from mux_core.readouts.delay_lines.model import Model
from mux_core.stream.stretches import Stretch

_SURE = 1e-3  # a probability this close to 0 or 1 is not revised
_PRIOR_PHOTONS = 2.0  # the weight of its neighbourhood in a pixel's rate, when tags are matched
_NEIGHBOURS = 20  # photons, on average, in that neighbourhood
_MOST_PASSES = 12
_SETTLED = 0.03  # root-mean-square step of the image, in standard errors
_BATCH = 8  # stretches whose images are held at once


@dataclass(frozen=True)
class Matcher:
    """Gives the groups of a stretch their probabilities, under an `image` of rates.

    If `settles`, chance makes so few fours that one whose tags are in no other is taken as sure.
    """

    model: Model
    rates: Rates
    image: Array
    settles: bool

    def match(self, stretch: Stretch) -> tuple[Fours, Array, Array, float]:
        """Return the sure fours, the other groups, their probabilities, and the tags pruned at."""
        model, ends = self.model, self.model.ends(stretch)
        sure = model.fours(ends)
        sure = sure.undisputed() if self.settles else sure[:0]
        left = ends.sources >= 0
        left[model.tags_of(ends, sure)] = False
        groups, crowded = list_groups(model, self.rates, ends, np.flatnonzero(left))
        probabilities, pruned = self.weigh(
            *(groups[k] for k in ("first", "mask", "weight", "pixel"))
        )
        return sure[model.own(sure.times, stretch)], groups, probabilities, crowded + pruned.size

    def weigh(
        self, firsts: Array, masks: Array, weights: Array, pixels: Array
    ) -> tuple[Array, Array]:
        """Return `group_probabilities`, for weights that lack the rates of their pixels."""
        weights = weights * np.where(pixels >= 0, self.image.ravel()[pixels], 1)
        return group_probabilities(firsts.astype(np.int64), masks.copy(), weights)

    def resolve(self, stretch: Stretch) -> Photons:
        """List the photons that three or four ends give a place."""
        model = self.model
        sure, groups, chances, _ = self.match(stretch)
        placed = (groups["pixel"] >= 0) & (chances > _SURE / 10)
        groups, chances = _merged(groups[placed], chances[placed], model.window)
        listed = (chances > _SURE) & model.own(groups["time"], stretch)
        groups, centres = groups[listed], model.search.centres
        times = np.concatenate([sure.times, groups["time"]]) - model.lead
        order = np.argsort(times, kind="stable")
        places = {
            f"{axis}_ps": np.concatenate([getattr(sure, axis), groups[axis]])[order] + centre
            for axis, centre in zip("xy"[: model.n_ends // 2], centres, strict=False)
        }
        return Photons(
            np.concatenate([model.pixels(sure.x, sure.y), groups["pixel"]])[order],
            times[order],
            np.concatenate([np.ones(len(sure)), chances[listed].clip(0, 1)])[order],
            places,
        )

    def faults(self, stretch: Stretch) -> tuple[Array, Array]:
        """Return each line's chance of a loss, and each line's tags of noise: one step of EM."""
        model = self.model
        sure, groups, chances, _ = self.match(stretch)
        ends, faulty = groups["lines"] & 15, chances * groups["fault"]
        whole = len(sure) + chances[ends == 15].sum()
        lost = np.array([faulty[ends == 15 - (1 << end)].sum() for end in range(PLATE)])
        noise = [faulty[groups["lines"] == 1 << line].sum() for line in range(model.n_lines)]
        loss = lost / np.maximum(lost + whole, 1)
        if model.has_plate:
            loss = np.append(loss, model.plate_loss(model.ends(stretch)))
        return loss[: model.n_lines], np.array(noise)


@dataclass(frozen=True)
class Fit:
    """The expected photons with a place in each pixel, and the sum of their squared chances."""

    photons: Array
    squares: Array
    matcher: Matcher
    passes: int
    converged: bool
    pruned: float  # share of the tags


def _merged(groups: Array, chances: Array, window: int) -> tuple[Array, Array]:
    """Return the likeliest of the groups of each pixel and time, and their total chance."""
    order = np.lexsort((groups["time"], groups["pixel"]))
    groups, chances = groups[order], chances[order]
    new = np.ones(groups.size, bool)
    new[1:] = (np.diff(groups["pixel"]) != 0) | (np.diff(groups["time"]) > 2 * window)
    photons = new.cumsum() - 1
    return groups[np.lexsort((-chances, photons))][new], np.bincount(photons, chances)


def steadied(photons: Array) -> Array:
    """Return counts drawn towards their neighbours', lest a chance four vouch for itself."""
    from scipy.ndimage import uniform_filter

    photons = photons.clip(0)
    mean = max(photons.mean(), 1 / photons.size)
    side = (_NEIGHBOURS / mean) ** (1 / (2 if min(photons.shape) > 1 else 1))
    around = uniform_filter(photons, max(int(side) | 1, 3)).clip(0) + 0.02 * mean
    return (photons + _PRIOR_PHOTONS) / (1 + _PRIOR_PHOTONS / around)


def maximise(
    matcher: Matcher,
    stretches: Sequence[Stretch],
    seen_for: Array,
    progress: Progress | None,
    cancel: threading.Event | None,
) -> Fit:
    """Fit the image, whose photons over `seen_for` are the rates that `matcher` starts with."""
    model = matcher.model

    def first_pass(stretch: Stretch) -> tuple[Array, tuple[Array, ...], float]:
        """Return the pixels of the sure photons, and the groups that are left in doubt."""
        stretch = replace(stretch, lines=stretch.lines.astype(np.int32))
        sure, groups, chances, pruned = matcher.match(stretch)
        counted = (groups["pixel"] >= 0) & model.own(groups["time"], stretch)
        certain, alone = chances > 1 - _SURE, groups["mask"] == 1
        doubted = ~certain & (chances > _SURE)
        firsts, masks = groups["first"][doubted], groups["mask"][doubted]
        open_tags = np.zeros(groups["first"].max(initial=0) + 64, bool)
        for bit in range(int(masks.max(initial=0)).bit_length()):
            open_tags[firsts[masks >> bit & 1 == 1] + bit] = True
        kept = doubted | (alone & open_tags[groups["first"]])
        rest = groups[kept]
        narrow = {"first": np.int32, "mask": np.int64, "weight": np.float64, "pixel": np.int32}
        pixels = np.concatenate([model.pixels(sure.x, sure.y), groups["pixel"][certain & counted]])
        return pixels, (*(rest[k].astype(t) for k, t in narrow.items()), counted[kept]), pruned

    def next_pass(part: tuple[Array, ...]) -> tuple[Array, Array]:
        *groups, counted = part
        return groups[-1][counted], matcher.weigh(*groups)[0][counted]

    sure, doubts, pruned = np.zeros(model.shape), [], 0.0
    for k in range(0, len(stretches), _BATCH):
        report = part_of(progress, *(0.8 * min(j / len(stretches), 1) for j in (k, k + _BATCH)))
        parts = parallel.run(first_pass, stretches[k : k + _BATCH], progress=report, cancel=cancel)
        sure += model.histogram(np.concatenate([part[0] for part in parts]))
        doubts += [part[1] for part in parts]
        pruned += sum(part[2] for part in parts)
    photons, passes, converged = matcher.image * seen_for, 0, False
    while not converged and passes < _MOST_PASSES:
        before, photons, squares, passes = photons, sure.copy(), sure.copy(), passes + 1
        for k in range(0, len(doubts), _BATCH):
            found = parallel.run(next_pass, doubts[k : k + _BATCH], cancel=cancel)
            pixels, chances = map(np.concatenate, zip(*found, strict=True))
            photons += model.histogram(pixels, chances)
            squares += model.histogram(pixels, chances**2)
        converged = bool(np.mean((photons - before) ** 2 / (photons + 1)) < _SETTLED**2)
        matcher = replace(matcher, image=steadied(photons) / seen_for)
    n_tags = sum(stretch.times.size for stretch in stretches)
    return Fit(photons, squares, matcher, passes, converged, pruned / max(n_tags, 1))
