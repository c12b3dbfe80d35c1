"""Project a picture on an array: each pixel takes the mean of the area that it covers."""

import math

import numpy as np

_VALUES_PER_BLOCK = 1 << 22


def project(picture: np.ndarray, shape: tuple[int, int], angle: float, fit: str) -> np.ndarray:
    """Centre `picture` on an array of `shape`, turned anticlockwise by `angle` radians.

    Outside the picture is darkness.
    """
    pitch = np.divide(picture.shape, shape)  # picture pixels per array pixel, down and across
    if fit != "stretch":
        pitch[:] = pitch.min() if fit == "crop" else pitch.max()
    if angle == 0:
        return _area_means(picture, shape, pitch)

    from scipy.ndimage import affine_transform

    # Average on a grid finer than the array, turn that, and average again. Interpolating the
    # picture itself would skip most of its pixels.
    fine = min(8, max(1, 2048 // max(shape)))
    cos, sin = math.cos(angle), math.sin(angle)
    turn = np.array([[cos, sin], [-sin, cos]])
    reach = np.minimum(np.abs(turn) @ shape, picture.shape / pitch)
    margin = np.ceil((reach - shape) / 2).astype(int) + 1
    rows, cols = (shape + 2 * margin) * fine
    upright = _area_means(picture, (rows, cols), pitch / fine)
    size = np.multiply(shape, fine)
    offset = (np.array([rows, cols]) - 1) / 2 - turn @ ((size - 1) / 2)
    turned = affine_transform(upright, turn, offset, tuple(size), order=1, mode="grid-constant")
    return turned.reshape(shape[0], fine, shape[1], fine).mean(axis=(1, 3))


def _area_means(picture: np.ndarray, shape: tuple[int, int], pitch: np.ndarray) -> np.ndarray:
    if shape[0] * picture.shape[1] > shape[1] * picture.shape[0]:  # keep the middle step small
        return _area_means(picture.T, shape[::-1], pitch[::-1]).T
    return _row_means(_row_means(picture, shape[0], pitch[0]).T, shape[1], pitch[1]).T


def _row_means(picture: np.ndarray, count: int, pitch: float) -> np.ndarray:
    """Average the rows into `count` centred bands, each `pitch` rows high."""
    height, width = picture.shape
    bands = height / 2 + (np.arange(count + 1) - count / 2) * pitch
    # Rounding must not let a sliver of a bright row into a dark band.
    bands = np.where(np.abs(bands - np.rint(bands)) < 1e-9, np.rint(bands), bands)
    inner = np.arange(max(0, math.ceil(bands[0])), min(height, math.floor(bands[-1])) + 1)
    cuts = np.union1d(bands, inner)  # each piece between cuts lies in one row and one band
    row = np.floor(cuts[:-1]).astype(np.intp)
    weight = np.where((row >= 0) & (row < height), np.diff(cuts) / pitch, 0)[:, None]
    row = row.clip(0, height - 1)
    first = np.searchsorted(cuts, bands[:-1])
    means = np.empty((count, width))
    step = max(1, _VALUES_PER_BLOCK // len(row))
    for left in range(0, width, step):
        block = slice(left, left + step)
        means[:, block] = np.add.reduceat(picture[row, block] * weight, first)
    return means
