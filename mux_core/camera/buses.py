"""Cameras whose columns tap one delay line and whose rows tap another. Times are in picoseconds.

Lines 0 and 1 are the ends of the column bus, 2 and 3 those of the row bus, and 4 is the plate. A
photon's *place* on a bus is the first end's time less the second's. Its *check* is the column
bus's mid-time less the row bus's, which is constant but for a *walk* with the place.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NoReturn

import numpy as np

from mux_core.arguments import Array, as_count
from mux_core.camera.layout import MAX_SIDE, Layout, Size, as_size
from mux_core.durations import format_time, picoseconds
from mux_core.errors import MuxError

PLATE = 4
WALK_DEGREE = 4
TAIL_WIDTH = 3  # of the check's tail, over that of its core
LONGEST_TRANSIT = 5_000_000

_LONGEST_TIME = 2e8
_LINE_NAMES = (
    "the first end of the column bus",
    "the second end of the column bus",
    "the first end of the row bus",
    "the second end of the row bus",
    "the plate",
)


class BusLayout(Layout):
    """A delay-line camera, on which every pixel fires all the 2, 4 or 5 lines."""

    def __init__(self, shape: Size, n_lines: int) -> None:
        shape = as_size(shape, "shape")
        if n_lines == 2 and shape[0] not in (1, shape[1]):
            raise MuxError("A single delay line gives one row, not {}×{} pixels.".format(*shape))
        shape = (1, shape[1]) if n_lines == 2 else shape
        lines = np.broadcast_to(np.arange(n_lines), (*shape, n_lines))
        vars(self).update(
            shape=shape, tile=shape, wiring=lines, name="delay_lines", _digest=bytes([n_lines])
        )
        vars(self).update(axes={}, _load=np.full(n_lines, shape[0] * shape[1]))

    def __reduce__(self) -> tuple[Any, ...]:
        return BusLayout, (self.shape, self.n_lines)

    @property
    def warnings(self) -> tuple[str, ...]:
        return ()

    def line_name(self, line: int) -> str:
        return _LINE_NAMES[as_count(line, "line", most=self.n_lines - 1)]

    def describe(self) -> str:
        lines = "one delay line" if self.n_lines == 2 else "two delay lines"
        return "{}×{} on {}".format(*self.shape, lines)

    def sources(self, dead_lines: tuple[int, ...] = ()) -> NoReturn:
        raise MuxError("A delay-line camera has no frames: only times tell its pixels apart.")

    def line_kinds(self) -> Array:
        return np.arange(self.n_lines)

    def unmeasured(self, dead_lines: tuple[int, ...] = ()) -> Array:
        return np.full(self.shape, any(line != PLATE for line in dead_lines))


@dataclass(frozen=True)
class Buses:
    """What calibration finds out about delay lines, beyond their transit and dead times.

    Attributes
    ----------
    lit_ps
        The least and the greatest place that was lit, on the column bus and then the row bus.
    loss, noise_per_s
        For each line, the chance that it misses a photon while live, and its tags from no photon.
    col_taps_ps, row_taps_ps
        The place of each tap; empty on a continuous line.
    check_ps, check_width_ps, check_tail
        The check's centre, the standard deviation of its core, and the share in its wider tail.
    walk_ps
        Entry 5i + j multiplies xⁱyʲ, where x and y run from −1 to 1 over the lit places.
    plate_ps, plate_width_ps
        The column bus's mid-time less the plate's time, and its standard deviation.
    blocking_ps
        How long a photon blocks the whole of both buses.
    period_ps
        The period of the light, or 0 if it has none.
    """

    lit_ps: tuple[float, ...]
    loss: tuple[float, ...]
    noise_per_s: tuple[float, ...]
    col_taps_ps: tuple[float, ...] = ()
    row_taps_ps: tuple[float, ...] = ()
    check_ps: float = 0.0
    check_width_ps: float = 1.0
    check_tail: float = 0.0
    walk_ps: tuple[float, ...] = ()
    plate_ps: float = 0.0
    plate_width_ps: float = 1.0
    blocking_ps: float = 0.0
    period_ps: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value, single = getattr(self, field.name), field.type is float
            listed: Any = [value] if single else [math.nan] if isinstance(value, str) else value
            try:
                numbers = [float(f"{float(number):.9g}") for number in listed]
            except (TypeError, ValueError):
                numbers = [math.nan]
            most = _LONGEST_TIME if field.name.endswith("_ps") else 1e12
            self._require(field.name, all(abs(number) <= most for number in numbers))
            object.__setattr__(self, field.name, numbers[0] if single else tuple(numbers))
        n_lines, lit = len(self.loss), self.lit_ps
        self._require("loss", n_lines in (2, 4, 5) and all(0 <= p < 1 for p in self.loss))
        self._require(
            "noise_per_s", len(self.noise_per_s) == n_lines and min(self.noise_per_s) >= 0
        )
        self._require("lit_ps", len(lit) == min(n_lines, 4) and (np.diff(lit)[::2] > 0).all())
        for name in ("col_taps_ps", "row_taps_ps"):
            taps = getattr(self, name)
            self._require(name, 1 != len(taps) <= MAX_SIDE and (np.diff(taps) > 0).all())
        self._require("walk_ps", len(self.walk_ps) in (0, (WALK_DEGREE + 1) ** 2))
        self._require("check_tail", 0 <= self.check_tail < 1)
        for name in ("check_width_ps", "plate_width_ps"):
            self._require(name, 0 < getattr(self, name) < LONGEST_TRANSIT)
        for name in ("blocking_ps", "period_ps"):
            self._require(name, getattr(self, name) >= 0)

    def _require(self, name: str, valid: Any) -> None:
        if not valid:
            raise MuxError(
                f"buses: {name} cannot be {str(getattr(self, name))[:60]}. Leave buses out of the "
                "set-up to have them measured again."
            )

    @classmethod
    def of(cls, value: Any) -> "Buses | None":
        """Return the buses that `to_dict` described."""
        if value is None or isinstance(value, Buses):
            return value
        names = [field.name for field in fields(cls)]
        if not isinstance(value, Mapping) or not {*names[:3]} <= value.keys() <= {*names}:
            raise MuxError(
                f"buses must be a table of {', '.join(names)}; the first three at least."
            )
        return cls(**value)

    def to_dict(self) -> dict[str, Any]:
        """Return the values that are not defaults."""
        values = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    @property
    def taps(self) -> tuple[tuple[float, ...], ...]:
        """The taps of the column bus, and of the row bus if there is one."""
        return (self.col_taps_ps, self.row_taps_ps)[: len(self.lit_ps) // 2]

    def share_within(self, window: float) -> float:
        """Return the share of the photons whose check is off by at most `window`."""
        z = window / self.check_width_ps / math.sqrt(2)
        return (1 - self.check_tail) * math.erf(z) + self.check_tail * math.erf(z / TAIL_WIDTH)


def as_transit(value: Any) -> float | tuple[float, float] | None:
    """Return one transit in seconds, or the row bus's and the column bus's if they differ."""
    if value is None:
        return None
    if isinstance(value, str):
        value = re.split(r"(?<=[a-z])\s*[,;x×]\s*", value)
    times = [
        picoseconds(time, "The transit") for time in (value if np.iterable(value) else [value])
    ]
    if len(times) not in (1, 2) or not all(0 < time <= LONGEST_TRANSIT for time in times):
        raise MuxError(
            f"The transit must be above 0 and at most {format_time(LONGEST_TRANSIT)}: one time, or "
            f"the row bus's and the column bus's, not {value!r}."
        )
    return times[0] / 1e12 if times[0] == times[-1] else (times[0] / 1e12, times[1] / 1e12)


def pixel_places(taps: tuple[float, ...], transit: float, n_pixels: int) -> tuple[Array, Array]:
    """Return the edges of the pixels along a bus, and their taps if each has one.

    Further pixels than taps continue the comb, so that it lies as nearly about zero as it can.
    """
    if not taps or n_pixels < len(taps):
        centre = (taps[0] + taps[-1]) / 2 if taps else 0
        return centre + np.linspace(-transit, transit, n_pixels + 1), np.empty(0)
    pitch, extra = (taps[-1] - taps[0]) / (len(taps) - 1), n_pixels - len(taps)
    before = int(np.clip(round((extra + (taps[0] + taps[-1]) / pitch) / 2), 0, extra))
    earlier, later = np.arange(-before - 1, 0), np.arange(1, extra - before + 2)
    comb = np.concatenate([taps[0] + pitch * earlier, taps, taps[-1] + pitch * later])
    return (comb[:-1] + comb[1:]) / 2, comb[1:-1]
