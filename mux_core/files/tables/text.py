"""A table of numbers in a text file, under any titles and headers."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, zip_longest

import numpy as np

from mux_core.arguments import Array
from mux_core.errors import MuxError
from mux_core.files.content import File, NoData
from mux_core.files.tables.base import Block, Table, every_so_many
from mux_core.files.tables.cells import find_decimal, find_separator, number, numeric, split
from mux_core.files.tables.labels import (
    CHANNEL_PREFIX,
    LETTERED,
    channel_number,
    label_unit,
    preamble_unit,
    role,
)
from mux_core.files.tables.respelling import DROPPED, BadLine, Respeller, pattern_of
from mux_core.files.text import text_decoder

_SAMPLE_BYTES = 1 << 16
_LONGEST_LINE = 1 << 22
_BLOCK_BYTES = 1 << 19
_COMMENT = re.compile(
    r"\s*(#(?!N/A|[A-Z/\d]+[!?]|#+\s*[,;\t])|%|//|```|\x1a"
    r"|(\d+[\s,;]+)?(OFL|MAR)\b[-*\da-f\s,;]*$)"  # PicoQuant's overflows and markers
)
_TOTAL = re.compile(r"(grand )?(totals?|sum)\b", re.IGNORECASE)
_MISSING = re.compile(r"|-+|n/?a|null|none|#.*|.*\d.*", re.IGNORECASE)
_BINARY = {"0", "1", "0.0", "1.0", "true", "false"}
_PREFIX = re.compile(rf"\b{CHANNEL_PREFIX}(?=\d)", re.IGNORECASE)
_LETTER = re.compile(rf"""(?<![^\s,;|"])(?:(?i:{LETTERED})|([A-Z]))(?![^\s,;|"])""")
_TIME_ALONE = re.compile(r"\W*\d[-+\d.,e]*\W*")
_LETTER_BASE = 6  # a letter is spelled with two digits below 7, which stands for any digit
_HEX_CHANNEL = re.compile(r"(?<= CHN) +([0-9a-f]{1,2})(?= )")


class TextTable(Table):
    """With `recording`, a cut last line is left out, and a cell such as CH1 or chA is its number.

    With `blank`, cells may be empty or missing at the end of a row, and have that value.
    """

    format, row_name = "text", "line"

    def __init__(self, file: File, *, recording: bool = False, blank: float | None = None) -> None:
        self._blank = blank
        self._file, self.name, self._recording = file, file.name, recording
        lines = self._first_lines()
        body = {
            k: line for k, line in enumerate(lines) if line.strip() and not _COMMENT.match(line)
        }
        last = list(body.values())[-50:]
        # PicoQuant writes channels in hexadecimal, which only a letter among them proves.
        self._hex = recording and any(re.match(r" *\d+ CHN +\d?[a-f] ", line) for line in lines)
        self._prefixed = (
            recording
            and 2 * sum(bool(_PREFIX.search(line) or " CHN " in line) for line in last)
            >= len(last)
            > 1
        )
        self._lettered = recording and _have_letters(last)
        body = {k: self._bare(line) for k, line in body.items()}
        self._separator = find_separator(list(body.values()))
        rows = {k: row for k, line in body.items() if (row := split(line, self._separator))}
        if blank is not None:
            width = max(map(len, rows.values()), default=0)
            rows = {
                k: _filled(row, width) if len(numeric(row)) == sum(map(bool, row)) else row
                for k, row in rows.items()
            }
        places = {k: numeric(row) for k, row in rows.items()}
        filled = [k for k in rows if places[k] and 2 * len(places[k]) >= sum(map(bool, rows[k]))]
        if not filled:
            raise NoData(f"{self.name} holds no table of numbers.")
        kinds = Counter(places[k] for k in filled)
        self.places = max(kinds, key=lambda kind: (kinds[kind] * len(kind), len(kind)))
        full = [k for k in filled if places[k] == self.places]
        self._width = max(len(rows[k]) for k in full)
        self._skip = full[0]
        # A damaged first row is data to complain about, not a title to pass over.
        while (k := self._skip - 1) in rows and (
            self._is_damaged(rows[k], places[k])
            or (recording and _is_headed(rows[k], rows.get(k - 1, [])))
        ):
            self._skip = k
        self._numbering = None
        self._coded = (1, 16) if self._hex else None  # a column, and the base of its digits
        if self._lettered:
            cells = split(_LETTER.sub("@", lines[full[-1]], 1), self._separator)
            if "@" not in cells:
                raise MuxError(f"{self.name} writes its channels both as numbers and as letters.")
            self._coded = self.places.index(cells.index("@")), _LETTER_BASE
        self.numbered = rows[self._skip] == [str(k) for k in range(self._width)]
        if self.numbered or rows[self._skip] == ["1", "2"]:
            heading, sure = _are_under_a_heading([rows[k] for k in full[1:200]], recording)
            if not sure:
                self.doubt = (
                    f"Line {self._skip + 1} of {self.name} is {', '.join(rows[self._skip])} and "
                    f"was taken as {'a header, not a tag' if heading else 'a tag, not a header'}. "
                    "To be sure, head the columns channel and time."
                )
            if heading:
                self._numbering, self.numbered = lines[full.pop(0)].strip("\ufeff"), False
                self._skip = full[0]
        self.preamble = [line.strip("\ufeff") for line in lines[: self._skip]]
        labels = dict(enumerate(self._find_labels(lines[full[0]].startswith('"'))))
        self.labels = [labels.pop(j, "") for j in self.places]
        self.words = {
            label: [cell for k in full for cell in rows[k][j : j + 1]]
            for j, label in labels.items()
            if label
        }
        self.unit = preamble_unit(self.preamble)
        cells = [rows[k][j] for k in full for j in self.places]
        self._decimal = find_decimal(cells, self._separator, self.name)
        values = [number(cell, self._decimal) or "nan" for cell in cells]
        self.sample = self._in_decimal(np.array(values, float).reshape(len(full), -1).T)
        self._whole = all(value.lstrip("+-").isdecimal() for value in values)
        if file.growing and len(full) < 8 and not any(self.labels):
            raise MuxError(f"{self.name} has too few lines yet to tell its columns apart.")

    def _first_lines(self) -> list[str]:
        for size in (_SAMPLE_BYTES, 8 * _SAMPLE_BYTES, 4 * _LONGEST_LINE):
            head = self._file.head(size)
            ends = len(head) < size and not self._file.growing
            lines = text_decoder(head, self.name).decode(head, ends).split("\n")
            if len(head) < size or len(lines) > 8:
                break
        self._check_length(max(lines, key=len))
        return lines if ends else lines[:-1]

    def _check_length(self, line: str) -> None:
        if len(line) >= _LONGEST_LINE:
            raise MuxError(f"{self.name} has a line that is too long for a table.")

    def _bare(self, line: str) -> str:
        if self._hex:  # each hexadecimal digit becomes two decimal ones, until `_in_decimal`
            line = _HEX_CHANNEL.sub(lambda m: " " + "".join(f"{int(d, 16):02}" for d in m[1]), line)
        if self._lettered and (
            re.search(r"\d", line) or "time" not in map(role, re.split(r"\W", line))
        ):
            line = _LETTER.sub(_spell_letter, line, 1)
        return _PREFIX.sub("", line) if self._prefixed else line

    def _in_decimal(self, columns: Array) -> Array:
        if self._coded:
            k, base = self._coded
            columns[k] -= columns[k] // 100 * (100 - base)
        return columns

    def _is_damaged(self, row: list[str], places: tuple[int, ...]) -> bool:
        counting = ([str(k + first) for k in range(len(row) - 1)] for first in (0, 1))
        if not row[0] and len(row) > 2 and row[1:] in counting:
            return False  # the header that pandas or a spreadsheet writes
        words = [cell for k, cell in enumerate(row) if k not in places]
        if len(row) != self._width:
            return bool(places) and not any(words)
        return bool(places) and (
            2 * len(places) > len(row) or all(_MISSING.fullmatch(word) for word in words)
        )

    def _find_labels(self, quoted: bool) -> list[str]:
        """Join the header rows (names, units) that stand directly above the numbers."""
        found: list[list[str]] = []
        above = (
            line
            for line in reversed(self.preamble)
            if line.strip() and not re.search(r"\b(OFL|MAR)\b", line)
        )
        for line in islice(above, 3):
            line = line.lstrip("#%/ ")
            if self._separator is None:  # "time (ps)" is one label
                line = re.sub(r"\s+(?=[(\[])|\s+(/)\s+|\s+in\s+", r"_", line)
            splits = (split(line, separator) for separator in (self._separator, ",", ";", "\t"))
            row = next((row for row in splits if len(row) == self._width), None)
            if row is None and quoted and line.count('"') == 2 * (self._width - 1):
                row = ["", *split(line, self._separator)]  # R gives its row names no heading
                row += [""] * self._width
            if row is None and len(names := split(line, self._separator)) == len(self.places) > 2:
                named = dict(zip(self.places, names, strict=True))  # a column of words has no name
                row = [named.get(j, "") for j in range(self._width)]
            if row is None and self._separator and self._separator in line:
                row = split(line, self._separator) + [""] * self._width
            if row is None or (found and numeric(row)):
                break
            if found and any(map(role, found[0])) and any(not label_unit(c) for c in row if c):
                break  # a title
            found.insert(0, row)
        return [" ".join(cells).strip() for cells in zip_longest(*found, fillvalue="")]

    def _texts(self, size: int, at: int) -> Iterator[tuple[str, float]]:
        """Yield whole lines, and last what follows the last line end."""
        decoder, rest = text_decoder(self._file.head(4096), self.name), ""
        if at:
            decoder.decode(self._file.head(4))  # a byte-order mark
        for piece, done in self._file.pieces(size, at):
            text, end, rest = (rest + decoder.decode(piece)).rpartition("\n")
            self._check_length(rest)
            if end or not piece:
                yield text + end, done
        if rest := rest + decoder.decode(b"", final=True):
            yield rest, 1.0

    def positions(self) -> range:
        """These are bytes. The line in which one lies is passed over."""
        return every_so_many(self._file.length)

    def name_from(self, at: int) -> str:
        return self.name + f" (counted from byte {at:,})" * bool(at)

    def blocks(self, size: int, at: int = 0) -> Iterator[Block]:
        name, skip = self.name_from(at), 1 if at else self._skip
        count, plain = 0, self._width == len(self.places) and not (self._prefixed or self._coded)
        headers = {pattern_of(line) for line in self.preamble if line and line != self._numbering}
        respeller = Respeller(partial(self._spell, headers))
        for text, done in self._texts(min(_BLOCK_BYTES, 4 * size), at):
            if count < skip:
                *above, text = text.split("\n", skip - count)
                count += len(above)
            open_ended = bool(text) and not text.endswith("\n")
            numbers: range | Array = range(count + 1, count + 1 + text.count("\n") + open_ended)
            first, count = count + 1, count + len(numbers)
            if open_ended and self._file.cut:
                break
            if self._numbering:  # as where files were joined
                text = ("\n" + text).replace(f"\n{self._numbering}\n", "\n\n")[1:]
            text, parsed = text.removesuffix("\n"), None
            if plain and text.strip():
                if self._decimal == "." or not ("." in text or self._separator == ","):
                    parsed = self._parse(text.replace(self._decimal, "."), len(numbers), tidy=True)
                plain = parsed is not None  # a file that is untidy once tends to stay so
            if parsed is None:
                try:
                    spelled, filled = respeller.respell(text)
                except BadLine as bad:
                    if open_ended and self._recording:
                        self.cut = True
                        break
                    fault = self._fault(text.split("\n")[bad.args[0]])
                    raise MuxError(f"{name}: line {first + bad.args[0]}{fault}.") from None
                numbers, parsed = first + filled, self._parse(spelled, len(filled), tidy=False)
            assert parsed is not None
            values, digits = parsed
            if self._blank is not None:
                values[np.isnan(values)] = self._blank
            exact = {} if digits is None else dict(enumerate(digits.transpose(2, 0, 1)))
            yield Block(self._in_decimal(values.T), numbers, done, open_ended, exact)
        self.cut |= self._file.cut

    def _parse(self, text: str, count: int, *, tidy: bool) -> tuple[Array, Array | None] | None:
        """Return the values of `count` lines of plain numbers, and their digits."""
        shape, separator = (count, len(self.places)), self._separator if tidy else None
        if not count:
            return np.empty(shape), None
        if self._recording and not (tidy and self._whole and "." not in text):
            from mux_core.files.tables.decimals import read_decimals

            if (digits := read_decimals(text, separator, shape)) is not None:
                return digits[0] + digits[1] / 1e18 if digits[1].any() else digits[0], digits
            if tidy:
                return None  # once respelled, they may do
        lines = text.split("\n")
        for dtype in (np.int64, float) if self._whole and self._recording else (float,):
            try:
                values = np.loadtxt(lines, dtype, None, separator, ndmin=2)
            except (ValueError, OverflowError, DeprecationWarning):
                continue
            return (values, None) if values.shape == shape else None
        return None

    def _cells(self, line: str) -> tuple[list[str], list[str | None]]:
        row = (
            [] if _COMMENT.match(line) else split(self._bare(line.split(" #")[0]), self._separator)
        )
        if self._blank is not None and row:
            row = _filled(row, self._width)
        return row, [number(row[j], self._decimal) if j < len(row) else None for j in self.places]

    def _spell(self, headers: set[str], pattern: str) -> str | None:
        """Return the plain spelling of a pattern, as a `Respeller` needs it."""
        line, spelled = pattern.replace("\ufeff", ""), ""
        # Where files were joined, a header comes again, perhaps with no line end before it.
        if line in headers or _is_title(line, headers):
            line = ""
        elif glued := [h for h in headers if line.endswith(h) and h.lstrip('"')[:1].isalpha()]:
            line = line.removesuffix(max(glued, key=len))
        row, cells = self._cells(line)
        if row and not _TOTAL.match(row[0]):
            if None in cells or numeric(row[self._width :]):
                return None
            kept = dict(zip(self.places, cells, strict=True))
            parts = (
                f"{kept[j]} " if j in kept else DROPPED * cell.count("7")
                for j, cell in enumerate(row)
            )
            spelled = "".join(parts)
        spare = pattern.count("7") - spelled.count("7") - spelled.count(DROPPED)
        return spelled + DROPPED * spare if spare >= 0 else None

    def _fault(self, line: str) -> str:
        row, cells = self._cells(line)
        if not numeric(row) and any(map(role, row)):
            return " is a header unlike the first. Give the joined files one by one"
        if not self.places[-1] < len(row) <= self._width:
            values = "1 value" if len(row) == 1 else f"{len(row)} values"
            return f" has {values} where the other lines have {self._width}"
        j = self.places[cells.index(None) if None in cells else 0]
        return f", column {j + 1}: " + (
            f"{row[j][:40]!r} is not a number" if row[j] else "the value is missing"
        )


def _have_letters(lines: Sequence[str]) -> bool:
    """Tell whether lines give channels as chA or, beside nothing but a time, as A, B and so on."""
    found = [m for m in map(_LETTER.search, lines) if m and m[0] != "CHN"]  # that is PicoQuant's
    bare = [m[0] for m in found if _TIME_ALONE.fullmatch(m.string.replace(m[0], "", 1))]
    return 2 * max(sum(bool(m[1]) for m in found), len(bare) * (len(set(bare)) > 1)) > len(lines)


def _spell_letter(found: re.Match[str]) -> str:
    return "{}0{}".format(*divmod(channel_number(found[1] or found[2]), _LETTER_BASE))


def _filled(row: list[str], width: int) -> list[str]:
    return [cell or "nan" for cell in row + [""] * (width - len(row))]


def _is_headed(row: list[str], above: list[str]) -> bool:
    """Tell whether a row is data, as the header above it and the cell under "time" show."""
    timed = [k for k, label in enumerate(above) if role(label) == "time"]
    if not timed or len(above) != len(row) or any(map(label_unit, row)):
        return False
    return bool(numeric([row[timed[0]]]) or re.fullmatch(r"(?i)n/?a|null|#.*", row[timed[0]]))


def _is_title(line: str, headers: set[str]) -> bool:
    """Tell whether a line starts as a title did, and names no columns and no unit."""
    word = re.match(r"[^\W\d]{3,}", line)
    if not word or role(word[0]) == "channel" or label_unit(line) or role(line) == "channel":
        return False
    return any(header.startswith(word[0]) for header in headers) and len(word[0]) < len(line)


def _are_under_a_heading(rows: Sequence[list[str]], recording: bool) -> tuple[bool, bool]:
    """Tell whether a row of 0, 1, 2, ... above these is a header, and whether that is sure."""
    binary = {cell.lower() for row in rows for cell in row} <= _BINARY
    if len(rows) < 2 or len(rows[0]) != 2 or binary:  # frames
        return len(rows) > 1 and len(rows[0]) > 2 and binary, True
    # Time tags: the first lies much further from 0 than from all that follow.
    first, last = np.array(
        [[number(c, ".") or "0.5" for c in row[:2]] for row in (rows[0], rows[-1])], float
    )
    far = len(rows) >= 20 and bool((np.abs(first) > 10 * np.abs(last - first) + 1e5).any())
    return far or (recording and bool(np.abs(first).max() > 1000 or (first % 1).any())), far
