"""The report that sets the paper's claims beside our measurements."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mux_core.plot.save import save_figure
from mux_core.simulation.scenes import SCENES
from mux_core.studies import figures
from mux_core.studies.figures import words
from mux_core.studies.paper import claims
from mux_core.studies.paper.experiments import ANGLE, MAIN, Joined
from mux_core.studies.paper.reproduction import Reproduction
from mux_dashboard.report import page, study
from mux_dashboard.ui import markup

_TONES = {"Reproduced": "good", "Partly": "mixed", "Not": "bad"}
_LEAD = (
    "The experiments of Bharadwaj, Kitichotkul, Agarwal and Goyal, “Image Reconstruction from "
    "Readout-Multiplexed Single-Photon Detector Arrays” (CVPR 2025), run again, with the exact "
    "maximum-likelihood estimator beside the paper's own."
)


def write(folder: Path, found: Reproduction, *, quick: bool) -> None:
    """Write ``report.html``, ``claims.csv``, a CSV of each experiment and a PDF of each figure."""
    for name, table in found.tables.items():
        study.write(folder / f"{name}.csv", study.csv(table))
    # Spreadsheets need the byte-order mark to read × and ≥.
    study.write(folder / "claims.csv", "\ufeff" + study.csv(found.claims))
    study.write(folder / "report.html", _render(found, quick))
    for name, definition in found.definitions.items():
        save_figure(definition, folder / f"{name}.pdf")


def _render(found: Reproduction, quick: bool) -> str:
    measured = found.measured

    def pictures(name: str, scene: str = MAIN) -> page.Block:
        images: Any = found.definitions[name]
        return page.pictures(images, f"{SCENES[scene].label}: the first trial, with its own PSNR.")

    def part(name: str, heading: str, sentence: str, *blocks: page.Block) -> page.Block:
        first = next(iter(measured[name].values()))
        return page.section(heading, page.text(sentence), *blocks, _source(name, first))

    sweep, frames = measured["sweep"], measured["frames"]
    return page.render(
        "The paper, reproduced" + (" (quick run)" if quick else ""),
        _claims(found, quick),
        part(
            "scenes",
            "Scenes at 3 PPF",
            "Three photons in a frame is too many for the conventional estimators: naive adds "
            "ghosts along rows and columns, and single-photon is left with few frames. Ghosts "
            "blur a picture, so on one of low contrast naive scores well all the same.",
            _by_case(measured["scenes"], "PSNR (dB)", _psnr),
            *(pictures(f"scenes-{scene}", scene) for scene in list(measured["scenes"])[:3]),
        ),
        part(
            "rotated",
            "A rotated scene",
            "Ghosts follow rows and columns, so the angle matters. The paper gives none; "
            f"this is {ANGLE:g}°.",
            _by_case(measured["rotated"], "PSNR (dB)", _psnr),
            pictures("rotated"),
        ),
        part(
            "four-ppf",
            "4 PPF",
            "More light leaves fewer single-photon frames, and more frames with over four photons.",
            _by_case(measured["four-ppf"], "PSNR (dB)", _psnr),
            pictures("four-ppf"),
        ),
        part(
            "sweep",
            "The best PPF",
            f"{figures.shows('sweep')} The chart is of the {MAIN} scene.",
            *study.blocks(sweep[MAIN]),
            pictures("sweep-images"),
            _by_case(sweep, "Best PSNR, and its PPF", _optimum),
        ),
        part(
            "bias",
            "Bias and variance",
            figures.shows("bias"),
            *study.blocks(measured["bias"][MAIN]),
        ),
        part(
            "frames",
            "Frames needed",
            f"{figures.shows('frames')} The paper gives no PPF for this experiment; we use its "
            f"usual 3. The chart is of the {MAIN} scene.",
            *study.blocks(frames[MAIN]),
            _by_case(frames, "Frames, and saving", _needed),
        ),
        part(
            "crb",
            "The 2×2 bound",
            f"{figures.shows('crb')} The paper does not give its truths; ours are in brackets.",
            *(
                block
                for preset, case in measured["crb"].items()
                for block in (
                    page.subheading(
                        f"{preset.capitalize()} bright pixels: {words.settings(case.spec)['Scene']}"
                    ),
                    *study.blocks(case),
                )
            ),
        ),
        part(
            "size",
            "Array size",
            f"{figures.shows('size')} The number of frames stays the same, so each pixel gets "
            "fewer photons. Multiphoton can place a photon only where a single-photon frame has "
            "put one.",
            *study.blocks(measured["size"][MAIN]),
        ),
        part(
            "baselines",
            "Other baselines",
            "The supplement's baselines at 3 PPF, on the same frames as the scenes above, with "
            "the closed-form pairwise estimator, which is not the paper's.",
            _by_case(measured["baselines"], "PSNR (dB)", _psnr),
            pictures("baselines"),
        ),
        lead=_LEAD,
    )


def _claims(found: Reproduction, quick: bool) -> page.Block:
    judged = list(found.claims.itertuples())
    kinds = [claim.verdict.split()[0] for claim in judged]
    good, mixed, bad = (kinds.count(kind) for kind in _TONES)
    rows = (
        (claim.paper, claim.measured, claim.mle, page.badge(claim.verdict, _TONES[kind]))
        for claim, kind in zip(judged, kinds, strict=True)
    )
    tally = f"Of {len(judged)} claims, {good} reproduce, {mixed} do so in part and {bad} do not."
    if quick:
        tally += " This quick run has few trials and points, so its verdicts are rough."
    photographs = len(found.measured["scenes"])
    return page.section(
        "Claims",
        page.text(
            f"{tally} The paper's pictures are not available, so the scenes are {photographs} "
            "built-in photographs, and a range below runs over those tried."
        ),
        page.table(["The paper says", "We measure", "The exact MLE", "Verdict"], rows, prose=True),
        page.note(claims.RULES),
        page.note(
            "PSNR and MSE are on the matched scale: each estimate is first scaled to the truth's "
            "total flux. The paper does not say that it does so; we infer it, because its PSNR "
            "for naive is far above what that estimator scores as it is. Bias, variance and the "
            "comparison with the bound are on the absolute scale."
        ),
    )


def _source(name: str, case: Joined) -> page.Block:
    """Return the settings of an experiment, with a link to its table."""
    facts: dict[str, object] = {**words.settings(case.spec)}
    del facts["Scene"]
    mle_trials = case.table.loc[case.table["method"] == "mle", "trials"].max()
    if mle_trials < case.spec.trials:
        facts["Trials"] = f"{case.spec.trials} (exact MLE: the first {mle_trials})"
    return page.facts(facts | {"Table": page.link(f"{name}.csv", f"{name}.csv")})


def _by_case(
    cases: Mapping[str, Joined], what: str, cell: Callable[[Joined, str], str]
) -> page.Block:
    methods = next(iter(cases.values())).spec.methods
    rows = (
        [markup.named(words.label(m), m), *(cell(case, m) for case in cases.values())]
        for m in methods
    )
    return page.table([what, *(SCENES[scene].label for scene in cases)], rows)


def _psnr(case: Joined, method: str) -> str:
    return words.spread(case.table.set_index("method").loc[method], "psnr", ".2f")


def _optimum(case: Joined, method: str) -> str:
    edge = "*" if case.value(method, "at_edge") else ""
    return f"{case.value(method, 'psnr'):.1f} dB at {case.value(method, 'ppf'):.2f}{edge}"


def _needed(case: Joined, method: str) -> str:
    frames, saving = figures.answer(case).rows[method]
    return frames if case.value(method, "status") == "not reached" else f"{frames} ({saving})"
