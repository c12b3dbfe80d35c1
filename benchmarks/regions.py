"""The bias and the error bar of `Result.region`, against the scatter of repeated recordings.

python benchmarks/regions.py [REPEATS] [PATTERN OF THE CASES TO RUN]

Each cell is the bias in units of the scatter, and the error bar over the scatter. The row "script"
sums the pixels and adds their `std` in quadrature. With R repeats, the bias is uncertain by 1/√R
and the ratio by 1/√(2R).
"""

import re
import sys
from functools import cache

import numpy as np

import mux_core as mux

SIDE = 16
SCENE = mux.scene("coffee", shape=SIDE, ppf=1)
SCENE[2:7, 2:7] = 0
SCENE /= SCENE.sum()
STARS = np.zeros((SIDE, SIDE))
STARS[[9, 12, 1, 4, 8, 14], [10, 4, 5, 12, 1, 14]] = 0.3, 0.25, 0.15, 0.15, 0.1, 0.05
REGIONS = {
    "pixel": np.s_[9, 10],
    "row": np.s_[9, :],
    "box": np.s_[8:14, 8:14],
    "half": np.s_[:, 8:],
    "empty": np.s_[2:7, 2:7],
    "all": np.s_[:, :],
}
EFFICIENCY = np.random.default_rng(0).uniform(0.6, 1, (SIDE, SIDE))
CHANNELS = {"rows": f"1-{SIDE}", "cols": f"{SIDE + 1}-{2 * SIDE}"}
DIAGONALS = {"wiring": "diagonals", "shape": SIDE, "lines": f"1-{3 * SIDE}"}
BUSES = {"col_bus": "1,2", "row_bus": "3,4", "shape": SIDE}


def frames(ppf, scene=SCENE, **detector):
    def image(method, seed):
        recorded = mux.simulate(scene * ppf, 20_000, detector=mux.Detector(**detector), rng=seed)
        return mux.reconstruct(recorded, method)

    return scene * ppf, image


def corrected(ppf):
    detector = mux.Detector(pixel_efficiency=EFFICIENCY, pixel_dark=0.001)
    parts = (SCENE * ppf, 20_000), (0 * SCENE, 20_000), (0 * SCENE + 0.004, 100_000)

    def image(method, seed):
        run, dark, flat = (
            mux.reconstruct(mux.simulate(flux, count, detector=detector, rng=3 * seed + k), method)
            for k, (flux, count) in enumerate(parts)
        )
        return mux.correct(run, dark=dark, flat=flat)

    return SCENE * ppf * EFFICIENCY.mean(), image


def tags(rate, blindness="lines", setup=CHANNELS, dead_time="50ns", **detector):
    timing = {"jitter": "300ps", "dead_time": dead_time, "blindness": blindness}

    def record(photons, seed):
        flux, camera = SCENE * rate * 1e-7, mux.Detector(**detector)
        return mux.simulate_tags(
            flux, round(photons * 1e7 / rate), detector=camera, rng=seed, **timing
        )

    @cache
    def calibrated():
        return mux.Recording(record(300_000, 2**20), **setup).calibrated().setup

    def image(method, seed):
        return mux.Recording(record(20_000, seed), calibrated()).reconstruct(method)

    return SCENE * rate, image


def blind_frames():
    def image(method, seed):
        timing = {"dead_time": "230ns", "pulse": "1ns"}
        recorded = mux.simulate_tags(2 * SCENE, 20_000, window="100ns", rng=seed, **timing)
        pulses = mux.read_frames(recorded, sync=0, dead_time="230ns", **CHANNELS)
        return mux.reconstruct(pulses, method, dead_frames=2)

    return 2 * SCENE, image


BOTH = ("mle", "pairwise")
CASES = {
    "frames, 0.5 photons": (frames(0.5), BOTH),
    "frames, 3 photons": (frames(3), BOTH),
    "frames, 3, stars": (frames(3, STARS), BOTH),
    "frames, 3, line darks": (frames(3, row_dark=0.02, col_dark=0.02), BOTH),
    "frames, 6, tiles": (frames(6, tile=8), BOTH),
    "frames, 3, diagonals": (frames(3, wiring="diagonals"), ("mle",)),
    "frames, 3, diagonals, line darks": (frames(3, wiring="diagonals", line_dark=0.02), ("mle",)),
    "frames, 3, code": (frames(3, wiring="code:64", line_dark=0.01), ("mle",)),
    "frames, 2, dark and flat": (corrected(2), BOTH),
    "frames, 2, blind lines": (blind_frames(), BOTH),
    "tags, 10 M/s": (tags(1e7, "lines"), BOTH),
    "tags, 60 M/s": (tags(6e7, "lines"), BOTH),
    "tags, 60 M/s, blind pixels": (tags(6e7, "pixels"), BOTH),
    "tags, 30 M/s, diagonals": (tags(3e7, setup=DIAGONALS, wiring="diagonals"), BOTH),
    "tags, 3 M/s, delay lines": (tags(3e6, setup=BUSES, dead_time="20ns", transit="80ns"), BOTH),
}


def answers(image):
    seconds = image.frame_seconds if image.frameless else 1
    for mask in REGIONS.values():
        region = image.region(mask)
        script = image.flux[mask].sum(), np.sqrt(np.sum(image.std[mask] ** 2))
        yield np.array([[region.flux, region.std], script]) / seconds


def main(repeats="200", word=""):
    print(" " * 50 + "".join(f"{name:>13}" for name in REGIONS))
    for name, ((truth, image), methods) in CASES.items():
        for method in methods if re.search(word, name) else ():
            found = np.array([list(answers(image(method, seed))) for seed in range(int(repeats))])
            errors = found[..., 0] - np.array([[truth[mask].sum()] for mask in REGIONS.values()])
            scatter = errors.std(axis=0, ddof=1).clip(1e-300)
            bias, ratio = errors.mean(axis=0), np.sqrt((found[..., 1] ** 2).mean(axis=0))
            for k, label in enumerate((f"{name}, {method}", "    script")):
                cells = zip(
                    (bias / scatter)[:, k], (ratio / scatter)[:, k].clip(0, 99), strict=True
                )
                print(f"{label:50}" + "".join(f"{b:+8.2f}{r:5.2f}" for b, r in cells), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
