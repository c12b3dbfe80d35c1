"""Faults that scale the closed form of frames: crosstalk, and photons that hide each other."""

from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.likelihood import hiding
from mux_core.likelihood.row_column.moments import Moments
from mux_core.likelihood.row_column.variation import NEIGHBOURS_FROM

_SURE = 5.0  # standard deviations
_FEWEST_EMPTY = 100  # frames, to tell how often lines fire alone
_SELDOM = 0.98  # of the pairs of lines that chance gives
_AT_MOST = 0.4  # share of the expected frames with a shared line that may still seem to occur
_TRUSTED = 0.8  # share of the lone counts that surely make the rows and the columns differ


class Faults(NamedTuple):
    """By what the closed form is to be multiplied, and why."""

    gain: float | Array = 1.0
    notes: tuple[str, ...] = ()
    hiding: bool = False
    seldom: bool = False  # lines fire together too seldom, and `hiding` is not known to be why


class _Pairs(NamedTuple):
    """What the pairs of rows, or of columns, that fire together tell."""

    bunching: float  # how many times as often as by chance
    echoes: float  # counts that came from a neighbour
    crosstalk: float  # the chance that a count fires a live neighbour


def find_faults(counts: Moments, flux: Array, rows: Array, cols: Array, duty: float) -> Faults:
    """From the closed form's `flux`, and the rates of the `rows` and the `cols`, in the lit frames.

    Those are the share `duty` of all.
    """
    kinds, notes = [_pairs(counts, k) for k in range(2)], []
    gain: float | Array = 1 / ((1 + kinds[0].crosstalk) * (1 + kinds[1].crosstalk))
    if gain != 1:
        notes.append(f"Crosstalk added {1 / gain - 1:.1%} to the flux, which was taken off.")
    if hidden := _hiding(counts, flux * gain * duty, rows, cols, kinds):
        gain = gain / (kept := hiding.survival(rows + cols - 2 * flux.clip(0)))
        notes.append(hiding.sentence((flux / kept).sum() / flux.sum()))
    pairs, bunching = counts.together[0, 0] / 2, max(kind.bunching for kind in kinds)
    seldom = pairs > 0 and bunching < min(_SELDOM, 1 - _SURE / np.sqrt(pairs))
    return Faults(gain, tuple(notes), hidden, bool(seldom) and not hidden)


def _pairs(counts: Moments, k: int) -> _Pairs:
    n_tiles, n_frames = len(counts.both), counts.n_frames
    fired = (counts.rows, counts.cols)[k].reshape(n_tiles, -1)
    live = counts.live_lines()[k].reshape(n_tiles, -1).clip(1)
    pairs, neighbours = counts.together[k, :2] / 2
    near = (fired[:, 1:] * fired[:, :-1]).sum() / n_frames
    far = (fired * (fired.sum(axis=1, keepdims=True) - fired)).sum() / n_frames / 2 - near
    if fired.shape[1] < NEIGHBOURS_FROM or far <= 0:
        return _Pairs(pairs / (near + far) if near + far > 0 else 0.0, 0.0, 0.0)
    bunching = (pairs - neighbours) / far
    echoes = neighbours - near * bunching
    if echoes <= _SURE * np.sqrt(neighbours + near * max(bunching, 1) + 8):
        return _Pairs(bunching, 0.0, 0.0)
    # An echo shows only on a line that is live and would have been silent.
    idle = np.average((live - fired) / n_frames, weights=fired)
    return _Pairs(bunching, echoes, echoes / max((fired.sum() - echoes) * idle, echoes))


def _hiding(counts: Moments, flux: Array, rows: Array, cols: Array, kinds: list[_Pairs]) -> bool:
    """Each lone count, and each two photons that share a line, add 1 to (rows − columns)²."""
    pairs, _, busy, one_sided = counts.together.T
    fired = counts.rows.sum() + counts.cols.sum()
    imbalance = pairs.sum() + fired - 2 * counts.both.sum()
    total, shared = counts.n_frames * len(flux), 0.0
    empty = total - busy[0] - one_sided[1]
    alone = total * np.log1p(one_sided / empty).sum() if empty >= _FEWEST_EMPTY else 0.0
    # A count adds to the imbalance only on a line that would have been silent.
    alone *= 1 - ((counts.rows**2).sum() + (counts.cols**2).sum()) / counts.n_frames / max(fired, 1)
    unseen = flux * np.exp(-np.maximum(rows, cols)) * counts.live_pixels() / counts.n_frames
    for axis, kind in zip((1, 2), kinds, strict=True):
        shared += kind.bunching * ((unseen.sum(axis) ** 2).sum() - (unseen**2).sum()) / 2
    echoes, shared = sum(kind.echoes for kind in kinds), shared * counts.n_frames
    left = imbalance - _TRUSTED * alone - echoes
    noise = np.sqrt(2 * (alone + 3 * echoes + abs(shared)))
    return bool(shared > 0 and left < min(_AT_MOST * shared, shared - _SURE * noise))
