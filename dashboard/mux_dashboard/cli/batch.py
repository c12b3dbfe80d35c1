"""``photon-mux batch``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from mux_dashboard.cli import _recording as shared
from mux_dashboard.cli._common import printable, say, warn
from mux_dashboard.cli.study import Scheduler, Threads, workers

_OPTIONS = shared.SETUP_OPTIONS | shared.CALIBRATION
_OPTIONS |= {name: shared.RECORDING_OPTIONS[name] for name in ("start", "stop")}


@shared.with_options(_OPTIONS)
def command(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Separate recordings, or folders of them.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="For the images and batch.csv.")
    ] = Path("images"),
    suffix: Annotated[str, Option("--format", metavar="tif|npy|png|csv")] = "tif",
    method: Annotated[str, Option(metavar="NAME", help="As for reconstruct.")] = "mle",
    prior: Annotated[str | None, Option(metavar="NAME", help="As for reconstruct.")] = None,
    dark: shared.Dark = None,
    flat: shared.Flat = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    **options: Any,
) -> None:
    """Make an image of each of many recordings, and a table of their rates and warnings.

    A bad file is reported and the rest go on. A second run skips what is done.

    Example: photon-mux batch monday/*.ptu --calibration array.npz -o images
    """
    from mux_core.recording.batch import TABLE, reconstruct_batch
    from mux_core.stream.setup import as_setup

    setup = as_setup(shared.setup_of(options), **shared.settings_of(options))
    recipe = {name: options[name] for name in ("start", "stop", "calibration")}
    recipe |= {"method": method.strip().lower().replace("-", "_"), "prior": prior}
    recipe |= {"dark": dark, "flat": flat, "suffix": suffix}
    with workers(scheduler, threads) as (client, _), shared.naming_options():
        table = reconstruct_batch(files, output, setup, client=client, each=_say, **recipe)
    counts = table["status"].value_counts()
    said = ", ".join(
        f"{counts.get(status, 0):,} {status}" for status in ("done", "skipped", "failed")
    )
    print(f"Wrote {output / TABLE}: {said}.")
    if "failed" in counts:
        raise Exit(1)


def _say(row: dict[str, Any]) -> None:
    name = Path(row["file"]).name
    if row["status"] == "failed":
        say(f"Error: {name}: {row['error']}")
    elif row["status"] == "done":
        print(printable(f"Wrote {row['image']}, of {name}."), flush=True)
        if row["warnings"]:
            warn(f"{name}: {row['warnings']}")
