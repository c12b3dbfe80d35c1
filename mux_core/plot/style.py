"""How a series is drawn, and numbers as axes show them."""

import math
from typing import NamedTuple

#: Bounds, targets and other guides: readable on white and on near-black.
GUIDE = "#808080"


class Style(NamedTuple):
    """A colour, and a marker and a dash as Bokeh names them."""

    color: str = GUIDE
    marker: str = "circle"
    dash: str = "solid"


_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float) -> str:
    """Return a number of up to four digits, with a power of ten if it is very large or small."""
    if value == 0 or 0.00099999 <= abs(value) < 1e6:
        text = f"{float(f'{value:.4g}'):z,g}"
    else:
        digits, power = f"{value:.2e}".split("e")
        text = f"{float(digits):g}×10{_raised(int(power))}".removeprefix("1×")
    return text.replace("-", "−")


def round_ticks(low: float, high: float, *, log: bool = False, most: int = 5) -> list[float]:
    """Return at most `most` round numbers from `low` to `high`."""
    if log and high > 5 * low:
        powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
        for multiples in ((1, 2, 5), (1, 3), (1,)):
            ticks = [float(f"{k}e{power}") for power in powers for k in multiples]
            ticks = [tick for tick in ticks if 0.9999 * low <= tick <= 1.0001 * high]
            if len(ticks) <= most:
                break
        return ticks[:: math.ceil(len(ticks) / most)]
    unit = 10.0 ** math.floor(math.log10((high - low) / most))
    for step in (k * unit for k in (1, 2, 5, 10, 20)):
        steps = range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)
        if len(steps) <= most:
            break
    return [float(f"{k * step:.12g}") for k in steps]


def bar_ticks(
    low: float, high: float, inches: float, *, log: bool, level: bool
) -> tuple[dict[float, str], str]:
    """Return as many ticks and labels as fit a printed colour bar, and what to add to its title.

    The labels of a `level` bar stand side by side. Where they would leave room for too few, they
    are shortened by a power of ten.
    """
    power = math.floor(math.log10(max(abs(low), abs(high))))
    for most in range(7, 1, -1):
        ticks = round_ticks(low, high, log=log, most=most)
        labels, factor = [number(tick) for tick in ticks], ""
        if log and all(f"{tick:e}".startswith("1.0") for tick in ticks) and len(ticks) > 3:
            labels = [f"10{_raised(round(math.log10(tick)))}" for tick in ticks]
        elif level and not log and inches < 2.5 and max(map(len, labels)) > 4:
            labels = [number(tick / 10**power) for tick in ticks]
            factor = f" (×10{_raised(power)})"
        if len(ticks) * (0.06 * (max(map(len, labels)) + 1) if level else 0.2) <= inches + 0.2:
            break
    return dict(zip(ticks, labels, strict=True)), factor


def _raised(power: int) -> str:
    return str(power).translate(_RAISED)
