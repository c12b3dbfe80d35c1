"""An image of time tags that are handed over as they arrive."""

from decimal import Decimal
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.files.text import Source
from mux_core.io.recordings.axis import Unordered
from mux_core.io.recordings.base import Tags, settle_unit
from mux_core.io.recordings.swabian import SwabianEvents
from mux_core.recording.characterisation.array import dark_and_flat
from mux_core.recording.live.stream import Stream
from mux_core.recording.survey import hints_of
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Duration, Setup, as_setup


class Live:
    """An image that grows as a tagger hands over its tags, in constant memory.

    It is the ``pairwise`` image that `Recording` would give for the tags so far, however they
    were cut into chunks. What the set-up lacks of delays, jitter and dead times is measured on the
    first tags, and the image's `notes` say so meanwhile. Any thread may call any method.

    Parameters
    ----------
    setup, start, stop, name, **settings
        As in `Recording`. The channel map is needed.
    calibration : Characterisation or path, optional
        Its dark and flat correct the image.

    Examples
    --------
    >>> from mux_core import simulate_tags
    >>> tags = simulate_tags([[0.1, 0.8], [0.5, 0.2]], 100_000, window="100ns", rng=0)
    >>> live = Live(rows="1-2", cols="3-4")
    >>> for chunk in np.array_split(tags, 10):
    ...     live.add(chunk["channel"], chunk["time_ps"])
    >>> (live.image().rate / 1e6).round()
    array([[1., 8.],
           [5., 2.]])
    """

    def __init__(
        self,
        setup: Setup | Source | None = None,
        *,
        start: Duration | None = None,
        stop: Duration | None = None,
        name: str | None = None,
        calibration: Any = None,
        **settings: Any,
    ) -> None:
        setup, self._name = as_setup(setup, **settings), name or "the live data"
        settle_unit(Decimal(1), hints_of(setup).unit, "Live.add")
        #: Internal: what the dashboard looks at.
        self.stream = Stream(setup, Range.between(start, stop))
        self.stream.corrections = dark_and_flat(calibration)
        self._reader, self._latest = _Handed(self._name), None

    _latest: int | None

    @property
    def setup(self) -> Setup:
        """The settings in use. After the calibration it holds what was measured, to be saved."""
        return self.stream.setup

    @property
    def seconds_behind(self) -> float:
        """How much longer `add` has lately taken than its tags lasted: 0 while it keeps up."""
        return self.stream.behind

    def add(
        self, channels: ArrayLike, times_ps: ArrayLike, *, event_types: ArrayLike | None = None
    ) -> None:
        """Take the next tags. A tag may come up to 10 ms later than its time.

        Parameters
        ----------
        channels, times_ps : array_like
            The channel and the time in picoseconds of each tag, of any number type. They are
            copied, so the caller may use its buffers again.
        event_types : array_like, optional
            Swabian's ``getEventTypes()``, so that an overflow does not count as darkness.
        """
        stream = self.stream
        with stream.locked():
            began = perf_counter()
            tags = self._reader.tags(channels, times_ps, event_types)
            try:
                stream.add(self._reader, self._reader.axis.push(tags))
            except Unordered as error:
                cause = str(error).partition(". ")[0]
                stream.fault = MuxError(f"{cause}. If the tagger was started again, call reset().")
                raise stream.fault from None
            if tags.times.size:
                latest = int(tags.times[-1])
                lasted = (latest - (tags.times[0] if self._latest is None else self._latest)) / 1e12
                spent, self._latest = perf_counter() - began, latest
                stream.behind = max(0.0, float(stream.behind + spent - lasted))

    def image(self, last: Duration | None = None) -> Result:
        """Return the image of all tags so far, with its error bars.

        Before any tag has come, every pixel is unmeasured.

        Parameters
        ----------
        last : time, optional
            Show only this much of the recent past, as ``"500ms"`` or in seconds. It is rounded by
            up to 10 ms or about a twentieth, and `Result.rate` allows for that.
        """
        return self.stream.glance(last).image

    def reset(self) -> None:
        """Start a new image, whose times may begin anywhere.

        The calibration is kept, unless there was too little light for it.
        """
        with self.stream.locked():
            self.stream.restart(self.stream.calibration())
            self._reader, self._latest = _Handed(self._name), None

    def __repr__(self) -> str:
        return f"<Live: {self.stream.layout.describe()}>"


class _Handed(SwabianEvents):
    """Checks and copies what a vendor's program gives."""

    def tags(self, channels: ArrayLike, times: ArrayLike, kinds: ArrayLike | None) -> Tags:
        given = {"channels": channels, "times_ps": times}
        given |= {} if kinds is None else {"event_types": kinds}
        columns = [_column(values, name) for name, values in given.items()]
        if len({column.size for column in columns}) > 1:
            sizes = (f"{c.size:,} {name}" for c, name in zip(columns, given, strict=True))
            raise MuxError(f"Each tag needs one of each, but there are {', '.join(sizes)}.")
        numbers = range(self.axis.pushed + 1, self.axis.pushed + 1 + columns[0].size)
        return self.events(columns[0], columns[1], None if kinds is None else columns[2], numbers)


def _column(values: Any, name: str) -> Array:
    try:
        column = np.array(values, ndmin=1)
    except (TypeError, ValueError):
        column = np.array([None])
    if column.dtype.kind not in "iuf" or column.size != max(column.shape):
        if not column.size:
            return np.empty(0, np.int64)
        raise MuxError(f"{name} must be a list or a one-dimensional array of numbers.")
    if column.dtype == np.float32 and name == "times_ps":
        raise MuxError("times_ps is of type float32, which cannot hold a time to the picosecond.")
    return column.ravel()
