"""A simulated camera, whose scene drifts and goes in and out of focus."""

import time

import numpy as np
from scipy import ndimage

from mux_core.arguments import Array
from mux_core.recording.live.feeds import Feed
from mux_core.recording.live.live import Live
from mux_core.simulation.scenes import scene
from mux_core.simulation.tags import simulate_tags

_SIDE = 32
_PHOTONS_A_SECOND = 600_000
_STEP = 5 * 10**10  # picoseconds
_FINE = 4  # points of the scene to a pixel's side
_ORBIT_SECONDS, _FOCUS_SECONDS = 19.0, 8.0


class Demo(Feed):
    """A 32×32 array with cable delays, jitter and dead time, run at the pace of the clock."""

    simulated = True

    def __init__(self) -> None:
        self._live = Live(
            rows=f"1-{_SIDE}", cols=f"{_SIDE + 1}-{2 * _SIDE}", name="simulated camera"
        )
        super().__init__(self._live.stream, "Simulated camera")
        self._random = np.random.default_rng(0)
        self._skew = self._random.uniform(0, 5e-9, 2 * _SIDE).tolist()
        self._picture = scene("phantom", shape=_SIDE * _FINE, ppf=1)
        self._now, self._due = 0, 0.0

    def step(self) -> bool:
        if (now := time.monotonic()) < self._due:
            return False
        self._due = max(self._due, now - 0.2) + _STEP / 1e12  # on a busy computer it slows down
        self.advance()
        return True

    def advance(self) -> None:
        """Add the next twentieth of a second."""
        tags = simulate_tags(
            self._scene(self._now / 1e12) * _PHOTONS_A_SECOND * _STEP / 1e12,
            1,
            window=_STEP / 1e12,
            skew=self._skew,
            jitter="80ps",
            dead_time="200ns",
            rng=self._random,
        )
        self._live.add(tags["channel"], tags["time_ps"] + self._now)
        self._now += _STEP
        self.stream.behind = 0.0  # no tags wait for it

    def _scene(self, seconds: float) -> Array:
        turn = 2 * np.pi * seconds / _ORBIT_SECONDS
        blur = 1.2 * np.sin(np.pi * seconds / _FOCUS_SECONDS) ** 2
        moved = ndimage.shift(
            ndimage.gaussian_filter(self._picture, _FINE * blur),
            _FINE * np.array([np.sin(2 * turn), 4 * np.sin(turn)]),
            order=1,
        )
        flux = moved.reshape(_SIDE, _FINE, _SIDE, _FINE).sum(axis=(1, 3))
        flux += 0.1 * flux.mean()  # stray light
        return flux / flux.sum() * (1 - 0.2 * blur)
