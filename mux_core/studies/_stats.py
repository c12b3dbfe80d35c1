"""Confidence intervals, the minimum of a sampled curve, and where a curve meets a target."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

LEVEL = 0.95
_Z = 1.959964
_DRAWS = 400


def interval(
    values: np.ndarray, done: np.ndarray | None = None, *, positive: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean over axis 0 and its Student-t interval (NaN with a single trial).

    Only entries where `done` is true count. For a `positive` quantity the interval is symmetric
    on a log axis, which suits skewed squared errors and never reaches zero.
    """
    from scipy.special import stdtrit

    done = np.broadcast_to(True if done is None else done, values.shape)
    count = done.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = values.sum(axis=0, where=done) / count
        variance = ((values - mean) ** 2).sum(axis=0, where=done) / (count - 1)
        half = stdtrit(count - 1, (1 + LEVEL) / 2) * np.sqrt(variance / count)
        if not positive:
            return mean, mean - half, mean + half
        factor = np.exp(np.where(mean > 0, half / mean, half))
    return mean, mean / factor, mean * factor


def decibels(mse: np.ndarray | float) -> np.ndarray:
    """Return the PSNR for an MSE taken on a scene of peak 1."""
    with np.errstate(divide="ignore"):
        return -10 * np.log10(mse)


class Minimum(NamedTuple):
    x: float
    x_low: float
    x_high: float
    y: float
    y_low: float
    y_high: float
    at_edge: bool


def minimum(x: np.ndarray, y: np.ndarray, y_high: np.ndarray) -> Minimum:
    """Locate the minimum of a positive curve sampled at rising `x`.

    A parabola on log-log axes goes through the lowest point and its two neighbours. The
    intervals come from repeating that with every point redrawn from its own interval.
    """
    tiny = np.finfo(float).tiny
    log_x, log_y = np.log(x), np.log(np.maximum(y, tiny))
    spread = (np.log(np.maximum(y_high, tiny)) - log_y) / _Z
    best_x, best_y = np.exp(_vertex(log_x, log_y[None]))[:, 0]
    at_edge = int(np.argmin(y)) in (0, len(x) - 1)
    if at_edge:
        best_x, best_y = x[np.argmin(y)], y.min()
    if not np.isfinite(spread).all():
        return Minimum(best_x, np.nan, np.nan, best_y, np.nan, np.nan, at_edge)
    redrawn = log_y + spread * np.random.default_rng(0).standard_normal((_DRAWS, len(x)))
    tails = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
    (x_low, y_low), (x_high, top) = np.exp(np.quantile(_vertex(log_x, redrawn), tails, axis=1))
    return Minimum(
        best_x,
        min(x_low, best_x),
        max(x_high, best_x),
        best_y,
        min(y_low, best_y),
        max(top, best_y),
        at_edge,
    )


def _vertex(x: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Return (x, y) of the minimum of each row of `curves`."""
    lowest = curves.argmin(axis=1)
    found = np.array([x[lowest], curves.min(axis=1)])
    rows = np.flatnonzero((lowest > 0) & (lowest < len(x) - 1))
    k = lowest[rows]
    left = (curves[rows, k] - curves[rows, k - 1]) / (x[k] - x[k - 1])
    right = (curves[rows, k + 1] - curves[rows, k]) / (x[k + 1] - x[k])
    curvature = (right - left) / (x[k + 1] - x[k - 1])  # positive: argmin takes the first of ties
    slope = left + curvature * (x[k] - x[k - 1])
    found[0, rows] -= slope / (2 * curvature)
    found[1, rows] -= slope**2 / (4 * curvature)
    return found


def crossing(x: np.ndarray, y: np.ndarray, target: float) -> float:
    """Return the `x` from which a falling curve stays at or below `target`.

    Interpolates on log-log axes. NaN if the curve ends above the target; ``x[0]`` if it is
    never above it.
    """
    above = np.flatnonzero(~(y <= target))
    if len(above) == 0:
        return float(x[0])
    k = above[-1]
    if k == len(x) - 1:
        return np.nan
    if y[k + 1] <= 0:
        return float(x[k + 1])
    share = np.log(y[k] / target) / np.log(y[k] / y[k + 1])
    return float(x[k] * (x[k + 1] / x[k]) ** share)
