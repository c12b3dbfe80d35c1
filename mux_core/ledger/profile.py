"""How many tags each line gave and how many were of photons, which tells when anything changes."""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel

SLICES = 16  # of a block, at whose edges a change is sought
_SIGMAS = 5.0
_SAME_RATE, _SAME_SHARE = 0.1, 0.01  # of a line, and of its tags that are left over
_SAME_TOTAL = 0.01  # of the rate of all lines
_SAME_BLINDNESS = 0.015  # share of the time


@dataclass(frozen=True, eq=False)
class Profile:
    """The tags of each line that were `left` over and that were `paired`, in `duration`."""

    left: Array
    paired: Array
    duration: int
    crowding: float  # how often a line's photons follow each other closely, which shows a dead time

    @property
    def tags(self) -> Array:
        return self.left + self.paired

    def is_like(self, other: "Profile") -> bool:
        """Tell whether no line, nor all together, differs in its rate or in its left-over share.

        An `other` of far fewer tags is too noisy to tell.
        """
        if self.tags.sum() > 2 * other.tags.sum():
            return False
        a, b, left_a, left_b = (
            np.append(x, x.sum()) for x in (self.tags, other.tags, self.left, other.left)
        )
        share = (left_a + left_b + 1) / (a + b + 2)
        noise = np.sqrt(2 * share * (1 - share) * (1 / a.clip(1) + 1 / b.clip(1)))
        differs = np.abs(left_a / a.clip(1) - left_b / b.clip(1)) > _SAME_SHARE + _SIGMAS * noise
        rates = other.tags / other.duration
        change = a[-1] / self.duration - rates.sum()
        if abs(change) > rates.sum() * (_SAME_TOTAL + 2 * _SIGMAS / np.sqrt(min(a[-1], b[-1]) + 1)):
            return False
        return not (differs & (a * b > 0)).any() and self._rates_within(other, _SAME_RATE * rates)

    def is_as_blind(self, other: "Profile", hold_off: Array) -> bool:
        """Tell whether each line is blind for the same share of the time."""
        return self._rates_within(other, _SAME_BLINDNESS / np.maximum(hold_off, 1))

    def _rates_within(self, other: "Profile", allowed: Array) -> bool:
        rate = (self.tags + other.tags + 1) / (self.duration + other.duration)
        noise = np.sqrt(rate * (1 / self.duration + 1 / other.duration))
        change = np.abs(self.tags / self.duration - other.tags / other.duration)
        return bool((change <= allowed + _SIGMAS * noise).all())


def tally(lines: Array, paired: Array, n_lines: int) -> Array:
    """Return the (slices, lines, 2) tags, left over and paired, of equal runs of them."""
    table = np.zeros((SLICES, n_lines, 2), np.int64)
    _tally(lines.view(np.uint32), paired.view(np.uint8), table.reshape(SLICES, -1))
    return table


@kernel
def _tally(lines: Array, paired: Array, table: Array) -> None:
    for part in range(SLICES):
        counts = table[part]
        first, last = lines.size * part // SLICES, lines.size * (part + 1) // SLICES
        for k in range(np.uint64(first), np.uint64(last)):
            counts[np.uint32(2) * lines[k] + paired[k]] += 1
