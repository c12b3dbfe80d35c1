"""Image quality against the number of wires."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core.camera.wiring import FAMILIES, parse_name
from mux_core.estimators.table import TABLE
from mux_core.plot.charts import Axis, Chart, Series
from mux_core.plot.style import Style
from mux_core.studies.figures.parts import bound, curve, curves, quality
from mux_core.studies.figures.words import NONE, SCALES, Answer, Tables, by_column, short_label
from mux_core.studies.wires import NEAR_DB, OWN

if TYPE_CHECKING:
    import pandas as pd

SHOWS = (
    "What more wires buy, and which wiring to build: tiles, added diagonals, four axes, a "
    "group-testing code or your own."
)
_LABELS = FAMILIES | {OWN: "Your wiring"}
_STYLES = {
    "tiles": Style("#E69F00", "square"),
    "diagonals": Style("#1F7BC0", "triangle"),
    "four_axes": Style("#009E73", "diamond"),
    "code": Style("#CC79A7", "circle"),
    OWN: Style("#D55E00", "star"),
}


def charts(result: Tables, metric: str | None) -> list[Chart]:
    spec, table, y = result.spec, result.table, metric or "psnr"
    label = f"Wires, at {spec.ppf:g} photons per frame"
    least = "bound_psnr" if y == "psnr" else "bound"
    if spec.compares:
        method, ticks = _leading(spec), _ticks(spec)
        series = _families(result, method, y, least, ticks)
        wires = Axis(f"{label} ({short_label(method)})", "Wires", True, ticks)
        return [Chart(wires, quality(y, spec.scale), series)]
    ticks = tuple(design.wires for design in spec.designs.values())
    tiles = zip(table["trials"], table["tile_rows"], table["tile_cols"], strict=True)
    notes = [f"{trials:,} trials, tiles of {h}×{w}" for trials, h, w in tiles]
    rows = table.drop_duplicates(["tile_rows", "tile_cols"])
    series = [*curves(spec.methods, table, "wires", y, notes), bound(rows, "wires", rows[least])]
    return [Chart(Axis(label, "Wires", True, ticks), quality(y, spec.scale), series)]


def _leading(spec: Any) -> str:
    """The method on which the choice rests: the last, and so the best, that suits any wiring."""
    return [m for m in spec.methods if m != "full" and not TABLE[m].needs_rows_and_columns][-1]


def _ticks(spec: Any) -> tuple[int, ...]:
    """The budget, and the wires of the tiles and other wirings that leave room for a label."""
    pixels, ticks = spec.shape[0] * spec.shape[1], [spec.budget]
    for design in spec.designs.values():
        shown = design.wires < pixels or design.family == OWN or pixels <= 2 * spec.budget
        if shown and all(abs(np.log(design.wires / tick)) > 0.2 for tick in ticks):
            ticks.append(design.wires)
    return tuple(sorted(ticks))


def _families(
    result: Tables, method: str, y: str, least: str, ticks: tuple[int, ...]
) -> list[Series]:
    spec, table = result.spec, result.table
    rows = table[table["method"] == method]
    each_wired = (rows["family"] == "tiles") & (rows["lines_a_pixel"] == 1)
    ceiling, rows = rows[each_wired].tail(1), rows[rows["wires"].le(1.25 * ticks[-1]) | ~each_wired]
    series = []
    for family in dict.fromkeys(design.family for design in spec.designs.values()):
        own = rows[rows["family"] == family]
        notes = [f"{row.wiring}, {row.trials:,} trials" for row in own.itertuples()]
        series.append(curve(_LABELS[family], _STYLES[family], own, "wires", y, notes))
    span = np.array([*ticks, *rows["wires"]])
    ends = np.array([span.min(), span.max()])[: 2 * len(ceiling)]
    level = np.repeat(ceiling[y].to_numpy(), 2)
    heights = np.concatenate([rows[y], level])
    heights = np.array([heights.min(), heights.max()]) if heights.size else heights
    chosen = rows[result.summary["chosen"][rows.index]]
    return [
        *series,
        Series("A wire per pixel", ends, level, kind="guide", style=Style(dash="dashed")),
        Series("Wire budget", spec.budget, heights, kind="guide", style=Style(dash="dotted")),
        Series(
            "Cramér-Rao bound",
            rows["wires"],
            rows[least],
            kind="marks",
            style=Style(marker="x"),
            notes=list(rows["wiring"]),
        ),
        Series(
            "The choice", chosen["wires"], chosen[y], kind="rings", notes=list(chosen["wiring"])
        ),
    ]


def answer(result: Tables) -> Answer:
    scored = f"{SCALES[result.spec.scale]} Bands are 95% intervals over trials."
    if result.spec.compares:
        return _choice(result, scored)
    columns, rows = by_column(
        result,
        lambda row: f"{row['wires']:,} wires ({row['tile_rows']}×{row['tile_cols']})",
        lambda row: f"{row['psnr']:.1f} dB",
    )
    return Answer(columns, rows, f"PSNR, with the size of a tile in brackets. {scored}")


def _choice(result: Tables, scored: str) -> Answer:
    spec, summary = result.spec, result.summary
    methods = [method for method in spec.methods if method != "full"]
    own = summary[summary["method"] == _leading(spec)]
    # Each family's best within the budget, between the two ends of the range.
    best = spec.affordable(own).sort_values("psnr").drop_duplicates("family", keep="last")
    ends = own["wiring"].isin(["rows_columns", "tiles:1", OWN])
    ends |= own["wires"] == next(iter(spec.designs.values())).wires  # what costs no more wires
    shown = own[own.index.isin(best.index) | ends | own["chosen"]]
    psnr, rows = summary.set_index(["wiring", "method"])["psnr"], {}
    for row in shown.sort_values("wires", kind="stable").itertuples():
        values = [*(psnr[row.wiring, method] for method in methods), row.bound_psnr]
        words = _words(row.wiring)
        rows[words[0].upper() + words[1:]] = [
            f"{row.wires:,}",
            str(row.lines_a_pixel),
            *(NONE if np.isnan(value) else f"{value:.1f} dB" for value in values),
        ]
    notes = [
        f"PSNR of each family's best wiring within {spec.budget:,} wires, and of any with the "
        "wires of rows and columns.",
        scored,
    ]
    if unfit := [short_label(m) for m in methods if TABLE[m].needs_rows_and_columns]:
        notes.append(f"{' and '.join(unfit)} need{'s' * (len(unfit) == 1)} rows and columns.")
    if spec.own is not None and spec.own.warnings:
        notes += ["Your wiring is scored on its measured pixels alone, and is never chosen."]
        notes += spec.own.warnings
    notes.append("The model leaves out the cost of routing, and of splitting a pulse over lines.")
    columns = ["Wires", "Lines a pixel", *map(short_label, methods), "Bound"]
    verdict = _verdict(spec, own) if len(own) == len(spec.points) else ""
    return Answer(columns, rows, " ".join(notes), heading="Wiring", verdict=verdict)


def _verdict(spec: Any, rows: pd.DataFrame) -> str:
    if not rows["chosen"].any():
        return (
            f"None of these wirings measures every pixel with {spec.budget:,} wires. The least "
            f"that was tried is {rows['wires'].min():,}."
        )
    chosen, plain = rows[rows["chosen"]].iloc[0], rows.iloc[0]
    best = spec.affordable(rows).sort_values("psnr").iloc[-1]
    ceiling = rows[rows["family"] == "tiles"].iloc[-1]
    others = [
        f"{row['psnr']:.1f} dB for {_words(row['wiring'])}"
        for row in (plain, ceiling)[: 1 + (plain["wiring"] != ceiling["wiring"])]
        if row["wiring"] != chosen["wiring"]
    ]
    said = (
        f"At {spec.ppf:g} photons per frame and with at most {spec.budget:,} wires, build "
        f"{_words(chosen['wiring'])}: {chosen['wires']:,} wires give {chosen['psnr']:.1f} dB"
        + (f", against {' and '.join(others)}." if others else ".")
    )
    if best["psnr"] > chosen["psnr"]:
        said += f" Nothing else within the budget gains more than {NEAR_DB:g} dB on it."
    return said


def _words(wiring: str) -> str:
    """A wiring's name as a part of a sentence."""
    if wiring == OWN:
        return "your wiring"
    family, tile, wires = parse_name(wiring)
    if wires:
        return f"a group-testing code ({wiring})"
    if family == "tiles" and tile:
        return "a wire per pixel" if tile == (1, 1) else "tiles of {}×{}".format(*tile)
    return FAMILIES[family].lower() + (" in tiles of {}×{}".format(*tile) if tile else "")
