"""Every set of tags that may be one photon, with the rate at which photons would give just that.

Three or four ends give the place. Two or one do not, and their rate is averaged over the places
that they allow. A missing tag weighs 1 if its line was blind when it was due, and else the line's
chance of a loss. Rates are per picosecond of each tag's time.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.buses import PLATE, TAIL_WIDTH
from mux_core.execution.jit import kernel
from mux_core.readouts.delay_lines.fours import Ends, walk_at
from mux_core.readouts.delay_lines.groupings import WIDEST
from mux_core.readouts.delay_lines.model import CHECK_SIGMAS, Model, cell_of

GROUP = np.dtype(
    [
        ("first", np.int64),  # and `mask`, as `group_probabilities` takes them
        ("mask", np.int64),
        ("lines", np.int64),  # a bit for each
        ("weight", np.float64),  # to be multiplied by the pixel's rate, if there is a pixel
        ("pixel", np.int64),  # or -1
        ("time", np.int64),  # the column bus's mid-time, or else the first tag's
        ("x", np.float64),
        ("y", np.float64),
        ("fault", np.float64),  # the chance that a three lost a tag while live, or a one is noise
    ]
)

_PLACES, _BINS, _POINTS = 4096, 32, 8  # of the light; of the time between two tags; in each bin
_FINE = 8192  # bins of the time between two tags, in which the comb shows
_EVEN = 0.1  # share of the places that are drawn evenly
_OVERLOOKED = 0.2  # allows for blind spells that fall between the points
_RAREST = 1e-4  # loss or noise that is always allowed for
_NEGLIGIBLE = 1e-9  # weight
_MOST_WAYS = 4096  # to complete a group from its first tag
_NEAR = 32  # tags of one line that may blind a photon


class Rates(NamedTuple):
    """What the weights of groups follow from, besides the rates of the pixels."""

    unplaced: Array  # (set of ends, fine bin): the rate of photons with that time between the ends
    due: Array  # (set of ends, bin, point, end): when each end is due, after the set's lowest
    overlooked: Array  # (set of ends)
    noise: Array  # of each line
    scales: Array  # of each line's tags, so that a usual photon weighs about 1
    plate_missed: float


def rates_of(model: Model, image: Array, missed: Array, tag_rates: Array) -> Rates:
    """Return the rates under an `image` of rates, if each line has `missed` a share of photons."""
    total, half, n_ends = image.sum(), model.search.half, model.n_ends
    shares = np.cumsum((1 - _EVEN) * image.ravel() / total + _EVEN / image.size)
    k = np.arange(_PLACES) + 0.5
    pixels = np.searchsorted(shares, k / _PLACES).clip(0, image.size - 1)
    times = []
    for bus, index in enumerate(np.divmod(pixels, model.shape[1])[::-1][: n_ends // 2]):
        width = 0 if model.has_taps[bus] else 2 * half[bus] / model.centres[bus].size
        place = model.centres[bus][index] + width * (k * math.sqrt(2 + bus) % 1 - 0.5)
        times += [place / 2, -place / 2]
    due = np.zeros((16, _BINS, _POINTS, PLATE))
    unplaced, overlooked = np.zeros((16, _FINE)), np.zeros(16)
    for ends in (
        c for size in range(1, n_ends // 2 + 1) for c in combinations(range(n_ends), size)
    ):
        key, others = sum(1 << end for end in ends), [e for e in range(n_ends) if e not in ends]
        later = np.transpose(times) - times[ends[0]][:, None]
        bins = ((later[:, ends[-1]] / model.span + 1) * _BINS / 2).astype(int).clip(0, _BINS - 1)
        sizes = np.bincount(bins, minlength=_BINS)
        points = (sizes.cumsum() - sizes)[:, None] + np.outer(sizes, k[:_POINTS] / _POINTS)
        order = np.lexsort((later[:, others[0]], bins))
        due[key, :, :, :n_ends] = later[order[points.astype(int).clip(0, _PLACES - 1)]]
        unplaced[key] = total if len(ends) == 1 else _between(model, image, *ends)
        overlooked[key] = _OVERLOOKED * missed[others].prod()
    noise = np.zeros(PLATE + 1)
    noise[: model.n_lines] = np.divide(model.buses.noise_per_s, 1e12) + _RAREST * tag_rates
    noise = np.maximum(noise, _RAREST * total) / (1 - model.loss)
    usual = total / (2 * half[0])
    if n_ends > 2:
        usual /= 2 * half[1] * model.buses.check_width_ps
    scales = np.append(np.full(PLATE, usual ** (1 / n_ends)), 1 / model.buses.plate_width_ps)
    return Rates(unplaced, due, overlooked, noise, scales, max(float(missed[-1]), _RAREST))


def _between(model: Model, image: Array, one: int, other: int) -> Array:
    """Return the rate of photons by the time from one end's tag to the other's."""
    from scipy.ndimage import gaussian_filter1d

    places, step = np.meshgrid(*model.centres, sparse=True), 2 * model.span / _FINE
    later = (places[other // 2] * (-1) ** other - places[one // 2] * (-1) ** one) / 2
    bins = np.broadcast_to((later + model.span) // step, image.shape).astype(int)
    rates = np.bincount(bins.ravel().clip(0, _FINE - 1), image.ravel(), _FINE) / step
    blur = max(model.blurs[one // 2], model.blurs[other // 2])
    blur += model.search.slack / 4 * (one // 2 != other // 2)
    return gaussian_filter1d(rates, max(blur / step, 0.1)) + _RAREST * rates.mean()


def list_groups(model: Model, rates: Rates, ends: Ends, tags: Array) -> tuple[Array, int]:
    """Return the groups of some `tags` of `ends`, and at how many the list was cut short."""
    tags = tags[np.argsort(ends.times[tags], kind="stable")]
    lines, buses = np.searchsorted(ends.starts, tags, side="right") - 1, model.buses
    widths = buses.check_width_ps, max(buses.check_tail, _RAREST), buses.plate_width_ps
    blind = ends.times, ends.starts, model.dead_time, np.maximum(model.loss, _RAREST)
    camera = model.n_lines, model.span, model.search.walk, *widths, *model.cells
    room = 8 * tags.size
    while True:
        groups = np.empty(room, GROUP)
        n, crowded = _list(lines, ends.times[tags], *blind, *camera, *rates, groups)
        if n <= room:
            return groups[:n], crowded
        room = n


@kernel
def _peak(residual: float, width: float, tail: float) -> float:
    """Return the density of a residual: a Gaussian core and a wider Gaussian tail."""
    z = residual / width
    if abs(z) > CHECK_SIGMAS:
        return 0.0
    wide = tail / TAIL_WIDTH * math.exp(-((z / TAIL_WIDTH) ** 2) / 2)
    return ((1 - tail) * math.exp(-z * z / 2) + wide) / (width * math.sqrt(2 * math.pi))


@kernel
def _blind(near: Array, line: int, count: int, due: float, dead: float, blur: float) -> float:
    """Return the chance that a line is blind when a tag is due, to within `blur` either way."""
    chance = 0.0
    for k in range(count):
        waited = due - near[line, k]
        chance += max(min(waited + blur, dead) - max(waited - blur, 0.0), 0.0)
    return min(chance / (2 * blur), 1.0)


@kernel
def _list(
    lines: Array,
    times: Array,
    all_times: Array,
    starts: Array,
    dead: Array,
    loss: Array,
    n_lines: int,
    span: int,
    walk: Array,
    width: float,
    tail: float,
    plate_width: float,
    half: Array,
    n_cells: Array,
    pixels: Array,
    densities: Array,
    unplaced: Array,
    due: Array,
    overlooked: Array,
    noise: Array,
    scales: Array,
    plate_missed: float,
    groups: Array,
) -> tuple[int, int]:
    n, n_crowded, n_ends, blur = 0, 0, min(n_lines, PLATE), 4 * width
    cursor, t = starts.copy(), np.zeros(PLATE + 1)
    near, n_near = np.zeros((PLATE + 1, _NEAR)), np.zeros(PLATE + 1, np.int64)
    options, n_options = np.zeros((PLATE + 1, WIDEST + 2), np.int64), np.zeros(PLATE + 1, np.int64)
    chosen = np.zeros(PLATE + 1, np.int64)
    for first in range(times.size):
        now = times[first]
        for line in range(n_lines):
            while all_times[cursor[line]] < now - span - int(dead[line]):
                cursor[line] += 1
            k = 0
            while k < _NEAR and all_times[cursor[line] + k] < now + span:
                near[line, k] = all_times[cursor[line] + k] - now
                k += 1
            n_near[line], n_options[line], chosen[line] = k, 1, 0
            options[line, 0] = 0 if line == lines[first] else -1  # -1 leaves the line out
        ways = 1
        for ahead in range(1, times.size - first):
            line = lines[first + ahead]
            if times[first + ahead] - now > span:
                break
            if ahead > WIDEST or ways > _MOST_WAYS:
                n_crowded += 1
                break
            if line != lines[first]:
                options[line, n_options[line]] = ahead
                ways += ways // n_options[line]
                n_options[line] += 1

        for _ in range(ways):
            mask, fired, size, lowest, highest, weight = 0, 0, 0, PLATE, 0, 1.0
            for line in range(n_lines):
                ahead = options[line, chosen[line]]
                if ahead >= 0:
                    t[line], weight = times[first + ahead] - now, weight / scales[line]
                    mask, fired = mask | 1 << ahead, fired | 1 << line
                    if line < PLATE:
                        size, lowest, highest = size + 1, min(lowest, line), line
            for line in range(n_lines):  # count on to the next way
                chosen[line] += 1
                if chosen[line] < n_options[line]:
                    break
                chosen[line] = 0

            has_x, has_y, pixel, fault = fired & 3 == 3, fired & 12 == 12, -1, 0.0
            x, y = t[0] - t[1] if has_x else 0.0, t[2] - t[3] if has_y else 0.0
            middle = (t[0] + t[1]) / 2 if has_x else (t[2] + t[3]) / 2
            if abs(x) > half[0] or abs(y) > half[1]:
                continue
            if size == 4:
                residual = middle - (t[2] + t[3]) / 2 - walk_at(walk, x, y)
                weight *= _peak(residual, width, tail)
            elif size == 3:
                absent = 0
                while fired >> absent & 1:
                    absent += 1
                # The check gives the other bus's mid-time, and so the place on it.
                other, side, bend = middle, 1 - 2 * (absent % 2), 0.0
                for _ in range(3):
                    other = middle - bend if has_x else middle + bend
                    place = 2 * side * (other - t[absent ^ 1])
                    x, y = (x, place) if has_x else (place, y)
                    bend = walk_at(walk, x, y)
                if abs(x) > half[0] or abs(y) > half[1]:
                    continue
                when = 2 * other - t[absent ^ 1]
                blind = _blind(near, absent, n_near[absent], when, dead[absent], blur)
                lost, middle = loss[absent] * (1 - blind), middle if has_x else other
                weight, fault = weight * 2 * (blind + lost), lost / (blind + lost)
            column, row = cell_of(x, half[0], n_cells[0]), cell_of(y, half[1], n_cells[1])
            if size > n_ends // 2:
                pixel = pixels[0, column] + pixels[1, row]
                weight *= densities[0, int(not has_x), column] * densities[1, int(not has_y), row]
            elif size:
                key, fine = fired & 15, cell_of(t[highest] - t[lowest], float(span), _FINE)
                step = fine * _BINS // _FINE
                missed = overlooked[key]
                for point in range(_POINTS):
                    chance = 1 / _POINTS
                    for line in range(n_ends):
                        if not fired >> line & 1:
                            when = t[lowest] + due[key, step, point, line]
                            blind = _blind(near, line, n_near[line], when, dead[line], blur)
                            chance *= blind + loss[line] * (1 - blind)
                    missed += chance
                weight *= unplaced[key, fine] * missed
            else:
                weight = 0.0

            if fired >> PLATE and (has_x or has_y):
                weight *= _peak(t[PLATE] - middle, plate_width, max(tail, _OVERLOOKED))
            elif fired >> PLATE:
                weight *= (abs(t[PLATE] - t[lowest]) < span / 2) / span
            elif n_lines > PLATE and (has_x or has_y):
                blind = _blind(near, PLATE, n_near[PLATE], middle, dead[PLATE], blur)
                weight *= blind + loss[PLATE] * (1 - blind)
            elif n_lines > PLATE:
                weight *= plate_missed
            if mask == 1:
                fault = noise[lines[first]] / scales[lines[first]]
                weight, fault = weight + fault, fault / (weight + fault)
            elif weight < (_NEGLIGIBLE if pixel < 0 else 1e-300):
                continue
            if n < groups.size:
                group = groups[n]
                group.first, group.mask, group.lines, group.weight = first, mask, fired, weight
                group.pixel, group.x, group.y, group.fault = pixel, x, y, fault
                group.time = now + (math.ceil(middle) if pixel >= 0 else 0)
            n += 1
    return n, n_crowded
