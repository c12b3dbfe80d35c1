"""Delay-line cameras: ``python benchmarks/delay_lines.py [accuracy] [real FOLDER] [scale]``.

The tags of `accuracy` come from the tests' simulator, which shares no code with the library.
FOLDER holds the public recordings, in ``helium/`` and ``isoltrap/``.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import _machine
import numpy as np

import mux_core as mux

sys.path[0] = str(Path(__file__).parents[1] / "tests")  # in place of this file's own folder
from delay_lines import real_data  # noqa: E402
from delay_lines.bus_model import ENDS, psnr, record  # noqa: E402

METHODS = ("coincidence", "pairwise", "mle")
SHORT = {"transit": 40, "jitter": 0.03}
CAMERAS = {
    "5 M/s": {"rate": 5e6},
    "10 M/s": {"rate": 1e7},
    "5 M/s, 5% of tags lost": {"rate": 5e6, "loss": 0.05},
    "2 M/s, dead for 60 ns": {"rate": 2e6, "dead": 60, **SHORT},
    "10 M/s, dead for 60 ns": {"rate": 1e7, "dead": 60, **SHORT},
    "2 M/s, blocked for 60 ns": {"rate": 2e6, "block": 60, **SHORT},
}
LARGE = (500, 800)


def accuracy(n_photons=300_000, seeds=3):
    """Print each method's loss to a fully wired array, its flux, and the cover of mle's bars."""
    truth = np.asarray(mux.scene("coffee", shape=(64, 64), ppf=n_photons))
    for name, camera in CAMERAS.items():
        rows = []
        for seed in range(seeds):
            tags, fell = record(truth, n_photons, seed=seed, **camera)
            images = list(map(mux.Recording(tags, unit="ps", **ENDS).reconstruct, METHODS))
            row = [
                (psnr(truth, fell) - psnr(truth, i.flux), i.flux.sum() / n_photons) for i in images
            ]
            covered = np.mean(np.abs(images[-1].flux - truth) < 1.96 * images[-1].std)
            rows.append([*np.ravel(row), covered])
        cells = "{:.2f} ({:.3f}) | " * 3 + "{:.1%} |"
        print(f"| {name} |", cells.format(*np.mean(rows, axis=0)), flush=True)


def real(folder):
    """Print what is found in the recordings of two real cameras."""
    table = mux.Recording(folder / "helium/d90.txt", **real_data.HELIUM).photons()
    found = real_data.listed(table, *real_data.authors_hits(folder / "helium"))
    print(f"d90: {found.sum()} of {found.size} hits, among {(table.probability > 0.5).sum()}")
    for path in sorted(folder.glob("isoltrap/*.txt")):
        tags = real_data.isoltrap_tags(path)
        table = mux.Recording(tags, unit="ps", **ENDS, plate=5).photons()
        found = real_data.listed(table, *real_data.five_channel_hits(*tags))
        print(
            f"{path.stem}: {found.sum()} of {found.size}, among {(table.probability > 0.5).sum()}"
        )
    for name in ("d90", "d92"):
        tags, truth = real_data.overlaid(folder / f"helium/{name}.txt", 300_000, 5e6)
        recording = mux.Recording(tags, unit="ps", **ENDS, shape=32, transit="80ns")
        images = (recording.reconstruct(method).flux for method in METHODS)
        print(name, *(f"{psnr(truth, i):.1f} ({i.sum() / truth.sum():.3f}) |" for i in images))


def script(path):
    """Keep every four that passes the check, as a lab would, being told the camera."""
    tags = np.load(path)
    ends = [tags["time_ps"][tags["channel"] == channel] for channel in (1, 2, 3, 4)]

    def close(these, those, reach):
        low, high = (np.searchsorted(those, these + end) for end in (-reach, reach))
        first = np.repeat(np.arange(these.size), high - low)
        return first, np.arange(first.size) - ((high - low).cumsum() - high)[first]

    buses = []
    for one, other in (ends[:2], ends[2:]):
        i, j = close(one, other, 80_000)
        order = np.argsort(sums := one[i] + other[j], kind="stable")
        buses.append((sums[order], (one[i] - other[j])[order]))
    i, j = close(buses[0][0], buses[1][0], 140)
    col, row = (
        (d + 80_000) * n // 160_001 for d, n in ((buses[0][1][i], 800), (buses[1][1][j], 500))
    )
    return np.bincount(row * 800 + col, minlength=400_000).reshape(LARGE)


def write_large(path, n_photons):
    """Simulate 800×500 taps at 2 M/s, a quarter of a second at a time."""
    flux, parts = mux.scene("coffee", shape=LARGE, ppf=500_000), []
    timing = {"window": "250ms", "dead_time": "20ns", "jitter": "20ps"}
    for k in range(n_photons // 500_000):
        parts.append(
            mux.simulate_tags(flux, 1, detector=mux.Detector(transit="80ns"), rng=k, **timing)
        )
        parts[-1]["time_ps"] += k * 250 * 10**9
    np.save(path, np.concatenate(parts))


def one(method, path):
    """Print the processor time, the peak memory and the photons of one method, once compiled."""
    if method != "script":
        mux.Recording(mux.data_path("recordings/delay_lines.ptu"), **ENDS).reconstruct()
    began = time.process_time()
    flux = (
        script(path) if method == "script" else mux.Recording(path, **ENDS).reconstruct(method).flux
    )
    print(
        f"{time.process_time() - began:.1f} s, {_machine.peak_memory() / 1e9:.2f} GB,",
        flux.shape,
        round(flux.sum()),
    )


def scale():
    """Run each method in a process of its own, at two lengths."""
    with tempfile.TemporaryDirectory() as folder:
        for n_photons in (2_500_000, 10_000_000):
            write_large(path := Path(folder) / "tags.npy", n_photons)
            for method in ("script", "pairwise", "mle"):
                print(f"{n_photons:,} photons, {method}: ", end="", flush=True)
                subprocess.run([sys.executable, __file__, "one", method, path], check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    asked = sys.argv[1:] or ["accuracy", "scale"]
    if asked[0] == "one":
        sys.exit(one(*asked[1:]))
    print(_machine.describe())
    if "accuracy" in asked:
        accuracy()
    if "real" in asked:
        real(Path(asked[asked.index("real") + 1]))
    if "scale" in asked:
        scale()
