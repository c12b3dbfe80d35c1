"""Decimal numbers with every digit, as Unix time to a picosecond needs and a float cannot keep."""

from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel

_LINE_END, _TAB, _SPACE, _MINUS, _PLUS, _POINT, _ZERO, _E = b"\n\t -+.0e"
_TENTH, _FULL = 10**17, 2**63 // 10


def read_decimals(text: str, separator: str | None, shape: tuple[int, int]) -> Array | None:
    """Return a table's whole parts, and its fractions in units of 1e-18.

    None means that it has another shape, or holds anything but plain numbers below 2**63.
    """
    parts = np.zeros((2, *shape), np.int64)
    data = np.frombuffer(f"{text}\n".encode(), np.uint8)
    return parts if _read(data, ord(separator or " "), parts[0], parts[1]) else None


@kernel
def _read(data: Array, separator: int, wholes: Array, fractions: Array) -> bool:
    row = column = digits = whole = fraction = power = power_sign = 0
    sign, weight = 1, -1
    for byte in data:
        digit: Any = np.int64(byte) - _ZERO
        if 0 <= digit <= 9 and power < 100 and (whole < _FULL or weight >= 0 or power_sign):
            digits += 1
            if power_sign:
                power = 10 * power + digit
            elif weight < 0:
                whole = 10 * whole + digit
            else:
                fraction, weight = fraction + weight * digit, weight // 10
        elif byte == _LINE_END or byte == separator or (byte == _TAB and separator == _SPACE):  # noqa: SIM109
            for _ in range(power):
                if power_sign < 0:
                    whole, fraction = whole // 10, fraction // 10 + whole % 10 * _TENTH
                elif whole < _FULL:
                    whole, fraction = 10 * whole + fraction // _TENTH, fraction % _TENTH * 10
                else:
                    return False
            if digits and row < wholes.shape[0] and column < wholes.shape[1]:
                wholes[row, column], fractions[row, column] = sign * whole, sign * fraction
                column += 1
            elif digits or separator != _SPACE or sign < 0 or weight >= 0 or power_sign:
                return False
            if byte == _LINE_END and column:
                if column < wholes.shape[1]:
                    return False
                row, column = row + 1, 0
            digits, whole, fraction, power, power_sign, sign, weight = 0, 0, 0, 0, 0, 1, -1
        elif byte == _POINT and weight < 0 and not power_sign:
            weight = _TENTH
        elif byte | 32 == _E and digits and not power_sign:
            digits, power_sign = 0, 1
        elif byte == _MINUS and power_sign > 0 and not digits:
            power_sign = -1
        elif byte == _MINUS and sign > 0 > weight and not (digits or power_sign):
            sign = -1
        elif byte != _PLUS or digits:
            return False
    return row == wholes.shape[0]


@kernel
def put_digits(data: Array, plain: Array, filled: Array) -> tuple[int, int]:
    """Give each 7 of `plain` the next digit of `data`, and drop each 7 + 128 with its digit.

    Return the length that is left, and how many lines are not empty. `filled` gets their indices.
    """
    source = size = line = count = start = 0
    for byte in plain:
        if byte & 127 == _ZERO + 7:
            while source < data.size - 1 and not _ZERO <= data[source] <= _ZERO + 9:
                source += 1
            plain[size] = data[source]
            size, source = size + (byte < 128), min(source + 1, data.size - 1)
        else:
            plain[size] = byte
            size += 1
            if byte == _LINE_END:
                filled[count] = line
                line, count, start = line + 1, count + (size - start > 1), size
    return size, count
