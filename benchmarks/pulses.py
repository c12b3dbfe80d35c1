"""Faults of a sync on drawn cameras, and light curves and pairs against a script.

python benchmarks/pulses.py drawn [DRAWS]
python benchmarks/pulses.py wall
python benchmarks/pulses.py curves
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.remove(str(Path(__file__).parent))  # its recordings.py would hide that of the tests
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from recordings.array_model import record, thermal
from recordings.pulsed_model import WARRANTED, draw, pulsed, swaying, twins

import mux_core as mux

SKEWS = np.random.default_rng(0).uniform(0, 5e-9, 64)
SCENE = mux.scene("camera", shape=32, ppf=1)
MAP = {"rows": "1-32", "cols": "33-64", "unit": "ps"}


def drawn(draws=360, first=0):
    errors, alarms = defaultdict(list), defaultdict(int)
    for seed in range(first, first + draws):
        fault, tags, settings, truth = draw(seed)
        recording = mux.Recording(tags, **settings)
        error = recording.reconstruct(("pairwise", "mle")[seed % 2]).rate.sum() / truth.sum() - 1
        unwarranted = recording.diagnose().warnings.keys() - WARRANTED.get(fault, set())
        errors[fault].append(abs(error))
        alarms[fault] += bool(unwarranted)
        if unwarranted or not abs(error) < 0.03:
            print(f"draw {seed}: {fault} gave {error:+.1%}, {unwarranted}", flush=True)
    print("| fault | draws | within 3% | worst | false alarms |\n|---|---|---|---|---|")
    for fault, found in errors.items():
        right = sum(error < 0.03 for error in found)
        print(f"| {fault} | {len(found)} | {right} | {max(found):.1%} | {alarms[fault]} |")


def wall():
    slope = np.add.outer(np.linspace(0, 0.4, 32), np.linspace(0, 0.6, 32))
    for tilt in (0, 3e-10, 1e-9, 3e-9, 8e-9):
        tags = pulsed(
            SCENE, 100_000, 5e-8, flight=slope * tilt, skew=SKEWS, dead=6e-8, jitter=7e-11
        )
        delays = mux.Recording(tags, sync=0, **MAP).calibrated().setup.delays
        errors = np.array([delays.get(k + 1, 0) for k in range(64)]) - SKEWS
        print(f"tilt {tilt * 1e9:g} ns: worst {np.abs(errors - errors.mean()).max() * 1e12:.0f} ps")


def script(channels, times):
    """The pixel and the time of every row and column within 0.5 ns, given the true delays."""
    times = times - np.rint(SKEWS * 1e12).astype(int)[channels - 1]
    order = np.argsort(times)
    lines, times, found = channels[order] - 1, times[order], []
    for step in (1, 2, 3):
        low, high = np.sort([lines[:-step], lines[step:]], axis=0)
        kept = (times[step:] - times[:-step] < 500) & (low < 32) & (high >= 32)
        found.append([low[kept] * 32 + high[kept] - 32, times[step:][kept]])
    pixels, times = np.hstack(found)
    return pixels[np.argsort(times)], np.sort(times)


def within(times, lag):
    """The number of other photons within `lag` of each."""
    return np.searchsorted(times, times + lag) - np.searchsorted(times, times - lag) - 1


def curves():
    def run(rate, seconds, **light):
        tags = record(rate, seconds, dead=1e-7, skew=SKEWS, **light)[:2]
        return mux.Recording(tags, **MAP), *script(*tags)

    recording, _, times = run(SCENE * 1e7, 0.04, brightness=swaying(1e-4))
    curve, true = recording.light_curve(fold="100us", every="10us"), 1e7 * (1 + 0.9 * np.sinc(0.1))
    counted = np.count_nonzero(times % 10**8 // 10**7 == 2) / 0.004
    found, std = curve.rate[2] / true, curve.rate_std[2] / true
    print(f"peak: script {counted / true:.3f}, {found:.3f} ± {std:.3f}")
    for name, light in (("steady", None), ("thermal", thermal(1e-6))):
        recording, _, times = run(SCENE * 1e7, 0.04, brightness=light)
        found = recording.correlation(lag="40ns", every="40ns")
        counted = within(times, 20_000).mean() / (times.size / 0.04 * 4e-8)
        print(f"g2, {name}: script {counted:.3f}, {found.value[1]:.3f} ± {found.std[1]:.3f}")
    spot = np.zeros((32, 32))
    spot[4:12, 2:10] = 5e4
    recording, pixels, times = run(spot, 0.04, arrive=twins(1024, 0.5))
    lit, true = (spot + spot[::-1, ::-1]) > 0, 2 * spot.sum() * 0.04 * 0.25
    counted = np.bincount(pixels, within(times, 500), 1024).reshape(32, 32)
    for name, image in (("script", counted), ("pairs", recording.pairs().flux)):
        print(f"{name}: {image[lit].sum() / true:.3f}, ghosts {image[~lit].sum() / true:.3f}")


if __name__ == "__main__":
    {"drawn": drawn, "wall": wall, "curves": curves}[sys.argv[1]](*map(int, sys.argv[2:]))
