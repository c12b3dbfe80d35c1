"""``photon-mux simulate``."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mux_core.errors import MuxError
from mux_dashboard.cli._common import check_outputs, parse_count, parse_size, progress_bar, warn

_SCENE_HELP = (
    "A picture file (PNG, JPEG, TIFF, NPY, CSV), or a built-in scene: camera, astronaut, coffee, "
    "chelsea, rocket, target, stars, spots, flat, phantom."
)


def _number(help_text: str) -> Any:
    return Option(metavar="X", help=help_text)


def command(
    scene: Annotated[str, Argument(metavar="SCENE", help=_SCENE_HELP)],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The HDF5 file of frames to write.")
    ] = Path("frames.h5"),
    size: Annotated[
        str | None,
        Option(metavar="N|MxN", help="Array size: rows x columns.  [default: 32, or the wiring's]"),
    ] = None,
    ppf: Annotated[float, _number("Mean photons per frame on the whole array.")] = 3.0,
    frames: Annotated[str, Option(metavar="N", help="Number of frames, e.g. 1e6.")] = "100000",
    seed: Annotated[
        int, Option(min=0, metavar="N", help="The same seed gives the same frames.")
    ] = 0,
    rotation: Annotated[
        float, Option(metavar="DEGREES", help="Turn the scene anticlockwise.")
    ] = 0.0,
    fit: Annotated[
        str, Option(metavar="crop|pad|stretch", help="For a picture of other proportions.")
    ] = "crop",
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Also save the scene: .tif, .npy, .png or .csv.")
    ] = None,
    tile: Annotated[
        str | None, Option(metavar="N|MxN", help="Give each block of this size its own lines.")
    ] = None,
    wiring: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="diagonals, four_axes, code:128, or a CSV file."),
    ] = None,
    pixel_efficiency: Annotated[float, _number("Share of the light a pixel detects.")] = 1.0,
    pixel_dark: Annotated[float, _number("Dark counts per pixel per frame.")] = 0.0,
    row_efficiency: Annotated[float, _number("Share of counts a row line passes.")] = 1.0,
    col_efficiency: Annotated[float, _number("Share of counts a column line passes.")] = 1.0,
    row_dark: Annotated[float, _number("Lone counts per row line per frame.")] = 0.0,
    col_dark: Annotated[float, _number("Lone counts per column line per frame.")] = 0.0,
    dead_rows: Annotated[
        str | None, Option(metavar="LIST", help="Row lines that never fire, from 0: 3,10-12.")
    ] = None,
    dead_cols: Annotated[
        str | None, Option(metavar="LIST", help="Column lines that never fire, from 0.")
    ] = None,
    line_efficiency: Annotated[float, _number("Share of counts that any line passes.")] = 1.0,
    line_dark: Annotated[float, _number("Lone counts per line of any kind per frame.")] = 0.0,
    dead_wires: Annotated[
        str | None, Option(metavar="LIST", help="Lines of any wiring that never fire, from 0.")
    ] = None,
) -> None:
    """Simulate a multiplexed camera looking at a scene.

    Example: photon-mux simulate camera --size 32 --ppf 3 -o frames.h5
    """
    shape, n_frames = None if size is None else parse_size(size), parse_count(frames)
    tile_shape = None if tile is None else parse_size(tile, "--tile")
    if output.suffix.lower() not in (".h5", ".hdf5", ".hdf"):
        raise MuxError(f"Frames are saved as HDF5: end the name in .h5, not {output.name!r}.")
    check_outputs([output, truth], [Path(name) for name in (scene, wiring) if name])

    import mux_core as mux
    from mux_core.camera.wiring_file import is_file_name
    from mux_core.io.frames_file import write_frames
    from mux_core.io.results import check_result_path, write_result

    if truth is not None:
        check_result_path(truth)
    layout = mux.Layout(shape or (None if is_file_name(wiring) else 32), tile_shape, wiring=wiring)
    shape = layout.shape
    n_rows, n_cols = (int(sum(layout.axes.get(k, [layout.n_lines]))) for k in ("row", "column"))
    faults: dict[str, Any] = {
        "tile": tile_shape,
        "pixel_efficiency": pixel_efficiency,
        "pixel_dark": pixel_dark,
        "row_efficiency": row_efficiency,
        "col_efficiency": col_efficiency,
        "row_dark": row_dark,
        "col_dark": col_dark,
        "dead_rows": _parse_lines(dead_rows, "--dead-rows", n_rows),
        "dead_cols": _parse_lines(dead_cols, "--dead-cols", n_cols),
        "line_efficiency": line_efficiency,
        "line_dark": line_dark,
        "dead_wires": _parse_lines(dead_wires, "--dead-wires", layout.n_lines),
    }
    detector = mux.Detector(**faults, wiring=layout if is_file_name(wiring) else wiring)
    for warning in layout.warnings:
        warn(warning)
    flux = mux.scene(scene, shape=shape, ppf=ppf, rotation=rotation, fit=fit)
    settings = {"simulated": True, "scene": Path(scene).name, "ppf": ppf, "seed": seed}
    settings |= {"rotation": rotation, "fit": fit, "detector": faults}

    with progress_bar("Simulating") as progress:
        simulated = mux.simulate(flux, n_frames, rng=seed, detector=detector, progress=progress)
    with progress_bar("Writing") as progress:
        write_frames(output, simulated, settings=settings, progress=progress)
    wires = f" on {layout.n_wires:,} wires" * (wiring is not None)
    print(f"Wrote {output}: {n_frames:,} frames of {shape[0]}x{shape[1]}{wires} at {ppf:g} PPF.")
    census = simulated.census()
    total = sum(census.values())
    print(", ".join(f"{n / total:.1%} {kind.replace('_', '-')}" for kind, n in census.items() if n))
    if truth is not None:
        write_result(truth, flux, settings=settings)
        print(f"Wrote {truth}: the scene's flux.")


def _parse_lines(text: str | None, option: str, count: int) -> list[int]:
    lines: set[int] = set()
    for part in text.split(",") if text else ():
        found = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        ends = sorted(int(end) for end in found.groups() if end) if found else []
        if not ends or ends[-1] >= count:
            raise MuxError(
                f"{option} takes lines from 0 to {count - 1}, such as 0,2-4, not {part.strip()!r}."
            )
        lines.update(range(ends[0], ends[-1] + 1))
    return sorted(lines)
