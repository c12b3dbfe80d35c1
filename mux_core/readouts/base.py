"""What every readout offers. Nothing downstream asks which one it has.

    Readout.measure ─ Readout.count ─ Counts + Counts ─ Estimate ─ Estimate.resolve ─ Photons

Times are in picoseconds.
"""

import copy
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.moves import Moves
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing
from mux_core.data.evidence import Evidence
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress
from mux_core.readouts.at_once import AtOnce
from mux_core.readouts.pulsed import Candidates, Cells
from mux_core.stream.setup import TIMING, Setup
from mux_core.stream.stretches import Stretch

GLANCE = 50_000  # tags that are enough to tell whether the light is pulsed
STRETCH_TAGS = 1 << 17  # which then stay in the processor's cache


class NoLight(MuxError):
    """A sample shows no photons to calibrate on. A later, brighter one may."""


@dataclass(frozen=True)
class Measurement:
    """What a sample of tags showed."""

    setup: Setup  # with all that a pass needs
    assumed: tuple[str, ...] = ()  # its settings that there were too few tags to measure
    notes: tuple[str, ...] = ()
    warnings: dict[str, str] = field(default_factory=dict)
    for_stretches: dict[str, Any] = field(default_factory=dict)  # settings that frames go without
    dark: bool = False  # there is a sync, and the sample showed no light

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

    def __add__(self, other: "Estimate") -> "Estimate":
        """Return the photons of both. Their exposures count by their photons."""
        a, b = (max(np.nansum(each.flux), 1) for each in (self, other))

        def both(name: str, combine: Callable[[Any, Any], Any]) -> Any:
            ours, theirs = getattr(self, name), getattr(other, name)
            return None if ours is None or theirs is None else combine(ours, theirs)

        return Estimate(
            self.flux + other.flux,
            self.variance + other.variance,
            both("exposure", lambda x, y: (a * x + b * y) / (a + b)),
            both("evidence", Evidence.plus),
            both("background", np.add),
            iterations=max(self.iterations, other.iterations),
            converged=self.converged and other.converged,
            notes=(self if a > b else other).notes,
            warnings=tuple(dict.fromkeys(self.warnings + other.warnings)),
        )

    def scaled(self, gain: Array) -> "Estimate":
        """Return the estimate of pixels that could be seen for `gain` times less of the time."""
        raw = self.evidence
        return replace(
            self,
            flux=self.flux * gain,
            variance=self.variance * gain**2,
            exposure=None if self.exposure is None else self.exposure / gain,
            evidence=raw and Evidence(raw.estimate * gain, raw.floor * gain**2, raw.gain * gain),
        )


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts of a time, between `edges` in seconds."""

    title: str
    quantity: str
    edges: Array
    counts: Array


@dataclass(frozen=True)
class Fault:
    """Why a `share` of some tags is left over although they are related."""

    key: str
    message: str  # the cause, and what to do
    share: float


class Extent(NamedTuple):
    """How long before and after a listed photon its tags may lie."""

    before: int
    after: int
    lossy: bool = False  # some photons on live lines are not listed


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

    @property
    def histograms(self) -> tuple[Histogram, ...]:
        """What shows how well the tags keep to this kind of camera's calibration."""
        return ()

    @property
    def bunching(self) -> float:
        """How many times more often than in steady light two photons fall in one pair window."""
        return 1.0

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
        self._identity = uuid.uuid4().int  # which it keeps on its way to a worker and back

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Readout) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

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
    def extent(self) -> Extent:
        """Where the tags of a photon lie."""
        return Extent(self.timing.pair_window, self.timing.pair_window)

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

    # The rest is what the ledger asks of a readout. The tags that it hands over have no margins.

    @abstractmethod
    def in_photons(self, tags: Stretch) -> Array:
        """Tell which tags are of a photon that all its lines saw. It is asked of every tag."""

    @abstractmethod
    def fault(self, setup: Setup, tags: Stretch, paired: Array) -> Fault | None:
        """Test the tags that are not `paired`. Noise and blind lines are no fault."""

    def moves(self, tags: Stretch, paired: Array) -> Moves:
        """Return the lines whose delay has moved, if that can be told without `measure`."""
        return {}

    def narrowed(self, tags: Stretch) -> Self | None:
        """Return this readout with a narrower window, if moving delays may have widened it."""
        return None

    def with_shared_dead_times(self, tags: Stretch, paired: Array) -> Self:
        """Return this readout, or one with the dead times of the pixels or of the whole array."""
        return self

    def with_timing(self, timing: Timing) -> Self:
        """Return another readout of this camera."""
        if timing is self.timing:
            other = copy.copy(self)
            vars(other).update(_identity=uuid.uuid4().int)
            return other
        return type(self)(self.layout, timing, self.dead_lines)

    def measure_again(
        self, last: Measurement, sample: Stretch, *, name: str, cancel: threading.Event | None
    ) -> Measurement:
        """Measure afresh all that was not given, on tags with the `last` delays taken off."""
        again = [key for key in TIMING if key in (*last.setup.measured, *last.assumed)]
        return self.measure(
            last.setup.replace(**dict.fromkeys(again)), sample, name=name, cancel=cancel
        )

    # For pulsed light. As they stand, these serve where a photon fires its lines all at once.

    def candidates(self, stretch: Stretch) -> Candidates:
        """Return the photons that may have given the tags of a stretch and its margins."""
        return self._at_once.candidates(stretch)

    def exposure(self, stretch: Stretch, cells: Cells) -> Array:
        """Return in how many pulses a photon would have been a whole candidate, or a partial one.

        The axes are those two states, the pixels, and the cells of phase.
        """
        return self._at_once.exposure(stretch, cells)

    @cached_property
    def _at_once(self) -> AtOnce:
        return AtOnce.of(self.layout.sources(self.dead_lines), self.timing)
