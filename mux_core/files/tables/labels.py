"""What the name of a column or of an array says that it holds."""

import re
import unicodedata
from decimal import Decimal

from mux_core.durations import unit_size

CHANNEL_PREFIX = r"(?:ch|chn|chan|channel|det|detector|input|in|kanal)[ _.#]*"  # as in CH1 and Ch 1
LETTERED = r"(?:channel|chan|ch|detector|det|input|kanal)[ _.#]*([a-z])"  # as in chA
_ROLES = {  # the first that fits counts
    r"ch|chn|chan|channels?|channel(?:id|no|nr|number)|det|detectors?|inputs?|kanal": "channel",
    r"dtime|micro|microtimes?|nanotimes?": "microtime",
    r"macro|macrotimes?": "sync",
    r"t|ts|times?|timestamps?|timetags?|truetime|stamps?|ticks?|toa|zeit|zeitstempel": "time",
    r"nsyncs?|syncs?|synccount|truensync|period|pulse|frame|sweep|cycle|shot|trigger": "sync",
    r"r|rows?": "rows",
    r"c|cols?|columns?": "cols",
    r"x|xpix|xpixel|xpos": "x",
    r"y|ypix|ypixel|ypos": "y",
    r"board|module|card|device": "board",
}
_SECONDS = r"\W+(\d+(?:\.\d+)?e-\d{1,2})\b"
_UNIT_LINE = re.compile(
    r"(?:\bunits?|time ?base|(?:times?|timestamps?|tags)(?: are)? in)\b[\s:=,;\"(\[]*"
    r"(?:of |is |in )?(\d+(?:\.\d+)?(?:e-?\d+)?)?\s*([^\W\d_]+)"
)


def _words(label: str) -> list[str]:
    label = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", label))
    return re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?", label.lower())


def role(label: str) -> str | None:
    """Return "channel", "time", "rows" or another role if the label names one, else None."""
    words = _words(label)
    if "".join(words) in ("eventtype", "eventtypes"):
        return "event type"
    for pattern, name in _ROLES.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return name
    return None


def channel_number(word: str) -> int:
    """Return the channel that is written as a number or as a letter. A is 1."""
    return ord(word.upper()) - ord("A") + 1 if word.isalpha() else int(word)


def label_number(label: str) -> int | None:
    """Return the 7 of "row 7"."""
    numbers = [word for word in _words(label) if word.isdecimal()]
    return int(numbers[0]) if len(numbers) == 1 else None


def label_unit(label: str) -> Decimal | None:
    """Return, in picoseconds, the unit of a label such as "time_ns" or "Time (4 ps)"."""
    label = re.sub(r"(?<=\w)\(s\)(?=.*\w)", "", label)  # the plural in "time(s) in ns"
    label = re.sub(r"(?i)(?<![a-z])(ch|chan|channel|det)[ _]?\d+", "ch", label)  # "ch2_ps" is in ps
    scaled = re.search(r"(?<![\w.])(\d+(?:\.\d+)?(?:e-?\d+)?)\s*([^\W\d_]+)", label, re.IGNORECASE)
    if scaled and (size := unit_size(scaled[2])):
        return Decimal(scaled[1]) * size
    words = _words(label)
    for before, word in zip(reversed(["", *words[:-1]]), reversed(words), strict=False):
        if word not in ("min", "h") and (size := unit_size(word)):
            return size * (Decimal(before) if before[:1].isdecimal() else 1)
    return None


def preamble_unit(lines: list[str]) -> Decimal | None:
    """Return the time unit that a line such as "# unit: ps" gives, if just one is given."""
    text = unicodedata.normalize("NFKC", "\n".join(lines)).lower().replace("_", " ")
    units = {
        Decimal(count or 1) * size
        for count, word in _UNIT_LINE.findall(text)
        if (size := unit_size(word))
    }
    if len(units) == 1:
        return units.pop()
    return preamble_seconds(lines, "tick seconds|measdesc resolution")


def preamble_seconds(lines: list[str], key: str) -> Decimal | None:
    """Return in picoseconds the seconds that a line such as "Resolution: 1.6e-11" gives."""
    found = re.search(f"(?:{key}){_SECONDS}", "\n".join(lines).lower().replace("_", " "))
    return Decimal(found[1]).scaleb(12) if found else None


def preamble_period(lines: list[str]) -> Decimal | None:
    """Return the picoseconds between syncs, from a line such as "# sync period: 12.5 ns"."""
    text = "\n".join(lines).lower().replace("_", " ")
    if found := re.search(r"period\W+(\d.*)", text):
        return label_unit(found[1])
    if found := re.search(r"(?:sync|rep\w*) rate\W+([1-9]\d*(?:\.\d+)?) ?([kmg]?)hz", text):
        return Decimal(10) ** (12 - 3 * " kmg".index(found[2] or " ")) / Decimal(found[1])
    return preamble_seconds(lines, "measdesc globalresolution")
