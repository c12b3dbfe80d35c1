"""Arrival times in pulsed light: speed, memory and accuracy. See docs/arrivals.md."""

import argparse
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from _machine import describe, peak_memory

import mux_core as mux

# The folders of the tests have the names of benchmarks, which must not be imported in their place.
_PATH, sys.path[:] = sys.path[:], [str(Path(__file__).parents[1] / "tests"), *sys.path[1:]]
from arrivals import cases  # noqa: E402
from arrivals.pulsed_array import START, record  # noqa: E402
from recordings.writers import swabian_records  # noqa: E402
from timing.cases import count_coincidences  # noqa: E402

sys.path[:] = _PATH
MAP = {"rows": "1-32", "cols": "33-64", "sync": 0}
LIFETIMES = {"lifetime": cases.between(1, 4, (32, 32))}


def simulated(n_tags: float, **timing: object) -> tuple[np.ndarray, np.ndarray]:
    """Return about so many tags of rows and columns, with their syncs."""
    array = {"window": "50ns", "pulse": "100ps", "jitter": "70ps", "dead_time": "60ns"}
    tags = mux.simulate_tags(cases.coffee(), int(n_tags / 5.4), **array, **timing, rng=0)
    return tags["channel"].copy(), tags["time_ps"].copy()


def speed(n_tags: float) -> None:
    channels, times = simulated(n_tags, delay="5ns", **LIFETIMES)
    lit = channels[channels > 0], times[channels > 0]
    mux.Recording((channels[:300_000], times[:300_000]), **MAP, unit="ps").lifetime()  # compiles
    recording = mux.Recording((channels, times), **MAP, unit="ps")

    def timed(work, *arguments):
        start = time.process_time()
        return work(*arguments), time.process_time() - start

    script = min(timed(count_coincidences, *lit, 350)[1] for _ in range(3))
    arrivals, first = timed(recording.arrivals)
    again, fit = timed(recording.arrivals)[1], timed(arrivals.lifetime)[1]
    ratios = " | ".join(f"{seconds / script:.1f}" for seconds in (first, again, first + fit))
    print(f"| {lit[0].size:,} | {script:.2f} s | {ratios} |")


def peak_of(path: Path, call: str) -> int:
    getattr(mux.Recording(path, **MAP), call)()
    return peak_memory()


def memory(name: str, call: str, n_tags: float, **timing: object) -> None:
    channels, times = simulated(1e6, delay="5ns", **timing)
    peaks, length = [], (times[-1] // 50_000 + 1) * 50_000
    with tempfile.TemporaryDirectory() as folder:
        for repeats in (int(n_tags / 1e6), int(n_tags / 1e5)):
            with (path := Path(folder, "recording")).open("wb") as file:
                for k in range(repeats):
                    swabian_records(channels, times + k * length).tofile(file)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                peaks.append(fresh.submit(peak_of, path, call).result() / 1e9)
    print(f"| {name} | `{call}` | {peaks[0]:.2f} GB | {peaks[1]:.2f} GB |", flush=True)


def paired_and_fitted(run, quantity: str) -> np.ndarray:
    """The usual script: pair rows with columns, and take a mean time less the background."""
    channels, times = run.tags
    rows, cols = ((channels >= first) & (channels < first + 32) for first in (1, 33))
    first = np.searchsorted(times[cols], times[rows] - 350)
    n = np.searchsorted(times[cols], times[rows] + 350, side="right") - first
    partners = np.repeat(first - np.cumsum(n) + n, n) + np.arange(n.sum())
    pixels = np.repeat(channels[rows] - 1, n) * 32 + channels[cols][partners] - 33
    phases = (np.repeat(times[rows], n) + times[cols][partners]) / 2e12 % 50e-9
    counts = np.bincount(pixels * 1000 + (phases / 50e-12).astype(int), minlength=1024_000)
    counts, time = counts.reshape(32, 32, 1000), (np.arange(1000) + 0.5) * 50e-12
    light = counts - counts[:, :, 800:].mean(axis=2, keepdims=True)
    if quantity == "delay":
        light = light * (abs(time - time[counts.argmax(axis=2), None]) < 220e-12)
    else:
        light, time = light * (abs(time - START - 9.5e-9) < 10e-9), time - START
    return light @ time / light.sum(axis=2).clip(1)


def maps(quantity: str, daylight: bool, seed: int) -> list[float]:
    run, _, truth = cases.design_case(quantity, daylight, seed, skew=cases.SKEW - cases.SKEW.min())
    arrivals = cases.opened(run).arrivals()
    ours, wired = (
        getattr(each, quantity)() for each in (arrivals, cases.fully_wired(run, arrivals))
    )
    aligned = cases.design_case(quantity, daylight, seed)[0]  # the script is told the delays
    values = np.array([wired.value, paired_and_fitted(aligned, quantity), ours.value])
    known = ~np.isnan(values.sum(axis=0))
    errors = (values - truth)[:, known] / (truth[known] / 100 if quantity == "lifetime" else 1e-12)
    offset = np.mean((ours.value - truth)[known]) * (quantity == "delay")
    spread = errors.std(axis=1) if quantity == "delay" else np.sqrt((errors**2).mean(axis=1))
    cover = cases.covered(ours.value - offset, ours.std, truth)
    return [*np.column_stack([errors.mean(axis=1), spread]).ravel(), cover, known.mean()]


def images(delay: np.ndarray | float, lifetime: np.ndarray | float, seed: int) -> list[float]:
    flux = cases.coffee()
    run = record([(flux, delay, lifetime)], 100_000, seed=seed)
    recording = cases.opened(run)
    image, frames = recording.reconstruct(), recording.reconstruct(blindness="lines")
    scores = [mux.psnr(flux, found) for found in (run.flux, frames.flux, image.flux)]
    return [*scores, cases.covered(image.flux, image.std, flux)]


def accuracy_of_images(seeds: int) -> None:
    heading("scene", "fully wired", "`mle` on frames", "`mle`", "intervals cover")
    scenes = {
        "lifetimes of 1 to 4 ns": (0.0, LIFETIMES["lifetime"]),
        "delays of 2 to 8 ns": (cases.between(2, 8, (32, 32)), 0.0),
        **{
            f"a wall that slants by {ns:g} ns": (cases.between(0, ns, (32, 32), tilted=True), 0.0)
            for ns in (6, 0.3, 0.15, 0)
        },
    }
    for name, scene in scenes.items():
        *scores, cover = np.mean([images(*scene, seed) for seed in range(seeds)], axis=0)
        print(f"| {name} | {' | '.join(f'{x:.1f}' for x in scores)} | {cover:.1%} |", flush=True)


def accuracy_of_maps(seeds: int) -> None:
    heading("map", "fully wired", "script", "photon-mux", "intervals cover", "pixels fitted")
    for quantity, unit in (("lifetime", "%"), ("delay", " ps")):
        for daylight in (False, True):
            *errors, cover, fitted = np.mean([maps(quantity, daylight, k) for k in range(seeds)], 0)
            pairs = np.reshape(errors, (3, 2))
            cells = " | ".join(f"{bias:+.1f}{unit}, {rms:.1f}{unit}" for bias, rms in pairs)
            name = quantity + ", in daylight" * daylight
            print(f"| {name} | {cells} | {cover:.1%} | {fitted:.0%} |", flush=True)


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "memory"])
    parser.add_argument("--tags", type=float, default=1e7, help="for speed, and the smaller file")
    parser.add_argument("--seeds", type=int, default=3, help="for images and maps")
    options = parser.parse_args()
    if unknown := {*options.parts} - {"speed", "memory", "images", "maps"}:
        parser.error(f"there is no part {unknown.pop()}")
    print(describe())
    if "speed" in options.parts:
        heading("tags", "script", "`arrivals` (3)", "a second time", "with `lifetime` (10)")
        speed(options.tags)
    if "memory" in options.parts:
        heading("scene", "call", f"{options.tags:,.0f} tags", "ten times as many (twice)")
        memory("lifetimes", "lifetime", options.tags, **LIFETIMES)
        memory("a flat wall", "reconstruct", options.tags)
    if "images" in options.parts:
        accuracy_of_images(options.seeds)
    if "maps" in options.parts:
        accuracy_of_maps(options.seeds)


if __name__ == "__main__":
    main()
