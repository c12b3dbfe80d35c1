"""Two threads against one, on a file counted in parts: ``python benchmarks/large_files.py``.

Each run opens the file anew, calibrates, and makes the image. The ratio of the wall times needs two
idle cores. The serial share is of processor time, which a busy machine does not change, and bounds
the ratio by Amdahl's law. ``--steps N`` shows a time-lapse's peak memory instead.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from _machine import describe, peak_memory

import mux_core as mux
from mux_core.recording import parts

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from recordings import writers

RATE = 30e6  # photons a second
BATCH = 2_000_000  # photons that are drawn at a time
TARGET = 1.6


def write(path: Path, n_tags: float, side: int) -> float:
    """Write even light as a Swabian dump, and return its seconds."""
    rng, now = np.random.default_rng(0), 0
    with path.open("wb") as file:
        for _ in range(max(1, round(n_tags / 2 / BATCH))):
            times = now + np.cumsum(rng.exponential(1e12 / RATE, BATCH)).astype(np.int64).repeat(2)
            now = int(times[-1])
            times += np.rint(rng.normal(1000, 50, times.size)).astype(np.int64)
            channels = (rng.integers(1, side + 1, (BATCH, 2)) + np.array([0, side])).ravel()
            order = np.argsort(times, kind="stable")
            file.write(writers.swabian_records(channels[order], times[order]).tobytes())
    return now / 1e12


def opened(path: Path, side: int) -> mux.Recording:
    return mux.Recording(path, rows=f"1-{side}", cols=f"{side + 1}-{2 * side}")


def run(path: Path, side: int, method: str, threads: int) -> tuple[float, float, np.ndarray]:
    """Return the wall time, the serial share of the processor time, and the image."""
    mux.set_threads(threads)
    count, in_parts = parts._Job.count, []

    def timed(job, part, cancel=None):
        began = time.thread_time()
        counted = count(job, part, cancel)
        in_parts.append((time.thread_time() - began) * bool(part.number))
        return counted

    wall, processor = time.perf_counter(), time.process_time()
    with patch.object(parts._Job, "count", timed):
        flux = opened(path, side).reconstruct(method).flux
    serial = 1 - sum(in_parts) / (time.process_time() - processor)
    return time.perf_counter() - wall, serial, flux


def compare_threads(path: Path, side: int, repeats: int) -> None:
    print("| method | one thread, s | two, s | ratio | met | serial share | bound | same image |")
    print("|---|---|---|---|---|---|---|---|")
    for method in ("pairwise", "mle"):
        mux.Recording(opened(path, side), stop="50ms").reconstruct(method)  # compiles
        runs = [[run(path, side, method, n) for n in (1, 2)] for _ in range(repeats)]
        one, two = (min(own, key=lambda found: found[0]) for own in zip(*runs, strict=True))
        ratio, same = one[0] / two[0], np.array_equal(one[2], two[2])
        print(
            f"| {method} | {one[0]:.2f} | {two[0]:.2f} | {ratio:.2f} | "
            f"{'yes' if ratio >= TARGET else 'NO'} | {one[1]:.0%} | {2 / (1 + one[1]):.2f} | "
            f"{'yes' if same else 'NO'} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tags", type=float, default=1.4e8)
    parser.add_argument("--side", type=int, default=32)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--steps", type=int)
    options = parser.parse_args()
    print(describe(), f"\n\n{options.tags:.2g} tags on {options.side}x{options.side}\n")
    with tempfile.TemporaryDirectory() as folder:
        seconds = write(path := Path(folder, "run"), options.tags, options.side)
        if not options.steps:
            return compare_threads(path, options.side, options.repeats)
        recording, film = opened(path, options.side), Path(folder, "film.tif")
        recording.reconstruct("pairwise")
        print(f"One image: {peak_memory() / 1e6:,.0f} MB at the peak")
        count = recording.write_time_lapse(film, seconds / options.steps, "pairwise")
        size = film.stat().st_size
        print(f"{count:,} steps, {size / 1e6:,.0f} MB on disk: {peak_memory() / 1e6:,.0f} MB")


if __name__ == "__main__":
    main()
