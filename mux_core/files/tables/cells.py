"""The cells of a line of text: what parts them, and how their numbers are spelled."""

import csv
import re
import unicodedata
from collections.abc import Sequence

from mux_core.errors import MuxError

_BRACKETED = re.compile(r"\s*(?:array\()?\[+([-+\d.,e\s]+)\]+[,)]?\s*")  # a row as Python prints it
_GAPS = str.maketrans({"\u00a0": None, "\u202f": None, "\u2009": None, "'": None, "−": "-"})
_WORDS = {"true": "1", "false": "0", "nan": "nan", "inf": "inf", "-inf": "-inf", "infinity": "inf"}
_NUMBER = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{point}]\d+|\.)?|[{point}]\d+)"
        r"(?:[eE][+-]?\d{1,4})?",
        re.ASCII,
    )
    for point, group in (".,", ",.")
}


def split(line: str, separator: str | None) -> list[str]:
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


def number(cell: str, decimal: str) -> str | None:
    """Respell a cell as Python spells numbers; None if it is not one."""
    if cell.isascii() and cell.isdecimal():
        return cell
    if not cell.isascii() or "'" in cell:
        cell = unicodedata.normalize("NFKC", cell.translate(_GAPS))
    if _NUMBER[decimal].fullmatch(cell):
        return cell.replace(",", "") if decimal == "." else cell.replace(".", "").replace(",", ".")
    return _WORDS.get(cell.lower())


def numeric(cells: Sequence[str]) -> tuple[int, ...]:
    """Return the places of the cells that are numbers, with either decimal mark."""
    return tuple(k for k, cell in enumerate(cells) if number(cell, ".") or number(cell, ","))


def find_separator(lines: Sequence[str]) -> str | None:
    """Return the character that parts these lines best into numbers; None for spaces."""

    def score(separator: str | None) -> float:
        rows = [split(line[:2000], separator) for line in lines[-50:]]
        # Spaces also part the words of a damaged cell, so they must do clearly better.
        return (1 if separator else 0.9) * sum(
            len(numeric(row)) / sum(map(bool, row))
            for row, line in zip(rows, lines[-50:], strict=True)
            if len(row) > 1 or (row and (separator in line if separator else "," not in row[0]))
        )

    return max(("\t", ";", ",", "|", None), key=score)


def find_decimal(cells: Sequence[str], separator: str | None, name: str) -> str:
    """Return the decimal mark of these numbers."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    points = sum(number(cell, ",") is None for cell in marked)
    commas = sum(number(cell, ".") is None for cell in marked)
    doubtful = next((cell for cell in marked if "," in cell), None)
    hundreds = any(len(cell) == 3 and cell.isdecimal() for cell in cells)
    if separator == ";" and hundreds and len(marked) > 2 and not (points or commas or doubtful):
        raise MuxError(
            f"{name}: the point in {marked[0]!r} could mark decimals or thousands. "
            "Save the file with no thousands separators, and with commas between the columns."
        )
    if points or commas or doubtful is None:
        return "," if commas > points else "."
    if separator == ";":
        return ","
    raise MuxError(
        f"{name}: the comma in {doubtful!r} could mark decimals or thousands. "
        "Save the file with decimal points and no thousands separators."
    )
