"""What every readout offers. Nothing downstream asks which one it has.

    Readout.measure ─ Readout.count ─ Counts + Counts ─ Estimate ─ Estimate.resolve ─ Photons

Times are in picoseconds.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing
from mux_core.data.evidence import Evidence
from mux_core.execution.parallel import Progress
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Stretch

GLANCE = 50_000  # tags that are enough to tell whether the light is pulsed
STRETCH_TAGS = 1 << 17  # which then stay in the processor's cache


@dataclass(frozen=True)
class Measurement:
    """What a sample of tags showed."""

    setup: Setup  # with all that a pass needs
    assumed: tuple[str, ...] = ()  # its settings that there were too few tags to measure
    notes: tuple[str, ...] = ()
    warnings: dict[str, str] = field(default_factory=dict)
    for_stretches: dict[str, Any] = field(default_factory=dict)  # settings that frames go without

    @property
    def timed(self) -> Setup:
        """The set-up for stretches, which with a sync needs more than frames do."""
        return self.setup.replace(**self.for_stretches)

    @property
    def worth_keeping(self) -> Setup:
        """The set-up without what was only assumed, which another recording may measure."""
        return self.setup.replace(**dict.fromkeys(self.assumed))


@dataclass(frozen=True, eq=False)
class Photons:
    """Where photons may have landed. Tags that allow several places give an entry for each."""

    pixels: Array  # row × the number of columns + column
    times: Array
    probabilities: Array  # that there was a photon at this place and time
    more: dict[str, Array] = field(default_factory=dict)  # the readout's own columns

    @classmethod
    def joined(cls, parts: Sequence["Photons"]) -> "Photons":
        """Return the entries of all the parts, of which there must be at least one."""
        columns = zip(*((p.pixels, p.times, p.probabilities) for p in parts), strict=True)
        pixels, times, probabilities = map(np.concatenate, columns)
        more = {name: np.concatenate([p.more[name] for p in parts]) for name in parts[0].more}
        return cls(pixels, times, probabilities, more)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The photons that fell on each pixel in the time of some `Counts`, as (m, n) maps.

    Attributes
    ----------
    flux, variance : ndarray
        A closed form's flux is unbiased, and so may be negative.
    exposure : ndarray or None
        The share of the time for which each pixel could be seen, if that was allowed for.
    evidence : Evidence or None
        The closed form and its noise, from which a prior starts.
    background : ndarray or None
        The tags on each line that no photon gave.
    resolve : callable or None
        Lists the photons of a stretch under this image. Each is in the stretch that holds its time.
    """

    flux: Array
    variance: Array
    exposure: Array | None = None
    evidence: Evidence | None = None
    background: Array | None = None
    iterations: int = 0
    converged: bool = True
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    resolve: Callable[[Stretch], Photons] | None = None


class Counts(ABC):
    """What stretches of tags add up to. It does not depend on where they were cut."""

    duration: int

    @abstractmethod
    def __add__(self, other: Self) -> Self: ...

    @property
    @abstractmethod
    def tags(self) -> Array:
        """The number of tags on each line."""

    @property
    @abstractmethod
    def paired(self) -> Array:
        """The number of coincidences that each line took part in."""

    @property
    @abstractmethod
    def blind_share(self) -> Array:
        """The share of the time for which each line was blind, or may have been."""

    @property
    def nbytes(self) -> int:
        """The memory of the events that were kept, which grows with the tags."""
        return 0

    def without_events(self) -> Self:
        """Return these counts without what only the likelihood needs."""
        return self

    @property
    def variation(self) -> float:
        """The variance of the brightness over its mean squared, if the readout can tell."""
        return 0.0

    def blindness(self, cancel: threading.Event | None) -> str | None:
        """Tell whether lines or pixels go blind, if the events show it."""
        return None

    @abstractmethod
    def coincidence(self) -> Estimate:
        """Count as a script would, and correct nothing."""

    @abstractmethod
    def closed_form(self) -> Estimate:
        """Take off what chance gives, and make good the dead time."""

    @abstractmethod
    def likelihood(self, progress: Progress | None, cancel: threading.Event | None) -> Estimate:
        """Return the image that makes the events most likely, with its `resolve`."""


class Readout(ABC):
    """A kind of camera, with its timing: which lines a place fires, and how late.

    It never changes, so threads may share it.
    """

    def __init__(self, layout: Layout, timing: Timing, dead_lines: Iterable[int] = ()) -> None:
        self.layout, self.timing, self.dead_lines = layout, timing, tuple(sorted(dead_lines))

    @classmethod
    def of(cls, setup: Setup) -> Self:
        """Return the readout of a set-up that `measure` has completed."""
        layout = setup.layout
        return cls(layout, Timing(**setup.timing(layout)), setup.dead_lines(layout))

    @classmethod
    @abstractmethod
    def tags_wanted(cls, setup: Setup, period: float | None) -> int:
        """Return how many tags `measure` would like to see; 0 if the set-up needs nothing."""

    @classmethod
    @abstractmethod
    def measure(
        cls,
        setup: Setup,
        sample: Stretch,
        period: float | None = None,
        *,
        name: str,
        delays: bool = False,
        cancel: threading.Event | None = None,
    ) -> Measurement:
        """Measure what `setup` lacks, on a sample from which its delays have been taken.

        `period` is that of T3 data, and `name` is for messages. With `delays`, the delays are
        measured in any case, and it is an error if they cannot be. The sample has a period of its
        own if the light rises and falls with the sync.
        """

    @property
    @abstractmethod
    def reach(self) -> int:
        """The margin that a stretch needs."""

    @property
    def stretch_tags(self) -> int:
        """How many tags are best counted at a time."""
        return STRETCH_TAGS

    @abstractmethod
    def count(self, stretch: Stretch, *, keep_events: bool = False) -> Counts:
        """Return the counts of a stretch, and with `keep_events` what the likelihood needs."""

    def unmeasured(self, silent: Collection[int]) -> Array:
        """Return the (m, n) mask of pixels that cannot be measured if these lines are dead too."""
        return self.layout.unmeasured(tuple(sorted({*self.dead_lines, *silent})))
