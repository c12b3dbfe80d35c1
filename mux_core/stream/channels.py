"""Lists of channels as people write them: "1-16, x, 32-18"."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from mux_core.errors import MuxError
from mux_core.io.recordings.tags import MAX_CHANNEL

Channels = tuple[int | None, ...]

_GAPS = ("x", "-", "_", "none", "missing")
_RANGE = re.compile(r"(-?\d{1,30})(?:(?:-|\.\.)(-?\d{1,30})(?::([1-9]\d{0,8}))?)?")


def as_channel(value: Any, name: str) -> int:
    """Return one channel number."""
    text = str(value).strip().replace("−", "-")
    if not re.fullmatch(r"[+-]?\d{1,9}(\.0*)?", text) or abs(float(text)) > MAX_CHANNEL:
        raise MuxError(f"{name} must be a whole number up to {MAX_CHANNEL}, not {value!r}.")
    return int(float(text))


def parse_channels(value: Any, name: str) -> Channels:
    """Return the channels of a text or a sequence, with None for each missing line."""
    if isinstance(value, str):
        text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", value)).lower()
        text = re.sub(r"(?<=\d)\s*(-|\.\.)\s+(?=-?\d)", r"\1", text)  # "1 - 32"
        text = re.sub(r",(?=\s*,\s*[^\s\]])", ",x", text)  # an empty place is a missing line
        items: list[Any] = re.findall(r"[^\s,;\[\]]+", text)
    else:
        items = list(value) if np.iterable(value) else [] if value is None else [value]
    channels: list[int | None] = []
    for item in items:
        word = str(item).strip().lower()
        if word in _GAPS:
            channels.append(None)
        elif match := _RANGE.fullmatch(re.sub(r"(?<=\d)\.0$", "", word)):
            if match[2] and max(abs(int(match[1])), abs(int(match[2]))) > MAX_CHANNEL:
                raise MuxError(
                    f"{name}: the range {word} is too large. Channels go up to {MAX_CHANNEL}."
                )
            first, last = (as_channel(end, name) for end in (match[1], match[2] or match[1]))
            way = 1 if last >= first else -1
            channels.extend(range(first, last + way, way * int(match[3] or 1)))
        else:
            raise MuxError(
                f"{name}: {str(item)[:40]!r} is not a number, a range such as 1-32, "
                "or x for a missing line."
            )
        if len(channels) > 2 * MAX_CHANNEL:
            raise MuxError(f"{name} lists more than {2 * MAX_CHANNEL:,} lines.")
    return tuple(channels)


def format_channels(channels: Sequence[int | None]) -> str:
    """Write channels as `parse_channels` reads them, with runs as ranges."""
    parts, k = [], 0
    while k < len(channels):
        first, last = channels[k], k
        if (
            first is not None
            and k + 1 < len(channels)
            and channels[k + 1] in (first - 1, first + 1)
        ):
            way = 1 if channels[k + 1] == first + 1 else -1
            while last + 1 < len(channels) and channels[last + 1] == first + way * (last + 1 - k):
                last += 1
        dash = ".." if min(first or 0, channels[last] or 0) < 0 else "-"
        parts.append(
            "x" if first is None else f"{first}{dash}{channels[last]}" if last > k else str(first)
        )
        k = last + 1
    return ", ".join(parts)
