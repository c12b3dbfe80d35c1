"""``photon-mux watch``."""

import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mux_core.errors import MuxError
from mux_dashboard.cli import _recording as shared
from mux_dashboard.cli._common import check_outputs, say, warn

if TYPE_CHECKING:
    from mux_core.recording.live.stream import Stream


@shared.with_options(shared.SETUP_OPTIONS | shared.CALIBRATION)
def command(
    file: Annotated[
        Path,
        Argument(
            metavar="FILE", help="A PTU, Swabian, qutools or text file. It need not exist yet."
        ),
    ],
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="Keep an image here: .tif, .npy, .png, .csv."
        ),
    ] = None,
    every: Annotated[str, Option(metavar="TIME", help="How often to write it.")] = "2s",
    last: Annotated[
        str | None, Option(metavar="TIME", help="Write only the recent past: 10s. All if unset.")
    ] = None,
    port: Annotated[
        int | None,
        Option(min=0, max=65535, metavar="N", help="[default: the first free port from 5006]"),
    ] = None,
    browser: Annotated[bool, Option(help="Open the live view in a browser.")] = True,
    **options: Any,
) -> None:
    """Show a live image of a file that a tagger is still writing.

    The file is never locked or changed. Ctrl+C writes the image once more, and stops.

    Example: photon-mux watch run.ptu --rows 1-32 --cols 33-64 -o image.tif
    """
    from mux_core.io.results import check_result_path
    from mux_core.recording.characterisation.array import dark_and_flat
    from mux_core.recording.live.feeds import FileFeed
    from mux_core.recording.live.stream import as_seconds
    from mux_core.stream.setup import as_setup

    if output is None and last is not None:
        raise MuxError("--last is for the image of --output. The live view has its own setting.")
    if output is not None:
        check_result_path(output)
        check_outputs([output], [file, options["setup"], *shared.inputs_of(options)])
        if output.resolve() == file.resolve():
            raise MuxError(f"{output} is the file to follow. Choose another name for the output.")
    interval, seconds = as_seconds(every, "--every"), as_seconds(last, "--last")
    with shared.naming_options():
        feed = FileFeed(file, as_setup(shared.setup_of(options), **shared.settings_of(options)))
    feed.stream.corrections = dark_and_flat(options["calibration"])

    from mux_dashboard.hosting.access import Access
    from mux_dashboard.hosting.server import serve
    from mux_dashboard.views.live import sources

    sources.offer(feed)
    stop = threading.Event()
    with feed.watched() as stream:
        writer = threading.Thread(target=_report, args=(stream, output, interval, seconds, stop))
        writer.start()
        try:
            serve(Access(), port=port, open_browser=browser, query="?view=live")
        finally:
            stop.set()
            writer.join()


def _report(
    stream: "Stream", output: Path | None, every: float, last: float | None, stop: threading.Event
) -> None:
    """Write the image at intervals and at the end, and print what is wrong when it first is."""
    from mux_core.io.results import write_result

    said: set[str] = set()
    written, ending = None, False
    while not ending:
        ending = stop.wait(every)
        try:
            with shared.naming_options():
                glance = stream.glance(last)
            problems = [glance.state, *glance.image.warnings]
            if output is not None and glance.exposed and written != glance.seconds:
                write_result(output, glance.image)
                written = glance.seconds
        except (MuxError, OSError) as error:  # a viewer may hold the output for a moment
            problems = [str(error)]
        for text in filter(None, problems):
            if (kind := "".join(filter(str.isalpha, text))) not in said:
                said.add(kind)
                (say if text == problems[0] else warn)(text)
    if written is not None:
        print(f"Wrote {output}: the image after {written:.4g} s of tags.")
