"""``photon-mux photons``."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mux_dashboard.cli import _recording as shared
from mux_dashboard.cli._common import check_outputs, progress_bar, say, warn


@shared.with_options(shared.RECORDING_OPTIONS)
def command(
    files: shared.Files,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="A .parquet, .csv or .h5 (Photon-HDF5)."),
    ],
    **options: Any,
) -> None:
    """List the photons of time tags: each one's pixel, time, probability and weight.

    Example: photon-mux photons run.ptu --rows 1-32 --cols 33-64 -o photons.parquet
    """
    from mux_core.io.photons_file import check_photons_path

    inputs = [*files, *shared.inputs_of(options)]
    check_outputs([output, options["save_setup"]], inputs)
    check_photons_path(output)
    with shared.opened(files, options) as recording:
        with progress_bar("Listing") as progress, warnings.catch_warnings(record=True) as found:
            warnings.simplefilter("always", UserWarning)
            count = recording.write_photons(output, progress=progress)
        for warning in found:
            warn(str(warning.message))
        say(f"Wrote {output}: {count:,} entries.")
