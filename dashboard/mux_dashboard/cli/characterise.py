"""``photon-mux characterise``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mux_dashboard.cli import _recording as shared
from mux_dashboard.cli._common import check_outputs, progress_bar, warn


@shared.with_options(shared.SETUP_OPTIONS)
def command(
    dark: Annotated[Path, Argument(metavar="DARK", help="A recording with the shutter closed.")],
    flat: Annotated[Path, Argument(metavar="FLAT", help="A recording under even light.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The calibration file.")
    ] = Path("array.npz"),
    report: Annotated[
        Path | None,
        Option(metavar="FILE", help="The report; the output's name with .html if unset."),
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the maps too: .pdf, .svg, .png or .html.")
    ] = None,
    method: Annotated[str, Option(metavar="mle|pairwise", help="pairwise holds no data.")] = "mle",
    **options: Any,
) -> None:
    """Measure an array's pixels and lines, and write a report and a calibration file.

    Give that file to reconstruct, batch or watch as --calibration.

    Example: photon-mux characterise dark.ptu flat.ptu --rows 1-32 --cols 33-64 -o array.npz
    """
    from mux_core.plot.save import check_figure_path, save_figure
    from mux_core.recording.characterise import characterise
    from mux_dashboard.report import array, study

    check_outputs([output], [])
    report = report or output.with_suffix(".html")
    check_outputs(
        [output, report, figure], [dark, flat, options["setup"], *shared.inputs_of(options)]
    )
    if figure is not None:
        check_figure_path(figure)
    with shared.naming_options(), progress_bar("Characterising") as progress:
        given = shared.settings_of(options)
        found = characterise(
            dark, flat, options["setup"], method=method, progress=progress, **given
        )
    for message in found.warnings:
        warn(message)
    for name, text in found.summary().items():
        print(f"{name}: {text}")
    found.save(output)
    study.write(report, array.html(found))
    print(f"Wrote {output}: the calibration.\nWrote {report}: the report.")
    if figure is not None:
        save_figure(found.plot(), figure, width=7)
        print(f"Wrote {figure}: the figure.")
