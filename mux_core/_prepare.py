"""Compile, or load from the cache, the kernels ahead of their first use."""

import threading

_lock = threading.Lock()
_prepared = False


def prepare() -> None:
    """Make the kernels of `simulate` and `reconstruct` ready, so that no later call waits.

    The first time on a computer this compiles them; afterwards it loads them from the cache.
    """
    global _prepared
    with _lock:
        if _prepared:
            return
        from mux_core.estimators import METHODS, reconstruct
        from mux_core.simulation import simulate

        frames = simulate([[0.5, 0.2], [0.3, 0.4]], 50, rng=0)
        for method in METHODS:
            reconstruct(frames, method)
        reconstruct(frames, prior="tv")
        _prepared = True


def is_prepared() -> bool:
    """Return whether `prepare` has finished in this process."""
    return _prepared
