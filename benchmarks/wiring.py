"""Image quality, error bars and speed on other wirings than rows and columns.

    python benchmarks/wiring.py [quality] [speed] [megapixel] [tags] [faults] [growth] [photons]

`quality` reconstructs `camera` at 32×32 from 50,000 frames with `mle`. Times are in units of B, the
plain NumPy simulation of run.py, and include the simulation of the frames. `tags` and
`faults` use the tests' simulator, which shares no code with the library.
"""

import multiprocessing
import sys
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np
from _machine import describe, peak_memory
from run import baseline, reconstruct, timed

import mux_core as mux

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.remove(str(Path(__file__).resolve().parent))  # its scripts would hide the tests' folders
from recordings.array_model import chopped, thermal
from timing.cases import scores
from wiring.tag_cases import axes, opened, recorded, script, skew_of

sys.path.insert(0, str(Path(__file__).resolve().parent))

WIRINGS = (
    "rows_columns",
    "tiles:16x32",
    "tiles:8",
    "diagonals",
    "four_axes",
    "code:128",
    "tiles:1",
)
TRIALS = 4

_seeds = count()


def frames_of(flux: np.ndarray, n_frames: int, wiring: str) -> mux.Frames:
    return mux.simulate(flux, n_frames, rng=next(_seeds), detector=mux.Detector(wiring=wiring))


def cell(wiring: str, ppf: float) -> str:
    """The mean PSNR, and the share of the pixels whose 95% interval holds the truth."""
    flux = mux.scene("camera", ppf=ppf)
    results = [mux.reconstruct(frames_of(flux, 50_000, wiring)) for _ in range(TRIALS)]
    psnr = np.mean([mux.psnr(flux, result.flux) for result in results])
    covered = np.mean([abs(result.flux - flux) < 1.96 * result.std for result in results])
    return f"{psnr:.1f} dB, {covered:.1%}"


def quality() -> None:
    print("| wiring | wires | 3 PPF: PSNR, coverage | 10 PPF |\n|---|---|---|---|")
    for wiring in WIRINGS:
        wires = mux.Layout(32, wiring=wiring).n_wires
        print(f"| `{wiring}` | {wires:,} | {cell(wiring, 3)} | {cell(wiring, 10)} |", flush=True)


def three_axes(side: int, n_frames: int, repeats: int) -> None:
    flux, before = mux.scene("camera", shape=side), baseline()
    seconds = timed(
        lambda _: reconstruct(frames_of(flux, n_frames, "diagonals"), "mle"), repeats=repeats
    )
    print(
        f"`diagonals`, {side}×{side}, {n_frames:,} frames, 3 PPF: `simulate` and `mle` take "
        f"{2 * seconds / (before + baseline()):.3g} B, with a peak of {peak_memory() / 1e9:.2f} GB"
    )


COFFEE, PHOTONS = mux.scene("coffee", shape=(32, 32), ppf=1), 300_000
ON_TAGS = {
    "no fault": {},
    "dead time 200 ns": {"dead": 200e-9},
    "pixels blind": {"blind": "pixels"},
    "recovery until 100 ns": {"recovered": 100e-9},
    "3% crosstalk": {"crosstalk": 0.03},
    "1 ns of jitter": {"jitter": 1e-9},
    "chopped every 100 µs": {"brightness": chopped(1e-4)},
    "chopped every 200 ns": {"brightness": chopped(2e-7)},
    "thermal, coherent for 1 µs": {"brightness": thermal(1e-6)},
}
ON_FRAMES = {
    "no fault": {},
    "3% crosstalk": {"crosstalk": 0.03},
    "dead time 130 ns": {"dead": 130e-9},
    "pixels blind within the pulse": {"blind": "pixels"},
    "pixels blind for 130 ns": {"blind": "pixels", "dead": 130e-9},
}


def on_tags() -> None:
    print(
        "| case | fully wired | script | `pairwise` | `mle` | `mle` covers |\n" + "|---" * 6 + "|"
    )
    wiring, truth = axes(32), COFFEE * PHOTONS
    for name, fault in ON_TAGS.items():
        tags, fell = recorded(COFFEE * 60e6, wiring, PHOTONS, **{"dead": 50e-9} | fault)
        counted = script(tags, wiring, 5e12 * fault.get("jitter", 1e-10), skew_of(wiring))
        images = [opened(tags, wiring).reconstruct(method) for method in ("pairwise", "mle")]
        found = [scores(truth, fell * PHOTONS / 60e6), scores(truth, counted)]
        found += [scores(truth, image.flux, image.std) for image in images]
        cells = " | ".join(f"{psnr:.1f} ({flux:.3f})" for psnr, flux, _ in found)
        print(f"| {name} | {cells} | {found[-1][2]:.1%} |", flush=True)


def on_frames() -> None:
    print("| case | `pairwise` | `mle` | `mle`, `diagonals` |\n" + "|---" * 4 + "|")
    plain = mux.Layout(32).pixel_lines
    for name, fault in ON_FRAMES.items():
        array = {"period": 1e-7, "pulse": 1e-10, "dead": 20e-9} | fault
        tags, more = (recorded(COFFEE * 30e6, w, PHOTONS, **array)[0] for w in (plain, axes(32)))
        crossed = mux.Recording(tags, rows="1-32", cols="33-64", unit="ps", sync=0)
        images = [crossed.reconstruct("pairwise"), crossed.reconstruct()]
        images.append(opened(more, axes(32), sync=0).reconstruct())
        found = [scores(3 * COFFEE, image.flux) for image in images]
        cells = " | ".join(f"{psnr:.1f} ({flux:.3f})" for psnr, flux, _ in found)
        print(f"| {name} | {cells} |", flush=True)


def diagonal_tags(side: int, n_tags: int, seed: int = 0) -> np.ndarray:
    """Tags of 30 million photons a second."""
    flux, detector = mux.scene("coffee", shape=side, ppf=3), mux.Detector(wiring="diagonals")
    timing = {"dead_time": "50ns", "jitter": "100ps", "skew": "5ns"}
    return mux.simulate_tags(flux, n_tags // 9, detector=detector, rng=seed, **timing)


def growth() -> None:
    for side, n_tags in ((32, 10**5), (32, 10**7), (256, 10**7)):  # the first loads the kernels
        tags, lines = diagonal_tags(side, n_tags), f"1-{3 * side}"
        recording = mux.Recording(tags, wiring="diagonals", shape=side, lines=lines)
        start = time.process_time()
        recording = recording.calibrated()
        middle = time.process_time()
        recording.reconstruct()
        took = f"{middle - start:.1f} s to calibrate and {time.process_time() - middle:.1f} s"
        print(f"{side}×{side}, {len(tags):,} tags: {took} for `mle`, of processor time")


def write_photons(source: Path, suffix: str) -> tuple[int, int]:
    recording = mux.Recording(source, wiring="diagonals", shape=32, lines="1-96")
    return recording.write_photons(source.with_suffix(suffix)), peak_memory()


def photons() -> None:
    """Each list is written by a new process, whose peak is its own."""
    with tempfile.TemporaryDirectory() as folder:
        tags, source = diagonal_tags(32, 10**7), Path(folder, "tags.npy")
        span = tags["time_ps"][-1] + 10**6
        for repeats, suffix in ((2, ".parquet"), (6, ".parquet"), (2, ".h5"), (6, ".h5")):
            whole = np.lib.format.open_memmap(source, "w+", tags.dtype, (repeats * tags.size,))
            for k, part in enumerate(np.split(whole, repeats)):
                part["channel"], part["time_ps"] = tags["channel"], tags["time_ps"] + k * span
            del whole, part
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                entries, peak = pool.apply(write_photons, (source, suffix))
            size = f"{repeats * tags.size:,} tags, {entries:,} entries"
            print(f"{suffix}, {size}: a peak of {peak / 1e9:.2f} GB", flush=True)


PARTS = {
    "quality": quality,
    "speed": lambda: three_axes(32, 100_000, 11),
    "megapixel": lambda: three_axes(1024, 10**7, 1),
    "tags": on_tags,
    "faults": on_frames,
    "growth": growth,
    "photons": photons,
}


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in PARTS]:
        sys.exit(f"no benchmark {unknown[0]!r}; choose from {', '.join(PARTS)}")
    mux.set_threads(2)
    reconstruct(frames_of(mux.scene("camera"), 1000, "diagonals"), "mle")
    print(describe())
    for name in names or PARTS:
        print()
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
