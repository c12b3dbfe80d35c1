"""Speed and peak memory, in units of a plain NumPy simulation timed in the same run.

    python benchmarks/run.py [NAME ...]

Every row runs in a process of its own, on two threads, from new frames each time. The baseline is
timed before and after each row that needs it, because a shared machine's speed drifts.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from _machine import describe, peak_memory

import mux_core as mux

_seeds = count()


def baseline() -> float:
    """B: 100,000 frames of 32×32 at 3 PPF from a uniform number for every pixel."""
    q, rng = -np.expm1(-mux.scene("camera")).astype(np.float32), np.random.default_rng(0)

    def work(_: None) -> None:
        for _block in range(10):
            on = rng.random((10_000, 32, 32), dtype=np.float32) < q
            on.any(axis=2), on.any(axis=1)

    return timed(work, repeats=3)


def timed(
    work: Callable[[Any], Any], fresh: Callable[[], Any] = lambda: None, *, repeats: int
) -> float:
    """The median seconds that `work` takes on something `fresh`, which is not timed."""
    times = []
    for _ in range(repeats):
        given, start = fresh(), time.perf_counter()
        work(given)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def reconstruct(frames: mux.Frames, method: str, prior: str | None = None) -> None:
    if not mux.reconstruct(frames, method, prior=prior).converged:
        sys.exit(f"{method} did not converge")


def one_step(
    method: str | None, n_frames: int = 100_000, repeats: int = 41, ppf: float = 3
) -> float:
    """Seconds to simulate the kilopixel example, or to reconstruct it with a `method`."""
    flux = mux.scene("camera", ppf=ppf)

    def simulate(_: None = None) -> mux.Frames:
        return mux.simulate(flux, n_frames, rng=next(_seeds))

    if method is None:
        return timed(simulate, repeats=repeats)
    return timed(lambda frames: reconstruct(frames, method), simulate, repeats=repeats)


def sweep(trials: int = 100) -> float:
    from mux_core import studies

    studies.run(studies.PPFSweep(trials=1)).summary  # noqa: B018
    return timed(lambda _: studies.run(studies.PPFSweep(trials=trials)).summary, repeats=1)


def megapixel(method: str, repeats: int) -> float:
    flux = mux.scene("camera", shape=1024)
    return timed(
        lambda _: reconstruct(mux.simulate(flux, 10**7, rng=next(_seeds)), method), repeats=repeats
    )


def megapixel_prior(prior: str, n_frames: int) -> float:
    """Seconds for pairwise and a prior. With plenty of light the prior bins nothing."""
    frames = mux.simulate(mux.scene("camera", shape=1024), n_frames, rng=0)
    return timed(lambda _: reconstruct(frames, "pairwise", prior), repeats=1)


def growth(method: str | None) -> float:
    return statistics.median(
        one_step(method, 1_000_000, 3) / one_step(method, repeats=15) for _ in range(7)
    )


def speed_up(work: Callable[[], float], rounds: int) -> float:
    ratios = []
    for _ in range(rounds):
        mux.set_threads(1)
        one = work()
        mux.set_threads(2)
        ratios.append(one / work())
    return statistics.median(ratios)


def process(*arguments: str, repeats: int, cold: bool = False) -> float:
    """Seconds for a new Python process, with an empty kernel cache if `cold`."""
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {})
        command = [sys.executable, *arguments]
        return timed(
            lambda _: subprocess.run(command, env=env, cwd=empty, check=True, capture_output=True),
            repeats=repeats,
        )


class Row(NamedTuple):
    title: str
    measure: Callable[[], float]
    unit: str
    target: float  # the most allowed; for a speed-up, the least
    gigabytes: float | None = None


_EXAMPLE = "import mux_core as m; m.reconstruct(m.simulate(m.scene('camera'), 100_000, rng=0))"
_README = (
    "import mux_core as m; t = m.scene('camera'); r = m.reconstruct(m.simulate(t, 100_000, rng=0));"
    "m.save_figure(m.plot_results(t, [r]), 'camera.pdf')"
)
_FIRST_RECORDING = (
    *("-m", "mux_dashboard", "reconstruct", str(mux.data_path("recordings/steady.ptu"))),
    *("--rows", "1-32", "--cols", "33-64", "-o", "image.tif", "--figure", "image.pdf"),
)
_PREPARE = "import mux_core; mux_core.prepare()"
_STEPS = {"simulate": None, "multiphoton": "multiphoton", "mle": "mle"}
ROWS = {
    "simulate": Row("simulate, 32×32, 100,000 frames, 3 PPF", lambda: one_step(None), "B", 0.01),
    "multiphoton": Row("multiphoton on those", lambda: one_step("multiphoton"), "B", 0.04),
    "mle": Row("mle, converged, on those", lambda: one_step("mle"), "B", 0.6),
    **{
        f"mle-{ppf}": Row(
            f"mle at {ppf} PPF", partial(one_step, "mle", repeats=5, ppf=ppf), "B", target
        )
        for ppf, target in ((6, 0.8), (10, 3.5), (30, 15))
    },
    "sweep": Row("the paper's sweep: 20 PPFs × 100 trials × 5 estimators", sweep, "B", 80),
    "megapixel": Row(
        "1024×1024, 10⁷ frames: simulate and multiphoton",
        lambda: megapixel("multiphoton", 3),
        "B",
        10,
        2,
    ),
    "megapixel-mle": Row("the same with mle", lambda: megapixel("mle", 1), "B", 150, 3),
    "megapixel-learned": Row(
        "pairwise with the learned prior, on those frames",
        partial(megapixel_prior, "learned", 10**7),
        "B",
        15,
        2,
    ),
    **{
        f"growth-{name}": Row(
            f"ten times the frames: {name}",
            partial(growth, method),
            "× the time",
            12,
        )
        for name, method in _STEPS.items()
    },
    **{
        f"threads-{name}": Row(
            f"two threads against one: {name}",
            partial(speed_up, work, rounds),
            "× as fast",
            1.7,
        )
        for name, work, rounds in (
            *((name, partial(one_step, method, repeats=5), 41) for name, method in _STEPS.items()),
            ("sweep", partial(sweep, 10), 7),
            ("megapixel", partial(megapixel, "multiphoton", 1), 7),
        )
    },
    "help": Row(
        "photon-mux --help", lambda: process("-m", "mux_dashboard", "--help", repeats=7), "s", 0.5
    ),
    "second": Row(
        "a second process reconstructs the example",
        lambda: process("-c", _EXAMPLE, repeats=3),
        "s",
        4,
    ),
    "first-example": Row(
        "the README's example, with no compiled kernels",
        partial(process, "-c", _README, repeats=1, cold=True),
        "B",
        17,
    ),
    "first-recording": Row(
        "the manual's first recording, with no compiled kernels",
        partial(process, *_FIRST_RECORDING, repeats=1, cold=True),
        "B",
        20,
    ),
    "compile": Row(
        "the first compile, of every method",
        lambda: process("-c", _PREPARE, repeats=1, cold=True),
        "s",
        30,
    ),
}


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in ROWS]:
        sys.exit(f"no benchmark {unknown[0]!r}; choose from {', '.join(ROWS)}")
    mux.prepare()
    baselines = []
    print(f"{describe()}\n")
    print("| work | measured | target | peak memory |\n|---|---|---|---|")
    for name in names or ROWS:
        row = ROWS[name]
        baselines += [baseline()] if row.unit == "B" else []
        value, peak = json.loads(subprocess.check_output([sys.executable, __file__, "--row", name]))
        seconds = f" ({value:.2g} s)" * (row.unit == "B")
        if row.unit == "B":
            baselines.append(baseline())
            value /= statistics.mean(baselines[-2:])
        met = value >= row.target if row.unit == "× as fast" else value <= row.target
        met &= peak <= (row.gigabytes or np.inf) * 1e9
        target = f"{row.target:g}" + (f", {row.gigabytes:g} GB" if row.gigabytes else "")
        memory = f"{peak / 1e9:.2f} GB" if row.unit == "B" and "first" not in name else ""
        measured = f"{value:.3g} {row.unit}{seconds}" + " (missed)" * (not met)
        print(f"| {row.title} | {measured} | {target} | {memory} |", flush=True)
    if baselines:
        print(f"\nB = {min(baselines):.2f} to {max(baselines):.2f} s")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--row"]:
        mux.set_threads(2)
        mux.prepare()
        print(json.dumps([ROWS[sys.argv[2]].measure(), peak_memory()]))
    else:
        main(sys.argv[1:])
