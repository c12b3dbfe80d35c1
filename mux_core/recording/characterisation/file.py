"""The calibration file: an NPZ of the maps of a dark and a flat, with their facts as JSON."""

import json
import math
import os
from typing import Any

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.layout import Layout
from mux_core.data.evidence import Evidence
from mux_core.data.result import RECORDED, Result
from mux_core.errors import MuxError
from mux_core.files.atomic import atomic_path
from mux_core.files.containers.numpy_files import open_npz
from mux_core.files.stored import check_version, to_json
from mux_core.files.text import Source, source_name
from mux_core.stream.setup import Setup

TIMING = ("delay", "jitter", "dead_time", "crosstalk")
_FORMAT, _VERSION = "photon-mux calibration", 1
_FACTS = [name for name in (*RECORDED, "settings") if name != "frames_dropped"]
_MAPS = ("flux", "std", "saturated")
_OF_LINES = ("line_background", "line_background_std")
_EVIDENCE = ("estimate", "floor", "gain")


def write(
    path: str | os.PathLike[str], dark: Result, flat: Result, setup: Setup, timing: dict[str, Array]
) -> None:
    """Write all that `correct` and `Result.region` need of the two images."""
    facts = {"format": _FORMAT, "version": _VERSION, "setup": setup.to_toml()}
    arrays: dict[str, Any] = dict(timing)
    for key, image in (("dark", dark), ("flat", flat)):
        facts[key] = {name: getattr(image, name) for name in _FACTS}
        evidence = image.unbiased() if image.unbiased else image.evidence
        for owner, names in ((image, _MAPS + _OF_LINES), (evidence, _EVIDENCE)):
            arrays |= {f"{key}_{name}": getattr(owner, name, None) for name in names}
    arrays = {name: values for name, values in arrays.items() if values is not None}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, facts=np.frombuffer(to_json(facts).encode(), np.uint8), **arrays)


def read(source: Source, name: str | None) -> tuple[Result, Result, Setup, dict[str, Array]]:
    """Return what `write` was given."""
    name = source_name(source, name)
    if not isinstance(source, bytes) and not os.path.isfile(source):
        raise MuxError(f"Cannot read the calibration {os.fspath(source)}: there is no such file.")
    foreign = f"{name} is damaged, or is not a calibration file that characterise wrote."
    try:
        with open_npz(source, name) as stored:
            size = sum(math.prod(a.shape) * a.dtype.itemsize for a in stored.values())
            check_memory(2 * size, "Loading this calibration")
            facts = json.loads(stored["facts"][...].tobytes())
            arrays = {key: np.array(array[...]) for key, array in stored.items()}
        if facts["format"] != _FORMAT:
            raise MuxError(foreign)
        version = facts["version"]
    except (KeyError, TypeError, ValueError, MuxError):
        raise MuxError(foreign) from None
    check_version(name, version, _VERSION)
    try:
        setup = Setup.load(facts["setup"].encode(), name=name)
        layout = (
            setup.layout if setup.has_map else Layout(setup.shape, setup.tile, wiring=setup.wiring)
        )
        dark, flat = (_image(key, facts[key], arrays, layout) for key in ("dark", "flat"))
        timing = {key: arrays[key].reshape(layout.n_lines) for key in TIMING if key in arrays}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise MuxError(foreign) from None
    return dark, flat, setup, timing


def _image(key: str, facts: dict[str, Any], arrays: dict[str, Array], layout: Layout) -> Result:
    def stored(names: tuple[str, ...], shape: Any) -> dict[str, Any]:
        found = {name: arrays.get(f"{key}_{name}") for name in names}
        return {name: a.reshape(shape) for name, a in found.items() if a is not None}

    maps, evidence = stored(_MAPS, layout.shape), stored(_EVIDENCE, layout.shape)
    plain: Any = {k: tuple(facts[k]) if isinstance(facts[k], list) else facts[k] for k in _FACTS}
    return Result(
        **plain | stored(_OF_LINES, layout.n_lines) | {name: maps[name] for name in _MAPS},
        unmeasured=np.isnan(maps["flux"]),
        evidence=Evidence(**evidence) if evidence else None,
        layout=layout,
    )
