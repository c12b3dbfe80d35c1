"""Any wiring as a readout."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.subsets import Subsets
from mux_core.readouts.base import STRETCH_TAGS
from mux_core.readouts.clusters import LONGEST_CLUSTER
from mux_core.readouts.coincident import Coincident
from mux_core.readouts.wired.counting import count_tables
from mux_core.readouts.wired.estimates import WiredCounts
from mux_core.readouts.wired.groups import sort_events
from mux_core.readouts.wired.wires import Wires, subsets_of
from mux_core.stream.stretches import Stretch

_TAGS_A_SOURCE = 8  # so that adding two tables costs little beside counting
_MOST_STRETCH_TAGS = 1 << 21


class AnyWiring(Coincident):
    """A photon fires all the lines of its pixel."""

    @property
    def reach(self) -> int:
        return 2 * int(self._wires.hold.max()) + (LONGEST_CLUSTER + 1) * self._wires.window + 1

    @property
    def stretch_tags(self) -> int:
        return int(
            np.clip(_TAGS_A_SOURCE * len(self._wires.lines), STRETCH_TAGS, _MOST_STRETCH_TAGS)
        )

    def count(self, stretch: Stretch, *, keep_events: bool = False) -> WiredCounts:
        wires = self._wires
        events = sort_events(stretch, wires) if keep_events else None
        tables = count_tables(stretch, wires)
        return WiredCounts(self._subsets, wires, self.timing, stretch.duration, *tables, events)

    def unmeasured(self, silent: Collection[int]) -> Array:
        """Coincidences have waited in vain for the `silent` lines that were not declared."""
        waited = np.isin(self.layout.pixel_lines, list({*silent} - {*self.dead_lines}))
        return self.layout.unmeasured(self.dead_lines) | waited.any(axis=2)

    @cached_property
    def _subsets(self) -> Subsets:
        return subsets_of(self.layout.sources(self.dead_lines))

    @cached_property
    def _wires(self) -> Wires:
        return Wires.of(self._subsets, self.timing)
