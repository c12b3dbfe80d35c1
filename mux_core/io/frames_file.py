"""Our own file of frames. docs/scenes.md describes it."""

import io
import json
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import h5py
import numpy as np

from mux_core.arguments import as_count, check_memory
from mux_core.camera.layout import Layout
from mux_core.camera.wiring import MAX_LINES_A_PIXEL, parse_name
from mux_core.data.frames import Frames
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress, check_cancel
from mux_core.files.atomic import atomic_path, check_output
from mux_core.files.stored import NewerVersion, check_version, to_json

_FORMAT = "photon-mux frames"
_VERSION = 2  # rows and columns are still written as version 1, which earlier releases read
_HITS_PER_BLOCK = 1 << 21
_HITS_PER_STORED_CHUNK = 1 << 16
_BYTES_PER_HIT = 24  # at most, in memory, while the parts and the whole both exist

_Source = str | os.PathLike[str] | bytes
_Progress = Progress | None


def write_frames(
    path: str | os.PathLike[str],
    frames: Frames,
    *,
    settings: Mapping[str, Any] | None = None,
    progress: _Progress = None,
    cancel: threading.Event | None = None,
) -> None:
    """Save frames, with their wiring and dead lines, as a compressed HDF5 file.

    Parameters
    ----------
    path : path
        The file, usually ``.h5``. An existing one is replaced only when the new one is complete.
    frames : Frames
    settings : mapping, optional
        A record of how the frames were made, stored as JSON.
    """
    if not isinstance(frames, Frames):
        raise MuxError(f"write_frames takes a path and then Frames, not {type(frames).__name__}.")
    layout, n_frames = frames.layout, frames.n_frames
    n_hits = int(frames.line_counts().sum())
    check_output(path)
    # HDF5 crashes when a write fails, so it writes to memory. The file is smaller than the frames.
    with h5py.File(content := io.BytesIO(), "w") as file:
        version = 1 if layout.wiring is None else _VERSION
        file.attrs.update(format=_FORMAT, version=version, n_frames=np.int64(n_frames))
        file.attrs.update(shape=layout.shape, tile=layout.tile, settings=to_json(settings or {}))
        file["dead_lines"] = np.array(frames.dead_lines, np.int32)
        if layout.wiring is not None:
            file.attrs["wiring_name"] = layout.name
            entries = layout.wiring.ravel()
            file.create_dataset("wiring", data=entries, **_packed(entries.size))
        steps, lines = (
            file.create_dataset(key, (n_hits,), np.min_scalar_type(top), **_packed(n_hits))
            for key, top in (("frame_step", n_frames), ("line", layout.n_lines))
        )
        span = max(1, n_frames * _HITS_PER_BLOCK // max(n_hits, 1))
        written = last = 0
        for first in range(0, n_frames, span):
            _report(first / n_frames, progress, cancel)
            numbers, fired = frames[first : first + span].to_hits()
            if numbers.size:
                block = slice(written, written + numbers.size)
                steps[block] = np.diff(numbers, prepend=last - first).astype(steps.dtype)
                lines[block] = fired.astype(lines.dtype)
                written, last = block.stop, first + int(numbers[-1])
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.getbuffer())
    _report(1, progress, None)


def _packed(length: int) -> dict[str, Any]:
    chunks = (min(length, _HITS_PER_STORED_CHUNK),)
    options = {"chunks": chunks, "compression": 1, "shuffle": True, "fletcher32": True}
    return options if length else {}


def is_native(source: _Source) -> bool:
    """Tell whether a file is one that `write_frames` wrote, in any version."""
    try:
        with _opened(source, None):
            return True
    except NewerVersion:
        return True
    except MuxError:
        return False


def read_settings(source: _Source, *, name: str | None = None) -> dict[str, Any]:
    """Return the settings that were given to `write_frames`."""
    with _opened(source, name) as file:
        return dict(json.loads(file.attrs.get("settings", "{}")))


def read_native(
    source: _Source,
    *,
    name: str | None = None,
    progress: _Progress = None,
    cancel: threading.Event | None = None,
) -> Frames:
    """Read a file that `write_frames` wrote, checking every value. `name` is for messages."""
    with _opened(source, name) as file:
        n_hits = len(_integers(file, "line"))
    check_memory(n_hits * _BYTES_PER_HIT, f"Reading {n_hits:,} hits")
    return Frames.concatenate(iter_native(source, name=name, progress=progress, cancel=cancel))


def iter_native(
    source: _Source,
    *,
    name: str | None = None,
    chunk_hits: int = _HITS_PER_BLOCK,
    progress: _Progress = None,
    cancel: threading.Event | None = None,
) -> Iterator[Frames]:
    """Read the file as successive runs of whole frames, each of about `chunk_hits` hits."""
    chunk_hits = as_count(chunk_hits, "chunk_hits", least=1)
    with _opened(source, name) as file:
        layout = _layout(file)
        n_frames = as_count(file.attrs["n_frames"].item(), "n_frames")
        steps, lines, dead = (_integers(file, key) for key in ("frame_step", "line", "dead_lines"))
        if len(steps) != len(lines) or len(dead) > layout.n_lines:
            raise ValueError("its datasets have the wrong lengths")
        dead = dead[:].tolist()

        # The hits of the last frame of a block are held back: the next block may have more.
        first, numbers, fired = 0, np.empty(0, np.int64), np.empty(0, np.int64)
        for start in range(0, len(lines), chunk_hits):
            _report(start / len(lines), progress, cancel)
            block = slice(start, start + chunk_hits)
            numbers = np.concatenate([numbers, np.cumsum(steps[block], dtype=np.int64)])
            fired = np.concatenate([fired, lines[block].astype(np.int64)])
            _check_order(numbers, fired, n_frames - first)
            if done := int(numbers[-1]):
                cut = np.searchsorted(numbers, done)
                yield Frames.from_hits(layout, done, numbers[:cut], fired[:cut], dead_lines=dead)
                first, numbers, fired = first + done, numbers[cut:] - done, fired[cut:]
        yield Frames.from_hits(layout, n_frames - first, numbers, fired, dead_lines=dead)
    _report(1, progress, None)


@contextmanager
def _opened(source: _Source, name: str | None) -> Iterator[h5py.File]:
    """Open one of our files. Whatever goes wrong in reading it becomes a `MuxError`."""
    content: Any = io.BytesIO(source) if isinstance(source, bytes) else source
    name = name or ("The file" if isinstance(source, bytes) else os.path.basename(source))
    if not isinstance(source, bytes) and not os.path.isfile(source):
        raise MuxError(f"Cannot read {source}: there is no such file.")
    try:
        with h5py.File(content, "r", locking=False) as file:
            stated = file.attrs.get("format")
            if isinstance(stated, str) and stated == _FORMAT:
                check_version(name, file.attrs["version"].item(), _VERSION)
                yield file
                return
    except NewerVersion:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise MuxError(f"{name} is truncated, damaged or not a frames file: {error}") from error
    raise MuxError(f"{name} is an HDF5 file, but not one of photon-mux frames.")


def _layout(file: h5py.File) -> Layout:
    plain = Layout(file.attrs["shape"].tolist(), file.attrs["tile"].tolist())
    if file.attrs["version"] == 1:
        return plain
    (m, n), entries = plain.shape, _integers(file, "wiring")
    if len(entries) > m * n * MAX_LINES_A_PIXEL:
        raise ValueError("its wiring is too long")
    check_memory(24 * len(entries), "Reading this wiring")
    layout = Layout(wiring=entries[:].reshape(m, n, -1))
    # The lines are the truth. The name only labels them, if it gives the same ones.
    with suppress(MuxError):
        named = Layout((m, n), wiring=str(parse_name(str(file.attrs.get("wiring_name")))))
        return named if named == layout else layout
    return layout


def _integers(file: h5py.File, key: str) -> h5py.Dataset:
    # HDF5 can point at other files, and an upload must not make a server read those.
    if not isinstance(file.get(key, getlink=True), h5py.HardLink):
        raise ValueError(f"it does not itself hold the dataset {key!r}")
    dataset = file[key]
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"it does not itself hold the dataset {key!r}")
    if dataset.ndim != 1 or dataset.dtype.kind not in "iu":
        raise ValueError(f"the dataset {key!r} is not a list of integers")
    if dataset.chunks and dataset.chunks[0] > _HITS_PER_BLOCK:
        raise ValueError(f"the dataset {key!r} is stored in chunks that are too large")
    return dataset


def _check_order(numbers: np.ndarray, lines: np.ndarray, n_frames: int) -> None:
    later, same = numbers[1:] > numbers[:-1], numbers[1:] == numbers[:-1]
    if numbers[0] < 0 or not (later | (same & (lines[1:] > lines[:-1]))).all():
        raise ValueError("its hits are out of order")
    if numbers[-1] >= n_frames:
        raise ValueError("it has hits after its last frame")


def _report(fraction: float, progress: _Progress, cancel: threading.Event | None) -> None:
    check_cancel(cancel)
    if progress is not None:
        progress(fraction)
