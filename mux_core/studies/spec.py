"""What every study has in common: its fields, its stored form and one trial."""

from __future__ import annotations

import dataclasses
import difflib
import json
import os
import struct
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

import mux_core as mux
from mux_core.errors import MuxError
from mux_core.estimators.table import LABELS, check_method
from mux_core.files.atomic import atomic_path
from mux_core.files.stored import check_version
from mux_core.files.text import read_typed
from mux_core.metrics import SCALES, flux_error
from mux_core.studies import _fields
from mux_core.studies.methods import run_method

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "photon-mux study"
VERSION = 3
MAX_RECORDINGS = 1_000_000


class Point(NamedTuple):
    """One setting at which trials are repeated.

    `variant` is whatever else tells a study's points apart, such as the name of a wiring. Its text
    enters the seeds.
    """

    shape: tuple[int, int]
    ppf: float
    n_frames: int
    tile: tuple[int, int]
    variant: str | float | None = None


def added_field(default: Any, *, before: Any, since: int = 2) -> Any:
    """Declare a field that a format version added, and the value that older specs stand for."""
    return dataclasses.field(default=default, metadata={"before": before, "since": since})


#: Every kind of study by name. `catalogue` fills it, and is where others import the kinds from.
KINDS: dict[str, type[Study]] = {}


def study_class(name: object) -> type[Study]:
    """Return the spec class of the study called `name`."""
    if not isinstance(name, str) or name not in KINDS:
        raise MuxError(f"Unknown study {name!r}; choose from {', '.join(KINDS)}.")
    return KINDS[name]


@dataclass(frozen=True, kw_only=True)
class Study:
    """The fields that every study shares.

    Attributes
    ----------
    scene
        A built-in name, a path or an array. A picture is read at once and kept in the spec.
    rotation
        Of the scene, in degrees.
    methods
        Names such as ``"mle"`` or ``"multiphoton3"``. In each trial all see the same frames.
    trials
        Independent repeats at each point.
    seed
        Together with a point's own values and the trial's number, it fixes that trial's frames.
    """

    #: The study's name in files and in ``photon-mux study``.
    name: ClassVar[str]
    title: ClassVar[str]
    #: What one trial measures for each method.
    measures: ClassVar[tuple[str, ...]] = ("mse", "flux_error", "frames_used", "converged")
    #: Fields that change no trial, so that a run can be resumed with other values.
    _free: ClassVar[tuple[str, ...]] = ("trials",)
    #: Recordings simulated in one trial.
    n_recordings: ClassVar[int] = 1
    #: Whether `point_bound` is computed, once at each point.
    has_bound: ClassVar[bool] = False
    #: The first format version that knows this study.
    _since: ClassVar[int] = 1
    #: For fields of this study alone: functions of the name and the value, as in `_fields`.
    _checks: ClassVar[Mapping[str, Callable[[str, Any], Any]]] = {}

    scene: Any = "camera"
    rotation: float = 0.0
    methods: tuple[str, ...] = ("naive", "single_photon", "multiphoton", "mle")
    trials: int = 20
    seed: int = 0

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if check := self._checks.get(field.name, _CHECKS.get(field.name)):
                object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))
        scene, rotation = _fields.scene(self.scene, self._largest_shape(), self.rotation)
        object.__setattr__(self, "scene", scene)
        object.__setattr__(self, "rotation", rotation)
        if (count := self._n_points() * self.trials) > MAX_RECORDINGS:
            raise MuxError(
                f"This study has {count:,} trials over all its points; "
                f"the limit is {MAX_RECORDINGS:,}."
            )

    def to_dict(self) -> dict[str, Any]:
        """Return the spec as plain, versioned data; `from_dict` is the inverse."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        # A spec is written in the oldest version that can hold it, which more releases open.
        for version in range(self._since, VERSION + 1):
            lacking = _added_fields(type(self), version)
            if all(values[name] == before for name, before in lacking.items()):
                break
        values = {name: value for name, value in values.items() if name not in lacking}
        plain = json.loads(json.dumps(values, default=_encoded))
        return {"format": FORMAT, "version": version, "study": self.name, **plain}

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> Study:
        """Return the spec that `data` describes. Fields left out take their defaults."""
        if not isinstance(data, Mapping) or data.get("format") != FORMAT:
            raise MuxError(f'This is not a study: it lacks "format": "{FORMAT}".')
        values = {key: value for key, value in data.items() if key != "format"}
        version = check_version("This study", values.pop("version", None), VERSION)
        kind = study_class(values.pop("study", None))
        known = [field.name for field in dataclasses.fields(kind)]
        for key in values:
            if key not in known:
                close = difflib.get_close_matches(str(key), known, n=1)
                hint = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(known)}."
                raise MuxError(f"The {kind.name} study has no setting {key!r}; {hint}")
        if "scene" in values:
            values["scene"] = _fields.decode_scene(values["scene"])
        if isinstance(values.get("own"), str):  # a spec may come from someone else
            raise MuxError("A stored study holds the lines of its own wiring, and names no file.")
        return kind(**_added_fields(kind, version) | values)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the spec as JSON, one field a line."""
        lines = (f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in self.to_dict().items())
        with atomic_path(path) as temporary:
            temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Study:
        """Read a spec written by `save`, or by hand."""
        text = read_typed(path, Path(path).name, "study", 1 << 28)
        try:
            data = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise MuxError(f"{Path(path).name} is not a study in JSON: {error}.") from None
        return Study.from_dict(data)

    # Internal: what a study defines.

    def _plan(self) -> list[Point]:
        raise NotImplementedError

    def _n_points(self) -> int:
        return len(self.points)

    def _largest_shape(self) -> tuple[int, int]:
        raise NotImplementedError

    def _detector(self, point: Point) -> mux.Detector | None:
        return None if point.tile == point.shape else mux.Detector(tile=point.tile)

    def methods_at(self, point: Point) -> tuple[str, ...]:
        """Internal: the methods that can work at a point. The others measure NaN there."""
        return self.methods

    def describe(self, point: Point) -> str:
        """Internal: name a point in a message."""
        return "{}×{}, {:g} PPF, {:,} frames".format(*point.shape, point.ppf, point.n_frames)

    def variant_columns(self, points: list[Point]) -> dict[str, Any]:
        """Internal: the columns that the points' variants add to the table and to the trials."""
        return {}

    def trial_seconds(self, point: Point) -> float | None:
        """Internal: roughly how long one core takes for a trial, if it is not one of frames."""
        return None

    def point_bound(self, point: Point, cancel: threading.Event | None) -> float:
        raise NotImplementedError

    def complete_table(self, table: pd.DataFrame, points: list[Point], bounds: np.ndarray) -> None:
        """Internal: add this study's columns. `points` and `bounds` have an entry for each row."""

    def summarise(self, table: pd.DataFrame) -> pd.DataFrame:
        raise NotImplementedError

    def run_trial(
        self, point: Point, trial: int, cancel: threading.Event | None
    ) -> list[list[float]]:
        """Internal: the measures of each method in one trial."""
        truth = self._truth(point)
        scale = getattr(self, "scale", "absolute")
        methods = self.methods_at(point)
        results = self._reconstruct(point, trial, cancel, methods=methods)
        measured = {
            method: [
                mux.mse(truth, result.flux, scale=scale, unit_peak=True),
                flux_error(truth, result.flux),
                result.frames_used / max(result.frames_used + result.frames_dropped, 1),
                float(result.converged is None or result.converged),
            ]
            for method, result in zip(methods, results, strict=True)
        }
        return [measured.get(method, [np.nan] * 4) for method in self.methods]

    # What it builds on.

    @cached_property
    def points(self) -> list[Point]:
        return self._plan()

    def _truth(self, point: Point) -> np.ndarray:
        return point.ppf * _unit_scene(self.scene, point.shape, self.rotation)

    def _seed(self, point: Point, *stream: int) -> np.random.SeedSequence:
        """Spawn a seed from the point's values, not its position.

        So adding points, methods or trials changes none of the other numbers.
        """
        ppf_bits = struct.unpack("<2I", struct.pack("<d", point.ppf))
        variant = b"" if point.variant is None else str(point.variant).encode()
        key = (*point.shape, *point.tile, *ppf_bits, *divmod(point.n_frames, 2**32), *variant)
        return np.random.SeedSequence(self.seed, spawn_key=(*key, *stream))

    def _reconstruct(
        self,
        point: Point,
        trial: int,
        cancel: threading.Event | None,
        *,
        recording: int = 0,
        methods: tuple[str, ...] | None = None,
    ) -> list[mux.Result]:
        """Simulate one recording and give it to every method."""
        seed = partial(self._seed, point, trial, recording)

        truth, detector = self._truth(point), self._detector(point)
        frames = mux.simulate(truth, point.n_frames, rng=seed(0), detector=detector, cancel=cancel)
        return [
            run_method(
                method,
                frames,
                truth=truth,
                rng=seed(_STREAMS[method]) if method in _STREAMS else 0,
                cancel=cancel,
            )
            for method in methods or self.methods
        ]

    def differences(self, other: Study) -> list[str]:
        """Internal: the fields that keep this study from using the trials of `other`."""
        if type(other) is not type(self):
            return ["study"]
        names = (field.name for field in dataclasses.fields(self) if field.name not in self._free)
        return [name for name in names if getattr(self, name) != getattr(other, name)]


@dataclass(frozen=True, kw_only=True)
class OneArray(Study):
    """A study of an array of one size, `shape`: one side, or (rows, columns)."""

    shape: tuple[int, int] = (32, 32)

    def _largest_shape(self) -> tuple[int, int]:
        return self.shape


def _encoded(value: Any) -> Any:
    return value.pixel_lines.tolist() if isinstance(value, mux.Layout) else value.encode()


def _added_fields(kind: type[Study], version: int) -> dict[str, Any]:
    """Return the fields that a format version lacks, with the values that its specs stand for."""
    fields = dataclasses.fields(kind)
    return {f.name: f.metadata["before"] for f in fields if f.metadata.get("since", 1) > version}


@lru_cache(maxsize=16)
def _unit_scene(scene: Any, shape: tuple[int, int], rotation: float) -> np.ndarray:
    source = scene if isinstance(scene, str) else np.asarray(scene)
    return mux.scene(source, shape=shape, ppf=1.0, rotation=rotation)


#: The methods that draw random numbers have streams of their own; 0 is the frames'.
_STREAMS = {"random": 1, "full": 2}

#: A field means the same in every study that has it.
_CHECKS: dict[str, Any] = {
    "rotation": lambda name, value: _fields.number(name, value, -1e6, 1e6),
    "methods": lambda name, value: _fields.several(
        name, value, lambda _, key: check_method(key), key=list(LABELS).index
    ),
    "trials": lambda name, value: _fields.whole(name, value, 1, MAX_RECORDINGS),
    "seed": lambda name, value: _fields.whole(name, value, 0, 2**64 - 1),
    "shape": _fields.shape,
    "scale": lambda name, value: _fields.choice(name, value, SCALES),
    "ppf": _fields.ppf,
    "ppfs": lambda name, value: _fields.several(name, value, _fields.ppf),
    "n_frames": _fields.frame_count,
    "max_frames": _fields.frame_count,
    "frame_counts": lambda name, value: _fields.several(name, value, _fields.frame_count),
    "sizes": lambda name, value: _fields.several(name, value, _fields.side),
    "tiles": lambda name, value: (
        None if value is None else _fields.several(name, value, _fields.shape)
    ),
    "target_mse": lambda name, value: _fields.number(name, value, 1e-12, 1e3),
    "target_psnr": lambda name, value: _fields.number(name, value, 0, 80),
    "photon_rate": lambda name, value: _fields.number(name, value, 1e-3, 1e20),
    "window": lambda name, value: _fields.number(name, value, 1e-15, 1e4),
}
