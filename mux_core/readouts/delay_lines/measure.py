"""Complete the set-up of a delay-line camera from a sample of its tags."""

import threading
from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.dead_time import measure_dead_times
from mux_core.calibration.pulses import find_period
from mux_core.calibration.sample import Sample
from mux_core.camera.buses import PLATE, Buses, BusLayout
from mux_core.camera.layout import MAX_SIDE
from mux_core.camera.timing import Timing
from mux_core.execution.parallel import check_cancel
from mux_core.readouts.base import Photons
from mux_core.readouts.delay_lines.counting import BusCounts
from mux_core.readouts.delay_lines.model import CHECK_SIGMAS, Model
from mux_core.readouts.delay_lines.survey import brightest
from mux_core.stream.stretches import Stretch

_PASSING = 0.99  # share of the photons that the check's window lets through
_PHOTONS_A_PIXEL = 4  # at least, on average, in a shape that is chosen
_FITTED_TAGS = 150_000  # for the losses and the noise
_ROUNDS = 3
_LONGEST_PERIOD = 1e8  # over which test photons keep their phase


def check_window(buses: Buses) -> int:
    """Return the half-width of the window that the check must pass."""
    windows = buses.check_width_ps * np.arange(3.5, CHECK_SIGMAS, 0.25)
    return int(next(w for w in windows if buses.share_within(w) > _PASSING)) + 1


def transits(buses: Buses) -> tuple[int, ...]:
    """Return each bus's transit: half the length of its comb, or else what covers the light."""
    lit = np.abs(buses.lit_ps).reshape(-1, 2)
    covering = max(
        (own.max() for own, taps in zip(lit, buses.taps, strict=True) if not taps), default=0
    )
    return tuple(
        round(np.ptp(taps) / (len(taps) - 1) * len(taps) / 2 if taps else covering + 1)
        for taps in buses.taps
    )


def suitable_shape(
    buses: Buses, transit: tuple[int, ...], jitter: float, n_photons: float
) -> tuple[int, int]:
    """Return a pixel for each tap, or else a power of two that the jitter and the counts allow."""
    sides = [1, 1]
    for bus, (taps, half) in enumerate(zip(buses.taps, transit, strict=True)):
        if taps:
            side = max(round(2 * half / np.ptp(taps) * (len(taps) - 1)), 1)
        else:
            by_counts = (n_photons / _PHOTONS_A_PIXEL) ** (1 / len(transit))
            by_counts *= 2 * half / np.ptp(buses.lit_ps[2 * bus : 2 * bus + 2])
            side = 2 ** int(np.log2(np.clip(min(by_counts, half / (2 * jitter)), 4, 1024)))
        sides[bus] = min(side, MAX_SIDE)
    return sides[1], sides[0]


def dead_times(sample: Sample, jitter: float) -> Array:
    """Return for each line the sharp dead time that would lose as many tags as it does."""
    gaps = [np.diff(times) for times in sample.line_times]
    # Each line is tested alone: the same photons make the gaps of all.
    holes = [measure_dead_times([own], sample.tick, 0) for own in gaps]
    found = [hole[0] for hole in holes if hole is not None]
    dead = np.array(
        [
            own.min(initial=max(found, default=0)) if hole is None else hole[0]
            for hole, own in zip(holes, gaps, strict=True)
        ]
    )
    for line in np.flatnonzero(dead):
        # Past the hole, tags come at a steady rate. Follow the share that is left back to 1.
        margin = max(6 * jitter, dead[line] / 4)
        early, late = (np.mean(gaps[line] < dead[line] + k * margin) for k in (1, 4))
        if early * gaps[line].size > 300 and early < late < 1:
            back = 3 * np.log1p(-early) / (np.log1p(-late) - np.log1p(-early))
            dead[line] += round(margin * np.clip(1 - back, -0.2, 1))
    return dead


def with_faults(
    layout: BusLayout, timing: Timing, sample: Stretch, cancel: threading.Event | None
) -> Timing:
    """Add the light's period, any blocking of the buses, and each line's losses and noise."""
    model, n_lines = Model(layout, timing), layout.n_lines
    buses, ends = model.buses, model.ends(sample)
    sample = brightest(sample, _FITTED_TAGS)
    fours = model.fours(model.ends(sample)).undisputed()
    pulses = find_period(np.sort(fours.times), model.memory // 2, 1)
    # Pulses and blocking both widen the holes of the lines, whose dead time is then the least gap.
    gaps = (np.diff(ends.line(line)) for line in range(n_lines))
    least = np.array(
        [own.min(initial=dead) for own, dead in zip(gaps, timing.dead_time, strict=True)]
    )
    if pulses and pulses.period < _LONGEST_PERIOD:
        buses, timing = replace(buses, period_ps=pulses.period), replace(timing, dead_time=least)
    tags, seconds = np.bincount(sample.lines, minlength=n_lines), sample.duration / 1e12
    # A single line cannot tell a loss at one end from noise at the other.
    loss = np.full(n_lines, 0.02 * (n_lines > 2))
    noise = np.maximum(tags - tags[:PLATE].min(), 0.02 * tags)
    for step in range(_ROUNDS + 1):
        check_cancel(cancel)
        buses = replace(
            buses, loss=tuple(loss.round(4)), noise_per_s=tuple(noise.round(1) / seconds)
        )
        timing = replace(timing, buses=buses)
        if step == _ROUNDS:
            break
        model = Model(layout, timing)
        matcher = BusCounts.of(model, sample, keep_events=False).matcher()[0]
        loss, noise = matcher.faults(sample)
        loss = np.minimum(loss, 0.9)
        if (
            step == 0
            and not buses.period_ps
            and (blocking := _blocking(matcher.resolve(sample), least[:PLATE]))
        ):
            # Blocking that outlasts the transit leaves a hole on each end all by itself.
            own = least * (blocking < np.diff(buses.lit_ps)[::2].max() / 2)
            buses, timing = replace(buses, blocking_ps=blocking), replace(timing, dead_time=own)
    return timing


def _blocking(photons: Photons, dead_times: Array) -> float:
    """Return the hole after each photon, if the dead times of the ends would not leave one."""
    sure = photons.probabilities > 0.9
    gaps = np.diff(photons.times[sure])
    hole = measure_dead_times([gaps], 1, 0)
    if hole is None:
        return 0.0
    # Put each photon at an even time within the hole of the one before. Would it have been seen?
    places = np.array([np.diff(column[sure]) / 2 for column in photons.more.values()])
    due = np.linspace(0, hole[0], gaps.size) + np.stack([places, -places], 1).reshape(
        dead_times.size, -1
    )
    seen = np.mean((np.abs(due) > dead_times[:, None]).all(axis=0))
    inside, after = np.histogram(gaps, hole[0] * np.arange(3))[0]
    return float(hole[0]) if seen * after > max(5 * inside, 20) else 0.0
