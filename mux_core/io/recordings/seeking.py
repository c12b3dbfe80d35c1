"""Finding a time in a file of tags, without reading what comes before it."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from mux_core.io.recordings.axis import SLACK

MOST_POSITIONS = 1 << 16  # that are listed one by one
# Where a file's order is tested. They are uneven, so that no wrap of a counter keeps step.
_PROBES = [(k / 24) ** 1.3 for k in range(25)]

Probe = Callable[[Any], int]  # the time of the tags just after a position


@dataclass(frozen=True)
class Index:
    """Where reading can begin in a file. It can be pickled, and given to another reader of it."""

    first: int  # picoseconds, on the clock of the reader's chunks
    last: int
    positions: Sequence[Any]  # which only the file's reader understands

    def before(self, time: int, probe: Probe) -> Any:
        """Return a position after which lie all the tags from `time` on."""
        return self.positions[bisect_left(self.positions, time - SLACK, 1, key=probe) - 1]


def runs_forward(positions: Sequence[Any], probe: Probe) -> bool:
    """Tell whether the clock never wraps or starts again, as far as some probes show.

    They lie closest at the beginning, where a short first run would otherwise be passed over.
    """
    last = len(positions) - 1
    chosen = {round(share * last) for share in _PROBES} | {2**k for k in range(last.bit_length())}
    return all(a <= b for a, b in pairwise(probe(positions[k]) for k in sorted(chosen)))
