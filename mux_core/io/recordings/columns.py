"""Which column of a table of tags is the time, which the channel, and so on."""

import re
from collections.abc import Sequence

import numpy as np

from mux_core.arguments import Array
from mux_core.errors import MuxError
from mux_core.files.tables.base import Table, counts_rows
from mux_core.files.tables.labels import label_unit, role
from mux_core.io.recordings.base import Hints

Places = dict[str, int]

_STARTS = re.compile("event|evt|start|train|bunch", re.IGNORECASE)


def find_roles(table: Table, sample: Sequence[Array], hints: Hints) -> Places:
    """Return the place of each column that is used, by its name or else by its values.

    The clock is "time", or "sync" with "time" counted from each sync; "fine" is added to "time",
    and "elapsed" only shows how long a sync period is. The line is "channel", perhaps with
    "board" and "event type", or "rows" and "cols", or the file is all of one channel.
    """
    labels = table.labels
    roles = [{"y": "rows", "x": "cols"}.get(kind or "", kind) for kind in map(role, labels)]
    units = list(map(label_unit, labels))
    if not {"time", "microtime"} & set(roles):
        roles = [kind or (unit and "time") or None for kind, unit in zip(roles, units, strict=True)]
    at = {kind: k for k, kind in enumerate(roles) if kind and roles.count(kind) == 1}
    if timed := [(units[k], k) for k, kind in enumerate(roles) if kind == "time" and units[k]]:
        at["time"] = min(timed)[1]  # the finest, if there are several
    rest = [k for k, kind in enumerate(roles) if not kind and not is_index(labels[k], sample[k])]
    untimed = "sync" in at and len(rest) == 1 and not {"time", "microtime"} & set(roles)
    if untimed and "channel" in at and _restarts(sample[rest[0]], sample[at["sync"]]):
        at["microtime"] = rest[0]
    if "time" in at and "sync" not in at:  # whatever counts the starts, if times count from them
        named = [k for k, kind in enumerate(roles) if not kind and _STARTS.search(labels[k])]
        for k in rest if hints.sync_period and not named else named:
            if _counts_starts(sample[k], sample[at["time"]]):
                at["sync"] = k
    indexed = len(labels) == 2 and not roles[0] and sample[0].size > 3 and counts_rows(sample[0])
    if hints.channel is not None and len(labels) == 1 + indexed:
        return {"time": len(labels) - 1}
    clock = _clock(at, table, sample, hints)
    pixels = {"rows", "cols"} <= at.keys()
    if clock and pixels and ("channel" not in at or not np.ptp(sample[at["channel"]])):
        return clock | {"rows": at["rows"], "cols": at["cols"]}
    if clock and "channel" in at:
        channels = sample[at["channel"]]
        pairs = set(zip(sample[at.get("board", at["channel"])], channels, strict=True))
        shared = {"board": at["board"]} if len(pairs) > np.unique(channels).size else {}
        # Swabian's event types are 0 but for a few, and 4 in an overflow. Others mean other things.
        if "event type" in at and np.isin(sample[at["event type"]], (0, 4)).mean() > 0.9:
            shared["event type"] = at["event type"]
        return clock | {"channel": at["channel"]} | shared
    for label, cells in table.words.items():
        if role(label) in ("channel", "time") and role(label) not in at and cells:
            raise MuxError(
                f"{table.name}: the column {label[:40]!r} holds {cells[0][:40]!r}, which is not a "
                f"{role(label)}. Write it as a number."
            )
    used = [
        k for k, label in enumerate(labels) if len(labels) == 2 or not is_index(label, sample[k])
    ]
    if len(used) in (2, 3) and "microtime" not in roles:
        time = max(
            used, key=lambda k: (k == at.get("time"), k != at.get("channel"), *_timelike(sample[k]))
        )
        used.remove(time)
        if len(used) == 1:
            return {"time": time, "channel": used[0]}
        if hints.shape and not hints.rows and not any(roles[k] for k in used):
            return {"time": time, "rows": used[0], "cols": used[1]}
    if len(labels) < 2:
        raise MuxError(
            f"{table.name} has one column of numbers; time tags need a time and a channel. If "
            "each channel has a file, give them all, with the channels' numbers in their names."
        )
    raise MuxError(
        f"{table.name} has {len(labels)} columns of numbers, and its header does not say which is "
        "the time and which the channel. Name exactly one 'time' and one 'channel' or, for pixel "
        "events, 'time', 'row' and 'col'. A sync count is 'nsync', and the time since it 'dtime'."
    )


def _clock(at: Places, table: Table, sample: Sequence[Array], hints: Hints) -> Places:
    sync, time, micro = (at.get(kind) for kind in ("sync", "time", "microtime"))
    if sync is not None and micro is not None:
        if label_unit(table.labels[sync]):  # a macrotime
            known = label_unit(table.labels[micro])
            return {"time": sync} | ({"fine": micro} if known else {})
        return {"sync": sync, "time": micro} | ({} if time is None else {"elapsed": time})
    if time is not None:
        if sync is not None and _restarts(sample[time], sample[sync]):
            return {"sync": sync, "time": time}
        if micro is not None and hints.sync_period and not label_unit(table.labels[time]):
            return {"sync": time, "time": micro}
        return {"time": time}
    if sync is not None:  # a list of frame numbers, unless they have a unit
        timed = hints.unit or table.unit or label_unit(table.labels[sync])
        return {"time" if timed or "macro" in table.labels[sync].lower() else "sync": sync}
    return {} if micro is None else {"time": micro}


def _restarts(times: Array, syncs: Array) -> bool:
    """Tell whether times count from each sync."""
    rises = np.diff(syncs) > 0
    return bool((np.diff(times) < 0)[rises].sum() > 0.1 * rises.sum())


def _counts_starts(counts: Array, times: Array) -> bool:
    """Tell whether times count from each of these, and are not just out of order."""
    early, late = np.array_split(times, 2)
    stays = late.size and np.median(late) < early.max()
    return bool(stays and (np.diff(counts) >= 0).all() and _restarts(times, counts))


def is_index(label: str, column: Array) -> bool:
    """Tell whether a column only numbers the records, of which some may have been left out."""
    named = not label or any(word in label.lower() for word in ("rec", "index", "id", "unnamed"))
    if not (steps := np.diff(column)).size:
        return False
    roughly = named and np.median(steps) in (1, 2) and steps.min() >= 0 and role(label) is None
    return bool(roughly or (steps == 1).all())


def _timelike(column: Array) -> tuple[bool, bool, bool, float]:
    """Of columns with no names, the time is the one for which this is greatest."""
    reach = np.abs(column).max(initial=0)
    rising = column.size and (np.diff(column) >= 0).all() and column[-1] > column[0]
    return bool((column % 1).any()), reach > 4096, bool(rising), reach
