"""The frames that a target takes at each light level, and the plan."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mux_core.plot.charts import Axis, Chart, Series
from mux_core.studies.figures.parts import PPF, bound, curves
from mux_core.studies.figures.words import (
    Answer,
    Tables,
    count,
    duration,
    records,
    spread,
)

SHOWS = (
    "The attenuation and exposure that reach a target quality on this scene, predicted from the "
    "bound and checked by simulation."
)


def charts(result: Tables, metric: str | None) -> list[Chart]:
    spec, plan = result.spec, _prediction(result)
    best = plan[plan["best"]]
    predicted = bound(plan, "ppf", plan["frames_predicted"])
    if spec.dead_frames:  # a likelihood also learns from frames in which a line is blind
        predicted = replace(predicted, label="Prediction", notes="from the frames with live lines")
    series = [
        *curves(spec.methods, result.table, "ppf", "frames_simulated"),
        predicted,
        Series("Best PPF", best["ppf"], best["frames_predicted"], kind="rings"),
    ]
    needed = Axis(f"Frames for a PSNR of {spec.target_psnr:g} dB", "Frames", log=True)
    return [Chart(replace(PPF, ticks=tuple(plan["ppf"])), needed, series)]


def answer(result: Tables) -> Answer:
    spec, rows = result.spec, {}
    note = f"The target is {spec.target_psnr:g} dB."
    for row in records(result):
        rows[row["method"]] = [spread(row, "psnr_planned", ".1f"), count(row["frames_simulated"])]
    if rows:
        trials, frames = result.table.loc[result.table["best"], ["trials", "frames"]].iloc[0]
        note += (
            f" The check is {trials:,} simulation{'s' * int(trials > 1)} of {frames:,} frames at "
            "the best PPF, scaled to the frames of the plan; ± and bands are 95% intervals."
        )
    if spec.dead_frames:
        missed = f"{spec.dead_frames:,} frames" if spec.dead_frames > 1 else "frame"
        note += f" A frame is a pulse, and a line that fires misses the next {missed}."
        note += " The prediction is then no bound, and a method may need far fewer frames."
    elif spec.dead_time:
        note += " A frame is a pulse, and every line recovers from one to the next."
    if spec.dead_time:
        note += " For steady light, see the study Count rate."
    last = _prediction(result).iloc[-1]
    if last["best"] and last["od"] < 0.005:
        note += " The source is too dim to need attenuation: a longer window would save frames."
    elif last["best"]:
        note += " The best PPF is the highest tried; more light may save frames."
    return Answer(["PSNR of the plan (dB)", "Frames needed"], rows, note, facts=_plan(result))


def _prediction(result: Tables) -> Any:
    """Return the planner's prediction at every PPF, however few trials have been run."""
    rows = result.table.drop_duplicates("ppf")
    return rows if len(rows) == len(result.spec.points) else result.spec.prediction()


def _plan(result: Tables) -> dict[str, str]:
    """Return the planner's plan, as names and text."""
    rows = _prediction(result)
    best = rows[rows["best"]].iloc[0]
    return {
        "Best PPF": f"{best['ppf']:.3g}",
        "Attenuation": f"OD {best['od']:.2f}" if best["od"] >= 0.005 else "none",
        "Frames": count(best["frames_predicted"]),
        "Exposure": duration(best["seconds_predicted"], digits=3),
    }
