"""Whether the light varies between frames, from how often two rows or two columns both fire."""

import math
from typing import Any, NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.likelihood.brightness import STEADY, Brightness, fit_brightness
from mux_core.likelihood.model import Remarks
from mux_core.likelihood.row_column.moments import Moments

_SURE = 5.0  # standard deviations, at the least, before light counts as varying
_MOST_HELD = 0.95  # of the light, that any pixel is taken to have missed
_SLIGHT = 0.01  # a variance below this earns a note, not a warning
NEIGHBOURS_FROM = 8  # lines in a tile, from which crosstalk can be told from varying light


class Variation(NamedTuple):
    """How the light varies."""

    law: Brightness = STEADY
    # Light that varies slowly is brighter, by this factor, while a line is held off.
    lift: float = 1.0
    of_light: bool = False  # False if blind lines, which dim the others, may be the whole cause

    def lit(self, live: float | Array, n_frames: int) -> Any:
        """How many lit frames there are among these `live` ones."""
        return self.law.duty * (n_frames - self.lift * (n_frames - live))


class _Kind(NamedTuple):
    """The rows, or the columns."""

    fires: Array  # (n_tiles, lines), as a share of the frames in which the line was live
    live: Array  # as a share of all frames
    pairs: float  # that fired together
    by_chance: float  # as many as steady light gives
    busy: float  # the share of frames in which any line of a tile fired, if two are live
    held: float  # the share of frames in which one of two lines was held off, or both
    contrast: float  # of the light in those frames and in the others


def variation_of(counts: Moments, *, hiding: bool = False) -> Variation:
    """Return steady light unless rows and columns agree, beyond doubt, that it is not.

    With `hiding`, two photons on one column never fire two rows.
    """
    kinds = [kind for k in range(2) if (kind := _kind(counts, k, hiding))]
    if not kinds:
        return Variation()
    pairs, by_chance = sum(k.pairs for k in kinds), sum(k.by_chance for k in kinds)
    # Lines that are shorted together raise one kind only.
    excess = min(pairs / by_chance, *(k.pairs / k.by_chance + 4 / k.by_chance**0.5 for k in kinds))
    if excess <= 1:
        return Variation()
    # Two photons make two ordered pairs of each kind, and these are about Poisson.
    events = by_chance / (2 * len(kinds))
    sureness = math.sqrt(2 * events * (excess * math.log(excess) - excess + 1))
    shaded = max(_shading(k) for k in kinds)
    # Where blind lines are known to make the light vary, less proof will do.
    if sureness < _SURE and (sureness < 1 or excess - 1 > 3 * shaded):
        return Variation()
    fires, live = [k.fires for k in kinds], [k.live for k in kinds]
    law = fit_brightness(fires, live, excess, float(np.mean([k.busy for k in kinds])))
    if excess - 1 <= 3 * shaded:
        return Variation(law)
    # The law is that of the frames in which two lines are live, and those are the dimmer ones.
    contrast, held = np.mean([(k.contrast, k.held) for k in kinds], axis=0)
    most_held = 1 - np.min(counts.live_pixels()) / counts.n_frames
    lift = contrast / (1 + held * (contrast - 1))
    lift = max(1.0, min(lift, _MOST_HELD / max(most_held, 1e-9)))
    return Variation(law._replace(duty=law.duty * (1 - held) / (1 - lift * held)), lift, True)


def remarks_on(counts: Moments, light: Variation) -> Remarks:
    """What a result says about the light, and about the time for which lines were held off."""
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    if light.of_light and light.law.variance > _SLIGHT:
        warnings += (light.law.sentence(),)
    elif light.of_light:
        notes += (light.law.sentence(),)
    if counts.held:
        notes += (blind_note(counts.held.lines / counts.n_frames),)
    return Remarks(warnings, notes)


def blind_note(held: Array) -> str:
    """What a result says if each line was `held` off in such a share of the frames."""
    mean = held.sum() / max(1, np.count_nonzero(held))
    return (
        f"Dead time is corrected: a line counted as blind in {mean:.1%} of the frames on average, "
        f"and in {held.max():.1%} at most."
    )


def _over_pairs(x: Array, y: Array) -> float:
    """The sum of ``x[i] * y[k]`` over different lines of one tile."""
    return float((x * (y.sum(axis=1, keepdims=True) - y)).sum())


def _kind(counts: Moments, k: int, hiding: bool) -> _Kind | None:
    """The pairs among rows (0) or columns (1); None if there can be none."""
    total, n_tiles = counts.n_frames, len(counts.both)
    fired = (counts.rows, counts.cols)[k].reshape(n_tiles, -1) / total
    live = counts.live_lines()[k].reshape(n_tiles, -1) / total
    side = fired.shape[1]
    pairs, neighbours, busy, _ = counts.together[k]
    by_chance = _over_pairs(fired, fired)
    if side >= NEIGHBOURS_FROM:
        pairs -= neighbours
        by_chance -= 2 * (fired[:, 1:] * fired[:, :-1]).sum()
    if hiding:
        crossing = (counts.cols, counts.rows)[k]
        by_chance *= 1 - (crossing**2).sum() / max((crossing.sum(axis=(1, 2)) ** 2).sum(), 1)
    if by_chance * total**2 < 0.5:
        return None
    fires, busy = fired / np.maximum(live, 1 / total), busy / (total * n_tiles)
    held, contrast = 0.0, 1.0
    if counts.held:
        # Lines need not be live independently, so take what they did while another was live too.
        both_held, beside_held = counts.held.pairs[k] / total, counts.held.beside[k] / total
        one_held = (side - 1) * (1 - live).sum() - both_held
        both_live = (side - 1) * live.sum() - one_held
        beside_live = (side - 1) * fired.sum() - beside_held
        if min(both_live, beside_live) * total < 0.5:
            return None
        independent = _over_pairs(live, live)
        dimming = beside_live / both_live * independent / _over_pairs(fired, live)
        by_chance *= dimming**2 * both_live / independent
        fires = np.minimum(fires * dimming, 1)
        if beside_held:
            usual = _over_pairs(fired, 1 - live) / _over_pairs(live, 1 - live)
            contrast = max(1.0, beside_held / one_held / usual / dimming)
        held = 1 - both_live / (live.size * (side - 1))
        busy /= 1 + held * (contrast - 1)
    return _Kind(fires, live, pairs, by_chance * total, busy, held, contrast)


def _shading(kind: _Kind) -> float:
    """The relative variance of the light on the live lines, if the light itself is steady."""
    fires, live = kind.fires, kind.live
    return float((fires**2 * live * (1 - live)).sum() / ((fires * live).sum(axis=1) ** 2).sum())
