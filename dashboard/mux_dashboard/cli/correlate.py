"""``photon-mux correlate``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mux_core.errors import MuxError
from mux_dashboard.cli import _curves
from mux_dashboard.cli import _recording as shared
from mux_dashboard.cli._common import check_outputs, progress_bar, say


@shared.with_options(shared.RECORDING_OPTIONS)
def command(
    files: shared.Files,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="A .csv, a .nc or a figure; or an image."),
    ],
    region: Annotated[
        str | None, Option(metavar="ROWS,COLS", help="3,4 or 0:8,4:12. The whole array if unset.")
    ] = None,
    partner: Annotated[
        str | None, Option(metavar="ROWS,COLS", help="The second region. The first if unset.")
    ] = None,
    lag: Annotated[
        str | None, Option(metavar="TIME", help="The longest lag (1us), or that of the pairs (0).")
    ] = None,
    every: Annotated[str | None, Option(metavar="TIME", help="The width of a bin: 10ns.")] = None,
    pairs: Annotated[
        bool, Option("--pairs", help="Write the image of the photons that have a partner.")
    ] = False,
    within: Annotated[
        str | None, Option(metavar="TIME", help="With --pairs, how close to the lag: 1ns.")
    ] = None,
    **options: Any,
) -> None:
    """Write g2 between two regions or pixels, or the image of photon pairs.

    Example: photon-mux correlate run.ptu --setup lab.toml --region 3,4 --partner 9,9 -o g2.csv
    """
    from mux_core.io.results import check_result_path, write_result

    if (region or every) if pairs else within:
        raise MuxError("--region and --every are for g2, and --within is for --pairs.")
    check_outputs([output, options["save_setup"]], [*files, *shared.inputs_of(options)])
    (check_result_path if pairs else _curves.check_curve_path)(output)
    first, second = (
        _curves.parse_region(region, "--region"),
        _curves.parse_region(partner, "--partner"),
    )
    with shared.opened(files, options) as recording:
        with progress_bar("Counting") as progress:
            found: Any = (
                recording.pairs(second, lag=lag or 0.0, window=within, progress=progress)
                if pairs
                else recording.correlation(
                    first, second, lag=lag or "1us", every=every, progress=progress
                )
            )
        _curves.report(found)
        (write_result if pairs else _curves.write_curve)(output, found)
        say(f"Wrote {output}.")
