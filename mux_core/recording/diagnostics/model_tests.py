"""Tests of whether frames fit the model.

In the model each row depends on its own pixels and background alone. So rows are independent of
each other, as are columns and successive frames, whatever the scene. That predicts every count
below from the lines' own firing rates, with no reconstruction. A test speaks only of an effect
that is both beyond chance (5.5 standard deviations) and large enough to matter.
"""

from collections.abc import Iterator

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.faulty_lines import name_lines, rate
from mux_core.calibration.frame_tally import LAGS, Tally
from mux_core.durations import format_time

Finding = tuple[str, str]  # a short key, and what to tell the user
_SURE = 5.5


def _surprise(observed: float, expected: float, variance: float) -> float:
    """Return a signed z-score that stays honest for counts of only a few."""
    if expected <= 0 or variance <= 0:
        return 0.0
    deviance = observed * np.log(observed / expected) if observed > 0 else 0.0
    deviance = 2 * max(0.0, deviance - observed + expected) * expected / variance
    return float(np.copysign(np.sqrt(deviance), observed - expected))


def predicted_sizes(tally: Tally, length: int) -> Array:
    """Return the expected frames with 0, 1, ... fired rows, and columns: (2, length)."""
    predicted = []
    for chances in tally.layout.tiling.split_lines(tally.chances):
        sizes = np.zeros((len(chances), length))
        sizes[:, 0] = 1
        for chance in chances.T[:, :, None]:
            sizes[:, 1:] += chance * (sizes[:, :-1] - sizes[:, 1:])
            sizes[:, :1] *= 1 - chance
        predicted.append(tally.n_frames * sizes.sum(axis=0))
    return np.array(predicted)


def photons_per_frame(tally: Tally) -> float:
    """Return the rate of photons that fire both their lines."""
    layout, quiet = tally.layout, tally.quiet
    rows, cols = (
        r.sum(axis=1) for r in layout.tiling.split_lines(rate(tally.counts, tally.n_frames))
    )
    known = quiet[2] >= 100  # enough empty frames to tell how often lines fire alone
    alone = np.log(quiet[:2].clip(1) / quiet[2].clip(1)).sum(axis=0)
    return float(np.where(known, (rows + cols - alone) / 2, np.minimum(rows, cols)).clip(0).sum())


def check_model(
    tally: Tally, census: dict[str, int], frame_length: float | None
) -> Iterator[Finding]:
    """Yield what does not fit. `frame_length` is in picoseconds."""
    drift, crossed = list(_drift(tally)), tally.layout.wiring is None
    together = list(_within_frames(tally, drifting=bool(drift))) if crossed else []
    yield from drift + together
    # One fault mimics another: a pulsed source is quiet between its pulses, and an afterpulse
    # is a row in the frame after its column.
    pulsed = "bunching" in dict(together)
    waits = [] if pulsed else list(_successive_frames(tally, frame_length, explained=bool(drift)))
    yield from waits
    if crossed and "afterpulsing" not in dict(waits):
        yield from _pairing(tally, census)
    if tally.n_frames >= 100 and (full := np.flatnonzero(tally.chances > 0.995).tolist()):
        message = (
            f"Nearly every frame fires {name_lines(tally.layout, full)}, which leaves little to "
            "measure there. Shorten the window or dim the light; if a line is stuck, mark it dead."
        )
        yield "saturated", message


def _drift(tally: Tally) -> Iterator[Finding]:
    """Compare stretches of the recording, allowing for the spread of single frames."""
    whole = tally.n_frames >> tally.bin_shift
    for n_groups in (4, 16, 64):
        size = whole // n_groups
        length = size << tally.bin_shift
        hits = tally.bins[: size * n_groups].reshape(n_groups, size).sum(axis=1)
        variance = tally.hit_variance * length
        if length < 100 or variance <= 0 or hits.mean() ** 2 < 50 * variance:
            return
        ratio, freedom = hits.var(ddof=1) / variance, n_groups - 1
        z = (np.cbrt(ratio) - 1 + 2 / (9 * freedom)) / np.sqrt(2 / (9 * freedom))  # Wilson-Hilferty
        swing = np.sqrt(max(0, hits.var(ddof=1) - variance)) / hits.mean()
        if z > _SURE and swing > 0.02:
            message = (
                f"The count rate drifts during the recording, from {hits.min() / hits.mean():.0%} "
                f"to {hits.max() / hits.mean():.0%} of its mean. The image is an average, with "
                "error bars that are too small. Use a steady time range or a time-lapse, or "
                "stabilise the source."
            )
            yield "drift", message
            return


def _within_frames(tally: Tally, *, drifting: bool) -> Iterator[Finding]:
    """Count pairs of rows, and of columns, in one frame: neighbours and the others apart."""
    layout, n_frames, p = tally.layout, tally.n_frames, tally.chances
    v = p * (1 - p)
    first = np.flatnonzero(
        layout.tiling.line_places[1][1:] > 0
    )  # lines with a next one in their tile
    near = np.array([tally.with_next[first], p[first] * p[first + 1], v[first] * v[first + 1]])
    near[1:] *= n_frames

    def pairs(values: Array) -> float:
        sides = layout.tiling.split_lines(values)
        return n_frames * sum((s.sum(axis=1) ** 2 - (s**2).sum(axis=1)).sum() for s in sides) / 2

    sizes = np.arange(tally.sizes.shape[1])
    everywhere = (tally.sizes * sizes * (sizes - 1) / 2).sum(), pairs(p), pairs(v)
    observed, expected, variance = everywhere - near.sum(axis=1)
    # Rows and columns count the same photons, which at most doubles the variance of their sum.
    z = _surprise(observed, expected, 2 * variance) if expected > 1e-9 * everywhere[1] else 0.0
    ratio = observed / expected if abs(z) > _SURE else 1.0
    if ratio > 1.02 and not (drifting and ratio < 1.5):
        message = (
            f"Lines fire together {ratio - 1:.0%} more often than steady Poisson light allows. "
            "The source flickers, is pulsed or is bunched, or distant lines pick each other up. "
            "Exact MLE and Pairwise correct for a brightness that varies; otherwise the image has "
            "a ghost of the row and column sums. Gate a pulsed source on its sync, dim the light "
            "or shorten the window."
        )
        yield "bunching", message
    elif ratio < 0.98:
        message = (
            f"Lines fire together {1 - ratio:.0%} less often than steady Poisson light would give, "
            "so the flux is biased. The source is not Poisson, the scene moves, or a photon blinds "
            "the array within its frame. Exact MLE and Pairwise say so if they can make that good. "
            "Use a time-lapse for a moving scene; otherwise dim the light."
        )
        yield "antibunching", message

    usual = max(1.0, observed / expected) if z > 2 else 1.0
    near[1:] *= np.array([[usual], [usual**2]])
    least = 1.05 if ratio <= 1.02 else 1.3
    total = near.sum(axis=1)
    worst = int(np.argmax((near[0] - near[1]) / np.sqrt(near[1] + 1))) if first.size else None
    if total[0] > least * total[1] and _surprise(total[0], total[1], 2 * total[2]) > _SURE:
        which, share = "Neighbouring lines", (total[0] - total[1]) / tally.counts.sum()
    elif (
        worst is not None
        and near[0, worst] > (least + 0.1) * near[1, worst]
        and _surprise(*near[:, worst]) > _SURE + 1
    ):
        pair = [int(first[worst]), int(first[worst]) + 1]
        which = name_lines(layout, pair).capitalize()
        share = (near[0, worst] - near[1, worst]) / tally.counts[pair].sum()
    else:
        return
    message = (
        f"{which} fire together too often: about {share:.1%} of their counts look like crosstalk, "
        "which blurs the image. It also adds flux, which Exact MLE and Pairwise take off on arrays "
        "from 8×8. Raise the trigger levels, lower the bias or shield the cables."
    )
    yield "crosstalk", message


def _successive_frames(
    tally: Tally, frame_length: float | None, *, explained: bool
) -> Iterator[Finding]:
    """Compare the waits between a line's counts with the geometric law."""
    p, counts = tally.chances, tally.counts
    # Given its number of counts, a line's waits are those of that many frames drawn at random.
    expected, left = np.zeros(LAGS), np.maximum(counts - 1, 0) * p
    for lag in range(LAGS):
        expected[lag], left = left.sum(), left * (1 - p)
    observed = tally.waits[1:]
    scores = {
        n: _surprise(observed[:n].sum(), expected[:n].sum(), 2 * expected[:n].sum())
        for n in (2**k for k in range(9))
    }
    n = min(scores, key=lambda n: scores[n])
    missing = 1 - observed[:n].sum() / max(expected[:n].sum(), 1e-300)
    if scores[n] < -_SURE and missing > 0.05:
        blind = (
            f" for about {format_time(float(f'{(missing * n + 0.5) * frame_length:.1g}'))}"
            if frame_length and missing > 0.5
            else ""
        )
        lost = missing * expected[:n].sum() / counts.sum()
        message = (
            f"After a line fires it stays quiet{blind}, as in a dead time. That loses roughly "
            f"{100 * lost:.2g}% of the counts, most on the brightest lines. Dim the light, "
            "lengthen the window, or give the dead time, which Exact MLE and Pairwise then correct."
        )
        yield "dead_time", message
    elif scores[1] > _SURE and observed[0] > 1.1 * expected[0] and not explained:
        message = (
            f"A line fires again in the next frame {observed[0] / expected[0] - 1:.0%} more often "
            "than by chance: afterpulsing, ringing on the cable, or a source that flickers. Set a "
            "dead time in the tagger, lengthen the window, or steady the source."
        )
        yield "afterpulsing", message


def _pairing(tally: Tally, census: dict[str, int]) -> Iterator[Finding]:
    """Look for photons whose row falls in one frame and whose column in the next."""
    n_frames, p, layout = tally.n_frames, tally.chances, tally.layout
    a, b = (side.sum(axis=1) for side in layout.tiling.split_lines(p))
    var_a, var_b = (side.sum(axis=1) for side in layout.tiling.split_lines(p * (1 - p)))
    product, crossed, repeated = tally.products
    chance = n_frames * float(a @ b)
    # A changing rate also links successive frames, and shows as much between rows and rows.
    others = n_frames * float(a @ a + b @ b - p @ p)
    linked = max(1.0, (repeated - tally.waits[1]) / others) if others > 100 else 1.0
    expected = 2 * chance * linked
    split = (crossed - expected) / max(crossed - expected + max(product - chance, 0), 1)
    fired = sum(census.values()) - census["empty"]
    variance = 4 * n_frames * float(var_a @ var_b) * linked**3
    if _surprise(crossed, expected, variance) > _SURE and split > 0.02:
        message = (
            f"The window is too short for the timing: about {split:.0%} of photons have their row "
            "in one frame and their column in the next, and are lost to the image. Calibrate the "
            "delays or lengthen the window."
        )
        yield "short_window", message
    elif fired >= 100 and census["one_sided"] > 0.75 * fired:
        message = (
            f"{census['one_sided'] / fired:.0%} of the frames that fired have rows with no column, "
            "or the reverse. Unless dark counts outnumber the light, the window is too short for "
            "the cable delays or the channel map is wrong. Calibrate the delays, lengthen the "
            "window or check the map."
        )
        yield "unpaired", message
