"""A delay-line camera, photon by photon, that shares no code with the library. Times are in ns."""

import numpy as np

ENDS = {"col_bus": "1,2", "row_bus": "3,4"}


def photons(scene, n_photons, rate, seed):
    """Return the row, the column and the time of each photon, at `rate` a second."""
    random = np.random.default_rng(seed)
    pixels = random.choice(scene.size, n_photons, p=scene.ravel() / scene.sum())
    return *np.divmod(pixels, scene.shape[1]), np.cumsum(random.exponential(1e9 / rate, n_photons))


def tags_of(due, *, dead=20.0, jitter=0.15, loss=0.0, noise=0.0, cables=0.0, seed=0):
    """Return (channels, picoseconds) for pulses that are `due` at each end, one row an end."""
    random, channels, times = np.random.default_rng(seed + 1000), [], []
    each = (np.broadcast_to(value, len(due)) for value in (dead, loss, noise, cables))
    for channel, (pulses, blind, lost, false, late) in enumerate(zip(due, *each, strict=True), 1):
        extra = random.uniform(0, pulses.max(), random.poisson(false * pulses.max() / 1e9))
        kept, ready = [], -np.inf
        for time in sorted([*pulses[random.random(pulses.size) >= lost].tolist(), *extra]):
            if time >= ready:
                kept.append(time)
                ready = time + blind
        channels += [channel] * len(kept)
        times.append(late + random.normal(kept, jitter))
    times = np.rint(1000 * np.concatenate(times)).astype(np.int64)
    order = np.argsort(times, kind="stable")
    return np.array(channels)[order], times[order]


def record(
    scene,
    n_photons,
    rate,
    *,
    transit=80.0,
    taps=True,
    block=0.0,
    plate=False,
    walk=None,
    seed=0,
    **faults,
):
    """Return the tags of a scene, and the photons that fell on each pixel.

    `taps` is True, False for a continuous anode, or the places of the rows and of the columns from
    0 to 1. A photon within `block` of the last one that fired is lost.
    `walk(x, y)` delays the row bus.
    """
    rows, cols, times = photons(scene, n_photons, rate, seed)
    fell = np.zeros(scene.shape)
    np.add.at(fell, (rows, cols), 1)
    if isinstance(taps, bool):
        within = (
            np.full((2, 1), 0.5) if taps else np.random.default_rng(seed + 1).random((2, n_photons))
        )
        y, x = (rows + within[0]) / scene.shape[0], (cols + within[1]) / scene.shape[1]
    else:
        y, x = taps[0][rows], taps[1][cols]
    late = walk(x, y) if walk else 0
    due = [times + transit * x, times + transit * (1 - x)]
    if scene.shape[0] > 1:
        due += [times + late + transit * y, times + late + transit * (1 - y)] + [times] * plate
    fired, free = [], 0
    for k, time in enumerate(times.tolist()):
        if time >= free:
            fired.append(k)
            free = time + block
    return tags_of(np.array(due)[:, fired], seed=seed, **faults), fell


def psnr(truth, image):
    """On the absolute scale."""
    return 10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2))
