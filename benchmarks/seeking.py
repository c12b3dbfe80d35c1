"""The last tenth of a file against the whole: ``python benchmarks/seeking.py [--tags N]``.

Each line opens the file anew, calibrates, makes the ``pairwise`` image, and counts processor time.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _machine import describe

import mux_core as mux

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from recordings import writers

WRITERS = {
    "PTU": writers.ptu_t2,
    "Swabian dump": writers.swabian,
    "NPY": writers.npy,
    "HDF5": lambda path, c, t: writers.hdf5(path, channel=c, time_ps=t),
    "text": writers.text,
}
RATE = 2e6  # photons a second


def seconds_for(path: Path, **span: float) -> float:
    began = time.process_time()
    mux.Recording(path, rows="1-32", cols="33-64", **span).reconstruct("pairwise")
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=list(WRITERS))
    parser.add_argument("--tags", type=float, default=1e8)
    options = parser.parse_args()
    rng, count = np.random.default_rng(0), int(options.tags) // 2
    times = np.cumsum(rng.exponential(1e12 / RATE, count).astype(np.int64) + 300).repeat(2)
    times[1::2] += rng.integers(200, size=count)
    channels = (rng.integers(1, 33, (count, 2), np.int16) + np.int16([0, 32])).ravel()
    print(describe(), f"\n\n| {options.tags:.0e} tags | whole, s | last tenth, s | share | met |")
    print("|---|---|---|---|---|")
    for name in options.formats:
        with tempfile.TemporaryDirectory() as folder:
            WRITERS[name](path := Path(folder, "run"), channels, times)
            start = 0.9e-12 * float(times[-1])
            seconds_for(path, start=start)  # compiles
            whole, tenth = seconds_for(path), seconds_for(path, start=start)
        met = "yes" if 3 * tenth < whole else "NO"
        print(f"| {name} | {whole:.2f} | {tenth:.2f} | {tenth / whole:.2f} | {met} |", flush=True)


if __name__ == "__main__":
    main()
