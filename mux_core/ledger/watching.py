"""The ledger of pulsed light that is being cut into frames, which have no times to check."""

from collections import deque
from collections.abc import Iterator

from mux_core.io.recordings.base import Tags
from mux_core.ledger.auditor import Auditor
from mux_core.stream.ordering import Sorter
from mux_core.stream.pulse_clock import PulseClock
from mux_core.stream.ranges import Range
from mux_core.stream.stretches import Slicer, Stretch


class Watcher:
    """Shows an auditor the tags that become frames. Its repairs do not reach those frames."""

    def __init__(self, auditor: Auditor, span: Range, period: float | None) -> None:
        setup, self._auditor = auditor.measurement.setup, auditor
        self._sorter = Sorter(setup, period, framed=False)
        self._slicer = Slicer(span, auditor.reach, 0, PulseClock.of(setup, period, gated=False))

    def add(self, tags: Tags) -> None:
        self._show(self._slicer.add(*self._sorter.add(tags)))

    def finish(self) -> None:
        self._show(self._slicer.add(*self._sorter.finish()))
        self._show(self._slicer.finish())
        deque(self._auditor.finish(), 0)

    def _show(self, stretches: Iterator[tuple[int, Stretch]]) -> None:
        for step, stretch in stretches:
            deque(self._auditor.add(step, stretch), 0)
