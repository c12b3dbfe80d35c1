"""Error against photons per frame, and the reconstructions at the optima."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from mux_core import metrics
from mux_core.data.result import Result
from mux_core.plot.charts import Chart, Series
from mux_core.plot.images import PLAIN, Images, Look, Panel
from mux_core.studies.figures.parts import PPF, curves, quality
from mux_core.studies.figures.words import (
    SCALES,
    Answer,
    Tables,
    both_ends,
    edge_note,
    records,
    short_label,
    spread,
)

SHOWS = (
    "Too little light is noisy and too much is ambiguous: the error of each method against "
    "photons per frame, and its best."
)


def charts(result: Tables, metric: str | None) -> list[Chart]:
    spec, best, y = result.spec, result.summary, metric or "mse"
    rings = Series("Best PPF", best["ppf"], best[y], kind="rings")
    series = [*curves(spec.methods, result.table, "ppf", y), rings]
    return [Chart(PPF, quality(y, spec.scale), series)]


def answer(result: Tables) -> Answer:
    rows = {
        row["method"]: [
            f"{row['ppf']:.3g}*" if row["at_edge"] else both_ends(row, "ppf", ".2f"),
            spread(row, "psnr", ".2f"),
        ]
        for row in records(result)
    }
    note = f"{SCALES[result.spec.scale]} Brackets, ± and bands are 95% intervals over trials."
    return Answer(["Best PPF", "PSNR (dB)"], rows, note + edge_note(result))


def example_images(
    examples: Mapping[str, tuple[np.ndarray, Result]],
    scale: str,
    look: Look = PLAIN,
    *,
    priors: bool = True,
) -> Images:
    """Return the truth and a sweep's `examples`, each as a share of its own truth's peak."""
    panels: list[Panel] = []
    for method, (truth, result) in examples.items():
        if not panels:
            panels.append(Panel(truth / truth.max(), "Truth"))
        title = short_label(method)
        if not priors and result.without_prior is not None:
            result, title = result.without_prior, f"{title}, prior off"
        image = metrics.on_scale(truth, result.flux, scale)
        note = f"{truth.sum():.3g} PPF · {metrics.psnr(truth, image):.1f} dB".replace("-", "−")
        panels.append(Panel(image / truth.max(), title, note, method=method))
    label = "Share of the true peak" + ", total flux matched" * (scale == "matched")
    return Images(panels, label, look, [panel.data for panel in panels[:1]])
