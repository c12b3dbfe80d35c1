"""How good the estimators, their error bars and the prior are: the tables of docs/estimators.md.

    python benchmarks/accuracy.py [TABLE ...]

Unless a table says otherwise: 32×32, 100,000 frames, 3 PPF, seeds 0, 1, 2 and so on.
"""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

import mux_core as mux
from mux_core.scenes import PHOTOGRAPHS

FRAMES = 100_000
Rows = Iterator[Iterable[Any]]


def runs(flux: np.ndarray, trials: int, n_frames: int = FRAMES) -> Iterator[mux.Frames]:
    return (mux.simulate(flux, n_frames, rng=seed) for seed in range(trials))


def decibels(ratio: Any) -> float:
    return float(10 * np.log10(ratio))


def covered(flux: np.ndarray, result: mux.Result) -> float:
    assert result.std is not None
    return float(np.mean(np.abs(result.flux - flux) <= 1.96 * result.std))


def bound() -> Rows:
    """mle over 40 trials: against multiphoton (matched scale) and the Monte Carlo bound."""
    yield (
        "scene",
        "PSNR over multiphoton (dB)",
        "MSE over the bound (dB)",
        "95% intervals cover",
        "approximate bound (dB)",
    )
    for name in [*PHOTOGRAPHS, "stars"]:
        flux, results, gains = mux.scene(name), [], []
        for frames in runs(flux, 40):
            mle, papers = mux.reconstruct(frames), mux.reconstruct(frames, "multiphoton")
            gains.append(mux.psnr(flux, mle.flux) - mux.psnr(flux, papers.flux, scale="matched"))
            results.append(mle)
        least = mux.crb(flux, FRAMES).mean()
        yield (
            name,
            f"{np.mean(gains):+.1f}",
            f"{decibels(np.mean([mux.mse(flux, r.flux) for r in results]) / least):+.2f}",
            f"{np.mean([covered(flux, result) for result in results]):.1%}",
            f"{decibels(mux.crb(flux, FRAMES, method='approximate').mean() / least):+.2f}",
        )


def brightness() -> Rows:
    """mle over the photographs: 20 trials each up to 3 PPF, 2 above."""
    yield (
        "PPF",
        "total flux error",
        "least gain over pairwise (dB)",
        "95% intervals cover",
        "frames by belief propagation",
    )
    for ppf in (0.1, 1, 3, 10, 15, 30):
        errors, gains, coverage, shares = [], [], [], []
        for name in PHOTOGRAPHS:
            flux, gain = mux.scene(name, ppf=ppf), []
            for frames in runs(flux, 20 if ppf <= 3 else 2):
                mle, pairwise = mux.reconstruct(frames), mux.reconstruct(frames, "pairwise")
                gain.append(mux.psnr(flux, mle.flux) - mux.psnr(flux, pairwise.flux))
                errors.append(mux.flux_error(flux, mle.flux))
                coverage.append(covered(flux, mle))
                shares.append(mle.approximate_share)
            gains.append(np.mean(gain))
        yield (
            ppf,
            f"{np.mean(errors):+.2%}",
            f"{min(gains):+.2f}",
            f"{np.mean(coverage):.1%}",
            f"{np.mean(shares):.0%}",
        )


def prior() -> Rows:
    """Mean gain in dB of mle with the prior over plain mle, and the least in any of 10 trials."""
    yield "scene", "32×32", "128×128, 400,000 frames"
    for name in [*PHOTOGRAPHS, "stars", "spots", "target"]:
        cells = []
        for size, n_frames in ((32, FRAMES), (128, 400_000)):
            flux, gains = mux.scene(name, shape=size), []
            for frames in runs(flux, 10, n_frames):
                plain, smooth = (mux.reconstruct(frames, prior=kind) for kind in (None, "tv"))
                gains.append(mux.psnr(flux, smooth.flux) - mux.psnr(flux, plain.flux))
            cells.append(f"{np.mean(gains):+.1f} ({min(gains):+.2f})")
        yield name, *cells


def backgrounds() -> Rows:
    """Every line fires alone in 0.2% to 3% of the frames; 10 trials, absolute scale."""
    yield "scene", "mle's total flux error", "mle over pairwise (dB)"
    dark = np.random.default_rng(0).uniform(0.002, 0.03, (2, 32))
    detector = mux.Detector(row_dark=dark[0], col_dark=dark[1])
    for name in PHOTOGRAPHS:
        flux, errors, gains = mux.scene(name), [], []
        for seed in range(10):
            frames = mux.simulate(flux, FRAMES, rng=seed, detector=detector)
            mle, pairwise = mux.reconstruct(frames), mux.reconstruct(frames, "pairwise")
            errors.append(mux.flux_error(flux, mle.flux))
            gains.append(mux.psnr(flux, mle.flux) - mux.psnr(flux, pairwise.flux))
        yield name, f"{np.mean(errors):+.2%}", f"{np.mean(gains):+.2f}"


TABLES = {table.__name__: table for table in (bound, brightness, prior, backgrounds)}

if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in TABLES]:
        sys.exit(f"no table {unknown[0]!r}; choose from {', '.join(TABLES)}")
    for table in [TABLES[name] for name in sys.argv[1:] or TABLES]:
        print(f"\n{table.__doc__}\n")
        for number, row in enumerate(table()):
            cells = list(map(str, row))
            print("| " + " | ".join(cells) + " |", flush=True)
            if not number:
                print("|---" * len(cells) + "|")
