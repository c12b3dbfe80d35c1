"""Candidates and exposure in pulsed light, on delay lines."""

import numpy as np

from mux_core.arguments import Array
from mux_core.readouts.delay_lines.exposure import Trials
from mux_core.readouts.delay_lines.groups import list_groups, rates_of
from mux_core.readouts.delay_lines.model import Model
from mux_core.readouts.pulsed import GRADES, LISTED, PARTIAL, UNPLACED, WHOLE, Candidates, Cells
from mux_core.stream.stretches import Stretch

_FEWEST_TESTS = 512  # in a cell of phase
_GOLDEN, _SILVER = 0.6180339887498949, 0.41421356237309515


def candidates(model: Model, stretch: Stretch) -> Candidates:
    """List the groups of tags. Both ends of one bus tell a photon's time, though not its place."""
    ends, duration = model.ends(stretch), max(stretch.duration, 1)
    tags = np.flatnonzero(ends.sources >= 0)
    tags = tags[np.argsort(ends.times[tags], kind="stable")]
    lines, times = stretch.lines[ends.sources[tags]], ends.times[tags]
    tag_rates = np.zeros(model.loss.size)
    tag_rates[: model.n_lines] = (np.bincount(lines, minlength=model.n_lines) + 1) / duration
    missed = (tag_rates * model.dead_time + model.loss).clip(0, 0.9)[: model.n_lines]
    fours = model.fours(ends)
    image = model.histogram(model.pixels(fours.x, fours.y)) + 1e-3
    image *= tag_rates[0] / (1 - missed[0]) / image.sum()
    rates = rates_of(model, image, missed, tag_rates[: model.n_lines])
    groups = list_groups(model, rates, ends, tags)[0]

    fired = groups["lines"][:, None] >> np.arange(rates.scales.size) & 1
    placed, whole = groups["pixel"] >= 0, fired[:, : model.n_ends].all(axis=1)
    firsts = groups["first"]
    timed = ~placed & np.isin(groups["lines"], (0b0011, 0b1100))
    lags = np.where(placed, groups["time"] - model.lead - times[firsts], 0)
    seconds = firsts[timed] + np.log2(groups["mask"][timed] - 1).astype(np.int64)
    lags[timed] = (times[seconds] - times[firsts[timed]]) // 2 - model.lead
    return Candidates(
        lines,
        times,
        np.searchsorted(firsts, np.arange(tags.size + 1)),
        np.full(tags.size, LISTED, np.uint8),
        groups["mask"].copy(),
        np.select([placed, timed], [groups["pixel"], model.n_lines], lines[firsts]).astype(
            np.int32
        ),
        lags.astype(np.int32),
        np.select([whole & placed, placed], [WHOLE, PARTIAL], UNPLACED).astype(np.uint8),
        (GRADES * (fired.sum(axis=1) - 1)).astype(np.uint8),
        (groups["weight"] * np.exp(fired @ np.log(rates.scales))).astype(np.float32),
    )


def exposure(model: Model, stretch: Stretch, cells: Cells) -> Array:
    """Try about as many test photons as there are tags, spread evenly over pulses and cells."""
    ends, edges = model.ends(stretch), cells.edges
    photons, count = model.fours(ends).times, max(stretch.times.size // len(cells), _FEWEST_TESTS)
    shares = np.empty((2, np.prod(model.shape), len(cells)))
    for cell in range(len(cells)):
        turns = cell * count + np.arange(count)
        times = stretch.begin + np.sort(turns * _GOLDEN % 1 * stretch.duration).astype(np.int64)
        phases = edges[cell] + turns * _SILVER % 1 * (edges[cell + 1] - edges[cell])
        tests = times - stretch.phases(times) + phases.astype(np.int64) + model.lead
        trials = Trials.at(model, ends, np.sort(tests), photons)
        shares[:, :, cell] = [trials.exposure(model, placed=k).ravel() for k in (False, True)]
    shares[PARTIAL] -= shares[WHOLE]
    return shares * (stretch.duration / cells.period)
