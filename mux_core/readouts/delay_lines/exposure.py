"""How often each place could be seen, found with test photons.

A test photon comes a fixed time after each real one, so that the tests follow the light as it
varies. It is tried at every node of a grid of places: which lines were blind when it was due?
"""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.buses import PLATE
from mux_core.execution.bits import lowest_bit
from mux_core.execution.jit import kernel
from mux_core.readouts.delay_lines.fours import Ends
from mux_core.readouts.delay_lines.model import Model

_NODES = 33  # along each bus


def trial_lag(model: Model) -> int:
    """Return how long after a photon its test comes: when it is forgotten, at the same phase."""
    lag, period = 2 * model.memory, model.buses.period_ps
    return round(np.ceil(lag / period) * period) if period else lag


@dataclass(frozen=True)
class Trials:
    """What test photons met."""

    steps: Array  # (row node, column node, set of blind lines), differenced along both buses
    n_tests: int
    n_free: int  # that `steps` counts
    n_blocked: int
    n_near: int  # tags of line 0 within the model's span of a test

    @classmethod
    def of(cls, model: Model, ends: Ends, photons: Array, own: Array) -> "Trials":
        """Try a test photon after each of the mid-times `photons` that is the stretch's `own`."""
        return cls.at(model, ends, np.sort(photons[own], kind="stable") + trial_lag(model), photons)

    @classmethod
    def at(cls, model: Model, ends: Ends, tests: Array, photons: Array) -> "Trials":
        """Try a test photon at each of the ordered mid-times `tests`."""
        free, n_blocked = tests, 0
        if blocking := round(model.buses.blocking_ps):
            around = tests + blocking * np.array([[-1], [0], [1]])
            before, at, after = np.searchsorted(np.sort(photons), around)
            # A real photon would have blocked those that follow, so they must not blind a test.
            free, n_blocked = tests[before == after], int(np.count_nonzero(before < at))
        steps = np.zeros((_NODES + 1, _NODES + 1, 1 << model.n_lines), np.int64)
        blind = model.search.half, model.dead_time, model.span
        near = _try(ends.times, ends.starts, free, *blind, steps)
        return cls(steps, tests.size, free.size, n_blocked, near)

    def __add__(self, other: "Trials") -> "Trials":
        return Trials(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def _states(self) -> Array:
        """The share of the free tests that met each set of blind lines, at each node."""
        states = self.steps.cumsum(axis=0).cumsum(axis=1)[:-1, :-1].astype(float)
        states[:, :, 0] += 1
        return states / (self.n_free + 1)

    def _chances(self, model: Model) -> Array:
        """The chance of a tag on each line, for each set of blind lines."""
        blind = np.arange(1 << model.n_lines)[:, None] >> np.arange(model.n_lines) & 1
        return (1 - blind) * (1 - model.loss[: model.n_lines])

    def missed(self, model: Model) -> Array:
        """Return the share of the photons that each line misses."""
        return 1 - self._states().mean(axis=(0, 1)) @ self._chances(model)

    def exposure(self, model: Model, *, placed: bool) -> Array:
        """Return the share of each pixel's photons that fire all lines, or can be `placed`."""
        chances = self._chances(model)
        seen = chances.prod(axis=1)
        if placed and model.n_ends > 2:
            ends = chances[:, :PLATE]
            threes = [(1 - ends[:, k]) * np.delete(ends, k, 1).prod(axis=1) for k in range(PLATE)]
            seen = ends.prod(axis=1) + np.sum(threes, axis=0)
        # Photons that lost a tag block the buses too, although they were not among the fours.
        blocked = self.n_blocked / (self.n_tests + 1) / chances[0].prod()
        columns, rows = map(_interpolation, model.centres, model.search.half)
        least = 1 / (self.n_free + 2)
        return np.maximum(rows @ (self._states() @ seen) @ columns.T * (1 - blocked), least)


def _interpolation(places: Array, half: float) -> Array:
    """Return the matrix that interpolates linearly from the nodes to `places`."""
    nodes = (places / max(half, 1) + 1) * (_NODES - 1) / 2
    return np.maximum(1 - np.abs(nodes[:, None] - np.arange(_NODES)), 0)


@kernel
def _try(
    t: Array, starts: Array, tests: Array, half: Array, dead: Array, span: int, steps: Array
) -> int:
    first, n_near = starts.copy(), 0
    blind = np.zeros(PLATE, np.int64)  # a bit for each node at which an end is blind
    for now in tests:
        plate = 0
        for line in range(PLATE + 1):
            earliest = now - span - int(dead[line])
            while t[first[line]] < earliest:
                first[line] += 1
            k, nodes = first[line], 0
            while t[k] < now + span:
                since = float(now - t[k])
                k += 1
                n_near += line == 0 and since <= span
                if line == PLATE:
                    plate |= (0 < since <= dead[line]) << PLATE
                    continue
                # The end is due at `step` times a node's distance from the middle one.
                step = half[line // 2] / (_NODES - 1) * (1 - 2 * (line % 2))
                wakes, sleeps = (dead[line] - since) / step, -since / step
                low, high = _node(min(wakes, sleeps)), _node(max(wakes, sleeps))
                nodes |= (1 << high) - (1 << low)
            if line < PLATE:
                blind[line] = nodes
        if not blind[0] | blind[1] | blind[2] | blind[3]:
            steps[0, 0, plate] += 1
            continue
        top = 0
        while top < _NODES:
            bottom, rows = _run(blind[2], blind[3], top)
            left = 0
            while left < _NODES:
                right, columns = _run(blind[0], blind[1], left)
                state = columns | rows << 2 | plate
                steps[top, left, state] += 1
                steps[top, right, state] -= 1
                steps[bottom, left, state] -= 1
                steps[bottom, right, state] += 1
                left = right
            top = bottom
    return n_near


@kernel
def _node(distance: float) -> int:
    """Return the first node beyond a distance from the middle one."""
    return int(min(max(distance + _NODES // 2 + 1, 0.0), _NODES))


@kernel
def _run(one: int, other: int, start: int) -> tuple[int, int]:
    """Return the node at which the bits of two ends next change, and the bits at `start`."""
    changes = ((one ^ one << 1) | (other ^ other << 1) | 1 << _NODES) >> (start + 1)
    return start + 1 + int(lowest_bit(np.uint64(changes))), (one >> start & 1) | (
        other >> start & 1
    ) << 1
