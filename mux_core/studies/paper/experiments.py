"""The paper's experiments as studies, and running them all."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mux_core as mux
from mux_core.estimators.table import LABELS
from mux_core.execution.parallel import part_of
from mux_core.simulation.scenes import PHOTOGRAPHS
from mux_core.studies import runner
from mux_core.studies._cost import estimate_seconds
from mux_core.studies._fields import geometric
from mux_core.studies.bias import BiasVariance
from mux_core.studies.bound import BRIGHT_PIXELS, BoundComparison
from mux_core.studies.frames_needed import FramesNeeded
from mux_core.studies.spec import Study
from mux_core.studies.sweep import ArraySize, PPFSweep

#: The scene of the experiments that the paper runs on one picture.
MAIN = "camera"
#: The paper gives no angle for its rotated scene.
ANGLE = 45.0
THREE = ("naive", "single_photon", "multiphoton")
FIVE = ("naive", "single_photon", "multiphoton2", "multiphoton3", "multiphoton")
BASELINES = ("naive", "single_photon", "unambiguous", "random", "multiphoton", "pairwise", "full")

#: experiment -> case (a scene or a preset) -> the studies whose tables are joined
Plan = Mapping[str, Mapping[str, tuple[Study, ...]]]


@dataclass(frozen=True)
class Joined:
    """The tables of studies that differ only in their methods and trials."""

    spec: Any
    table: pd.DataFrame
    summary: pd.DataFrame

    def value(self, method: str, column: str) -> Any:
        """Return a method's entry in a summary that has one row for each."""
        return self.summary.set_index("method").loc[method, column]


Measured = Mapping[str, Mapping[str, Joined]]


def plan(*, quick: bool = False, seed: int = 0) -> Plan:
    """Return the experiments at the paper's settings, or a few trials of fewer points.

    The exact MLE costs far more than the paper's estimators, so it sees only the first of their
    trials where an experiment has many points.
    """

    def pick(full: Any, brief: Any) -> Any:
        return brief if quick else full

    def both(kind: Any, mle_trials: int, trials: int = pick(100, 3), **fields: Any) -> Any:
        spec = kind(trials=trials, seed=seed, **fields)
        if mle_trials == trials:
            return (dataclasses.replace(spec, methods=(*spec.methods, "mle")),)
        return spec, dataclasses.replace(spec, methods=("mle",), trials=mle_trials)

    def one_ppf(scene: str, ppf: float, methods: tuple[str, ...], rotation: float = 0) -> Any:
        sweep, trials = PPFSweep, pick(100, 3)
        return both(sweep, trials, scene=scene, ppfs=ppf, methods=methods, rotation=rotation)

    photographs = pick(PHOTOGRAPHS, PHOTOGRAPHS[:2])
    return {
        "scenes": {scene: one_ppf(scene, 3, THREE) for scene in PHOTOGRAPHS},
        "rotated": {MAIN: one_ppf(MAIN, 3, THREE, ANGLE)},
        "four-ppf": {MAIN: one_ppf(MAIN, 4, THREE)},
        "baselines": {
            scene: (
                PPFSweep(scene=scene, ppfs=(3,), methods=BASELINES, trials=pick(100, 3), seed=seed),
            )
            for scene in PHOTOGRAPHS
        },
        "sweep": {
            scene: both(
                PPFSweep,
                pick(20, 3),
                scene=scene,
                methods=FIVE,
                ppfs=geometric(0.1, 4, pick(20, 8)),
            )
            for scene in photographs
        },
        "bias": {
            MAIN: both(BiasVariance, pick(20, 3), methods=FIVE, ppfs=geometric(0.1, 4, pick(12, 5)))
        },
        "frames": {
            scene: both(
                FramesNeeded,
                pick(10, 3),
                scene=scene,
                methods=(*THREE, "full"),
                frame_counts=[round(n) for n in geometric(200, 500_000, pick(11, 5))],
            )
            for scene in photographs
        },
        "crb": {
            preset: both(
                BoundComparison,
                pick(100, 12),
                pick(100, 12),
                scene=truth,
                methods=FIVE,
                ppfs=geometric(0.02, 8, pick(14, 6)),
            )
            for preset, truth in BRIGHT_PIXELS.items()
        },
        "size": {
            MAIN: both(
                ArraySize,
                pick(5, 1),
                pick(100, 3),
                sizes=pick((8, 16, 32, 64, 128, 256), (8, 32, 128)),
                methods=THREE,
                ppfs=geometric(0.1, 6, pick(12, 5)),
            )
        },
    }


def specs(plan: Plan) -> list[Study]:
    return [spec for cases in plan.values() for parts in cases.values() for spec in parts]


def run(
    plan: Plan,
    folder: Path | None,
    *,
    client: Any = None,
    progress: Callable[[float], None] | None = None,
    cancel: threading.Event | None = None,
) -> Measured:
    """Run every study, keeping finished trials under `folder` so that a second call resumes."""
    todo = specs(plan)
    ends = np.cumsum([0, *map(estimate_seconds, todo)])
    if folder:
        _checkpoint(todo[0], folder).parent.mkdir(parents=True, exist_ok=True)
    tables = {
        spec: runner.run(
            spec,
            client=client,
            checkpoint=folder and _checkpoint(spec, folder),
            cancel=cancel,
            progress=part_of(progress, ends[k] / ends[-1], ends[k + 1] / ends[-1]),
        ).table
        for k, spec in enumerate(todo)
    }
    return {
        name: {case: _join(parts, [tables[s] for s in parts]) for case, parts in cases.items()}
        for name, cases in plan.items()
    }


def discard_checkpoints(plan: Plan, folder: Path) -> None:
    paths = [_checkpoint(spec, folder) for spec in specs(plan)]
    for path in paths:
        path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # it holds the trials of another, unfinished run
        paths[0].parent.rmdir()


def _checkpoint(spec: Study, folder: Path) -> Path:
    digest = hashlib.sha256(json.dumps([mux.__version__, spec.to_dict()]).encode()).hexdigest()
    return folder / "unfinished" / f"{spec.name}-{digest[:16]}.npz"


def _join(parts: tuple[Study, ...], tables: list[pd.DataFrame]) -> Joined:
    spec = dataclasses.replace(parts[0], methods=tuple(m for part in parts for m in part.methods))
    table = pd.concat(tables).sort_values(
        ["rows", "ppf", "frames", "method"],
        key=lambda column: column.map(list(LABELS).index) if column.name == "method" else column,
        ignore_index=True,
    )
    return Joined(spec, table, spec.summarise(table))
