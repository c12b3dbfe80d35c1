"""The table of formats: recognise a recording by its content, and open the reader for it."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.data.frames import Frames
from mux_core.errors import MuxError
from mux_core.files.containers.arrays import Opener, describe
from mux_core.files.containers.hdf5 import open_datasets, open_hdf5
from mux_core.files.containers.matlab import open_mat
from mux_core.files.containers.numpy_files import open_npy, open_npz
from mux_core.files.containers.tiff import open_tiff
from mux_core.files.content import File, NoData, natural, unpacked
from mux_core.files.tables.arrays import ArrayTable, find_columns
from mux_core.files.tables.arrow import ArrowTable
from mux_core.files.tables.base import Table, counts_rows
from mux_core.files.tables.labels import role
from mux_core.files.tables.matrix import read_matrix
from mux_core.files.tables.shots import ShotTable, find_shots
from mux_core.files.tables.text import TextTable
from mux_core.files.text import text_encoding
from mux_core.io.recordings import photon_hdf5, ptu, qutools, swabian
from mux_core.io.recordings.array_frames import (
    ArrayFrameReader,
    HeldFrames,
    NativeReader,
    find_matrices,
)
from mux_core.io.recordings.base import FrameReader, Hints, SettingNeeded, TagReader
from mux_core.io.recordings.joined import join
from mux_core.io.recordings.lists import ArrayLists, channels_named, find_lists
from mux_core.io.recordings.pixel_events import PixelEvents
from mux_core.io.recordings.stacks import StackReader, find_stack, open_raw
from mux_core.io.recordings.table_frames import TableFrameReader, holds_frames, named_lines
from mux_core.io.recordings.table_tags import TableTagReader

AnyReader = TagReader | FrameReader
_Test = Callable[[bytes, str], Any]  # of a file's first bytes and its name
_Open = Callable[[File, Hints], AnyReader]


def _starts(pattern: bytes) -> _Test:
    return lambda head, name: re.match(pattern, head, re.DOTALL)


def _named(extensions: str) -> _Test:
    return lambda head, name: re.search(rf"\.({extensions})(\.(gz|bz2|xz)| in .*)?$", name.lower())


def _is_json(head: bytes, name: str) -> bool:
    """A table may have a line of JSON above it, or a row in brackets on each line."""
    text = head.decode(text_encoding(head) or "latin-1", "ignore")
    starts = re.match(
        r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[(\s*\n|[^\n]*\],\s*\[(?<!\n\[)(?<!\n \[))', text
    )
    return bool(starts and not re.search(r"(?m)^[^][{}:\n]*\d[,;\t| ]+[^][{}:\n]*\d\s*$", text))


def _arrays(container: str, open_arrays: Callable[..., Any]) -> _Open:
    return lambda file, hints: _open_arrays(
        lambda: open_arrays(file.source, file.name), file.name, container, hints
    )


def _table(open_table: Callable[[File], Table]) -> _Open:
    return lambda file, hints: _open_table(open_table(file), hints)


def _open_hdf5(file: File, hints: Hints) -> AnyReader:
    from mux_core.io.frames_file import is_native

    if is_native(file.source):
        return NativeReader(file)
    with open_hdf5(file.source, file.name) as opened:
        if photon_hdf5.spot_names(opened):
            return photon_hdf5.PhotonHdf5Reader(file, hints)
    return _arrays("MATLAB v7.3" if file.head(6) == b"MATLAB" else "HDF5", open_datasets)(
        file, hints
    )


_BECKER_HICKL = (
    "a Becker & Hickl file, which photon-mux does not read. Convert the .spc file of photons, "
    "with its .set file, to Photon-HDF5 with phconvert"
)

# The first line that fits counts. It gives the reader, or the words for a file that is not read.
FORMATS: Sequence[tuple[_Test, _Open | str]] = (
    (_starts(b"PQTTTR"), ptu.open_ptu),
    (_starts(re.escape(qutools.MAGIC)), qutools.QutoolsReader),
    (_starts(rb"(|.{512}|.{1024}|.{2048}|.{4096}|.{8192})\x89HDF\r\n\x1a\n"), _open_hdf5),
    (_starts(b"\x93NUMPY"), _arrays("NPY", open_npy)),
    (_starts(b"PK\x03\x04"), _arrays("NPZ", open_npz)),
    (_starts(b"MATLAB 5.0 MAT"), _arrays("MATLAB v5", open_mat)),
    (_starts(rb"II[*+]\0|MM\0[*+]"), _arrays("TIFF", open_tiff)),
    (_starts(b"PAR1\x15"), _table(partial(ArrowTable, format="Parquet"))),
    (_starts(b"ARROW1\0"), _table(partial(ArrowTable, format="Feather"))),
    (_starts(rb".{0,256}\*IDENTIFICATION"), _BECKER_HICKL),
    (
        _is_json,
        "a JSON file, which photon-mux does not read as a recording. Save the tags as CSV or NPZ, "
        "with columns channel and time_ps",
    ),
    (lambda head, name: text_encoding(head), _table(partial(TextTable, recording=True))),
    (lambda head, name: swabian.looks_like_dump(head), swabian.SwabianReader),
    (_starts(b"SITT"), swabian.TTBIN_ADVICE),
    (
        _starts(b"\x89PNG|\xff\xd8\xff"),
        "a picture, not a recording. To simulate a camera that looks at it, use it as a scene",
    ),
    (_starts(b"PQHISTO"), "a PicoQuant histogram, with no time tags. Record in T2 or T3 mode"),
    (
        _starts(b"PicoHarp|HydraHarp|TimeHarp"),
        "an old PicoQuant file. Convert it to PTU with PicoQuant's software",
    ),
    (
        _starts(b"TPX3"),
        "raw Timepix3 data. Convert it to a table of x, y and time with the camera's software",
    ),
    (_starts(b"FEA1"), "a Feather file of version 1. Save it as version 2, or as Parquet"),
    (
        _starts(rb"\x1f\x8b|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar"),
        "an archive that is not read. Unpack it first",
    ),
    (_named("ttbin"), swabian.TTBIN_ADVICE),
    (_named("mat"), "not a MATLAB file of version 5 or later. Save it with -v7 or -v7.3"),
    (_named("spc|sdt"), _BECKER_HICKL),
    (
        _named("ptu|pt2|pt3|ht2|ht3|out"),
        "named like PicoQuant's records but has no PTU header, so their type and time unit are "
        "unknown. Decode them in the program that recorded them, and save channel and time_ps as "
        "NPZ or CSV; or record with PicoQuant's software, which writes the header",
    ),
)


def open_reader(source: Any, name: str | Sequence[str] | None, hints: Hints) -> AnyReader:
    """Return the reader for a file, a file's content, a list of those, or data in memory."""
    sources = source if isinstance(source, tuple | list) else [source]
    if sources and all(isinstance(part, str | os.PathLike | bytes) for part in sources):
        unnamed = [f"file {k + 1}" if isinstance(s, bytes) else None for k, s in enumerate(sources)]
        names: Any = name if isinstance(name, list | tuple) else unnamed if sources[1:] else [name]
        files = [File(*given) for given in zip(sources, names, strict=True)]
        reader = _open_files([part for file in files for part in unpacked(file)], hints)
    else:
        reader = _open_memory(source, name if isinstance(name, str) else None, hints)
    return (
        PixelEvents(reader, hints) if isinstance(reader, TagReader) and reader.of_pixels else reader
    )


def open_file(file: File, hints: Hints) -> AnyReader:
    """Return the reader that the table gives for one file."""
    if not (head := file.head(1 << 14)):
        raise NoData(f"{file.name} is empty.")
    for fits, reader in FORMATS:
        if fits(head, file.name):
            if isinstance(reader, str):
                raise MuxError(f"{file.name} is {reader}.")
            return reader(file, hints)
    if hints.shape and not hints.rows:
        return open_raw(file, hints)
    raise SettingNeeded(
        f"{file.name} is in no format that photon-mux reads: time tags (PTU, Swabian dump, "
        "qutools, Photon-HDF5), tables (text, Parquet, Feather) or arrays (NumPy, MATLAB, HDF5, "
        "TIFF). If it holds bit-packed frames with no header, give the array's size.",
        shape="512x512",
    )


def _open_files(files: list[File], hints: Hints) -> AnyReader:
    if len(files) == 2 and all(map(_is_half_of_frames, files)):
        if [role(file.name) for file in files] == ["cols", "rows"] and " in " in files[0].name:
            files.reverse()  # an archive's members come in no order of the user's
        (rows, said), (cols, more) = map(read_matrix, files)
        reader = ArrayFrameReader(
            partial(nullcontext, {"rows": rows, "cols": cols}), files[0].name, "text", hints
        )
        for guess in said + more:
            reader.warn(guess)
        return reader
    parts, empty, names = [], [], [file.name for file in files]
    channels: Sequence[int | None] = channels_named(names) or [None] * len(files)
    for file, channel in zip(files, channels, strict=True):
        try:
            parts.append(open_file(file, replace(hints, channel=channel)))
        except NoData as error:
            empty.append(error)
    if not parts:
        raise empty[0]
    for cause in empty:
        parts[0].warn(f"{cause} It was passed over.")
    listed = names == sorted(names) != sorted(names, key=natural)  # as a shell expands part_*
    if listed and isinstance(parts[0], FrameReader):
        parts.sort(key=lambda part: natural(part.name))
        parts[0].note("The files were read in the order of their numbers, with 2 before 10.")
    return join(parts, hints)


def _is_half_of_frames(file: File) -> bool:
    """Two text files of 0 and 1 are the rows and the columns, unless each names both."""
    if not (head := file.head(4096)) or not text_encoding(head):
        return False
    try:
        table = TextTable(file, recording=True)
    except NoData:
        return False
    columns = table.sample[counts_rows(table.sample[0]) and len(table.sample) > 1 :]
    return not all(named_lines(table)) and np.isin(columns, (0, 1)).all(axis=1).mean() > 0.7


def _open_memory(source: Any, name: str | None, hints: Hints) -> AnyReader:
    if isinstance(source, Frames):
        return HeldFrames(source, name or "<frames>")
    if isinstance(source, tuple | list) and len(source) == 2:
        keys = ("rows", "cols") if np.ndim(source[0]) == 2 else ("channel", "time")
        source = dict(zip(keys, source, strict=True))
    if hasattr(source, "reset_index") and hasattr(source, "columns") and source.index.name:
        source = source.reset_index(drop=source.index.name in source.columns)
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        arrays = {str(key): _as_array(source[key]) for key in source}
    elif isinstance(source, np.ndarray):
        arrays = {"": source}
    else:
        raise MuxError(
            "A recording is a path, a file's bytes, a list of those, Frames, a pair (channels, "
            f"times) or an array, not {type(source).__name__}."
        )
    return _open_arrays(partial(nullcontext, arrays), name or "<data>", "NumPy", hints)


def _as_array(column: Any) -> Array:
    """Keep pandas' integers with gaps from becoming floats. Their gaps are padding."""
    gaps = getattr(column, "hasnans", False) and column.dtype.kind in "iu"
    return column.astype("Int64").to_numpy(np.int64, na_value=-1) if gaps else np.asarray(column)


def _open_arrays(opener: Opener, name: str, container: str, hints: Hints) -> AnyReader:
    with opener() as arrays:
        if find_shots(arrays):
            return TableTagReader(ShotTable(opener, name, container), hints)
        # A workspace holds other things too, so small arrays give way to large ones.
        matrices = list(find_matrices(arrays) or ())
        stack, columns = find_stack(arrays), find_columns(arrays, name, strict=False)
        if hints.shape and stack is None and not columns and not matrices:
            stack = find_stack(arrays, sized=True)
        of_table, of_frames, of_stack = (
            sum(math.prod(arrays[key].shape) for key in keys) if keys else -1
            for keys in (dict(columns), matrices, [stack] * (stack is not None))
        )
        if of_frames > of_table and (of_stack < 0 or 1 not in arrays[matrices[0]].shape):
            return ArrayFrameReader(opener, name, container, hints)
        if of_stack > max(-1, 10 * of_table):
            return StackReader(opener, name, container, hints)
        if not columns and len(find_lists(arrays)) > 1:
            return ArrayLists(opener, name, container, hints)
        if (
            hints.channel is not None
            and not columns
            and [len(a.shape) for a in arrays.values()] == [1]
        ):
            return TableTagReader(ArrayTable(opener, name, container, single=True), hints)
        if not find_columns(arrays, name):
            packed = any(a.dtype.kind == "u" and not role(key) for key, a in arrays.items())
            raise MuxError(
                f"{name} holds {describe(arrays)}. A recording needs two matrices named rows and "
                "cols, lists named channel and time, lists named row, col and time, a list of "
                "times for each channel (ch1, ch2, ...), or one (frames, rows, columns) stack."
                + " For bit-packed frames, give the array's size."
                * packed
            )
    return TableTagReader(ArrayTable(opener, name, container), hints)


def _open_table(table: Table, hints: Hints) -> AnyReader:
    frames = len(table.labels) > 1 and holds_frames(table)
    return (TableFrameReader if frames else TableTagReader)(table, hints)
