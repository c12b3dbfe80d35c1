"""Cameras in steady light, and what goes wrong with them in a lab. None of it uses the product.

The tests draw a few dozen, and `benchmarks/faults.py` a thousand.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from recordings.array_model import record

import mux_core as mux

#: The warnings that send the user to the cables and the clocks.
MOVED = ("moved", "uncalibrated", "unexplained")


@dataclass(frozen=True)
class Camera:
    """`rate` photons a second on each pixel until `photons` have fallen; `array` is `record`'s."""

    rate: np.ndarray
    photons: int
    array: dict = field(default_factory=dict)

    @property
    def side(self):
        return len(self.rate)

    @property
    def map(self):
        return {"rows": f"1-{self.side}", "cols": f"{self.side + 1}-{2 * self.side}"}

    def run(self, seed=0):
        seconds = self.photons / self.rate.sum()
        channels, times, fell = record(self.rate, seconds, **self.array, seed=seed)
        return Run(self, channels, times, fell, self.map)


@dataclass(frozen=True)
class Run:
    """Tags, the photons that `fell`, and the `settings` that the user gives."""

    camera: Camera
    channels: np.ndarray
    times: np.ndarray
    fell: np.ndarray
    settings: dict
    causes: frozenset = frozenset()  # the keys of the warnings that would name what is wrong

    def open(self):
        return mux.Recording((self.channels, self.times), unit="ps", **self.settings)

    def with_tags(self, channels, times, *causes):
        tick = self.camera.array.get("tick", 1)
        times = np.rint(times / tick).astype(np.int64) * tick
        order = np.argsort(times, kind="stable")
        return replace(
            self, channels=channels[order], times=times[order], causes=self.causes | {*causes}
        )

    def after(self, other):
        """Return this run, begun once `other` has ended."""
        times = np.append(other.times, self.times + other.times[-1] + 1_000_000)
        return replace(
            self.with_tags(np.append(other.channels, self.channels), times),
            fell=self.fell + other.fell,
        )

    def since(self, share):
        """Tell which tags come after this share of them."""
        return np.arange(self.times.size) >= share * self.times.size


def coffee(rate=30e6, photons=150_000, side=32, **array):
    """The camera of the manual's tables, with cables that differ by 5 ns."""
    skew = np.random.default_rng(0).uniform(0, 5e-9, 2 * side)
    scene = mux.scene("coffee", shape=(side, side), ppf=1)
    return Camera(scene * rate, photons, {"skew": skew, "dead": 50e-9} | array)


def interleaved(run):
    n = 2 * run.camera.side
    wrong = {"rows": f"1-{n - 1}:2", "cols": f"2-{n}:2"}
    return replace(run, settings=wrong, causes=run.causes | {"mixed_map"})


def swapped(run, row, col):
    a, b = row + 1, run.camera.side + col + 1
    channels = np.where(run.channels == a, b, np.where(run.channels == b, a, run.channels))
    return run.with_tags(channels, run.times, "mixed_map")


def set_up_before(run, seed=99):
    """Give the set-up that was saved from an earlier, healthy recording."""
    earlier = replace(run.camera, photons=60_000).run(seed).open()
    earlier.reconstruct("pairwise")
    return replace(run, settings={"setup": earlier.setup})


def moved(run, channels, by, onset=0.0):
    late = np.isin(run.channels, channels) & run.since(onset)
    return run.with_tags(run.channels, run.times + late * by * 1e12, *MOVED)


def drifting(run, channels, share):
    return run.with_tags(
        run.channels,
        run.times * (1 + share * np.isin(run.channels, channels)),
        *MOVED,
    )


def echoing(run, lag, chance, *, spread=0.0, onset=0.0, channels=None, seed=0):
    rng = np.random.default_rng(seed)
    rings = (rng.random(run.times.size) < chance) & run.since(onset)
    rings &= True if channels is None else np.isin(run.channels, channels)
    lags = np.resize(lag, run.channels.max())[run.channels[rings] - 1]
    echoes = run.times[rings] + 1e12 * (lags + spread * rng.standard_normal(lags.size))
    return run.with_tags(
        np.append(run.channels, run.channels[rings]), np.append(run.times, echoes), "echoes"
    )


def unplugged(run, channel, onset):
    kept = ~((run.channels == channel) & run.since(onset))
    return run.with_tags(run.channels[kept], run.times[kept], "interrupted")


def shutter_opens(run, darks, rate=None, seed=0):
    """Put dark counts first, which fire one line each. `rate` is theirs on all lines together."""
    rng, n_lines = np.random.default_rng(seed), 2 * run.camera.side
    rate = rate or min(run.camera.rate.sum() / 20, 1e4 * n_lines)
    times = np.sort(rng.uniform(0, 1e12 * darks / rate, darks))
    dark = replace(run, fell=0).with_tags(
        rng.integers(1, n_lines + 1, darks).astype(np.int32), times
    )
    # No line fires while it is blind.
    order = np.lexsort((dark.times, dark.channels))
    gaps = np.diff(dark.times[order], prepend=-(10**15))
    kept = order[(gaps < 0) | (gaps > 1e12 * np.max(run.camera.array.get("dead", 0)))]
    return run.after(dark.with_tags(dark.channels[kept], dark.times[kept]))


def spot_first(run, photons, rate, seed=0):
    side, rng = run.camera.side, np.random.default_rng(seed)
    y, x = np.indices((side, side)) - rng.uniform(0.2, 0.8, (2, 1, 1)) * side
    spot = np.exp(-(x**2 + y**2) / 1.5)
    return run.after(
        replace(run.camera, rate=spot * rate / spot.sum(), photons=photons).run(seed + 1)
    )


def dim_first(run, photons, times_dimmer, seed=0):
    dim = replace(run.camera, rate=run.camera.rate / times_dimmer, photons=photons)
    return run.after(dim.run(seed + 1))


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_camera(rng, most_photons=150_000):
    """A healthy camera whose brightest line is blind for at most a third of the time."""
    side = int(rng.choice([4, 8, 16, 32, 32, 64]))
    name = rng.choice(["coffee", "camera", "rocket", "astronaut", "stars", "spots"])
    scene = mux.scene(name, shape=(side, side), ppf=1)
    dead = _between(rng, 10e-9, 200e-9) * (rng.random() < 0.85)
    brightest = max(scene.sum(axis=0).max(), scene.sum(axis=1).max())
    rate = min(_between(rng, 1e5, 1e8), 0.5 / max(dead, 10e-9) / brightest)
    array = {
        "jitter": _between(rng, 30e-12, 300e-12),
        "skew": rng.uniform(0, _between(rng, 1e-9, 20e-9), 2 * side),
        "dead": dead,
        "recovered": dead * rng.choice([1, 1, 1.5]),
        "blind": rng.choice(["lines", "lines", "pixels"]),
        "dark": _between(rng, 1e-3, 0.5) * rate / side * (rng.random() < 0.7),
        "afterpulse": rng.choice([0, 0, 0.03]) * (dead > 0),
        "tick": int(rng.choice([1, 1, 5, 81])),
    }
    return Camera(scene * rate, round(_between(rng, 30_000, most_photons)), array)


def _some_lines(rng, side):
    first = 1 + side * int(rng.integers(2))
    return first + rng.choice(side, rng.choice([1, max(side // 8, 2), side // 2, side]), False)


def _onset(rng):
    return rng.uniform(0.1, 0.9) * (rng.random() < 0.6)


def _moved(run, rng):
    onset = _onset(rng)
    run = run if onset or "setup" in run.settings else set_up_before(run)
    by = _between(rng, 0.3e-9, 100e-9) * rng.choice([-1, 1])
    return moved(run, _some_lines(rng, run.camera.side), by, onset)


def _drifting(run, rng):
    share = _between(rng, 2e3, 300e3) / run.times[-1] * rng.choice([-1, 1])
    return drifting(run, _some_lines(rng, run.camera.side), share)


def _ringing(run, rng):
    lines = None if rng.random() < 0.6 else _some_lines(rng, run.camera.side)
    lag, chance = _between(rng, 3e-9, 60e-9), rng.uniform(0.05, 1)
    return echoing(run, lag, chance, spread=lag / 100, onset=_onset(rng), channels=lines)


def _both_edges(run, rng):
    widths = _between(rng, 3e-9, 30e-9) * rng.uniform(0.8, 1.2, 2 * run.camera.side)
    return echoing(run, widths, 1.0, spread=widths.mean() * rng.uniform(0, 0.05))


def _wrong_map(run, rng):
    if "setup" in run.settings or rng.random() < 0.5:
        return swapped(run, *rng.integers(run.camera.side, size=2))
    return interleaved(run)


def _spot(run, rng):
    rate = min(run.camera.rate.sum(), 0.6 / max(run.camera.array["dead"], 10e-9))
    return spot_first(run, round(_between(rng, 20_000, 600_000)), rate, int(rng.integers(99)))


def _dim(run, rng):
    """The dark counts go on in dim light, so the run is kept to about a million tags."""
    photons, dimmer = _between(rng, 20_000, 600_000), _between(rng, 5, 3000)
    darks_a_photon = 2 * run.camera.side * run.camera.array["dark"] * dimmer / run.camera.rate.sum()
    return dim_first(run, round(min(photons, 1.2e6 / (2 + darks_a_photon))), dimmer)


#: What happens to the tags, in the order in which it would.
LATER = {
    "a dark start": lambda run, rng: shutter_opens(run, round(_between(rng, 3e4, 1.5e6))),
    "an alignment spot first": _spot,
    "dim light first": _dim,
    "a moved cable": _moved,
    "a drifting clock": _drifting,
    "ringing": _ringing,
    "both edges": _both_edges,
    "a line unplugged": lambda run, rng: unplugged(
        run, rng.integers(1, 2 * run.camera.side + 1), rng.uniform(0.1, 0.9)
    ),
    "a wrong map": _wrong_map,
}
#: What is built into the camera, as a share of the time that it blinds.
BUILT_IN = {
    "blind pixels": lambda rate, share: {"pixel_dead": min(share / rate.max(), 1e-6)},
    "a blind array": lambda rate, share: {"array_dead": min(share / rate.sum(), 1e-7)},
}
KINDS = (*BUILT_IN, *LATER)


def draw(seed, n_faults, most_photons=150_000):
    """Return the names of some faults, and a run that has them."""
    rng = np.random.default_rng([seed, n_faults])
    camera = draw_camera(rng, most_photons)
    kinds = [KINDS[k] for k in sorted(rng.choice(len(KINDS), n_faults, replace=False))]
    for kind in (kind for kind in kinds if kind in BUILT_IN):
        more = BUILT_IN[kind](camera.rate, rng.uniform(0.03, 0.25))
        camera = replace(camera, array=camera.array | more)
    run = camera.run(seed)
    for kind in (kind for kind in kinds if kind in LATER):
        run = LATER[kind](run, rng)
    return kinds, run


def judge(run, method="mle"):
    """Return the flux over the truth, and the keys of the warnings, of which the first leads."""
    recording = run.open()
    try:
        image = recording.reconstruct(method)
    except mux.MuxError:
        return np.nan, ["refused"]
    return np.nansum(image.flux) / run.fell.sum(), list(recording.diagnose().warnings)


def keeps_the_rule(run, share, keys):
    """The flux is right within 3%, or the first warning names a cause that was not repaired."""
    return abs(share - 1) <= 0.03 or (bool(keys) and keys[0] in run.causes - {"moved", "echoes"})
