"""The built-in scenes that are drawn rather than photographed.

Each is one continuous picture, integrated over the pixels of any array: a finer array sees the same
scene in more detail. Positions run from -1 to 1, x to the right and y upwards. `angle` is
anticlockwise, in radians.
"""

import math
from collections.abc import Callable

import numpy as np

_SAMPLES_PER_BLOCK = 1 << 18

# Shepp and Logan's head, with Toft's higher contrast: value, half-axes, centre, tilt in degrees.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)

# Bar width, then the (row, column) of the top left corner of the upright and the level group.
_BAR_GROUPS = (
    (2, (4, 4), (4, 18)),
    (1, (17, 4), (24, 4)),
    (1 / 2, (17, 12), (21, 12)),
    (1 / 4, (25, 12), (25, 13.75)),
    (1 / 8, (27.5, 12), (27.5, 13)),
    (1 / 16, (27.5, 14), (27.5, 14.5)),
)


def flat(shape: tuple[int, int], angle: float) -> np.ndarray:
    """Even light, at any angle."""
    return np.ones(shape)


def spots(shape: tuple[int, int], angle: float) -> np.ndarray:
    """Four spots that share no row or column, which leaves twelve places for ghosts."""
    x = np.array([-19, -5, 9, 21]) / 32
    y = np.array([9, -19, 21, -7]) / 32
    return _gaussians(shape, angle, x, y, np.array([1.0, 0.8, 0.9, 0.7]), width=0.05, sky=0.02)


def stars(shape: tuple[int, int], angle: float) -> np.ndarray:
    """Sixty stars, the brightest 13 times the faintest, on a faint sky."""
    # NumPy guarantees the raw stream of a bit generator, so the field never changes.
    x, y = 1.88 * (np.random.PCG64(1).random_raw((2, 60)) / 2.0**64 - 0.5)
    brightness = np.arange(2.0, 62.0) ** -0.75
    return _gaussians(shape, angle, x, y, brightness, width=0.02, sky=0.05)


def target(shape: tuple[int, int], angle: float) -> np.ndarray:
    """Groups of three bars, upright and level, in halving widths, and a Siemens star."""

    def bars(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        # In pixels of a 32×32 array from its top left corner; which resolves two sizes.
        col, row = 16 * (x + 1), 16 * (1 - y)
        lit = np.zeros(x.shape, bool)
        for width, upright, level in _BAR_GROUPS:
            for across, along in (
                (col - upright[1], row - upright[0]),
                (row - level[0], col - level[1]),
            ):
                box = (across >= 0) & (across < 5 * width) & (along >= 0) & (along < 5 * width)
                lit[box] |= across[box] % (2 * width) < width
        image = np.where(lit, 1.0, 0.03)
        u, v = col - 23, row - 23
        disc = u**2 + v**2 < 6**2
        image[disc] = np.where(np.sin(8 * np.arctan2(v[disc], u[disc])) > 0, 1.0, 0.03)
        return image

    return _sampled(shape, angle, bars)


def phantom(shape: tuple[int, int], angle: float) -> np.ndarray:
    """The Shepp-Logan head phantom."""

    def head(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        total = np.zeros(x.shape)
        for value, a, b, x0, y0, tilt in _ELLIPSES:
            u, v = _turned(x - x0, y - y0, -math.radians(tilt))
            total[(u / a) ** 2 + (v / b) ** 2 <= 1] += value
        return np.maximum(total, 0)

    return _sampled(shape, angle, head)


def _turned(x: np.ndarray, y: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def _sampled(
    shape: tuple[int, int], angle: float, picture: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Average `picture` over each pixel. It stays square, and fills the array's shorter side."""
    m, n = shape
    fine = min(-(-512 // min(shape)), max(1, 8192 // max(shape)))
    step = 2 / (min(shape) * fine)
    x = (np.arange(n * fine) - (n * fine - 1) / 2) * step
    y = ((m * fine - 1) / 2 - np.arange(m * fine)) * step
    image = np.empty(shape)
    rows = max(1, _SAMPLES_PER_BLOCK // (n * fine * fine))
    for top in range(0, m, rows):
        values = picture(*_turned(x, y[top * fine : (top + rows) * fine, None], -angle))
        image[top : top + rows] = values.reshape(-1, fine, n, fine).mean(axis=(1, 3))
    return image


def _gaussians(
    shape: tuple[int, int],
    angle: float,
    x: np.ndarray,
    y: np.ndarray,
    brightness: np.ndarray,
    *,
    width: float,
    sky: float,
) -> np.ndarray:
    """Integrate round sources, spread over the whole array, and add a share `sky` of even light."""
    m, n = shape
    x, y = _turned(x * n / 2, y * m / 2, angle)
    sigma = width * math.sqrt(m * n) / 2
    erf = np.vectorize(math.erf, otypes=[float])

    def shares(centres: np.ndarray, side: int) -> np.ndarray:
        edges = np.arange(side + 1) - side / 2
        return np.diff(erf((edges - centres[:, None]) / (sigma * math.sqrt(2)))) / 2

    image = (shares(-y, m).T * (brightness / brightness.sum())) @ shares(x, n)
    return (1 - sky) * np.maximum(image, 0) + sky / (m * n)
