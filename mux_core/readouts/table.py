"""The one place that knows which readouts there are."""

from mux_core.readouts.base import Readout
from mux_core.readouts.delay_lines.readout import DelayLines
from mux_core.readouts.row_column.readout import RowsAndColumns
from mux_core.readouts.wired.readout import AnyWiring
from mux_core.stream.setup import Setup


def readout_for(setup: Setup) -> type[Readout]:
    """Return the kind of camera that a set-up describes."""
    if setup.col_bus:
        return DelayLines
    return RowsAndColumns if setup.layout.wiring is None else AnyWiring
