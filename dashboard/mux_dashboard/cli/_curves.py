"""What ``curve`` and ``correlate`` share: regions, and the files of a curve."""

import re
from pathlib import Path
from typing import Any

from mux_core.errors import MuxError
from mux_dashboard.cli._common import say, warn

_TABLES = (".csv", ".nc")


def parse_region(text: str | None, option: str) -> tuple[int | slice, ...] | None:
    """Read ``3,4`` or ``0:8,4:12`` as rows and columns, counted as in Python."""
    if text is None:
        return None
    sides = [re.fullmatch(r"(\d{1,9})|(\d{0,9}):(\d{0,9})", x.strip()) for x in text.split(",")]
    if len(sides) != 2 or not all(sides):
        raise MuxError(
            f"{option} must be a row and a column (3,4) or ranges (0:8,4:12), not {text!r}."
        )
    return tuple(
        int(side[1]) if side[1] else slice(*(int(x) if x else None for x in side.groups()[1:]))
        for side in sides
        if side
    )


def check_curve_path(path: Path) -> None:
    """Refuse a name that is neither a table's nor a figure's."""
    from mux_core.plot.save import check_figure_path

    if path.suffix.lower() not in _TABLES:
        try:
            check_figure_path(path)
        except MuxError as error:
            raise MuxError(f"{error} For the numbers, use .csv or .nc.") from None


def report(found: Any) -> None:
    """Print the warnings and the notes of a result."""
    for warning in found.warnings:
        warn(warning)
    for note in found.notes:
        say(f"Note: {note}")


def write_curve(path: Path, curve: Any) -> None:
    """Write a curve as a table, as netCDF or as a figure."""
    from mux_core.files.atomic import atomic_path
    from mux_core.plot.save import save_figure

    if path.suffix.lower() not in _TABLES:
        save_figure(curve.plot(), path)
        return
    data = curve.to_xarray()
    with atomic_path(path) as temporary:
        if path.suffix.lower() == ".nc":
            data.to_netcdf(temporary, engine="scipy")
        else:
            names = {name: f"{name} ({data[name].attrs['units']})" for name in data.variables}
            table = data.to_dataframe().reset_index().rename(columns=names)
            table.to_csv(temporary, index=False)
