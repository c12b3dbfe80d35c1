"""What a recording holds, and whether it fits the model."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.faulty_lines import name_lines
from mux_core.camera.layout import Layout
from mux_core.durations import format_time
from mux_core.plot.display import html_table
from mux_core.readouts.base import Histogram
from mux_core.recording.proposal import Proposal
from mux_core.stream.channels import format_channels

_VERSION = 1
_FAULTS = {
    "file": "a fault or a guess in reading the file",
    "unmapped": "tags outside the channel map",
    "mixed_map": "rows that fire with rows",
    "unexplained": "tags that the image does not explain",
    "echoes": "echoes",
    "outside": "light outside the image",
    "moved": "delays that have moved",
    "interrupted": "a line that was silent for a time",
    "few_tags": "too few tags",
    "overflow": "an overflow of the tagger",
    "pulsed": "pulsed light with no sync",
    "long_window": "a window longer than the recording",
    "long_gate": "a gate longer than the sync period",
    "short_window": "a window that is too short",
    "uneven_frames": "frames of uneven length",
    "uncalibrated": "a delay that could not be measured",
    "skew": "uncalibrated delays",
    "unpaired": "rows that come without columns",
    "dead_lines": "a dead line",
    "hot_lines": "a hot line",
    "saturated": "saturated lines",
    "blinded": "lines that are mostly blind",
    "empty": "no counts",
    "dead_time": "uncorrected dead time",
    "afterpulsing": "afterpulses",
    "crosstalk": "crosstalk",
    "bunching": "bunched light",
    "antibunching": "antibunched light",
    "drift": "a drifting count rate",
}
_LEDGER = {
    "photons": ("In photons", ""),
    "lone": ("Lone", ", beside a blind line"),
    "echoes": ("Echoes", ""),
    "background": ("Background", ""),
    "unexplained": ("Unexplained", ""),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diagnosis:
    """What `Recording.diagnose` found. What the file or the set-up cannot tell is None.

    Attributes
    ----------
    name, format : str
    channels, unmapped : dict of int to int
        The tags on each channel of the whole file, and on those outside the channel map.
    first_ps, last_ps : int
        The times of the earliest and the latest tag.
    proposal : Proposal
        For time tags with no channel map, what `Recording.find_wiring` gives.
    layout : Layout
    n_frames, lost_frames : int
        The frames, and those left out because the tagger overflowed.
    frame_seconds : float
        How long a frame was open.
    frameless : bool
        Whether these are time tags with no window and no sync.
    seconds : float
        The time that was used.
    rate : float
        Without frames, the photons per second, with dead time made good.
    ledger : dict of str to int
        The tags of the lines by what they were: of ``photons``, ``lone`` beside a blind line,
        ``echoes``, ``background`` or ``unexplained``.
    jitter : float
        The standard deviation of one tag's time, in seconds.
    dead_times, blind_share : ndarray
        For each line, its dead time in seconds and the share of the time for which it was blind,
        or may have been.
    gap_edges, gap_counts : ndarray
        A histogram of the seconds between successive tags of one line, over all lines.
    ppf : float
        Photons per frame that fired both of their lines. With under 100 empty frames, counts on
        one line alone cannot be told apart, and this is an upper limit.
    census : dict of str to int
        As `Frames.census`.
    line_counts : ndarray
        For each line, numbered as in `Layout`, the frames in which it fired, or else its tags.
    dead_lines, hot_lines : tuple of int
    observed, predicted : ndarray, (2, k)
        Frames in which 0, 1, ... rows (first row) and columns (second row) fired, and the
        numbers that independent lines of the same rates would give.
    delay_edges, delay_counts : ndarray
        A histogram of column time minus row time, in seconds, after the delays that were given
        or that `Recording.calibrated` measured.
    aligned_edges, aligned_counts : ndarray
        The same after the delays that were measured in reading, if any were.
    histograms : tuple
        On delay lines, the check's residual and the comb of each bus. Each has a ``title``,
        ``edges`` in seconds and ``counts``.
    warnings : dict of str to str
        What is wrong and what to change, under a short key. Empty for clean data.
    notes : tuple of str
    """

    name: str
    format: str
    channels: dict[int, int] | None = None
    unmapped: dict[int, int] | None = None
    first_ps: int | None = None
    last_ps: int | None = None
    proposal: Proposal | None = None
    layout: Layout | None = None
    n_frames: int | None = None
    lost_frames: int | None = None
    frame_seconds: float | None = None
    frameless: bool = False
    seconds: float | None = None
    rate: float | None = None
    ledger: dict[str, int] | None = None
    jitter: float | None = None
    dead_times: Array | None = None
    blind_share: Array | None = None
    gap_edges: Array | None = None
    gap_counts: Array | None = None
    ppf: float | None = None
    census: dict[str, int] | None = None
    line_counts: Array | None = None
    dead_lines: tuple[int, ...] | None = None
    hot_lines: tuple[int, ...] | None = None
    observed: Array | None = None
    predicted: Array | None = None
    delay_edges: Array | None = None
    delay_counts: Array | None = None
    aligned_edges: Array | None = None
    aligned_counts: Array | None = None
    histograms: tuple[Histogram, ...] | None = None
    warnings: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return what is known as plain values, with a version: ``photon-mux info --json``."""
        plain: dict[str, Any] = {"version": _VERSION}
        for name in (f.name for f in fields(self)):
            value = getattr(self, name)
            if isinstance(value, Layout):
                plain |= {"shape": list(value.shape), "tile": list(value.tile)}
                plain |= {} if value.wiring is None else {"wiring": value.name}
            elif name == "histograms" and value:
                plain[name] = {h.title: [h.edges.tolist(), h.counts.tolist()] for h in value}
            elif isinstance(value, Proposal):
                plain[name] = dict(vars(value))
            elif isinstance(value, np.ndarray):
                plain[name] = value.tolist()
            elif value is not None:
                plain[name] = list(value) if isinstance(value, tuple) else value
        return plain

    def facts(self) -> dict[str, str]:
        """The headline figures, as every front end words them."""
        facts = {"Format": self.format}
        if self.channels is not None:
            facts["Tags"] = f"{sum(self.channels.values()):,}"
            facts["Channels"] = format_channels(list(self.channels)) or "none"
        if self.first_ps is not None and self.last_ps is not None:
            facts["Duration"] = format_time(self.last_ps - self.first_ps)
        if self.layout is not None:
            facts["Array"] = self.layout.describe()
        if self.rate is not None:
            facts["Photons"] = f"{float(f'{self.rate:.4g}'):,.12g} a second"
        if self.jitter is not None:
            facts["Jitter"] = format_time(round(self.jitter * 1e12))
        if self.dead_times is not None:
            times = _between(self.dead_times * 1e12, lambda ps: format_time(float(f"{ps:.3g}")))
            facts["Dead time"] = times if self.dead_times.any() else "none seen"
        if self.blind_share is not None and self.blind_share.any():
            facts["Blind"] = _between(self.blind_share, _percent) + " of the time"
        for kind, count in (ledger := self.ledger or {}).items():
            (label, more), share = _LEDGER[kind], count / max(sum(ledger.values()), 1)
            facts[label] = f"{count:,} tags ({_percent(share)}){more}"
        if self.census is not None:
            length = self.frame_seconds and f" of {format_time(self.frame_seconds * 1e12)}"
            facts["Frames"] = f"{self.n_frames:,}{length or ''}"
            facts["PPF"] = f"{self.ppf:.3g}" + " seen, before correction" * ("Blind" in facts)
            total = sum(self.census.values())
            for kind, count in self.census.items():
                facts[kind.replace("_", "-").capitalize()] = _percent(count / total)
        if self.layout is not None and self.line_counts is not None:
            for kind, lines in (("Dead", self.dead_lines), ("Hot", self.hot_lines)):
                facts[f"{kind} lines"] = name_lines(self.layout, lines) if lines else "none"
        return facts

    def delay_histogram(self) -> tuple[Array, Array] | None:
        """Internal: the edges and counts of column minus row, as the image is made from them."""
        for pair in (
            (self.aligned_edges, self.aligned_counts),
            (self.delay_edges, self.delay_counts),
        ):
            if (
                pair[0] is not None
                and pair[1] is not None
                and pair[1].any()
                and not self.histograms
            ):
                return pair[0], pair[1]
        return None

    def verdict(self) -> str:
        """Return one sentence that says whether the recording fits the model."""
        if self.warnings:
            faults = " and ".join(_FAULTS.get(key, "a fault") for key in list(self.warnings)[:2])
            more = len(self.warnings) - 2
            faults = f"{faults.replace(' and ', ', ', 1)} and {more} more" if more > 0 else faults
            return f"The checks found {faults}."
        if self.line_counts is None:
            return "The tags can be checked once there is a channel map."
        return f"The {'tags' if self.frameless else 'frames'} fit the model."

    def plot(self) -> Any:
        """Return a HoloViews layout of the counts on each line and of the histograms."""
        from mux_core.recording.diagnostics.figures import diagnosis_figure

        return diagnosis_figure(self)

    def __repr__(self) -> str:
        lines = [self.name, *(f"  {name:<13}{value}" for name, value in self.facts().items())]
        lines += [f"Note: {note}" for note in self.notes]
        lines += [self.proposal.note] if self.proposal else []
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings.values()])

    def _repr_html_(self) -> str:
        said = {"Notes": " ".join(self.notes), "Warnings": " ".join(self.warnings.values())}
        return html_table(self.name, self.facts() | {k: text for k, text in said.items() if text})


def _percent(share: float) -> str:
    return f"{share:.1%}" if share == 0 or share >= 1e-3 else f"{100 * share:.1g}%"


def _between(values: Array, write: Callable[[float], str]) -> str:
    values = values[values > 0] if values.any() else values
    return " to ".join(dict.fromkeys((write(values.min()), write(values.max()))))
