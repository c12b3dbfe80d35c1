"""The one check of a recording's time axis, for every format and for live data."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import LONGEST, format_time
from mux_core.errors import MuxError
from mux_core.execution.jit import kernel
from mux_core.io.recordings.disorder import find_disorder
from mux_core.io.recordings.dropouts import Dropouts
from mux_core.io.recordings.repeats import Repeats, say_repeated
from mux_core.io.recordings.tags import GAP_BEGIN, GAP_END, Tags, join_tags

SLACK = 10**10  # picoseconds by which a tag may come late: 10 ms

_NEAR = 10**7  # picoseconds by which cables and electronics may shift a tag: 10 µs
_FAR = 10  # a time that is in order is stray this many times the length of all the rest away
_FEWEST = 32  # tags that it takes to know what is usual
_AHEAD = 256  # tags that are looked at when there are too few before
_FIRST_TAGS = 1 << 14  # that stand for all the rest, when the first time is judged
_OPENING_TAGS, _RECENT_TAGS = 1 << 22, 1024
_STATE = np.dtype(
    [
        ("count", "i8"),  # tags passed
        ("first", "i8"),  # the least and the greatest of their times
        ("last", "i8"),
        ("latest_by", "i8"),  # the most that one of them was late
        ("gap", "i8"),  # the longest step, the tags before it, and its index if it is in this chunk
        ("before_gap", "i8"),
        ("gap_at", "i8"),
        ("wrap", "f8"),  # the time after which the counter starts again, or 0
        ("wraps", "i8"),
        ("slack", "i8"),  # SLACK and _NEAR in the clock's units, which are syncs in T3 data
        ("near", "i8"),
    ]
)


class Unordered(MuxError):
    """Tags are too far out of order to stream. The reader will sort them on its next pass."""


class TimeAxis:
    """Takes tags in any chunks, and gives them back sound: none more than `SLACK` late.

    It undoes the wraps of a counter, leaves out repeated runs, zero padding and lone stray times,
    and names unmarked gaps. A time that cannot be judged until more tags have come is held back.

    Parameters
    ----------
    name : str
        What messages call the recording.
    tick, period : float
        Picoseconds in one count of the tagger's clock, and between the syncs of T3 data.
    place : callable
        Gives the words for one of `Tags.numbers`, such as "line 7 of run.csv".
    lasts : int
        The picoseconds of the whole recording, if the tags are only a stretch of it.
    """

    def __init__(
        self,
        name: str,
        tick: float = 1.0,
        period: float | None = None,
        place: Callable[[int], str] | None = None,
        lasts: int = 0,
    ) -> None:
        self._name, self._place = name, place or (lambda number: f"tag {number} of {name}")
        self._scale, self._tick = period or 1.0, 1.0 if period else tick
        self._lasts = int(lasts // self._scale)
        self._states = np.zeros(1, _STATE)
        self._states["slack"] = max(1, SLACK // self._scale)
        self._states["near"] = max(1, _NEAR // self._scale)
        self._held = self._recent = Tags()
        self._opening: list[Tags] | None = []
        self._strays: list[str] = []
        self._padding, self._wrap_place, self._gap_place = 0, "", ""
        self._repeats, self._dropouts = Repeats(period), Dropouts(name, self._scale)
        self.pushed = 0  # the tags taken so far

    def push(self, tags: Tags) -> Tags:
        """Return the tags that are known to be sound by now. The arrays given are not changed."""
        first, self.pushed = self.pushed + 1, self.pushed + tags.times.size
        if tags.numbers is None:
            tags = replace(tags, numbers=range(first, self.pushed + 1))
        return self._check(join_tags([self._held, self._repeats.drop(tags)]), final=False)

    def finish(self) -> Tags:
        """Return the last tags, now that no more will come."""
        return self._check(join_tags([self._held, self._repeats.finish()]), final=True)

    def held(self) -> Tags:
        """Return what `finish` would, and stay ready for more."""
        other = copy.copy(self)
        vars(other).update(_states=self._states.copy(), _strays=[*self._strays], _opening=None)
        vars(other).update(
            _repeats=copy.copy(self._repeats), _dropouts=copy.deepcopy(self._dropouts)
        )
        return other.finish()

    @property
    def repeated(self) -> int:
        """The tags that were left out as exact repeats of a run of earlier ones."""
        return self._repeats.count

    @property
    def warnings(self) -> list[str]:
        """What was repaired so far, and a gap that leaves a few tags far from all the others."""
        said, state = self._dropouts.messages("warning"), self._states[0]
        if self.repeated:
            said.append(say_repeated(self._name, self.repeated))
        if state["wraps"]:
            said.append(
                f"The clock's counter wraps every {self._time(state['wrap'])}, first at "
                f"{self._wrap_place}. The times after its {state['wraps']:,} wraps were made to "
                "run on."
            )
        if self._padding:
            said.append(
                f"{self._name} is padded with {self._padding:,} empty entries, which were left out."
            )
        if self._strays:
            more = f" So were {len(self._strays) - 1:,} more." if len(self._strays) > 1 else ""
            said.append(f"{self._strays[0]}, and was left out as a stray time.{more} {_CHOOSE}")
        fewer = min(state["before_gap"], state["count"] - state["before_gap"])
        if fewer <= max(2, state["count"] // 100):
            said += self._gap()
        return said

    @property
    def notes(self) -> list[str]:
        """A gap that leaves many tags on each side, and times that a spreadsheet has rounded."""
        said = [gap for gap in self._gap() if gap not in self.warnings]
        said += self._dropouts.messages("note")
        if self._scale == 1 and (step := self.rounding) > 1 and self.repeats > 0.01:
            said.append(
                f"The times in {self._name} are rounded to {format_time(step)}, so that tags of "
                "one channel share a time. A window must be at least that long."
            )
        return said

    def _gap(self) -> list[str]:
        """A gap that is longer than all the rest of the recording."""
        state = self._states[0]
        length = max(state["last"] - state["first"], self._lasts)
        if state["count"] < _FEWEST or 2 * state["gap"] <= length:
            return []
        return [
            f"There is a gap of {self._time(state['gap'])} before {self._gap_place}. It is most "
            f"of the recording, and counts as time with no light. {_CHOOSE}"
        ]

    @property
    def rounding(self) -> int:
        """The step, in picoseconds, of the grid on which the latest times lie; 1 if none shows."""
        times = self._latest().times
        if times.size < _FEWEST or not np.ptp(times):
            return 1
        step = int(np.gcd.reduce(np.diff(times)))
        ticks = np.rint((times - times[0]) / self._tick).astype(
            np.int64
        )  # if a tick is no whole ps
        return max(step, int(np.gcd.reduce(ticks) * self._tick) if self._tick % 1 else 1)

    @property
    def repeats(self) -> float:
        """The share of the latest tags that have the channel and the time of another."""
        tags = self._latest()
        rows = np.column_stack([tags.channels, tags.clock, tags.times])
        return 1 - len(np.unique(rows, axis=0)) / len(rows) if len(rows) else 0.0

    def _latest(self) -> Tags:
        """Return the end, where rounding to so many figures is coarsest; two times at least."""
        tags = self._recent
        end = tags.take(slice(-max(_FEWEST, tags.times.size // 4), None))
        return end if end.times.size and np.ptp(end.times) else tags

    def _time(self, counts: float) -> str:
        return format_time(float(counts) * self._scale)

    def _at(self, tags: Tags, k: int) -> str:
        return self._place(tags.number(k))

    def runs_backwards(self, tags: Tags, k: int, by: int) -> str:
        """Return the sentences that refuse a tag which comes `by` too late."""
        return (
            f"Time runs backwards by {self._time(by)} at {self._at(tags, k)}. If the clock was "
            "reset or runs were joined, split the recording there and read one run at a time. If "
            "a counter wraps or the times count from a sync, add the wraps or a column nsync."
        )

    def _check(self, tags: Tags, final: bool) -> Tags:
        state, clock, size = self._states[0], tags.clock, tags.times.size
        mended, dropped, k, trusted = np.empty(0, np.int64), [], 0, -1
        while k < size:
            if state["wrap"] and not mended.size:
                mended = clock.copy()
            state["gap_at"] = -1
            k = _scan(tags.channels, clock, k, trusted, self._states, mended)
            if state["gap_at"] >= 0:
                self._gap_place = self._at(tags, state["gap_at"])
            if k == size or (count := self._judge(tags, k, final)) is None:
                break
            dropped.append(slice(k, k + count))
            k, trusted = k + count, -1 if count else k
        self._held = tags.take(np.arange(k, size)) if k < size else tags.take(slice(0))
        if mended.size:
            tags = (
                replace(tags, times=mended)
                if tags.periods is None
                else replace(tags, periods=mended)
            )
        tags = tags.take(slice(k))
        if any(run.stop > run.start for run in dropped):
            tags = tags.take(np.delete(np.arange(k), np.r_[tuple(dropped)]))
        self._remember(tags, final)
        self._dropouts.add(tags)
        return replace(tags, numbers=None)

    def _remember(self, tags: Tags, final: bool) -> None:
        """Keep the latest tags, and judge the first ones together once there are enough.

        Runs shorter than the slack can lie on each other with no tag later than the slack.
        """
        state, end = self._states[0], replace(tags.take(slice(-_RECENT_TAGS, None)), numbers=None)
        self._recent = _copied(join_tags([self._recent, end]).take(slice(-_RECENT_TAGS, None)))
        if (
            final
            and self._recent.times.size >= _FEWEST
            and not state["last"] - state["first"]
            and tags.periods is None
        ):
            raise MuxError(
                f"All tags of {self._name} have the same time. Were the times rounded? Save them "
                "with all their digits."
            )
        if self._opening is None:
            return
        over = (
            final
            or state["count"] > _OPENING_TAGS
            or state["last"] - state["first"] > 2 * state["slack"]
        )
        if over:
            parts, self._opening = [*self._opening, tags], None
            if state["latest_by"] and (
                found := find_disorder(opening := join_tags(parts), state["slack"])
            ):
                raise Unordered(self.runs_backwards(opening, found.index, found.by))
        elif tags.times.size:
            self._opening.append(_copied(tags))

    def _judge(self, tags: Tags, k: int, final: bool) -> int | None:
        """Return how many tags to drop from `k` on, or None if it is too soon to say."""
        state, clock = self._states[0], tags.clock
        count, first, last, slack = (int(state[key]) for key in ("count", "first", "last", "slack"))
        left = clock.size - k
        if left < 3 and not final:
            return None
        if clock[k] == 0 and (last > 0 or tags.channels[k] == 0) and (run := _padding(tags, k)) > 1:
            run -= 2 * (run == left and not final)  # so that the rest of it is known too
            self._padding += run
            return run
        if not count:
            return self._judge_first(tags, k, final)
        time, *following = (clock[k : k + 3] + round(state["wraps"] * state["wrap"])).tolist()
        away, near = abs(time - last), int(state["near"])
        # It is alone if one of the next two times is back with the others, or if none follows.
        back = [
            abs(other - time) > min(slack, 0.9 * away)
            and other >= last - min(slack, max(away // 10, state["latest_by"]))
            and (other < time) == (last < time)
            for other in following
        ]
        if (
            state["wrap"]
            and 0 <= time - last + state["wrap"] <= state["wrap"] / 2
            and not any(back)
        ):
            return 0  # a later wrap, that lands on 0
        lone = back.index(True) + 1 if any(back) else left if left < 3 else 0
        length, ahead = max(last - first, self._lasts), clock[k + lone : k + lone + _AHEAD]
        early, leap = count < _FEWEST and away > near // 10, 2 * time < last > time
        if (early or (leap and not state["wrap"])) and ahead.size < _AHEAD and not final:
            return None
        if early and ahead.size:  # the next tags must show what is usual
            length += int(np.ptp(ahead))
        if leap and clock[k : k + _FEWEST].any() and self._wraps_here(tags, k):
            return 0
        beyond = max(time - last, first - time)
        astray = beyond > max(_FAR * length, near * (count < _FEWEST)) and length > 0
        if any(back) or time < last:  # out of order
            astray |= away > slack or beyond > max(length, near) or (count >= _FEWEST and not time)
        if lone and astray and self._may_drop(tags.channels[k : k + lone], count + left):
            return self._stray(tags, k, lone, time - last)
        if last - time > slack:
            raise Unordered(self.runs_backwards(tags, k, away))
        return 0

    def _judge_first(self, tags: Tags, k: int, final: bool) -> int | None:
        """The first time or two are stray if all the rest lies in a far shorter stretch."""
        state, times = self._states[0], tags.clock[k : k + _FIRST_TAGS]
        times = times[(times != 0) | (np.arange(times.size) < 3)]
        for lone in (1, 2)[: times.size - 1]:
            away, length = int(times[lone - 1] - times[lone]), int(np.ptp(times[lone:]))
            remote = abs(away) > _FAR * (length + int(np.ptp(times[:lone])))
            ahead = away > min(state["slack"], max(state["near"], 2 * length))
            if remote or (ahead and lone == 1 and times[0] > times[-1] >= times[1]):
                if not final and tags.clock.size - k < _FIRST_TAGS:
                    return None
                if length and self._may_drop(tags.channels[k : k + lone], times.size):
                    return self._stray(tags, k, lone, away)
        return 0

    def _may_drop(self, channels: Array, among: int) -> bool:
        """Strays are few among many, and the ends of an overflow are none."""
        rare = among >= _FEWEST // 2 and len(self._strays) < 8 + among // 200
        return rare and not np.isin(channels, (GAP_BEGIN, GAP_END)).any()

    def _stray(self, tags: Tags, k: int, count: int, away: int) -> int:
        side = "after" if away > 0 else "before"
        far = "weeks" if abs(away) > LONGEST / 2 else self._time(abs(away))
        self._strays += [
            f"The time at {self._at(tags, k)} lies {far} {side} its neighbours"
        ] * count
        return count

    def _wraps_here(self, tags: Tags, k: int) -> bool:
        """Take a leap back as a counter's first wrap, if it is a power of two less a usual gap."""
        state, time = self._states[0], int(tags.clock[k])
        count, first, last = (int(state[key]) for key in ("count", "first", "last"))
        before = np.append(self._recent.channels, tags.channels[max(0, k - _RECENT_TAGS) : k])
        after = tags.take(slice(k, k + (_AHEAD if count < _FEWEST else _FEWEST)))
        # A list that goes channel by channel leaps back too, but to channels not yet seen.
        same, steps = np.isin(after.channels[:_FEWEST], before).any(), np.diff(after.clock)
        usual = max(state["gap"], steps.max(initial=0) * (count < _FEWEST))
        for tick in () if state["wrap"] else (self._tick, 1.0):
            bits = math.ceil(math.log2((last - time) / tick))
            wrap = tick * 2.0**bits
            gap, least = wrap - (last - time), -wrap / 2 * (time < 0)
            fits = bits >= 10 and least <= min(first, time) and last < least + wrap
            # Tags that are a little out of order leap to and fro, from just before to just after.
            astride = np.abs((after.clock - last + wrap / 2) % wrap - wrap / 2) < wrap / 16
            astride = gap <= 2 * state["latest_by"] and astride[:9].all()
            leaps = np.count_nonzero(steps < -wrap / 16) - astride * np.sum(steps > wrap * 7 / 8)
            orderly = state["latest_by"] < wrap / 16 and 8 * leaps <= steps.size
            orderly = orderly and (astride or np.median(after.clock[:9]) < last - wrap / 64)
            likely = same and count + steps.size >= _FEWEST
            likely = likely and gap <= min(2 * usual, wrap / (16 if bits % 8 else 4))
            if fits and orderly and (likely or gap <= min(wrap / 1000, 8 * usual or wrap)):
                state["wrap"], state["slack"] = wrap, min(state["slack"], wrap / 8)
                self._wrap_place = self._at(tags, k)
                return True
        return False


_CHOOSE = "To choose the part that is used, give a start and a stop (--start, --stop)."


def _copied(tags: Tags) -> Tags:
    """Whoever pushed the arrays may use them again."""
    periods = None if tags.periods is None else tags.periods.copy()
    return replace(tags, channels=tags.channels.copy(), times=tags.times.copy(), periods=periods)


def _padding(tags: Tags, k: int) -> int:
    """Return how many tags from `k` on are at time 0 on one channel."""
    for size in (4, tags.times.size):
        run = tags.take(slice(k, k + size))
        if (other := (run.clock != 0) | (run.times != 0) | (run.channels != run.channels[0])).any():
            return int(other.argmax())
    return run.times.size


@kernel
def _scan(
    channels: Array, clock: Array, start: int, trusted: int, states: Array, mended: Array
) -> int:
    """Pass the times that are plainly sound, and `trusted`. Return the index of the next."""
    state, k = states[0], start
    first, last, late, wrap, slack = (
        state.first,
        state.last,
        state.latest_by,
        state.wrap,
        state.slack,
    )
    offset, calm, known = round(state.wraps * wrap), min(state.gap, slack), state.count
    while k < clock.size:
        time = clock[k] + offset
        step = time - last
        if not (-late <= step <= calm and clock[k] and known):
            count = state.count + k - start
            if k != trusted and (not count or (clock[k] == 0 and (last > 0 or channels[k] == 0))):
                break
            if not count:
                first, last, step, known = time, time, 0, 1
            leeway = max(wrap / 64, min(2 * late, wrap / 8))  # for tags that are out of order
            if wrap and -leeway <= step + wrap <= wrap / 2:
                state.wraps += 1
                offset = round(state.wraps * wrap)
                time = clock[k] + offset
            elif wrap and state.wraps and 0 <= wrap - step <= leeway:  # from just before a wrap
                time -= round(wrap)
            step = time - last
            if k != trusted and -step > min(2 * late, slack):
                break
            far = step > _FAR * (last - first) and count >= _FEWEST
            if k != trusted and (far or step > min(slack, max(state.near, last - first))):
                least = clock[k] - min(slack, 0.9 * step)
                if k + 2 >= clock.size or min(clock[k + 1], clock[k + 2]) < least:
                    break
            late = max(late, -step)
            if step > state.gap and channels[k] != GAP_END:
                state.gap, state.gap_at, state.before_gap, calm = step, k, count, min(step, slack)
        first, last = min(first, time), max(last, time)
        if wrap:
            mended[k] = time
        k += 1
    state.first, state.last, state.latest_by = first, last, late
    state.count += k - start
    return k
