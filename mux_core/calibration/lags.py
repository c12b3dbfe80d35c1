"""Lags between tags, in bulk. They are sorted under a key, so one search serves many groups."""

import numpy as np

from mux_core.arguments import Array


def index_pairs(firsts: Array, lasts: Array) -> tuple[Array, Array]:
    """Return every pair (k, j) with j from ``firsts[k]`` up to ``lasts[k]``."""
    counts = lasts - firsts
    own = np.repeat(np.arange(counts.size), counts)
    return own, np.arange(own.size) + (firsts - np.cumsum(counts) + counts)[own]


def keyed(groups: Array, lags: Array, reach: int) -> Array:
    """Return a number for each lag within ±`reach`, which keeps the groups far apart."""
    return groups.astype(np.int64) * (8 * reach) + lags + 4 * reach


def unkeyed(keys: Array, reach: int) -> tuple[Array, Array]:
    """Return the groups and the lags of `keyed`."""
    groups, rest = np.divmod(keys, 8 * reach)
    return groups, rest - 4 * reach


def within(keys: Array, least: int, most: int) -> Array:
    """Count, for each of the sorted `keys`, those that are from `least` to `most` greater."""
    return np.searchsorted(keys, keys + most, side="right") - np.searchsorted(keys, keys + least)
