"""Should a dump be held? Its size, its names and its date are judged by the feed's own past."""

import math
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise, takewhile
from typing import NamedTuple

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.doubts import Doubt
from dynacd_stream.core.periods import is_future
from dynacd_stream.core.snapshot import NEAR_EMPTY
from dynacd_stream.engine import overlap
from dynacd_stream.engine.pace import RECENT, cadence

_CONFIRMING_DUMPS = 3

# The allowed drop grows with the root of the usual change: a steady feed can still have a holiday
# of many times its usual change, while a wild one can still be cut.
_PATIENCE = 3.2
_ASSUMED_CHANGE = 0.5
_FEWEST_CHANGES = 3
_SAME_SIZE = 1.5

_SWOLLEN, _OVER_THE_LARGEST, _USUAL_CHANGES = 2.0, 1.4, 3
_FEWEST_EDGES_TO_TELL_BY = 30
_HARDLY_SHARED, _USUALLY_SHARED = 0.05, 0.5
_ALL_STRAYS = 0.25

_CYCLES, _CYCLES_IN_STEPS = (timedelta(days=1), timedelta(weeks=1)), (7, 24)
_LEEWAY = timedelta(hours=3)
_SAME_LULL = 2.0

_STRAY = "it has only a few rows, dated before the feed began"


class DumpFacts(NamedTuple):
    """What the checks know of a snapshot. `edges` is called only when something looks wrong."""

    size: int
    time: datetime | None
    edges: Callable[[], Ints]
    from_log: bool = False
    is_held: bool = False
    doubt: Doubt | None = None


class Ruling(NamedTuple):
    """A dump's new standing, and why. `is_news` if it is unlike those held just before it."""

    is_held: bool
    doubt: Doubt | None
    note: str
    is_news: bool = False


def review(
    dumps: Sequence[DumpFacts], later: Sequence[int] = (), *, has_known_nodes: bool = False
) -> Mapping[int, Ruling]:
    """Judge the last of these dumps. Returns, by position, each one that does not simply stay.

    `later` holds the sizes applied after it, as a late dump may have nothing before it.
    """
    *earlier, dump = dumps
    at, usual = len(earlier), _ordinary(earlier)
    if dump.from_log and not usual and later and dump.size < NEAR_EMPTY * max(later):
        return {at: Ruling(True, "stray", _STRAY)}
    times = [each.time for each in earlier if each.time and not each.is_held]
    if dump.time and is_far_ahead(dump.time, times):
        held = Ruling(True, "future", "its date is far in the future")
    elif strays := strays_before(dumps):
        return strays
    elif note := why_hold(dump.size, [each.size for each in usual] or later):
        held = Ruling(True, "small", note)
    elif not has_known_nodes and _is_renamed(dump, usual):
        held = Ruling(True, "renamed", "nearly all of its nodes have new names")
    elif note := _why_swollen(dump, usual):
        held = Ruling(True, "swollen", note)
    else:
        return {}
    if held.doubt in ("small", "swollen") and (rhythm := _as_rhythm(dumps, held.doubt)):
        return rhythm
    agreeing = _agreeing(earlier, dump._replace(doubt=held.doubt))
    # A wrong clock agrees with itself, and would make every later dump a late one.
    if agreeing < _CONFIRMING_DUMPS or not dump.size or (held.doubt == "future" and usual):
        return {at: held._replace(is_news=agreeing == 1)}
    what = {"renamed": "names", "future": "dates"}.get(held.doubt or "", "size")
    note = f"accepted, as the dumps around it confirm the new {what}"
    return {at - back: Ruling(False, held.doubt, note) for back in range(agreeing)}


def strays_before(dumps: Sequence[DumpFacts]) -> dict[int, Ruling]:
    """The periods before the last, if that one shows them to be a few rows dated early."""
    *earlier, dump = dumps
    applied = [each for each in earlier if not each.is_held]
    if not dump.from_log or not applied or not all(each.from_log for each in applied):
        return {}
    sizes = [each.size for each in applied]
    if max(sizes) >= NEAR_EMPTY * dump.size or sum(sizes) >= _ALL_STRAYS * dump.size:
        return {}
    if not overlap.is_spread(dump.edges(), applied[-1].edges()):
        return {}
    return dict.fromkeys(range(len(earlier)), Ruling(True, "stray", _STRAY))


def why_hold(size: int, earlier: Sequence[int]) -> str | None:
    """The reason to think that a dump is cut, given the sizes applied before it."""
    if size == 0:
        return "it has no edges"
    sizes = [each for each in earlier if each][-RECENT:]
    if not sizes:
        return None
    usual = min(sizes[-1], statistics.median(sizes[-5:]))
    change = _change(sizes, usual)
    if len(sizes) <= _FEWEST_CHANGES:
        change = max(change, _ASSUMED_CHANGE)
    least = usual * math.exp(-_PATIENCE * math.sqrt(change))
    if size >= least:
        return None
    return (
        f"it has {size:,} edges, {size / usual:.0%} of the usual {usual:,.0f}; "
        f"this feed's past would explain as few as {math.ceil(least):,}"
    )


def _ordinary(dumps: Sequence[DumpFacts]) -> list[DumpFacts]:
    """Weekends are left out, or a cut weekday would pass for one."""
    return [each for each in dumps if each.size and not each.is_held and each.doubt != "rhythm"]


def _change(sizes: Sequence[int], usual: float) -> float:
    changes = [math.log(after / before) ** 2 for before, after in pairwise(sizes)]
    # Counts vary by their square root even when nothing happens.
    return math.sqrt(statistics.fmean(changes or [0]) + 1 / usual)


def _why_swollen(dump: DumpFacts, earlier: Sequence[DumpFacts]) -> str | None:
    sizes = [each.size for each in earlier[-RECENT:]]
    if len(sizes) < _FEWEST_CHANGES or dump.size < _FEWEST_EDGES_TO_TELL_BY:
        return None
    usual = statistics.median(sizes[-5:])
    allowed = max(_SWOLLEN, math.exp(_USUAL_CHANGES * _change(sizes, usual)))
    if dump.size <= max(allowed * usual, _OVER_THE_LARGEST * max(sizes)):
        return None
    if not overlap.is_spread(dump.edges(), earlier[-1].edges()):
        return None
    return (
        f"it has {dump.size:,} edges, {dump.size / usual:.1f} times the usual {usual:,.0f}, "
        "and the excess is spread all over the network"
    )


def _is_renamed(dump: DumpFacts, earlier: Sequence[DumpFacts]) -> bool:
    if len(earlier) < 2 or min(dump.size, earlier[-1].size) < _FEWEST_EDGES_TO_TELL_BY:
        return False
    last = earlier[-1].edges()
    return (
        overlap.shared(dump.edges(), last) < _HARDLY_SHARED
        and overlap.shared(last, earlier[-2].edges()) >= _USUALLY_SHARED
    )


def is_far_ahead(time: datetime, times: Sequence[datetime]) -> bool:
    """`times` are those applied. A simulated feed may run on into the future, a step at a time."""
    if not is_future(time):
        return False
    step = cadence(times) or timedelta(days=31)
    return not times or time - times[-1] > max(_CONFIRMING_DUMPS * step, _CYCLES[0])


def _as_rhythm(dumps: Sequence[DumpFacts], doubt: Doubt) -> dict[int, Ruling]:
    """Apply a lull or a peak that has come at this time before, and those that were held then."""
    at, size, found = len(dumps) - 1, dumps[-1].size, []
    for position in _same_phase(dumps):
        other = dumps[position]
        if not (size and other.size) or (other.is_held and (other.doubt or "small") != doubt):
            continue
        slack = _SAME_LULL * math.exp(2 / math.sqrt(min(size, other.size)))
        if other.doubt == "rhythm":
            # Anything between this time's usual size and an ordinary one.
            fits = size * slack >= other.size if doubt == "small" else size <= other.size * slack
        else:
            slack = slack if other.is_held else _SAME_SIZE
            fits = other.size / slack <= size <= other.size * slack
        # Without an ordinary dump between them, the feed may just be broken.
        if fits and _ordinary(dumps[position + 1 : at]):
            found.append(position)
    kind = "lull" if doubt == "small" else "peak"
    ruling = Ruling(False, "rhythm", f"a {kind} that this feed has regularly")
    return dict.fromkeys([at, *(p for p in found if dumps[p].is_held)] if found else [], ruling)


def _same_phase(dumps: Sequence[DumpFacts]) -> Iterator[int]:
    """The positions of the dumps one and two days before the last, and one and two weeks."""
    at, now = len(dumps) - 1, dumps[-1].time
    if now is None:
        steps = (turns * cycle for cycle in _CYCLES_IN_STEPS for turns in (1, 2))
        yield from (at - back for back in steps if back <= at)
        return
    step = cadence([each.time for each in dumps[-RECENT:] if each.time])
    if step is None:
        return
    spans = [turns * cycle for cycle in _CYCLES if step <= cycle / 2 for turns in (1, 2)]
    leeway = min(step / 2, _LEEWAY)
    for position in reversed(range(at)):
        if then := dumps[position].time:
            if not spans or now - then > spans[-1] + leeway:
                return
            if any(abs(now - then - span) <= leeway for span in spans):
                yield position


def _agreeing(earlier: Sequence[DumpFacts], dump: DumpFacts) -> int:
    """How many dumps in a row, this one the last, are held for the same thing."""

    def agrees(other: DumpFacts) -> bool:
        if not other.is_held or (other.doubt or "small") != dump.doubt:
            return False
        is_alike = dump.size / _SAME_SIZE <= other.size <= dump.size * _SAME_SIZE
        return is_alike or dump.doubt in ("renamed", "future")

    return 1 + len(list(takewhile(agrees, reversed(earlier))))
