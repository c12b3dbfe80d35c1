"""Speed and memory of reading recordings: ``python benchmarks/recordings.py [--quick]``.

Speeds are by the wall clock, so use a quiet machine, or give --cpu to count processor time.
Each line runs in a fresh process, on a file that was just written and so is in the system's cache.
The full run needs 2.1 GB of temporary disk space; --quick uses files a tenth of the size.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from _machine import describe, peak_memory

import mux_core as mux

sys.path.append(str(Path(__file__).parents[1] / "tests" / "recordings"))
import writers

WIRING: dict[str, Any] = {"rows": "1-32", "cols": "33-64"}
FLUX = mux.scene("camera", shape=(32, 32), ppf=3)
BLOCK = 2**35  # picoseconds: whole wraps of a PTU clock, and about 2 million tags


def write(path: Path, kind: str, *, n_tags: float = 0, n_bytes: float = 0) -> int:
    """Repeat a simulated stretch, with cable skews, to fill a file. Return its number of tags."""
    tags = mux.simulate_tags(FLUX, BLOCK // 100_000, skew="5ns", jitter="50ps", rng=0)
    channels, times = tags["channel"], tags["time_ps"]
    written = 0
    with path.open("wb") as file:
        if kind == "PTU":
            ptu = writers.t2_records(np.append(channels, 1), np.append(times, BLOCK))[:-1]
            count = -(-int(n_tags) // len(tags)) * len(ptu)
            file.write(writers.ptu_header(writers.MULTIHARP | 0x200, count, 1e-12, 1e-12))
        elif kind == "qutools":
            file.write(writers.QUTOOLS_HEADER)
        while written < n_tags or file.tell() < n_bytes:
            records = writers.swabian_records if kind == "Swabian" else writers.qutools_records
            shifted = times + written // len(tags) * BLOCK
            (ptu if kind == "PTU" else records(channels, shifted)).tofile(file)
            written += len(tags)
    return written


def to_frames(path: Path, window: str, **span: str) -> int:
    return len(mux.read_frames(path, window=window, **WIRING, **span))


def to_image(path: Path, window: str, method: str, **span: str) -> int:
    return mux.Recording(path, window=window, **WIRING, **span).reconstruct(method).n_frames


def timed(work: Callable[..., int], repeats: int, cpu: bool) -> tuple[float, int, int]:
    """Return the best time, the peak memory and the number of frames."""
    work(stop="100us")  # loads the kernels
    seconds, clock = [], time.process_time if cpu else time.perf_counter
    for _ in range(repeats):
        start = clock()
        n_frames = work()
        seconds.append(clock() - start)
    return min(seconds), peak_memory(), n_frames


def measure(work: Callable[..., int], cpu: bool, repeats: int = 3) -> tuple[float, int, int]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(timed, work, repeats, cpu).result()


def row(work: str, figure: str, target: str, met: bool | None) -> None:
    print(f"| {work} | {figure} | {target} | {'' if met is None else 'yes' if met else 'NO'} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use files a tenth of the size")
    parser.add_argument("--cpu", action="store_true", help="count processor time, of all threads")
    options = parser.parse_args()
    scale, cpu = 0.1 if options.quick else 1.0, options.cpu
    print(describe(), "\n\n| work | measured | target | met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording")
        for kind in ("PTU", "Swabian", "qutools"):
            n_tags = write(path, kind, n_tags=6e7 * scale)
            rate = n_tags / measure(partial(to_frames, path, "100ns"), cpu)[0] / 1e6
            work = f"{kind} file of {n_tags / 1e6:.0f} million tags to frames"
            row(work, f"{rate:.0f} million tags/s", "20", rate >= 20)

        write(path, "Swabian", n_bytes=2e9 * scale)
        seconds, peak, _ = measure(partial(to_image, path, "100ns", "pairwise"), cpu, repeats=1)
        work = f"{path.stat().st_size / 1e9:.1f} GB file through `pairwise`, with its checks"
        row(work, f"{peak / 1e9:.2f} GB, {seconds:.1f} s", "1 GB", peak < 1e9)

        # The same photons, one to a frame, spread over few frames and over very many.
        costs = []
        tags = mux.simulate_tags(FLUX / 3, int(2e6 * scale), rng=0)
        photon = np.cumsum(np.diff(tags["time_ps"], prepend=0) > 0)
        for n_frames in (2 * photon[-1], 10**9):
            writers.swabian(path, tags["channel"], photon * -(-n_frames // photon[-1]) * 10_000)
            costs.append(measure(partial(to_image, path, "10ns", "mle"), cpu))
        (few_seconds, few_peak, few), (seconds, peak, many) = costs
        work = f"{len(tags):,} tags through `mle`, in {many:.1e} frames against {few:.1e}"
        figure = f"{seconds / few_seconds:.2f} times the time, {peak / few_peak:.2f} the memory"
        row(
            work,
            figure,
            "no more, within noise (1.2)",
            max(seconds / few_seconds, peak / few_peak) < 1.2,
        )


if __name__ == "__main__":
    main()
