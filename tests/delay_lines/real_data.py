"""Public recordings of two delay-line cameras, as the tests and the benchmark use them."""

import numpy as np
from delay_lines.bus_model import tags_of

HELIUM = {"col_bus": "0,1", "row_bus": "2,3", "unit": "25ps"}
_METRES_A_PS = 5.2632e-7  # of time difference


def helium_tags(path):
    """Return the picoseconds on each of the channels 0 to 5."""
    channels, ticks = np.loadtxt(path, delimiter=",", dtype=np.int64).T
    return [np.sort(ticks[channels == channel]) * 25 for channel in range(6)]


def authors_hits(folder):
    """Return the time, x and y in picoseconds of the hits that the authors found in d90."""
    t, x, y = np.loadtxt(folder / "d_txy_forc90.txt", delimiter=",").T
    return t * 1e12 + helium_tags(folder / "d90.txt")[5][0], x / _METRES_A_PS, y / _METRES_A_PS


def listed(table, times, x, y):
    """Tell which hits a table holds as likely photons, within 100 ns in time and 1 ns in place."""
    table = table[table.probability > 0.5]
    near = (np.searchsorted(table.time_ps, times)[:, None] + np.arange(-3, 3)).clip(
        0, len(table) - 1
    )
    dt, dx, dy = (
        table[name].to_numpy()[near] - own[:, None]
        for name, own in (("time_ps", times), ("x_ps", x), ("y_ps", y))
    )
    return ((np.abs(dt) < 100_000) & (np.hypot(dx, dy) < 1000)).any(axis=1)


def overlaid(path, count, rate, seed=0):
    """Lay the lone events of a helium file over each other, with 20 ns of dead time.

    Return the tags, and the 32×32 histogram over ±80 ns of the events that were laid.
    """
    ends = helium_tags(path)[:4]
    spans = [np.searchsorted(own, ends[0] + np.array([[-200_000], [200_000]])) for own in ends]
    lone = np.all([last - first == 1 for first, last in spans], axis=0)
    events = np.array([own[first[lone]] for own, (first, _) in zip(ends, spans, strict=True)])
    events = (events - events.mean(axis=0)) / 1000
    events = events[:, (np.abs(events[::2] - events[1::2]) < 80).all(axis=0)]
    random = np.random.default_rng(seed)
    events = events[:, random.integers(events.shape[1], size=count)]
    x, y = events[::2] - events[1::2]
    moments = 100 + np.cumsum(random.exponential(1e9 / rate, count))
    return tags_of(events + moments, jitter=0), np.histogram2d(y, x, 32, [[-80, 80]] * 2)[0]


def isoltrap_tags(path):
    """Return (channels, picoseconds), with x1, x2, y1, y2 and the plate on 1 to 5."""
    tags = [
        (k // 5 * 10**9 + 25 * int(tick), k % 5 + 1)
        for k, line in enumerate(path.read_text().splitlines()[:-6])
        for tick in line.split()[1:]
    ]
    times, channels = np.array(sorted(tags)).T
    return channels, times


def five_channel_hits(channels, times):
    """Return the time, x and y of the hits whose time sums are within 1 ns of 40.6 and 39.4 ns."""
    hits = []
    for plate in times[channels == 5]:
        close = (times > plate) & (times < plate + 42_000)
        a, b, c, d = (times[close & (channels == k)] - plate for k in (1, 2, 3, 4))
        xs = [p - q for p in a for q in b if abs(p + q - 40_600) < 1000]
        ys = [p - q for p in c for q in d if abs(p + q - 39_400) < 1000]
        hits += [(plate, xs[0], ys[0])] if xs and ys else []
    return np.array(hits).T
