"""The photons of a recording, as its pass goes on."""

import os
import threading
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress
from mux_core.io.photons_file import write_photons
from mux_core.recording.pulsed import fitted_portions, gate_of, pulse_period
from mux_core.recording.source import Source
from mux_core.sums import photons
from mux_core.sums.arrivals import pulsed_photons
from mux_core.sums.photons import Columns, Portion, portions_of


def photon_columns(
    source: Source, progress: Progress | None, cancel: threading.Event | None
) -> Iterator[Columns]:
    """Yield the photons in order of time, a portion at a time."""
    if not source.has_tags:
        raise MuxError(
            f"{source.reader.name} holds frames, and only time tags have photons' times."
        )
    period = pulse_period(source, cancel)
    if period and source.measured(cancel).setup.sync_marks != "reference" and not source.frameless:
        gate = gate_of(source)
        for columns in map(pulsed_photons, fitted_portions(source, progress, cancel)):
            inside = (
                slice(None) if gate is None else (columns["phase_ps"] - gate[0]) % period < gate[1]
            )
            yield {name: values[inside] for name, values in columns.items()}
    elif period or source.frameless:
        for portion in portions_of(source.sums(Portion.of, progress, cancel), photons.PORTION_TAGS):
            yield from portion.result(cancel)
    else:
        raise MuxError(
            "Photons are listed from tags that have no window, or a sync with a steady period."
        )


def stream_photons(
    source: Source,
    path: str | os.PathLike[str],
    about: Callable[[], dict[str, Any]],
    progress: Progress | None,
    cancel: threading.Event | None,
) -> int:
    """Write the photons, and return their number. `about` is asked once the file is surveyed."""
    portions, sizes = photon_columns(source, progress, cancel), []
    waiting = [next(portions)]

    def counted() -> Iterator[Columns]:
        while waiting:
            sizes.append(waiting[0]["row"].size)
            yield waiting.pop()
            waiting.extend(islice(portions, 1))

    survey = source.surveyed()
    facts = {"shape": survey.scan.layout.shape, "seconds": survey.total.seconds}
    write_photons(path, counted(), facts | about())
    return sum(sizes)
