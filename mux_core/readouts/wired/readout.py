"""Any wiring as a readout."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from mux_core.arguments import Array
from mux_core.readouts.coincident import Coincident
from mux_core.readouts.wired.counting import Wires, count_tables, lag_span
from mux_core.readouts.wired.estimates import WiredCounts
from mux_core.stream.stretches import Stretch


class AnyWiring(Coincident):
    """A photon fires all the lines of its pixel."""

    @property
    def reach(self) -> int:
        return 2 * int(self._wires.hold.max()) + self.timing.pair_window + lag_span(self.timing)

    def count(self, stretch: Stretch, *, keep_events: bool = False) -> WiredCounts:
        tables = count_tables(stretch, self._wires, self.timing)
        return WiredCounts(self.layout, self.timing, self.dead_lines, stretch.duration, *tables)

    def unmeasured(self, silent: Collection[int]) -> Array:
        """Coincidences have waited in vain for the `silent` lines that were not declared."""
        waited = np.isin(self.layout.pixel_lines, list({*silent} - {*self.dead_lines}))
        return self.layout.unmeasured(self.dead_lines) | waited.any(axis=2)

    @cached_property
    def _wires(self) -> Wires:
        return Wires.of(self.layout.sources(self.dead_lines), self.timing)
