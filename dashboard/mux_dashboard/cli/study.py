"""``photon-mux study``."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mux_core.errors import Cancelled, MuxError
from mux_dashboard.cli._common import parse_count, parse_size, progress_bar, say

_NAME_HELP = "sweep, bias, frames, crb, size, wires, count_rate or planner; or a spec file (.json)."
_RANGE = "a list such as {}, or FROM:TO:POINTS on a log axis"

Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Threads = Annotated[int | None, Option(help="Local threads.  [default: one for each core]")]


def command(
    name: Annotated[str, Argument(metavar="NAME", help=_NAME_HELP)],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder for the results.")
    ] = Path("study"),
    scene: Annotated[
        str | None, Option("--scene", metavar="SCENE", help="A picture or a built-in scene.")
    ] = None,
    size: Annotated[
        str | None,
        Option(metavar="N|MxN", help="Array size. For size, the sides: 8,16,32."),
    ] = None,
    rotation: Annotated[float | None, Option(help="Turn the scene, in degrees.")] = None,
    methods: Annotated[
        str | None, Option(metavar="LIST", help="For example naive,multiphoton3,mle,full.")
    ] = None,
    ppf: Annotated[
        str | None,
        Option(metavar="VALUES", help=f"Photons per frame: {_RANGE.format('0.5,1,2')}."),
    ] = None,
    frames: Annotated[
        str | None,
        Option(metavar="N", help=f"Frames in a trial. For frames, {_RANGE.format('1e3,1e4')}."),
    ] = None,
    trials: Annotated[int | None, Option(help="Repeats at each point.")] = None,
    seed: Annotated[int | None, Option(help="The same seed gives the same numbers.")] = None,
    scale: Annotated[
        str | None, Option(metavar="matched|absolute", help="How estimates are scored.")
    ] = None,
    truth: Annotated[
        str | None,
        Option(metavar="PRESET|A,B,C,D", help="crb: two, three or four bright pixels, or a 2x2."),
    ] = None,
    tiles: Annotated[
        str | None, Option(metavar="LIST", help="wires: tile sizes, such as 32,16x8,1.")
    ] = None,
    max_wires: Annotated[
        int | None, Option(metavar="N", help="wires: choose a wiring of at most so many wires.")
    ] = None,
    families: Annotated[
        str | None, Option(metavar="LIST", help="wires: any of tiles,diagonals,four_axes,code.")
    ] = None,
    own: Annotated[
        Path | None, Option(metavar="FILE", help="wires: also try the wiring in this CSV file.")
    ] = None,
    target_mse: Annotated[float | None, Option(help="frames: the MSE to reach.")] = None,
    target_psnr: Annotated[float | None, Option(help="planner: the PSNR to reach, in dB.")] = None,
    rate: Annotated[
        str | None,
        Option(
            metavar="VALUES",
            help="Photons a second. planner: with no filter. "
            f"count_rate: {_RANGE.format('1e7,1e8')}.",
        ),
    ] = None,
    photons: Annotated[
        str | None, Option(metavar="N", help="count_rate: photons in a recording.")
    ] = None,
    dead_time: Annotated[
        str | None, Option(metavar="TIME", help="planner, count_rate: of a line, such as 50ns.")
    ] = None,
    jitter: Annotated[
        str | None, Option(metavar="TIME", help="count_rate: of a tag, such as 100ps.")
    ] = None,
    transit: Annotated[
        str | None, Option(metavar="TIME", help="count_rate: of delay lines, such as 80ns.")
    ] = None,
    blindness: Annotated[
        str | None, Option(metavar="lines|pixels", help="count_rate: what goes blind.")
    ] = None,
    window: Annotated[
        str | None, Option(metavar="TIME", help="planner: the length of a frame, such as 100ns.")
    ] = None,
    figure: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also save the charts as .pdf, .svg, .png or .html."),
    ] = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    restart: Annotated[
        bool, Option("--restart", help="Discard the trials that DIR holds for this study.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the spec and a time estimate, and stop.")
    ] = False,
) -> None:
    """Run a Monte Carlo study, and write its tables and figure.

    Finished trials are kept in DIR: repeat the command to resume after an interruption, or with
    more --trials to extend it. Options left out take the study's defaults, which --dry-run shows.

    Example: photon-mux study sweep --methods naive,multiphoton,mle --trials 50 -o sweep
    """
    import json

    from mux_core import studies
    from mux_core.plot.save import check_figure_path, save_figure

    given = {
        "scene": scene,
        "size": size,
        "rotation": rotation,
        "methods": methods,
        "ppf": ppf,
        "frames": frames,
        "trials": trials,
        "seed": seed,
        "scale": scale,
        "truth": truth,
        "tiles": tiles,
        "max-wires": max_wires,
        "families": families,
        "own": own,
        "target-mse": target_mse,
        "target-psnr": target_psnr,
        "rate": rate,
        "photons": photons,
        "dead-time": dead_time,
        "jitter": jitter,
        "transit": transit,
        "blindness": blindness,
        "window": window,
    }
    spec = _spec(name, {option: value for option, value in given.items() if value is not None})
    checkpoint = output / f"{spec.name}-trials.npz"
    kept = None if restart else _kept(checkpoint, spec)
    with workers(None if dry_run else scheduler, threads) as (client, count):
        seconds = studies.estimate_seconds(spec, resume=kept, threads=count)
        resumed = f"; {kept.trials_done[0]:,} trials are kept from before" if kept else ""
        say(f"{spec.title}: {forecast(seconds, count)}{resumed}.")
        if dry_run:
            print(json.dumps(spec.to_dict()))
            return
        make_folder(output)
        if figure is not None:
            check_figure_path(figure)
        if restart:
            checkpoint.unlink(missing_ok=True)
        with resumable(), progress_bar(spec.title) as progress:
            result = studies.run(spec, client=client, checkpoint=checkpoint, progress=progress)
    _write(
        result, output, None if scene is None or isinstance(spec.scene, str) else Path(scene).name
    )
    if figure is not None:
        save_figure(result.plot(), figure)
        print(f"Wrote {figure}: the figure.")


@contextlib.contextmanager
def workers(scheduler: str | None, threads: int | None) -> Iterator[tuple[Any, int]]:
    """Yield the Dask client, if there is to be one, and how many threads will work."""
    import mux_core as mux

    if threads is not None:
        mux.set_threads(threads)
    if scheduler is None:
        yield None, mux.get_threads()
        return
    from mux_core.execution.cluster import connect

    with connect(scheduler) as client:
        count = sum(client.nthreads().values())
        if not count:
            say("The scheduler has no workers yet; waiting for them.")
        yield client, max(count, 1)


@contextlib.contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, Cancelled):
        say("Finished trials are kept: repeat the command to resume.")
        raise


def forecast(seconds: float, threads: int) -> str:
    from mux_core.studies.figures import words

    return f"about {words.duration(max(seconds, 1))} on {threads} thread{'s' * (threads > 1)}"


def make_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise MuxError(f"{folder} is a file; -o takes a folder.")
    folder.mkdir(parents=True, exist_ok=True)


def _kept(checkpoint: Path, spec: Any) -> Any:
    from mux_core import studies

    if not checkpoint.exists():
        return None
    advice = "Choose another folder, or add --restart to discard it."
    try:
        kept = studies.StudyResult.load(checkpoint)
    except MuxError as error:
        raise MuxError(f"{error} {advice}") from None
    if not kept.trials_done[0]:
        return None
    if differences := spec.differences(kept.spec):
        raise MuxError(f"{checkpoint} is of a run with other {', '.join(differences)}. {advice}")
    return kept


def _spec(name: str, given: dict[str, Any]) -> Any:
    import dataclasses

    from mux_core import studies
    from mux_core.studies.spec import study_class

    is_file = name not in studies.STUDIES and (name.endswith(".json") or Path(name).is_file())
    base: Any = studies.Study.load(name) if is_file else study_class(name)()
    known = {field.name for field in dataclasses.fields(base)}
    changes: dict[str, Any] = {}
    for option, value in given.items():
        readers = {field: read for field, read in _READERS[option].items() if field in known}
        if not readers or (option == "truth" and base.name != "crb"):
            raise MuxError(f"The {base.name} study does not take --{option}.")
        ((field, read),) = readers.items()
        if field in changes:
            raise MuxError("Give either --scene or --truth, not both.")
        changes[field] = read(value)
    if "own" in given:
        changes.setdefault("shape", changes["own"].shape)
    if "truth" in given:
        changes.setdefault("shape", (2, 2))
    elif name == "crb" and ("scene" in given or changes.get("shape", (2, 2)) != (2, 2)):
        changes = {"scene": "camera", "shape": (32, 32)} | changes  # as in the other studies
    return dataclasses.replace(base, **changes)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise MuxError(f"{option} takes a number here, such as 1.5, not {text!r}.") from None


def _values(text: str, option: str, read: Callable[[str, str], float]) -> list[float]:
    from mux_core.studies import geometric

    if ":" not in text:
        return [read(item, option) for item in _items(text)]
    if len(parts := text.split(":")) != 3:
        raise MuxError(f"A range for {option} is FROM:TO:POINTS, such as 0.1:4:20, not {text!r}.")
    return list(
        geometric(read(parts[0], option), read(parts[1], option), parse_count(parts[2], option))
    )


def _counts(text: str, option: str) -> list[int]:
    return [round(value) for value in _values(text, option, parse_count)]


def _sides(text: str) -> list[int]:
    if not all(item.isdecimal() for item in _items(text.replace(":", ","))):
        raise MuxError(f"--size takes the sides of square arrays, such as 8,16,32, not {text!r}.")
    return _counts(text, "--size")


def _truth(text: str) -> Any:
    from mux_core.studies import BRIGHT_PIXELS

    if text in BRIGHT_PIXELS:
        return BRIGHT_PIXELS[text]
    if len(items := _items(text)) != 4:
        raise MuxError(
            f"--truth takes a preset ({', '.join(BRIGHT_PIXELS)}) or four numbers, such as "
            f"1,0,0.5,2, not {text!r}."
        )
    values = [_number(item, "--truth") for item in items]
    return [values[:2], values[2:]]


def _wiring(path: Path) -> Any:
    from mux_core.camera.layout import Layout

    return Layout(wiring=path)


def _seconds(text: str, option: str) -> float:
    from mux_core.durations import exact_picoseconds

    return float(exact_picoseconds(text, option).scaleb(-12))


#: option -> the fields that it may set (a study has one of them), and how its text is read
_READERS: dict[str, dict[str, Callable[[Any], Any]]] = {
    "scene": {"scene": str},
    "size": {"shape": parse_size, "sizes": _sides},
    "rotation": {"rotation": float},
    "methods": {"methods": lambda text: _items(text.lower().replace("-", "_"))},
    "ppf": {
        "ppf": lambda text: _number(text, "--ppf"),
        "ppfs": lambda text: _values(text, "--ppf", _number),
    },
    "frames": {
        "n_frames": parse_count,
        "max_frames": parse_count,
        "frame_counts": lambda text: _counts(text, "--frames"),
    },
    "trials": {"trials": int},
    "seed": {"seed": int},
    "scale": {"scale": str},
    "truth": {"scene": _truth},
    "tiles": {"tiles": lambda text: [parse_size(item, "--tiles") for item in _items(text)]},
    "max-wires": {"max_wires": int},
    "families": {"families": lambda text: _items(text.lower().replace("-", "_"))},
    "own": {"own": _wiring},
    "target-mse": {"target_mse": float},
    "target-psnr": {"target_psnr": float},
    "rate": {
        "photon_rate": lambda text: _number(text, "--rate"),
        "photon_rates": lambda text: _values(text, "--rate", _number),
    },
    "photons": {"photons": lambda text: parse_count(text, "--photons")},
    "dead-time": {"dead_time": lambda text: _seconds(text, "--dead-time")},
    "jitter": {"jitter": lambda text: _seconds(text, "--jitter")},
    "transit": {"transit": lambda text: _seconds(text, "--transit")},
    "blindness": {"blindness": str},
    "window": {"window": lambda text: _seconds(text, "--window")},
}


def _write(result: Any, folder: Path, scene_label: str | None) -> None:
    from mux_core.studies import figures
    from mux_core.studies.figures.sweep import example_images
    from mux_core.studies.figures.words import label
    from mux_dashboard.report import study as report

    spec = result.spec
    stem = folder / spec.name
    report.write(stem.with_suffix(".csv"), report.csv(result.table))
    report.write(folder / f"{spec.name}-summary.csv", report.csv(result.summary))
    spec.save(folder / f"{spec.name}-spec.json")
    examples = spec.examples(result.summary) if spec.name == "sweep" else {}
    images = example_images(examples, spec.scale) if examples else None
    html = report.html(result, scene_label=scene_label, images=images)
    report.write(stem.with_suffix(".html"), html)

    answer = figures.answer(result)
    facts = "; ".join(f"{name}: {value}" for name, value in answer.facts.items())
    for line in filter(None, (answer.verdict, facts)):
        print(line)
    rows = [
        [answer.heading, *answer.columns],
        *([label(k), *row] for k, row in answer.rows.items()),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *cells in rows:
        print(first.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
    print(answer.note)
    print(f"Wrote {stem}.html, {stem}.csv and {stem}-summary.csv.")
