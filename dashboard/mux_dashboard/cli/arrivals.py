"""``photon-mux arrivals``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mux_core.errors import MuxError
from mux_dashboard.cli import _recording as shared
from mux_dashboard.cli._common import check_outputs, progress_bar, say, warn


def _file(text: str, *names: str) -> Any:
    return Option(*names, metavar="FILE", help=text, show_default=False)


@shared.with_options(shared.RECORDING_OPTIONS)
def command(
    files: shared.Files,
    output: Annotated[
        Path | None,
        _file(
            "The histograms: .tif or .nc. With no output at all, arrivals.tif.", "--output", "-o"
        ),
    ] = None,
    lifetime: Annotated[Path | None, _file("Fit and save a map of lifetimes: .tif or .nc.")] = None,
    delay: Annotated[Path | None, _file("Fit and save a map of delays.")] = None,
    depth: Annotated[Path | None, _file("Fit and save a map of depths.")] = None,
    response: Annotated[
        Path | None, _file("A recording of the instrument response. Fitted if unset.")
    ] = None,
    bin_width: Annotated[
        str | None,
        Option(metavar="TIME", help="Of the histograms: 50ps. From the jitter if unset."),
    ] = None,
    binning: Annotated[
        int, Option(min=1, metavar="N", help="Add up squares of N×N pixels, for dim data.")
    ] = 1,
    figure: Annotated[
        Path | None, _file("Draw the first map, or else the histogram: .pdf, .svg, .png or .html.")
    ] = None,
    **options: Any,
) -> None:
    """Make each pixel's histogram of arrival times, and maps of lifetime, delay or depth.

    It needs pulsed light with a sync. Ghosts and pile-up are taken out.

    Example: photon-mux arrivals run.ptu --rows 1-32 --cols 33-64 -o cube.tif --lifetime tau.tif
    """
    from mux_core.io.arrivals_file import check_arrivals_path, write_arrivals
    from mux_core.plot.save import check_figure_path, save_figure
    from mux_core.recording import Recording

    asked = {"lifetime": lifetime, "delay": delay, "depth": depth}
    maps = {name: path for name, path in asked.items() if path is not None}
    if response is not None and not maps:
        raise MuxError("--response is for --lifetime, --delay or --depth.")
    output = output or (None if maps else Path("arrivals.tif"))
    for path in filter(None, (output, *maps.values())):
        check_arrivals_path(path)
    if figure is not None:
        check_figure_path(figure)
    outputs = output, *maps.values(), figure, options["save_setup"]
    check_outputs(outputs, [*files, response, *shared.inputs_of(options)])

    with shared.opened(files, options) as recording:
        if response is not None:
            Recording(response, recording.setup)  # a file that cannot be read is refused at once
        with progress_bar("Timing the photons") as progress:
            arrivals = recording.arrivals(bin_width, progress=progress).binned(binning)
        known = response and Recording(response, recording.setup).arrivals()
        found: dict[Path, Any] = {
            path: getattr(arrivals, name)(known) for name, path in maps.items()
        }
        drawn = next(iter(found.values()), arrivals)
        found = ({} if output is None else {output: arrivals}) | found
        for note in dict.fromkeys(note for one in found.values() for note in one.notes):
            say(f"Note: {note}")
        for message in dict.fromkeys(text for one in found.values() for text in one.warnings):
            warn(message)
        for path, one in found.items():
            write_arrivals(path, one)
            print(f"Wrote {path}: {one}.".replace("µ", "u"))
        if figure is not None:
            save_figure(drawn.plot(), figure)
            print(f"Wrote {figure}: the figure.")
