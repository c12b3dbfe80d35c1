"""The settings that every view of one tab shares."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import param

import mux_core as mux
from mux_core.estimators.table import LABELS
from mux_core.io.pictures.read import picture_from_array, read_picture
from mux_core.simulation.scenes import SCENES, as_light
from mux_dashboard import limits


@dataclass(frozen=True, eq=False)
class Picture:
    """A user's own scene. `rotation` is the angle, in degrees, that `data` already has.

    `stored_as` is its id in the server's store, if it came from there. `original` is the picture
    of which this one is an array's view, if that is known.
    """

    name: str
    data: np.ndarray
    rotation: float = 0.0
    notes: tuple[str, ...] = ()
    stored_as: str = ""
    original: Picture | None = None
    _last: dict[Any, Picture] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def read(cls, source: bytes | Path, name: str) -> Picture:
        """Read a picture file. Raises `MuxError` if it cannot be a scene."""
        values, notes = read_picture(source, name=name)
        values, more = as_light(values, name=name)
        return cls(name, values, notes=notes + more)

    def on_array(self, shape: tuple[int, int], rotation: float) -> Picture:
        """Return the picture as an array sees it: all that a link, file or script gives away.

        Simulations start from this too, so that whoever gets it has the very same numbers.
        """
        if self.data.shape == shape and self.rotation == rotation:
            return self
        if self.original is not None:
            return self.original.on_array(shape, rotation)
        if (seen := self._last.get((shape, rotation))) is None:
            data = mux.scene(self.data, shape=shape, ppf=1, rotation=rotation - self.rotation)
            seen = Picture(self.name, data, rotation)
            self._last.clear()
            self._last[shape, rotation] = seen
        return seen


class _Scene(param.Parameter):
    """A built-in name or a `Picture`. Text is never taken for a path: it may come from a link."""

    def __set__(self, owner: Any, value: Any) -> None:
        if isinstance(value, Path):
            value = Picture.read(value, value.name)
        elif not isinstance(value, str | Picture):
            values, notes = picture_from_array(value)
            values, more = as_light(values, name="The array")
            value = Picture("Your array", values, notes=notes + more)
        super().__set__(owner, value)

    def _validate_value(self, value: Any, allow_None: bool) -> None:
        if isinstance(value, str) and value not in SCENES:
            hint = " From Python, give a file as a pathlib.Path." if "." in value else ""
            raise mux.MuxError(f"Unknown scene {value!r}; choose from {', '.join(SCENES)}.{hint}")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The shared settings at one moment, for a job to read while the widgets move on.

    `source` and `rotation` are the arguments of `mux_core.scene`.
    """

    source: str | np.ndarray
    scene_label: str
    rotation: float
    shape: tuple[int, int]
    tile: tuple[int, int] | None
    ppf: float
    n_frames: int
    seed: int
    methods: tuple[str, ...]
    _own: tuple[Picture, float] | None = None

    def pixels(self, shape: tuple[int, int]) -> np.ndarray | None:
        """Return a user's picture, turned and at `shape`, exactly as a link keeps it."""
        return self._own[0].on_array(shape, self._own[1]).data if self._own else None

    def flux(self) -> np.ndarray:
        """Return the true flux, in photons per pixel per frame."""
        if (pixels := self.pixels(self.shape)) is not None:
            return mux.scene(pixels, shape=self.shape, ppf=self.ppf)
        return mux.scene(self.source, shape=self.shape, ppf=self.ppf, rotation=self.rotation)


Setup = Snapshot


class State(param.Parameterized):
    """The scene, the array and the exposure. Views given the same `State` follow each other."""

    scene = _Scene(
        default="camera",
        label="Scene",
        doc="What the camera looks at: a built-in scene or a picture of your own.",
    )
    rows = param.Integer(32, bounds=(1, None), label="Rows", doc="Pixels down the array.")
    cols = param.Integer(32, bounds=(1, None), label="Columns", doc="Pixels across the array.")
    rotation = param.Number(
        0.0,
        bounds=(-360, 360),
        softbounds=(-180, 180),
        step=1,
        label="Rotation (°)",
        doc="Turns the scene. Ghosts follow rows and columns, so the angle matters.",
    )
    ppf = param.Number(
        3.0,
        bounds=(0.001, 100),
        softbounds=(0.1, 10),
        step=0.1,
        label="Photons per frame",
        doc="PPF: the mean number of photons that the whole array detects in one frame. "
        "More light gives more signal and more ambiguous frames.",
    )
    n_frames = param.Integer(
        100_000,
        bounds=(1, None),
        step=10_000,
        label="Frames",
        doc="A frame is one time window. It tells only which rows and which columns fired.",
    )
    seed = param.Integer(
        0, bounds=(0, 2**32 - 1), label="Seed", doc="The same seed gives the same photons."
    )
    methods = param.ListSelector(
        default=["naive", "single_photon", "multiphoton", "mle"],
        objects={label: key for key, label in LABELS.items()},
        label="Methods",
        doc="The estimators to compare. All see the same frames, except the full readout, "
        "which has a wire for every pixel and is the ceiling.",
    )
    tile_rows = param.Integer(
        0,
        bounds=(0, None),
        label="Tile rows",
        doc="A tile is a block of pixels with row and column lines of its own. "
        "0 means the array's full height.",
    )
    tile_cols = param.Integer(
        0, bounds=(0, None), label="Tile columns", doc="0 means the array's full width."
    )

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self.param.methods.objects = {label: key for key, label in LABELS.items()}  # users add some
        most = limits.current()
        for name in ("rows", "cols", "tile_rows", "tile_cols", "n_frames"):
            top = most.max_frames if name == "n_frames" else most.max_size
            setattr(self, name, min(getattr(self, name), top))
            self.param[name].bounds = (self.param[name].bounds[0], top)
        self.param.update(**params)

    def snapshot(self) -> Snapshot:
        """Return the settings as they are now."""
        shape = (int(self.rows), int(self.cols))
        tile = (
            min(self.tile_rows or shape[0], shape[0]),
            min(self.tile_cols or shape[1], shape[1]),
        )
        scene: Any = self.scene
        own = isinstance(scene, Picture)
        return Snapshot(
            source=scene.data if own else scene,
            scene_label=scene.name if own else SCENES[scene].label,
            rotation=float(self.rotation) - (scene.rotation if own else 0.0),
            shape=shape,
            tile=None if tile == shape else tile,
            ppf=float(self.ppf),
            n_frames=int(self.n_frames),
            seed=int(self.seed),
            methods=tuple(key for key in LABELS if key in self.methods),
            _own=(scene, float(self.rotation)) if own else None,
        )
