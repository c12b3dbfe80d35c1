"""Ghosts: two tags of one photon and two of another, that pass the check together.

They do so whenever both photons lie on one diagonal, or come in one pulse, and then the side bands
do not show them. So they are made on purpose, from photons that were far apart (event mixing).
"""

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel
from mux_core.readouts.delay_lines.exposure import trial_lag
from mux_core.readouts.delay_lines.fours import Ends, Fours, walk_at
from mux_core.readouts.delay_lines.model import Model

LAGS = 2  # at which each photon is mixed with others


def mixed(model: Model, ends: Ends, photons: Fours, own: Array) -> tuple[Array, Array]:
    """Return the pixel of each ghost of the `own` photons, and whether it is in a side band."""
    order = np.argsort(photons.times, kind="stable")
    times, room = (photons.times[order], ends.times[photons.tags[order]]), len(photons)
    search, blind = model.search, (model.dead_time, model.buses.blocking_ps)
    sought = search.half, search.walk, search.slack, 2.0 * model.window
    while True:
        ghosts = np.empty((3, room))
        n = _mix(*times, own[order], trial_lag(model), model.span, *sought, *blind, ghosts)
        if n <= room:
            x, y, residuals = ghosts[:, :n]
            return model.pixels(x, y), np.abs(residuals) > model.window
        room = n


@kernel
def _mix(
    times: Array,
    tags: Array,
    own: Array,
    step: int,
    span: int,
    half: Array,
    walk: Array,
    slack: float,
    window: float,
    dead: Array,
    blocking: float,
    ghosts: Array,
) -> int:
    n, later = 0, np.zeros(4)
    for lag in range(2 * step, (LAGS + 2) * step, step):  # one step on, photons still meet
        first = 0
        for a in range(times.size):
            while first < times.size and times[first] < times[a] + lag - 2 * span:
                first += 1
            for b in range(first, times.size if own[a] else 0):
                if times[b] > times[a] + lag + 2 * span:
                    break
                for end in range(4):
                    later[end] = tags[b, end] - lag - tags[a, end]
                for kept in range(1, 4 if abs(times[b] - lag - times[a]) >= blocking else 1):
                    # Ends 0 and `kept` are a's, and the other two are b's.
                    one, two, three = (
                        later[1] * (kept != 1),
                        later[2] * (kept != 2),
                        later[3] * (kept != 3),
                    )
                    x, y = tags[a, 0] - tags[a, 1] - one, tags[a, 2] - tags[a, 3] + two - three
                    check = (
                        tags[a, 0] - tags[a, 2] + tags[a, 1] - tags[a, 3] + one - two - three
                    ) / 2
                    if abs(check) > window + slack or abs(x) > half[0] or abs(y) > half[1]:
                        continue
                    check, seen = check - walk_at(walk, x, y), True
                    for end in range(4):
                        waited = -later[end] if end in (0, kept) else later[end]
                        seen &= not 0 < waited <= dead[end]
                    if seen and abs(check) <= window:
                        if n < ghosts.shape[1]:
                            ghosts[0, n], ghosts[1, n], ghosts[2, n] = x, y, check
                        n += 1
    return n
