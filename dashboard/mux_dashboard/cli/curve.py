"""``photon-mux curve``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mux_dashboard.cli import _curves
from mux_dashboard.cli import _recording as shared
from mux_dashboard.cli._common import check_outputs, progress_bar, say


@shared.with_options(shared.RECORDING_OPTIONS)
def command(
    files: shared.Files,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="A .csv, a .nc, or a figure.")
    ],
    region: Annotated[
        str | None, Option(metavar="ROWS,COLS", help="3,4 or 0:8,4:12. The whole array if unset.")
    ] = None,
    every: Annotated[str | None, Option(metavar="TIME", help="The width of a bin: 1ms.")] = None,
    fold: Annotated[
        str | None,
        Option(metavar="TIME|CHANNEL", help="Add up the cycles of a period, or of a channel."),
    ] = None,
    **options: Any,
) -> None:
    """Write the light curve of a region, with dead time made good.

    Example: photon-mux curve run.ptu --rows 1-32 --cols 33-64 --region 8:12,4:9 -o curve.csv
    """
    check_outputs([output, options["save_setup"]], [*files, *shared.inputs_of(options)])
    _curves.check_curve_path(output)
    mask = _curves.parse_region(region, "--region")
    with shared.opened(files, options) as recording:
        with progress_bar("Counting") as progress:
            curve = recording.light_curve(mask, every, fold=fold, progress=progress)
        _curves.report(curve)
        _curves.write_curve(output, curve)
        say(f"Wrote {output}: {curve.time.size:,} bins.")
