"""Many recordings and one set-up: an image of each, and a table of them all."""

import csv
import hashlib
import io
import json
import os
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core import __version__
from mux_core.data.result import Result
from mux_core.errors import Cancelled, MuxError
from mux_core.execution.cluster import run_on_cluster
from mux_core.execution.parallel import check_cancel
from mux_core.files.atomic import atomic_path, needing_room
from mux_core.files.stored import check_version
from mux_core.files.text import Source
from mux_core.io.results import check_result_path, result_bytes
from mux_core.recording.characterisation.array import dark_and_flat
from mux_core.recording.recipe import Recipe
from mux_core.recording.recording import Recording
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Duration, Setup, as_setup

if TYPE_CHECKING:
    import pandas as pd

TABLE, _LOG, _VERSION = "batch.csv", "batch.log", 1
_COLUMNS = (
    *("file", "image", "seconds", "rate", "rate_std", "flux", "flux_std", "flux_unit"),
    *("warnings", "error"),
)
_FATAL = "It killed several workers, perhaps for want of memory."

Row = dict[str, Any]
_Path = str | os.PathLike[str]


def reconstruct_batch(
    files: _Path | Iterable[_Path],
    folder: _Path,
    setup: Setup | Source | None = None,
    *,
    suffix: str = ".tif",
    start: Duration | None = None,
    stop: Duration | None = None,
    client: Any = None,
    each: Callable[[Row], None] | None = None,
    cancel: threading.Event | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Write an image of each recording into `folder`, and a table of them all, ``batch.csv``.

    A file that fails gets its error in the table, and the rest go on. A later run skips a file if
    its image is there and neither it nor the settings have changed.

    Parameters
    ----------
    files : paths
        Each is a recording of its own. A folder stands for the files in it.
    setup, start, stop
        As for `Recording`.
    suffix : {".tif", ".npy", ".png", ".csv"}
    client : distributed.Client, optional
        Read the files on Dask workers, which must see them under the same paths.
    each : callable, optional
        Is given each file's row, as a dict, when that is known.
    **options
        Those of `Recording.reconstruct`, such as `method` and `calibration`.

    Returns
    -------
    pandas.DataFrame
        A row for each file: its ``status`` (done, skipped or failed), ``image``, ``seconds`` of
        exposure, whole ``rate`` and ``flux`` with their errors, ``warnings`` and ``error``.
    """
    import pandas as pd

    given = (options.pop(key, None) for key in ("calibration", "dark", "flat"))
    frames = dict(zip(("dark", "flat"), map(_absolute, dark_and_flat(*given)), strict=True))
    method = options.pop("method", "mle")
    Recipe(method, options, None).check(frameless=method == "coincidence")
    Range.between(start, stop)
    log = _Log(Path(folder).resolve())
    paths = log.recordings([files] if isinstance(files, str | os.PathLike) else files)
    log.folder.mkdir(parents=True, exist_ok=True)
    suffix = "." + check_result_path(log.folder / f"image.{suffix.lstrip('.')}")
    options = {k: v for k, v in (options | frames | {"method": method}).items() if v is not None}
    job = _Job(as_setup(setup), start, stop, suffix, options)
    mark, rows = job.mark(), dict[Path, Row]()
    marks = {path: [mark, *_state(path)] for path in paths}
    inputs = {str(path).casefold() for path in (*paths, *frames.values()) if isinstance(path, Path)}

    def report(path: Path, status: str, row: Row) -> None:
        rows[path] = {"status": status, **dict.fromkeys(_COLUMNS), **row}
        if each is not None:
            each(rows[path])

    def add(path: Path, answer: tuple[Row, bytes | None]) -> None:
        (row, content), stem = answer, log.stem(path, suffix, inputs)
        if content is not None:
            row["image"] = stem + suffix
            with atomic_path(log.folder / row["image"]) as temporary:
                temporary.write_bytes(content)
        report(path, "failed" if content is None else "done", log.add(path, stem, marks[path], row))

    def give_up(path: Path) -> None:
        add(path, ({"error": _FATAL}, None))

    for path in paths:
        if row := log.finished(path, marks[path]):
            report(path, "skipped", row)
    left = [path for path in paths if path not in rows]
    try:
        if client is not None:
            suspects: list[Path] = []
            run_on_cluster(client, _Job.run, job, left, add, cancel, fatal=suspects.append)
            for path in suspects:  # Dask blames all that a worker held, so each is tried alone
                run_on_cluster(client, _Job.run, job, [path], add, cancel, fatal=give_up)
        for path in left if client is None else ():
            check_cancel(cancel)
            add(path, job.run(path, cancel))
    finally:
        log.write_table()
    return pd.DataFrame([rows[path] for path in paths])


@dataclass(frozen=True)
class _Job:
    """What is done to every file."""

    setup: Setup
    start: Duration | None
    stop: Duration | None
    suffix: str
    options: dict[str, Any]

    def run(self, path: Path, cancel: threading.Event | None = None) -> tuple[Row, bytes | None]:
        """Return a file's row of the table and its image, or its error and None."""
        try:
            recording = Recording(path, self.setup, start=self.start, stop=self.stop)
            image = recording.reconstruct(**self.options, cancel=cancel)
            total = image.region(np.s_[:, :])
        except Cancelled:
            raise
        except Exception as error:  # whatever one file does, the rest go on
            named = "" if isinstance(error, MuxError | OSError) else f"{type(error).__name__}: "
            return {"error": named + " ".join(str(error).split())}, None
        row = {name: getattr(total, name) for name in ("rate", "rate_std", "flux", "flux_unit")}
        row["seconds"] = image.frame_seconds and image.frame_seconds * image.n_frames
        row |= {"flux_std": total.std, "warnings": " ".join(image.warnings)}
        return row, result_bytes(image, self.suffix)

    def mark(self) -> str:
        """Return a digest of all that decides the images, but for the files themselves."""

        def plain(value: Any) -> Any:
            if isinstance(value, Result):
                return hashlib.sha256(value.flux.tobytes()).hexdigest(), value.frame_seconds
            if isinstance(value, Path):
                return _state(value)
            return (
                getattr(value, "settings", None) or getattr(value, "__name__", None) or repr(value)
            )

        text = json.dumps([__version__, vars(self)], default=plain, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


class _Log:
    """What has been done in a folder: a line of JSON for each file, the last of which counts."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._entries = folder, dict[str, Any]()
        for line in (folder / _LOG).read_bytes().splitlines() if (folder / _LOG).is_file() else ():
            try:
                entry = json.loads(line)
                version, file = entry["version"], entry["row"]["file"]
            except (KeyError, TypeError, ValueError):  # cut short, so that file is done again
                continue
            check_version(_LOG, version, _VERSION)
            self._entries[file] = entry
        self._stems = {entry["stem"].casefold() for entry in self._entries.values()}

    def recordings(self, given: Iterable[_Path]) -> list[Path]:
        """Return each file once, without what an earlier run wrote here."""
        paths = [Path(path).resolve() for path in given]
        paths = [p for path in paths for p in (_inside(path) if path.is_dir() else [path])]
        images = (entry["row"].get("image") for entry in self._entries.values())
        own = {self.folder / name for name in (TABLE, _LOG, *images) if name}
        if not (paths := [path for path in dict.fromkeys(paths) if path not in own]):
            raise MuxError("There is no recording to reconstruct.")
        return paths

    def finished(self, path: Path, mark: list[Any]) -> Row | None:
        """Return a file's row if its image is up to date."""
        entry = self._entries.get(self._name(path))
        image = entry and entry["mark"] == mark and entry["row"].get("image")
        return entry["row"] if entry and image and (self.folder / image).is_file() else None

    def stem(self, path: Path, suffix: str, inputs: set[str]) -> str:
        """Return a name for a file's image that is no other file's, and that replaces no input."""
        known = self._entries.get(self._name(path), {}).get("stem")
        digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:8]
        stems = (path.stem, f"{path.parent.name}-{path.stem}", f"{path.stem}-{digest}")
        free = [known] if known else []
        free += [stem for stem in stems if stem.casefold() not in {*self._stems, "batch"}]
        return next(s for s in free if str(self.folder / (s + suffix)).casefold() not in inputs)

    def add(self, path: Path, stem: str, mark: list[Any], row: Row) -> Row:
        """Record a file, and return its row with its name."""
        row = {"file": self._name(path), **row}
        entry = {"version": _VERSION, "stem": stem, "mark": mark, "row": row}
        self._entries[row["file"]] = entry
        self._stems.add(stem.casefold())
        with needing_room(self.folder / _LOG), (self.folder / _LOG).open("a") as file:
            file.write("\n" + json.dumps(entry))
        return row

    def write_table(self) -> None:
        """Write the rows of this run and of earlier ones."""
        (table := csv.writer(text := io.StringIO())).writerow(_COLUMNS)
        for _, entry in sorted(self._entries.items()):
            table.writerow(_as_text(entry["row"].get(name)) for name in _COLUMNS)
        with atomic_path(self.folder / TABLE) as temporary:
            temporary.write_bytes(text.getvalue().encode("utf-8-sig", "replace"))

    def _name(self, path: Path) -> str:
        """Seen from the folder, so that both can be moved together."""
        same_drive = path.drive == self.folder.drive
        return Path(os.path.relpath(path, self.folder) if same_drive else path).as_posix()


def _inside(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))


def _absolute(source: Any) -> Any:
    return Path(source).resolve() if isinstance(source, str | os.PathLike) else source


def _state(path: Path) -> list[int]:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.is_file() else []


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from taking a file's name for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith((*"=+-@\t\r",)) else cell
