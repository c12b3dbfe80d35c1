"""Text as people save it: the one place where it is decoded and its dialect is found."""

from __future__ import annotations

import codecs
import csv
import io
import logging
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any, BinaryIO

import numpy as np

from mux_core.errors import MuxError

Source = str | os.PathLike[str] | bytes

_SAMPLE_CHARS = 1 << 16
_LONGEST_LINE = 1 << 22
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+\s*[,;\t])|%|//|```|\x1a)")
_BRACKETED = re.compile(r"\s*(?:array\()?\[+([-+\d.,e\s]+)\]+[,)]?\s*")  # a row as Python prints it
_TOTAL = re.compile(r"(grand )?(totals?|sum)\b", re.IGNORECASE)
_MISSING = re.compile(r"|-+|n/?a|null|none|#.*|.*\d.*", re.IGNORECASE)
_GAPS = str.maketrans({"\u00a0": None, "\u202f": None, "\u2009": None, "'": None, "−": "-"})
_BINARY = {"0", "1", "0.0", "1.0", "true", "false"}
_WORDS = {"true": "1", "false": "0", "nan": "nan", "inf": "inf", "-inf": "-inf", "infinity": "inf"}
_NUMBER = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{point}]\d+|\.)?|[{point}]\d+)"
        r"(?:[eE][+-]?\d{1,4})?",
        re.ASCII,
    )
    for point, group in (".,", ",.")
}


def _as_legacy(error: Any) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as Windows-1252, so that a legacy "µs" keeps its meaning."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("photon-mux", _as_legacy)


def open_binary(source: Source) -> BinaryIO:
    """Open a path, or a file's content, for reading."""
    return io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb")


def source_name(source: Source, name: str | None = None) -> str:
    """Return what to call a file in messages."""
    return name or ("the file" if isinstance(source, bytes) else os.path.basename(source))


def text_encoding(head: bytes) -> str | None:
    """Return the encoding of a file that starts with ``head``, or None if it is not text."""
    head = head[:4096]
    encoding = next((name for bom, name in _BOMS if head.startswith(bom)), None)
    if encoding is None:
        even, odd = head[0::2].count(0), head[1::2].count(0)
        wide = max(even, odd) > 0.4 * len(head)
        encoding = "utf-8" if not wide else "utf-16-le" if odd > even else "utf-16-be"
    return None if _CONTROL.search(head.decode(encoding, "photon-mux")) else encoding


def open_text(source: Source, name: str | None = None) -> io.TextIOWrapper[BinaryIO]:
    """Open a text file in whichever encoding and line ends it has."""
    with open_binary(source) as file:
        head = file.read(4096)
    encoding = text_encoding(head)
    if not head:
        raise MuxError(f"{source_name(source, name)} is empty.")
    if encoding is None:
        raise MuxError(f"{source_name(source, name)} is not a text file.")
    return io.TextIOWrapper(open_binary(source), encoding=encoding, errors="photon-mux")


def _split(line: str, separator: str | None) -> list[str]:
    """Cut a line into trimmed cells, without the empty ones at its end."""
    line = line.strip("\n\ufeff")
    if "]" in line and (printed := _BRACKETED.fullmatch(line)):
        line = printed[1]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True), [])
    elif separator is None:
        cells = re.split(r"[ \t]+", line.strip())
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str, decimal: str) -> str | None:
    """Respell a cell as Python spells numbers; None if it is not one."""
    if not cell.isascii() or "'" in cell:
        cell = unicodedata.normalize("NFKC", cell.translate(_GAPS))
    if _NUMBER[decimal].fullmatch(cell):
        return cell.replace(",", "") if decimal == "." else cell.replace(".", "").replace(",", ".")
    return _WORDS.get(cell.lower())


def _numeric(cells: Sequence[str]) -> tuple[int, ...]:
    return tuple(k for k, cell in enumerate(cells) if _number(cell, ".") or _number(cell, ","))


def _find_separator(lines: Sequence[str]) -> str | None:
    def score(separator: str | None) -> float:
        rows = [_split(line[:2000], separator) for line in lines[-50:]]
        # Spaces also part the words of a damaged cell, so they must do clearly better.
        return (1 if separator else 0.9) * sum(
            len(_numeric(row)) / sum(map(bool, row))
            for row in rows
            if len(row) > 1 or (row and separator is None and "," not in row[0])
        )

    return max(("\t", ";", ",", "|", None), key=score)


def _find_decimal(cells: Sequence[str], separator: str | None, name: str) -> str:
    marked = [cell for cell in cells if "," in cell or "." in cell]
    points = sum(_number(cell, ",") is None for cell in marked)
    commas = sum(_number(cell, ".") is None for cell in marked)
    doubtful = next((cell for cell in marked if "," in cell), None)
    if points or commas or doubtful is None:
        return "," if commas > points else "."
    if separator == ";":
        return ","
    raise MuxError(
        f"{name}: the comma in {doubtful!r} could mark decimals or thousands. "
        "Save the file with decimal points and no thousands separators."
    )


def _numbers_the_columns(rows: Sequence[list[str]]) -> bool:
    """Tell whether a first row of 0, 1, 2, ... is a heading, which the rows below it rule out."""
    if len(rows) < 3 or rows[0] != [str(k) for k in range(len(rows[0]))]:
        return False
    if len(rows[0]) != 2:  # frames
        return len(rows[0]) > 2 and {c.lower() for row in rows[1:] for c in row} <= _BINARY
    # Time tags: the second lies much further from the first than from all that follow.
    ends = [[_number(cell, ".") or "0" for cell in row[:2]] for row in (rows[1], rows[-1])]
    second, last = np.array(ends, float)
    return len(rows) > 20 and bool((np.abs(second) > 10 * np.abs(last - second) + 1e5).any())


@dataclass(frozen=True)
class Block:
    """Successive rows of a table: their values, and their text for exact re-reading."""

    values: np.ndarray
    lines: list[str]  # plainly spelled
    separator: str | None
    line_numbers: Sequence[int]
    done: float  # share of the file read so far
    open_ended: bool  # the file ends in this block without a line end


class Table:
    """A table of numbers in a text file, under any titles and headers.

    Attributes
    ----------
    preamble : list of str
        The lines above the first row of numbers.
    labels : list of str
        What the header rows say of each numeric column ("" where there are none).
    other_labels : list of str
        The headings of columns that hold no numbers.
    cut : int or None
        The number of the last line, once `blocks` has found it incomplete and left it out.
    """

    def __init__(self, source: Source, name: str | None = None) -> None:
        self.source, self.name = source, source_name(source, name)
        self.cut: int | None = None
        lines = self._sample()
        body = {k: line for k, line in enumerate(lines) if not _COMMENT.match(line)}
        self.separator = _find_separator([line for line in body.values() if line.strip()])
        rows = {k: row for k, line in body.items() if (row := _split(line, self.separator))}
        numeric = {k: _numeric(row) for k, row in rows.items()}
        filled = [k for k in rows if numeric[k] and 2 * len(numeric[k]) >= sum(map(bool, rows[k]))]
        if not filled:
            raise MuxError(f"{self.name} holds no table of numbers.")
        kinds = Counter(numeric[k] for k in filled)
        self.columns = max(kinds, key=lambda kind: (kinds[kind] * len(kind), len(kind)))
        full = [k for k in filled if numeric[k] == self.columns]
        self._width = max(len(rows[k]) for k in full)
        self._skip = full[0]
        # A damaged first row is data to complain about, not a title to pass over.
        while (k := self._skip - 1) in rows and self._is_damaged(rows[k], numeric[k]):
            self._skip = k
        if self._skip == full[0] and _numbers_the_columns([rows[k] for k in full[:200]]):
            full.pop(0)
            self._skip = full[0]
        self.preamble = [line.strip("\n\ufeff") for line in lines[: self._skip]]
        self.labels = self._find_labels(lines[full[0]].startswith('"'))
        self.first_row = [rows[full[0]][j] for j in self.columns]
        cells = [rows[k][j] for k in full for j in self.columns]
        self._decimal = _find_decimal(cells, self.separator, self.name)

    def _sample(self) -> list[str]:
        lines: list[str] = []
        size = 0
        with open_text(self.source, self.name) as file:
            while size < _SAMPLE_CHARS or (len(lines) < 8 and size < _LONGEST_LINE):
                line = file.readline(_LONGEST_LINE)
                if len(line) == _LONGEST_LINE:
                    raise MuxError(f"{self.name}: line {len(lines) + 1} is too long for a table.")
                if not line:
                    break
                lines.append(line)
                size += len(line)
        return lines

    def _is_damaged(self, row: list[str], numeric: tuple[int, ...]) -> bool:
        if not row[0] and row[1:] == [str(k) for k in range(len(row) - 1)] and len(row) > 2:
            return False  # the header that pandas writes
        words = [cell for k, cell in enumerate(row) if k not in numeric]
        if len(row) != self._width:
            return bool(numeric) and not any(words)
        return bool(numeric) and (
            2 * len(numeric) > len(row) or all(_MISSING.fullmatch(word) for word in words)
        )

    def _find_labels(self, quoted: bool) -> list[str]:
        """Join the header rows (names, units) that stand directly above the numbers."""
        found: list[list[str]] = []
        for line in islice((line for line in reversed(self.preamble) if line.strip()), 3):
            line = line.lstrip("#%/ ")
            if self.separator is None:  # "time (ps)" is one label
                line = re.sub(r"\s+(?=[(\[])|\s+(/)\s+|\s+in\s+", r"_", line)
            splits = (_split(line, separator) for separator in (self.separator, ",", ";", "\t"))
            row = next((row for row in splits if len(row) == self._width), None)
            if row is None and quoted and line.count('"') == 2 * (self._width - 1):
                row = ["", *_split(line, self.separator)]  # R gives its row names no heading
                row += [""] * self._width
            if row is None and self.separator and self.separator in line:
                row = _split(line, self.separator) + [""] * self._width
            if row is None or (found and _numeric(row)):
                break
            found.insert(0, row)
        joined = [" ".join(cells).strip() for cells in zip_longest(*found, fillvalue="")]
        self.other_labels = [
            text for j, text in enumerate(joined) if text and j not in self.columns
        ]
        return [joined[j] if joined else "" for j in self.columns]

    def blocks(self, *, chars: int = 1 << 22, allow_cut: bool = False) -> Iterator[Block]:
        """Yield the rows, about ``chars`` characters at a time."""
        with open_text(self.source, self.name) as file:
            size = file.buffer.seek(0, os.SEEK_END)
            file.seek(0)
            for _ in range(self._skip):
                file.readline()
            first = self._skip + 1
            while text := file.read(chars):
                text += file.readline(_LONGEST_LINE)
                done, open_ended = file.buffer.tell() / size, not text.endswith("\n")
                lines = text.removesuffix("\n").split("\n")
                numbers: Sequence[int] = range(first, first + len(lines))
                first += len(lines)
                separator = self.separator
                plain, values = self._read_plain(text, lines)
                if values is None:
                    plain, numbers = self._respell(lines, numbers, allow_cut and open_ended)
                    if not plain:
                        continue
                    separator, values = None, np.loadtxt(plain, ndmin=2)
                yield Block(values, plain, separator, numbers, done, open_ended)

    def _read_plain(self, text: str, lines: list[str]) -> tuple[list[str], np.ndarray | None]:
        """The fast path, for a block that holds nothing but plain numbers."""
        if not text.strip() or (self._decimal == "," and ("." in text or self.separator == ",")):
            return lines, None
        if self._decimal == ",":
            lines = [line.replace(",", ".") for line in lines]
        try:
            values = np.loadtxt(lines, delimiter=self.separator, comments=None, ndmin=2)
        except ValueError:
            return lines, None
        whole = values.shape == (len(lines), self._width) and self._width == len(self.columns)
        return lines, values if whole else None

    def _respell(
        self, lines: list[str], numbers: Sequence[int], may_be_cut: bool
    ) -> tuple[list[str], list[int]]:
        plain, kept = [], []
        for number, line in zip(numbers, lines, strict=True):
            row = [] if _COMMENT.match(line) else _split(line.split(" #")[0], self.separator)
            if not row or _TOTAL.match(row[0]):
                continue
            cells = [_number(row[j], self._decimal) if j < len(row) else None for j in self.columns]
            if None not in cells and not _numeric(row[self._width :]):
                plain.append(" ".join(cells))  # type: ignore[arg-type]
                kept.append(number)
            elif may_be_cut and number == numbers[-1]:
                self.cut = number
            elif not self.columns[-1] < len(row) <= self._width:
                raise MuxError(
                    f"{self.name}: line {number} has {len(row)} values "
                    f"where the other lines have {self._width}."
                )
            else:
                j = self.columns[cells.index(None)]
                found = f"{row[j][:40]!r} is not a number" if row[j] else "the value is missing"
                raise MuxError(f"{self.name}: line {number}, column {j + 1}: {found}.")
        return plain, kept


def read_matrix(
    source: Source, *, name: str | None = None, max_cells: int | None = None
) -> np.ndarray:
    """Read a matrix of numbers from CSV or text.

    Titles, comments, a header, row labels and the index that pandas writes are passed over.

    Parameters
    ----------
    source : path or bytes
        The file or its content, in UTF-8, UTF-16, UTF-32 or Windows-1252.
    name : str, optional
        What to call the file in messages.
    max_cells : int, optional
        Refuse a larger matrix, without reading the rest of it.

    Returns
    -------
    ndarray
        Two-dimensional, float64. "nan" and "inf" are returned as such.
    """
    table = Table(source, name)
    gaps = sorted(set(range(table.columns[0], table.columns[-1])) - set(table.columns))
    if gaps:
        raise MuxError(f"{table.name}: column {gaps[0] + 1} holds no numbers.")
    parts, cells = [], 0
    for block in table.blocks():
        parts.append(block.values)
        cells += block.values.size
        if max_cells is not None and cells > max_cells:
            raise MuxError(f"{table.name} holds more than the limit of {max_cells:,} values.")
    if not parts:
        raise MuxError(f"{table.name} holds no table of numbers.")
    matrix = np.concatenate(parts)
    counts = matrix[:, 0] - np.arange(len(matrix))
    if not table.labels[0] and any(table.labels) and counts[0] in (0, 1) and np.ptp(counts) == 0:
        return matrix[:, 1:]  # an unnamed first column that counts the rows
    numbered = table.first_row == [str(k) for k in range(matrix.shape[1])]
    if numbered and matrix.shape[1] > 2 and len(matrix) > 1 and not any(table.labels):
        if (matrix[1:] % 1 > 0).any():
            return matrix[1:]  # 0, 1, 2, ... above fractions: column numbers
        if np.ptp(np.diff(matrix[1])):  # and not a ramp
            logging.getLogger("mux_core").warning(
                "The first row of %s is 0, 1, 2, ... and was read as data. If it only numbers "
                "the columns, delete it.",
                table.name,
            )
    return matrix
