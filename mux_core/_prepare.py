"""Compile, or load from the cache, the kernels ahead of their first use."""

import threading
from functools import cache
from typing import Any

import numpy as np

_lock = threading.Lock()
_prepared = False


def prepare(*, tags: bool = False) -> None:
    """Make the kernels of `simulate` and `reconstruct` ready, so that no later call waits.

    The first time on a computer this compiles them; afterwards it loads them from the cache.
    With `tags`, it also readies those of `Recording`, and of `Live`, whose first chunks would
    otherwise wait.
    """
    global _prepared
    if tags:
        _prepare_tags()
    with _lock:
        if _prepared:
            return
        from mux_core.estimators import METHODS, reconstruct
        from mux_core.likelihood.row_column.sweep import EXACT_SIDE, sweep
        from mux_core.simulation.frames import simulate

        frames = simulate([[0.5, 0.2], [0.3, 0.4]], 50, rng=0)
        for method in METHODS:
            reconstruct(frames, method)
        reconstruct(frames, prior="tv")
        # Frames on which the fast sum cancels, and those too large for it, have their own kernels.
        for side in (2, EXACT_SIDE + 1):
            rates = np.full((side, side), 10.0)
            sweep(simulate(rates, 1, rng=0), np.pad(rates, (0, 1))[None], cancellation=0)
        _prepared = True


@cache
def _prepare_tags() -> None:
    from mux_core.bundled import data_path
    from mux_core.recording.live.live import Live
    from mux_core.recording.recording import Recording
    from mux_core.simulation.tags import simulate_tags

    Recording(data_path("recordings/steady.ptu"), rows="1-32", cols="33-64").reconstruct()
    faults: dict[str, Any] = {"skew": "2ns", "jitter": "100ps", "dead_time": "150ns", "rng": 0}
    # Bright, dim and pulsed light each have kernels of their own.
    cases: list[tuple[float, str | None, dict[str, Any]]] = [
        (0.01, None, {}),
        (1e-4, None, {"dead_time": "150ns"}),
        (0.01, "1ns", {"sync": 0}),
    ]
    for flux, pulse, given in cases:
        tags = simulate_tags([[flux] * 8] * 8, 50_000, pulse=pulse, **faults)
        live = Live(rows="1-8", cols="9-16", **given)
        live.add(tags["channel"], tags["time_ps"])
        live.image()


def is_prepared() -> bool:
    """Return whether `prepare` has finished in this process."""
    return _prepared
