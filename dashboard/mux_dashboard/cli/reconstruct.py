"""``photon-mux reconstruct``."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mux_core.errors import MuxError
from mux_dashboard.cli import _recording as shared
from mux_dashboard.cli._common import check_outputs, progress_bar, say, warn
from mux_dashboard.cli.study import Scheduler, Threads, workers

if TYPE_CHECKING:
    from mux_core import Result
    from mux_core.recording import Recording

_METHODS = (
    "mle or pairwise. To compare: coincidence on time tags; multiphoton, random, unambiguous, "
    "single_photon or naive on frames."
)


@shared.with_options(shared.RECORDING_OPTIONS | shared.CALIBRATION)
def command(
    files: shared.Files,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The image: .tif, .npy, .png or .csv.")
    ] = Path("image.tif"),
    method: Annotated[str, Option(metavar="NAME", help=_METHODS)] = "mle",
    max_photons: Annotated[
        int | None, Option(metavar="2|3|4", help="The largest pattern of multiphoton; 4 if unset.")
    ] = None,
    prior: Annotated[
        str | None,
        Option(metavar="NAME", help="Denoise mle or pairwise: tv, learned, or an --add-prior."),
    ] = None,
    prior_strength: Annotated[
        float | None,
        Option(metavar="X", help="Of the prior tv; from the data if unset."),
    ] = None,
    seed: Annotated[int, Option(min=0, help="For the draws of the method random.")] = 0,
    std: Annotated[
        Path | None,
        Option(metavar="FILE", help="Save the standard deviation apart. A .tif image includes it."),
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the image too: .pdf, .svg, .png or .html.")
    ] = None,
    pitch: Annotated[
        float | None, Option(metavar="UM", help="Of the pixels, in um: gives --figure a scale bar.")
    ] = None,
    dark: shared.Dark = None,
    flat: shared.Flat = None,
    every: Annotated[
        str | None, Option(metavar="TIME", help="Make a time-lapse with an image this often: 1s.")
    ] = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    **options: Any,
) -> None:
    """Make an image, with error bars, from time tags or frames.

    Time tags need only their channel map. The delays, the jitter and the dead time are measured
    from the recording and corrected for.

    Example: photon-mux reconstruct run.ptu --rows 1-32 --cols 33-64 -o image.tif
    """
    from mux_core.data.result import TimeLapse
    from mux_core.durations import picoseconds
    from mux_core.io.results import check_result_path, write_result
    from mux_core.io.spool import spool_beside
    from mux_core.plot.images import Look
    from mux_core.plot.save import check_figure_path, save_figure

    for path in filter(None, (output, std)):
        check_result_path(path, time_lapse=every is not None)
    if figure is not None:
        check_figure_path(figure)
    Look(pitch_um=pitch)  # refuses a bad one before the work
    outputs = output, std, figure, options["save_setup"]
    check_outputs(outputs, [*files, dark, flat, *shared.inputs_of(options)])
    recipe = _recipe(method, max_photons, prior, prior_strength, seed, needs_std=std is not None)
    if scheduler is not None and every is not None:
        raise MuxError("A time-lapse is made on this machine. Leave out --scheduler or --every.")

    with (
        workers(scheduler, threads) as (client, _),
        shared.opened(files, options) as recording,
        spool_beside(output) as steps,
    ):
        with progress_bar("Reconstructing") as progress:
            recipe |= {"dark": dark, "flat": flat, "progress": progress}
            recipe["calibration"] = options["calibration"]
            if every is None:
                result: Any = recording.reconstruct(**recipe, client=client)
            else:
                recording.each_step((result := steps).append, every, **recipe)
        images = [result] if every is None else result
        interval = None if every is None else picoseconds(every) / 1e12
        for note in dict.fromkeys(note for image in images for note in image.notes):
            say(f"Note: {note}")
        for message in dict.fromkeys(message for image in images for message in image.warnings):
            warn(message)
        write_result(output, result, interval_seconds=interval)
        print(f"Wrote {output}: {_summary(images, time_lapse=every is not None)}")
        if std is not None:
            _write_std(std, images, interval)
        if figure is not None:
            if every is not None:  # a figure holds every step
                result = TimeLapse(steps, interval, picoseconds(options["start"] or 0) / 1e12)
            save_figure(result.plot(pitch_um=pitch), figure)
            print(f"Wrote {figure}: the figure.")
        if recording.has_pixels and every is None and not (dark or flat or options["calibration"]):
            _compare_with_pixels(recording, result)


def _recipe(
    method: str,
    max_photons: int | None,
    prior: str | None,
    prior_strength: float | None,
    seed: int,
    *,
    needs_std: bool,
) -> dict[str, Any]:
    """Return the arguments of `reconstruct`, refusing options that would have no effect."""
    from mux_core.estimators.table import TABLE

    name = method.strip().lower().replace("-", "_")
    if name not in TABLE or TABLE[name].base:
        raise MuxError(f"There is no method {method!r}. Choose {_METHODS}")
    if max_photons is not None and name != "multiphoton":
        raise MuxError("--max-photons is for --method multiphoton.")
    if prior_strength is not None and not prior:
        raise MuxError("--prior-strength needs --prior tv.")
    if needs_std and (prior or not TABLE[name].has_std):
        raise MuxError("--std needs error bars, which only mle and pairwise give, without a prior.")
    recipe = {
        "method": name,
        "max_photons": max_photons,
        "prior": prior,
        "prior_strength": prior_strength,
        "rng": seed if name == "random" else None,
    }
    return {key: value for key, value in recipe.items() if value is not None}


def _write_std(path: Path, images: Sequence["Result"], interval: float | None) -> None:
    from mux_core.io.results import write_result
    from mux_core.io.spool import spool_beside

    content = f"standard deviation of the flux ({images[0].flux_unit})"
    settings = {**images[0].settings, "content": content}
    with spool_beside(path) as maps:
        for image in images:
            maps.append(image.std)
        saved = maps if interval else maps[0]
        write_result(path, saved, interval_seconds=interval, settings=settings)
    print(f"Wrote {path}: the {content}.")


def _summary(images: Sequence["Result"], *, time_lapse: bool) -> str:
    import numpy as np

    from mux_core.durations import format_time

    first, n_frames = images[0], sum(image.n_frames for image in images)
    photons = sum(np.nansum(image.flux) * image.n_frames for image in images)
    parts = [
        first.label,
        (f"{len(images):,} images of " if time_lapse else "") + "{}x{}".format(*first.flux.shape),
    ]
    if first.frameless:
        seconds = sum((image.frame_seconds or 0) * image.n_frames for image in images)
        parts.append(f"{photons:,.0f} photons in {format_time(seconds * 1e12)}".replace("µ", "u"))
        parts.append(f"{photons / seconds:.4g} a second")
    else:
        parts.append(f"{photons / n_frames:.4g} photons a frame")
        parts.append(f"{sum(image.frames_used for image in images):,} of {n_frames:,} frames used")
    if not time_lapse and first.unmeasured.any():
        parts.append(f"{first.unmeasured.sum():,} pixels unmeasured")
    if not time_lapse and first.prior_strength is not None:
        parts.append(f"prior strength {first.prior_strength:.3g}")
    if not time_lapse and first.iterations and first.converged:
        parts.append(f"converged in {first.iterations} pass{'es' * (first.iterations > 1)}")
    return ", ".join(parts) + "."


def _compare_with_pixels(recording: "Recording", image: "Result") -> None:
    from mux_core.recording.full_readout import cost_of_multiplexing

    with progress_bar("Reading every pixel") as progress:
        full = recording.full_readout(progress=progress)
    if cost := cost_of_multiplexing(full, image):
        own = "stack's own mean" if recording.kind == "stack" else "events' own histogram"
        print(f"Against the {own}: {cost}.")
