"""Whether a calibration still explains some tags, and how far the ends have moved if not."""

from itertools import pairwise

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.check import robust_width
from mux_core.calibration.delays import FARTHEST
from mux_core.calibration.moves import Moves
from mux_core.camera.buses import PLATE
from mux_core.readouts.delay_lines.counting import BusCounts
from mux_core.readouts.delay_lines.fours import find_fours
from mux_core.readouts.delay_lines.model import Model
from mux_core.stream.stretches import Stretch

_SIGMAS = 4.0
_ALLOWED = 0.015  # error of the closed form's total, and
_ALLOWED_MISSED = 0.08  # this share of the photons that it has to make good
_OFF_COMB = 0.25  # share of the fours between the taps, beyond what chance and jitter put there
_SEGMENT = 48  # tags of line 0, at least, that give one centre of the check
_MOST_SEGMENTS = 128
_MOVED = 0.2  # of the window
_DECISIVE = 20.0  # log-likelihood ratio, for one end to have moved and not a whole bus

#: How much later each end is when the check rises by 1: the row bus as a whole, or one end alone.
_CAUSES = np.array([[0, 0, -1, -1], *np.diag([2, 2, -2, -2])])


def imbalance(model: Model, tags: Stretch) -> float:
    """Return the share of the photons that the ends' tags imply but the closed form lacks.

    It is negative if the closed form has too many, and 0 if it is within the closed form's error.
    """
    counts, n_ends = BusCounts.of(model, tags, keep_events=False), model.n_ends
    noise = np.array(model.buses.noise_per_s) * tags.duration / 1e12
    each = ((counts.tags - noise) / (1 - counts.trials.missed(model)))[:n_ends]
    # One noisy end and one that has begun to lose tags both leave the median alone.
    implied, image = np.median(each) if n_ends > 2 else each.min(), counts.closed_form()
    flux, fours = image.flux.sum(), max(counts.passed.sum(), 1)
    missed = 1 - min(fours / max(flux, 1), 1)
    spread = np.sqrt(3 * missed * flux.clip(0) ** 2 / fours + 2 * np.median(noise) + 4)
    allowed = (_ALLOWED + _ALLOWED_MISSED * missed) * abs(flux) + _SIGMAS * spread
    return float((implied - flux) / max(implied, flux, 1)) * (abs(implied - flux) > allowed)


def related(times: Array, span: int) -> float:
    """Return how many more pairs of tags lie within `span` than at a greater distance."""
    ahead = [np.searchsorted(times, times + k * span, side="right").sum() for k in (0, 1, 3, 4)]
    near, far = ahead[1] - ahead[0], ahead[3] - ahead[2]
    return float(near - far) * (near - far > _SIGMAS * np.sqrt(3 * (near + far) + 1))


def off_the_comb(model: Model, tags: Stretch) -> float:
    """Return the share of the photons that lie between the taps, if that is many."""
    fours, shares = model.fours(model.ends(tags)).undisputed(), [0.0]
    for bus, places in enumerate((fours.x, fours.y)[: model.n_ends // 2]):
        if model.has_taps[bus] and places.size > 1 / _OFF_COMB**3:
            taps = model.centres[bus]
            off = places - taps[np.searchsorted((taps[:-1] + taps[1:]) / 2, places)]
            shares.append(np.mean(np.abs(off) > 3 * model.blurs[bus] + np.diff(taps).min() / 8))
    return max(shares) * (max(shares) > _OFF_COMB)


def steady_width(model: Model, tags: Stretch) -> float:
    """Return the width of the check from one photon to the next, to which a drift adds nothing."""
    residuals = model.fours(model.ends(tags), windows=2).undisputed().residuals
    enough = model.n_ends == PLATE and residuals.size > _SEGMENT
    return robust_width(np.diff(residuals)) / np.sqrt(2) if enough else np.inf


def outside(model: Model, tags: Stretch, lit: tuple[float, ...]) -> float:
    """Return the farthest place if light falls outside the image, on places `lit`; or else 0."""
    search, n_buses = model.search, len(lit) // 2
    half = np.abs(np.reshape(lit, (-1, 2)) - search.centres[:n_buses, None]).max(axis=1)
    wider = search._replace(half=np.maximum(search.half, np.pad(half, (0, 2 - n_buses))))
    fours = find_fours(model.ends(tags), wider, model.window).undisputed()
    beyond = np.count_nonzero((np.abs([fours.x, fours.y]) > search.half[:, None]).any(axis=0))
    return max(map(abs, lit)) * (beyond > _ALLOWED * len(fours) + _SIGMAS**2)


def moves(model: Model, tags: Stretch) -> Moves:
    """Follow the centre of the check, and lay its moves on the end that the places point to."""
    ends, window = model.ends(tags), model.window
    anchors = ends.line(0)
    if model.n_ends < PLATE or anchors.size < _SEGMENT:
        return {}
    n_parts = min(anchors.size // _SEGMENT, _MOST_SEGMENTS)
    reach = min(FARTHEST, max(0.1 * tags.duration / anchors.size, 8 * window))
    search = model.search._replace(half=model.search.half + 2 * reach)
    fours = find_fours(ends, search, reach, stride := anchors.size // (n_parts * _SEGMENT))
    bounds = np.searchsorted(fours.tags[:, 0], np.linspace(0, anchors.size + 1, n_parts + 1))
    third, times, centres, chosen = anchors.size // (3 * stride * n_parts), [], [], []
    for first, last in pairwise(bounds):
        # The shortest run that holds a third of the photons is the peak, if it is short enough.
        order = first + np.argsort(fours.residuals[first:last])
        lengths = fours.residuals[order[third:]] - fours.residuals[order[:-third]]
        if lengths.size and lengths.min() < reach / 8:
            middle = fours.residuals[order[lengths.argmin() + third // 2]]
            peak = order[np.abs(fours.residuals[order] - middle) < window + 2 * lengths.min()]
            times.append(np.median(fours.times[peak]))
            centres.append(np.median(fours.residuals[peak]))
            chosen.append((peak, np.full(peak.size, centres[-1])))
    if not centres or np.quantile(np.abs(centres), 0.9) < _MOVED * window:
        return {}
    peaks, rises = map(np.concatenate, zip(*chosen, strict=True))
    scores = [
        _log_density(model, 0, fours.x[peaks] - rises * (late[0] - late[1]))
        + _log_density(model, 1, fours.y[peaks] - rises * (late[2] - late[3]))
        for late in _CAUSES
    ]
    late = _CAUSES[np.argmax(scores) if max(scores) > scores[0] + _DECISIVE else 0]
    return {int(end): (np.array(times), late[end] * np.array(centres)) for end in late.nonzero()[0]}


def _log_density(model: Model, bus: int, places: Array) -> float:
    """Return how well places keep to the image and its comb, and how sharp they are themselves."""
    half, n_cells = model.cells.half[bus], model.cells.counts[bus]
    cells = ((places + half) * n_cells / (2 * half)).astype(int).clip(0, n_cells - 1)
    densities = model.cells.densities[bus, 1, :n_cells]
    expected = np.where(np.abs(places) > half, 0, densities[cells]) + densities.mean() / 50
    counts = np.unique((places - np.median(places)) // model.window, return_counts=True)[1]
    return np.log(expected).sum() + counts @ np.log(counts)
