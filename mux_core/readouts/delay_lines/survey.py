"""Find a delay-line camera's photons in tags of which nothing is known but their lines."""

from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration import check
from mux_core.calibration.comb import Comb, find_comb
from mux_core.camera.buses import LONGEST_TRANSIT, PLATE, Buses
from mux_core.errors import MuxError
from mux_core.readouts.base import NoLight
from mux_core.readouts.delay_lines.fours import Ends, Fours, Search, find_fours
from mux_core.readouts.delay_lines.model import CHECK_SIGMAS
from mux_core.stream.stretches import Stretch

FEWEST_PHOTONS = 30

_NO_OFFSETS = np.zeros(PLATE + 1, np.int64)
_CROWD = 5.0  # tags of another end, on average, within the first search about a tag
_TRIED = 200_000  # fours, in that search
_FITTED = 150_000  # tags
_FINEST = 50  # picoseconds; a narrower peak may be one step of a tagger's clock
_NEAR = 100_000  # picoseconds, within which the check is sought in any case
_KEPT = 0.2  # share of the most undisputed fours that a wider search must still find


class NoPhotons(NoLight):
    """The ends do not fire together."""


class Mispaired(MuxError):
    """The check holds only if line 0 shares its bus with the line `partner`."""

    def __init__(self, partner: int) -> None:
        super().__init__(partner)
        self.partner = partner


def survey(sample: Stretch, n_lines: int, tick: int) -> tuple[Buses, float]:
    """Return the buses, as yet with no losses or noise, and the jitter of one tag."""
    raw, n_ends = Ends.of(sample.lines, sample.times, _NO_OFFSETS), min(n_lines, PLATE)
    reach, lags, spread = _rough_lags([raw.line(line) for line in range(n_ends)])
    centres, centre, window = lags[0::2] - lags[1::2], 0.0, 0.0
    if n_ends > 2:
        centre, window = _find_check(
            sample, centres, lags, min(reach, max(4 * spread, _NEAR)), tick
        )
    none = (0.0,) * n_lines
    buses = Buses((-1.0, 1.0) * len(centres), none, none, check_ps=centre)
    lit = _lit(sample, _widest_search(sample, centres, reach, buses, window), buses, window)
    # A closer search leaves more fours undisputed, and so finds more of a faint rim.
    closer = _lit(sample, lit + np.diff(lit) * [-0.6, 0.6], buses, window)
    lit = np.sort(np.hstack([lit, closer]))[:, [0, -1]]
    buses = replace(buses, lit_ps=tuple(lit.ravel()))
    least, bright = max(tick / 2, 1), brightest(sample, _FITTED)
    for _ in range(3 * (n_ends > 2)):
        fours = _undisputed(bright, lit, buses, window)
        x, y = 2 * (np.array([fours.x, fours.y]) - lit[:, :1]) / np.diff(lit) - 1
        more, residuals = check.fit_walk(x.clip(-1, 1), y.clip(-1, 1), fours.residuals)
        width, tail = check.fit_width(residuals, window, least)
        walk = more + (buses.walk_ps or 0)
        centre, walk[0], window = buses.check_ps + walk[0], 0, CHECK_SIGMAS * width
        fitted = {"check_width_ps": width, "check_tail": round(tail, 4), "check_ps": centre}
        buses = replace(buses, **fitted, walk_ps=tuple(walk.round(3)) * bool(walk.any()))

    # A tap may stand out where the light is too faint to count as lit.
    wider = lit + np.diff(lit) * [-0.3, 0.3]
    fours = _undisputed(sample, wider, buses, window / 3)
    blur = np.sqrt(2) * buses.check_width_ps if n_ends > 2 else None
    combs = [find_comb(*bus, blur, tick) for bus in zip((fours.x, fours.y), lit, strict=False)]
    taps = [tuple(comb.taps.round(1)) if comb else () for comb in (*combs, None)]
    buses = replace(buses, col_taps_ps=taps[0], row_taps_ps=taps[1])
    jitter = _jitter(combs, buses.check_width_ps if blur else np.ptp(lit) / 1000, least)
    if n_ends == 2:
        buses = replace(buses, check_width_ps=jitter)
    if n_lines > PLATE:
        buses = _with_plate(buses, fours.times[: _FITTED // 4], raw.line(PLATE), reach, least)
    return buses, jitter


def brightest(sample: Stretch, n_tags: int) -> Stretch:
    """Return the run of `n_tags` that takes the least time."""
    n_tags = min(n_tags, sample.times.size)
    first = (sample.times[n_tags - 1 :] - sample.times[: sample.times.size - n_tags + 1]).argmin()
    return Stretch.of(sample.lines[first:][:n_tags], sample.times[first:][:n_tags])


def _jitter(combs: list[Comb | None], otherwise: float, least: float) -> float:
    widths = [comb.width / np.sqrt(2) for comb in combs if comb]
    return max(*widths, least) if widths else max(otherwise, least)


def _rough_lags(times: list[Array]) -> tuple[float, Array, float]:
    """Return how far a search can afford to reach, how late each line is, and to within what."""
    anchors, reach = times[0][:: times[0].size // 10_000 + 1], float(LONGEST_TRANSIT)

    def around(own: Array, reach: float) -> Array:
        return np.searchsorted(own, anchors + round(reach) * np.array([[-1], [1]]))

    # Cubed, since the fours in a burst are as many as the product of three ends' tags.
    while (
        reach > 1000
        and max(np.mean(np.diff(around(own, reach), axis=0) ** 3.0) for own in times[1:])
        > 2 * _CROWD**3
    ):
        reach /= 1.25
    lags, spread = np.zeros(len(times)), 0.0
    for line, own in enumerate(times[1:], 1):
        low, high = around(own, 4 * reach)
        sizes = np.minimum(high - low, 256)
        which = np.repeat(np.arange(anchors.size), sizes)
        later = own[np.arange(which.size) + (low - sizes.cumsum() + sizes)[which]] - anchors[which]
        if not (peak := check.find_peak(later, reach / 256, reach, sharp=False)):
            raise NoPhotons
        lags[line], spread = peak.centre, max(spread, peak.half)
    return reach, lags, spread


def _find_check(
    sample: Stretch, centres: Array, lags: Array, reach: float, tick: int
) -> tuple[float, float]:
    """Return the check's centre and a window that holds its walk."""
    guess = (lags[:2].sum() - lags[2:].sum()) / 2
    search = Search.of(centres[:, None] + [-reach, reach], guess)
    ends = Ends.of(sample.lines, sample.times, search.offsets)
    stride = ends.line(0).size // 500 + 1
    stride = stride * len(find_fours(ends, search, reach, stride)) // _TRIED + 1
    fours = find_fours(ends, search, reach, stride)
    # What the check would be if line 0 shared its bus with line 1, 2 or 3.
    checks = fours.residuals, (fours.x + fours.y) / 2, (fours.x - fours.y) / 2
    peaks = [
        check.find_peak(values, max(tick, _FINEST), reach / 16, sharp=True) for values in checks
    ]
    scores = [_isolation(*both) for both in zip(checks, peaks, strict=True)]
    (height, alone), other = scores[0], max((1, 2), key=lambda k: scores[k][1])
    if scores[other][0] > 3 * height or scores[other][1] > 2 * alone < 3:
        raise Mispaired(other + 1)
    if not peaks[0]:
        raise NoPhotons
    return guess + peaks[0].centre, 6 * peaks[0].half


def _isolation(values: Array, peak: check.Peak | None) -> tuple[float, float]:
    """Return a peak's height, and that over the next highest's. A tooth of a comb has its like."""
    if peak is None:
        return 0, 0
    bins, counts = np.unique(np.rint((values - peak.centre) / (2 * peak.half)), return_counts=True)
    return peak.excess / peak.half, counts[bins == 0].sum() / counts[np.abs(bins) > 2].max(
        initial=1
    )


def _undisputed(sample: Stretch, spans: Array, buses: Buses, window: float) -> Fours:
    """Return the undisputed fours within `spans`, with their places and times as they were."""
    search = Search.of(spans, buses.check_ps, buses.walk_ps, np.reshape(buses.lit_ps, (-1, 2)))
    ends = Ends.of(sample.lines, sample.times, search.offsets)
    fours = find_fours(ends, search, window).undisputed()
    return replace(fours, x=fours.x + search.centres[0], y=fours.y + search.centres[1])


def _lit(sample: Stretch, sought: Array, buses: Buses, window: float) -> Array:
    """Return the span of each bus that is lit, within those `sought`."""
    if len(fours := _undisputed(sample, sought, buses, window)) < FEWEST_PHOTONS:
        raise NoPhotons
    found = [check.lit_span(*both) for both in zip((fours.x, fours.y), sought, strict=False)]
    if min(excess for _, excess in found) < max(0.3 * len(fours), FEWEST_PHOTONS / 2):
        raise NoPhotons
    return np.array([span for span, _ in found]).round()


def _widest_search(
    sample: Stretch, centres: Array, reach: float, buses: Buses, window: float
) -> Array:
    """Return the widest spans that leave enough fours undisputed."""
    first, tried = brightest(sample, 100_000), []
    while reach > 500:
        spans = centres[:, None] + [-reach, reach]
        fours = _undisputed(first, spans, buses, window)
        tried.append((len(fours), spans))
        most = max(count for count, _ in tried)
        if len(fours) < 0.8 * most - 10 or len(fours) > _KEPT * first.times.size / centres.size / 2:
            break
        if len(fours) > 200:
            centres = np.median([fours.x, fours.y], axis=1)[: len(centres)]
        reach /= 1.4
    most = max(count for count, _ in tried)
    return next(spans for count, spans in tried if count >= _KEPT * most)


def _with_plate(buses: Buses, middles: Array, plate: Array, reach: float, least: float) -> Buses:
    """Add the lag of the mid-times behind the plate, and its width."""
    near = (np.searchsorted(plate, middles)[:, None] + np.arange(-8, 4)).clip(0, plate.size - 1)
    lags = (middles[:, None] - plate[near])[np.diff(near, prepend=-1) > 0]
    lags = lags[np.abs(lags) < LONGEST_TRANSIT]
    if not (peak := check.find_peak(lags, max(2 * least, _FINEST), reach / 16, sharp=True)):
        raise NoPhotons(PLATE)
    lags = lags[np.abs(lags - peak.centre) < 4 * peak.half]
    width = max(check.robust_width(lags - np.median(lags)), least)
    return replace(buses, plate_ps=np.median(lags), plate_width_ps=width)
