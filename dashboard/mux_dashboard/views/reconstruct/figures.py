"""What the Reconstruct view shows, worked out once for both the screen and the report."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mux_core.estimators.table import LABELS, TABLE
from mux_core.plot.images import PLAIN, Images, Look, Panel, beside_truth
from mux_core.priors import caution
from mux_core.studies import compare
from mux_dashboard.state import Snapshot
from mux_dashboard.ui import markup

_KINDS = {
    "Empty": "#9E9E9E",
    "Single": "#8DB7DC",
    "Unambiguous": "#4F8FC7",
    "Ambiguous": "#7B5EA7",
}
_BOUND = "Cramér-Rao bound"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome(compare.Comparison):
    """A comparison, and the settings that it was made with."""

    setup: Snapshot
    prior_strength: float | None
    census: dict[str, int]
    prior_off: tuple[str, ...] = ()  # see `without_prior`

    def without_prior(self) -> Outcome:
        """Return the outcome with what the data alone give, for each method that has a prior."""
        plain = {k: r.without_prior for k, r in self.results.items() if r.without_prior is not None}
        scores = {key: compare.scores(self.truth, result) for key, result in plain.items()}
        results = {**self.results, **plain}
        return replace(self, results=results, scores={**self.scores, **scores}, prior_off=(*plain,))

    def title(self, key: str) -> str:
        """Return what to call a method's result."""
        return LABELS[key] + ", prior off" * (key in self.prior_off)

    def name(self, key: str) -> str:
        """Return the same for files and scripts."""
        return key + "_prior_off" * (key in self.prior_off)

    def settings(self) -> dict[str, Any]:
        """The settings that a downloaded file records."""
        setup, layout = self.setup, self.frames.layout
        names = ("rotation", "shape", "ppf", "n_frames", "seed")
        tile = {"tile": layout.tile if layout.n_tiles > 1 else None}
        wiring = {} if layout.wiring is None else {"wiring": layout.name}
        return {"scene": setup.scene_label, **{n: getattr(setup, n) for n in names}} | tile | wiring


def _signed(value: float, spec: str) -> str:
    return format(value, spec).replace("-", "−").replace("inf", "∞")


def _score_lines(scores: dict[str, float]) -> list[tuple[str, str]]:
    return [
        ("PSNR, matched", _signed(scores["matched PSNR"], "z.1f") + " dB"),
        ("PSNR, absolute", _signed(scores["absolute PSNR"], "z.1f") + " dB"),
        ("Flux error", _signed(scores["flux error"], "+z.1%")),
        ("Frames used", f"{scores['share used']:.1%}"),
    ]


def _blank(outcome: Outcome, title: str, key: str | None = None) -> Panel:
    """A place for what is still to come, so that the page does not shift as results arrive."""
    return Panel(np.broadcast_to(np.nan, outcome.truth.shape), title, "Not yet done", method=key)


def images(outcome: Outcome, *, errors: bool, matched: bool, look: Look = PLAIN) -> Images:
    """The truth and the reconstructions, or their errors."""
    setup, panels = outcome.setup, []
    for key, result in outcome.results.items():
        facts = _score_lines(outcome.scores[key])
        panels.append(Panel(result.flux, outcome.title(key), facts=facts, method=key))
    panels += [_blank(outcome, LABELS[key], key) for key in outcome.pending if key in LABELS]
    facts = [
        ("Scene", setup.scene_label),
        ("Array", "{}×{}".format(*setup.shape)),
        ("PPF", f"{setup.ppf:g}"),
        ("Wires", f"{outcome.frames.layout.n_wires:,}"),
    ]
    truth, scale = Panel(outcome.truth, "Truth", facts=facts), "matched" if matched else "absolute"
    return beside_truth(truth, panels, scale=scale, errors=errors, look=look)


def spreads(outcome: Outcome, look: Look = PLAIN) -> Images:
    """The uncertainty maps and the bound. A result with a prior has no error bars to show."""

    def panel(variance: np.ndarray, title: str, key: str | None = None) -> Panel:
        with np.errstate(divide="ignore"):
            psnr = 10 * np.log10(outcome.truth.max() ** 2 / np.nanmean(variance))
        facts = [("PSNR, implied", score := _signed(psnr, ".1f") + " dB")]
        return Panel(np.sqrt(variance), title, score, facts, key)

    panels = []
    for key in outcome.setup.methods:
        if TABLE[key].has_std and key != "full" and key not in outcome.failures:
            title = f"{LABELS[key]} error bars"
            if key in outcome.pending:
                panels.append(_blank(outcome, title, key))
            elif (std := outcome.results[key].std) is not None:
                panels.append(panel(std**2, title, key))
    if outcome.bound is not None:
        rough = outcome.bound_method == "approximate"
        panels.append(panel(outcome.bound, _BOUND + ", approximate" * rough))
    elif "bound" in outcome.pending:
        panels.append(_blank(outcome, _BOUND))
    return Images(panels, "Standard deviation (photons per pixel per frame)", look.for_spread())


def _shares(outcome: Outcome) -> list[tuple[str, int, float]]:
    total = sum(outcome.census.values())
    return [(k, outcome.census[k.lower()], outcome.census[k.lower()] / total) for k in _KINDS]


def _census_title(outcome: Outcome) -> str:
    title = f"What the {outcome.setup.n_frames:,} frames hold"
    if (layout := outcome.frames.layout).n_tiles > 1:
        title += ", in each of {:,} tiles of {}×{}".format(layout.n_tiles, *layout.tile)
    return title


def census_chart(outcome: Outcome) -> str:
    """A bar for each kind of frame."""
    bars = "".join(
        f'<span>{markup.term(kind)}</span><span title="{count:,}" style="background:#80808020">'
        f'<span style="display:block;height:100%;width:{share:.2%};background:{_KINDS[kind]}">'
        f'</span></span><span style="text-align:right">{share:.1%}</span>'
        for kind, count, share in _shares(outcome)
    )
    return (
        f'<h3>{_census_title(outcome)}</h3><div class="small census" style="display:grid;'
        f'grid-template-columns:auto 1fr 44px;gap:5px 10px;margin:6px 0 12px">{bars}</div>'
    )


def notes(outcome: Outcome) -> list[tuple[str, str]]:
    """Convergence, the prior and the estimators' warnings, as (text, kind of note)."""
    said = [(f"{LABELS.get(k, 'Bound')}: {why}", "warning") for k, why in outcome.failures.items()]
    if not outcome.setup.methods:
        said.append(("Choose one or more methods to see their reconstructions.", "info"))
    for key, result in outcome.results.items():
        parts = []
        if result.method == "mle":
            verb = "converged in" if result.converged else "did not converge in"
            parts.append(f"{verb} {result.iterations} iterations.")
            if result.approximate_share:
                share = f"{result.approximate_share:.1%}".replace("0.0%", "0%")
                share = "Under 0.1%" if share == "0%" else share
                parts.append(f"{share} of frames had many lines, and were approximated.")
        if result.prior_strength is not None:
            origin = "set by you" if outcome.prior_strength else "chosen from the data"
            parts.append(f"Strength {result.prior_strength:.3g}, {origin}.")
        if result.prior:
            parts += [caution(result.prior), *result.notes]
        if parts:
            kind = "info" if result.converged else "warning"
            said.append((f"{outcome.title(key)}: {' '.join(parts)}", kind))
        said += [(f"{outcome.title(key)}: {warning}", "warning") for warning in result.warnings]
    return said


def report(outcome: Outcome, shown: Images, spread: Images) -> list[Any]:
    """The blocks of the HTML report."""
    from mux_dashboard.report import page

    shares = [(kind, f"{count:,}", f"{share:.1%}") for kind, count, share in _shares(outcome)]
    return [
        page.section(
            "Reconstructions",
            page.pictures(shown),
            *(page.note(text) for text, _ in notes(outcome)),
        ),
        *([page.section("Uncertainty", page.pictures(spread))] if spread.panels else []),
        page.section(_census_title(outcome), page.table(["Kind", "Count", "Share"], shares)),
    ]
