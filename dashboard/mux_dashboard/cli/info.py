"""``photon-mux info``."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mux_dashboard.cli import _recording as shared
from mux_dashboard.cli._common import check_outputs, progress_bar

if TYPE_CHECKING:
    from mux_core.recording import Diagnosis

_WIDTH, _BAR, _MOST_LISTED, _HISTOGRAM_ROWS = 80, 40, 256, 15


@shared.with_options(shared.RECORDING_OPTIONS)
def command(
    files: shared.Files,
    as_json: Annotated[bool, Option("--json", help="Print everything as JSON.")] = False,
    sweep: Annotated[
        bool, Option("--sweep", help="A spot moves over the array: find the order of its lines.")
    ] = False,
    **options: Any,
) -> None:
    """Say what a recording holds, and whether it fits the model.

    Time tags with no set-up give the counts on each channel, and the channel map that their
    coincidences imply. Add a channel map for the rest.

    Example: photon-mux info run.ptu --rows 1-32 --cols 33-64
    """
    check_outputs([options["save_setup"]], [*files, *shared.inputs_of(options)])
    with shared.opened(files, options) as recording:
        with progress_bar("Reading") as progress:
            found = recording.diagnose(progress=progress)
            if sweep:
                found = replace(found, proposal=recording.find_wiring(sweep=True))
        if as_json:
            print(json.dumps(found.to_dict() | {"setup": recording.setup.to_dict()}))
        else:
            for line in _report(found, recording.setup.delays):
                print("".join(letter if letter.isprintable() else "?" for letter in line))


def _report(found: "Diagnosis", delays: Mapping[int, float]) -> Iterator[str]:
    yield found.name
    for name, value in found.facts().items():
        yield from _wrapped(f"  {name:<13}", value)
    if found.line_counts is not None:
        title = "Tags on each {}" if found.frameless else "Frames in which each {} fired"
        yield from _by_line(found, title, found.line_counts, ",")
    elif found.channels:
        yield from _grid("Tags on each channel", {k: f"{n:,}" for k, n in found.channels.items()})
    if found.blind_share is not None and found.blind_share.any():
        yield from _by_line(
            found, "Share of the time that each {} was blind", found.blind_share, ".1%"
        )
    if delays:
        yield from _grid(
            "Delay of each channel, ns", {k: f"{t * 1e9:.3f}" for k, t in delays.items()}
        )
    for own in (found.histograms or ())[:1]:
        yield from _histogram(f"{own.title}, ns", own.edges, own.counts, "z8.2f")
    if pairs := found.delay_histogram():
        title = "Row-column pairs by column time minus row time, ns"
        yield from _histogram(title, *pairs, "z8.2f")
    if found.gap_counts is not None and (seen := found.gap_counts.nonzero()[0]).size:
        title, first = "Gaps between the tags of one line, ns", max(0, seen[0] - 4)
        edges, counts = found.gap_edges, found.gap_counts[first : seen[-1] + 1]
        style = "8,.0f" if edges is not None and edges[first] > 1e-8 else "8,.2f"
        yield from _histogram(title, edges if edges is None else edges[first:], counts, style)
    if found.observed is not None:
        yield from _fired_lines(found.observed, found.predicted)
    yield ""
    for note in found.notes:
        yield from _wrapped("Note: ", note)
    for warning in found.warnings.values():
        yield from _wrapped("Warning: ", warning)
    if found.proposal is not None:
        yield from _wrapped("Wiring: ", found.proposal.note)
    if found.proposal is not None and (settings := found.proposal.settings):
        yield "To use that map, add: " + " ".join(map(_as_option, settings.items()))
    elif found.layout is None:
        yield "To check the tags, add options such as --rows 1-32 --cols 33-64."
    elif not found.warnings:
        yield found.verdict()


def _as_option(setting: tuple[str, Any]) -> str:
    return "--{} {}".format(setting[0].replace("_", "-"), setting[1])


def _by_line(found: "Diagnosis", title: str, values: Any, style: str) -> Iterator[str]:
    assert found.layout is not None
    sizes = {axis: int(sizes.sum()) for axis, sizes in found.layout.axes.items()}
    for axis, size in (sizes or {"line": len(values)}).items():
        own, values = values[:size], values[size:]
        yield from _grid(title.format(axis), {k: format(v, style) for k, v in enumerate(own)})


def _wrapped(lead: str, text: str) -> list[str]:
    indent = " " * len(lead)
    return textwrap.wrap(text, _WIDTH, initial_indent=lead, subsequent_indent=indent)


def _grid(title: str, values: Mapping[int, str]) -> Iterator[str]:
    listed = list(values.items())[:_MOST_LISTED]
    left, right = (max(len(str(pair[k])) for pair in listed) for k in (0, 1))
    cells = [f"  {key:>{left}}: {value:>{right}}" for key, value in listed]
    across = max(1, _WIDTH // len(cells[0]))
    yield from ("", title)
    yield from ("".join(cells[k : k + across]) for k in range(0, len(cells), across))
    if len(values) > len(listed):
        yield f"  and {len(values) - len(listed):,} more, which --json lists"


def _histogram(title: str, edges: Any, counts: Any, style: str) -> Iterator[str]:
    step = max(1, len(counts) // _HISTOGRAM_ROWS)
    firsts: Sequence[int] = range(len(counts) % step // 2, len(counts) - step + 1, step)
    sums = [int(counts[k : k + step].sum()) for k in firsts]
    yield from ("", title)
    for k, count in zip(firsts, sums, strict=True):
        bar = "#" * round(_BAR * count / max(1, *sums))
        yield f"  {(edges[k] + edges[k + step]) / 2 * 1e9:{style}} {count:>10,} {bar}".rstrip()


def _fired_lines(observed: Any, predicted: Any) -> Iterator[str]:
    yield from ("", "Frames by the number of lines that fired")
    yield f"  {'lines':>5}" + "".join(
        f"{t:>16}" for t in ("rows", "predicted", "columns", "predicted")
    )
    for k in range(observed.shape[1]):
        counts = observed[0, k], predicted[0, k], observed[1, k], predicted[1, k]
        if max(counts) >= 0.5:
            yield f"  {k:>5}" + "".join(f"{count:>16,.0f}" for count in counts)
