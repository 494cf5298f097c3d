"""Decides whether to hold a dump, by comparing its size, names and date with earlier dumps."""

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

# This many held dumps in a row, all alike, show that the feed has really changed.
_CONFIRMING_DUMPS = 3

# A dump looks cut below usual size * exp(-_DROP_FACTOR * sqrt(volatility)). The square root lets a
# steady feed have a holiday, and still catches a cut dump in a volatile feed.
_DROP_FACTOR = 3.2
# The volatility is at least this, until the feed has more than _MIN_HISTORY dumps.
_PRIOR_VOLATILITY = 0.5
_MIN_HISTORY = 3
# Two sizes within this ratio count as the same.
_SAME_SIZE = 1.5

# A dump looks swollen when it passes all three: a ratio to the usual size, a ratio to the largest
# recent size, and a number of standard deviations.
_SWOLLEN_OVER_USUAL, _SWOLLEN_OVER_LARGEST, _SWOLLEN_DEVIATIONS = 2.0, 1.4, 3
# Smaller dumps are never held as swollen or renamed.
_MIN_EDGES = 30
# Nodes look renamed when the overlap of consecutive dumps falls from the second to the first.
_RENAMED_OVERLAP, _NORMAL_OVERLAP = 0.05, 0.5
# A log's first periods are strays only if together they are under this share of the next one.
_MAX_STRAY_SHARE = 0.25

# Lulls and peaks may recur daily or weekly. Without dates, try cycles of 7 and 24 dumps.
_CYCLES, _CYCLES_IN_STEPS = (timedelta(days=1), timedelta(weeks=1)), (7, 24)
# How far a recurring lull or peak may differ from the earlier one: in time, and in size ratio.
_TIME_TOLERANCE, _SIZE_TOLERANCE = timedelta(hours=3), 2.0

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
    """Whether a dump is held, and why. `is_news` unless the one before was held for the same."""

    is_held: bool
    doubt: Doubt | None
    note: str
    is_news: bool = False


def review(
    dumps: Sequence[DumpFacts], later: Sequence[int] = (), *, has_known_nodes: bool = False
) -> Mapping[int, Ruling]:
    """Check the last of these dumps. Returns a ruling, by position, for each dump that it affects.

    `later` holds the sizes of the dumps after it, for a late dump with no earlier one to go by.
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
    if held.doubt in ("small", "swollen") and (rhythm := _if_recurring(dumps, held.doubt)):
        return rhythm
    run_length = _run_length(earlier, dump._replace(doubt=held.doubt))
    # Empty dumps are never confirmed. Nor are future dates in a running feed: a wrong clock stays
    # wrong, and accepting its dates would make every correctly dated dump a late one.
    if run_length < _CONFIRMING_DUMPS or not dump.size or (held.doubt == "future" and usual):
        return {at: held._replace(is_news=run_length == 1)}
    what = {"renamed": "names", "future": "dates"}.get(held.doubt or "", "size")
    note = f"accepted, as the dumps around it confirm the new {what}"
    return {at - back: Ruling(False, held.doubt, note) for back in range(run_length)}


def strays_before(dumps: Sequence[DumpFacts]) -> dict[int, Ruling]:
    """Hold a log's first periods if the last shows that they were only a few misdated rows."""
    *earlier, dump = dumps
    applied = [each for each in earlier if not each.is_held]
    if not dump.from_log or not applied or not all(each.from_log for each in applied):
        return {}
    sizes = [each.size for each in applied]
    if max(sizes) >= NEAR_EMPTY * dump.size or sum(sizes) >= _MAX_STRAY_SHARE * dump.size:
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
    volatility = _volatility(sizes, usual)
    if len(sizes) <= _MIN_HISTORY:
        volatility = max(volatility, _PRIOR_VOLATILITY)
    least = usual * math.exp(-_DROP_FACTOR * math.sqrt(volatility))
    if size >= least:
        return None
    return (
        f"it has {size:,} edges, {size / usual:.0%} of the usual {usual:,.0f}; "
        f"dumps under {math.ceil(least):,} edges are held"
    )


def _ordinary(dumps: Sequence[DumpFacts]) -> list[DumpFacts]:
    """Without regular lulls such as weekends, which would make a cut weekday look normal."""
    return [each for each in dumps if each.size and not each.is_held and each.doubt != "rhythm"]


def _volatility(sizes: Sequence[int], usual: float) -> float:
    """The root mean square of the log ratio between consecutive sizes."""
    changes = [math.log(after / before) ** 2 for before, after in pairwise(sizes)]
    # 1 / usual adds Poisson noise, which even a perfectly steady feed has.
    return math.sqrt(statistics.fmean(changes or [0]) + 1 / usual)


def _why_swollen(dump: DumpFacts, earlier: Sequence[DumpFacts]) -> str | None:
    sizes = [each.size for each in earlier[-RECENT:]]
    if len(sizes) < _MIN_HISTORY or dump.size < _MIN_EDGES:
        return None
    usual = statistics.median(sizes[-5:])
    allowed = max(_SWOLLEN_OVER_USUAL, math.exp(_SWOLLEN_DEVIATIONS * _volatility(sizes, usual)))
    if dump.size <= max(allowed * usual, _SWOLLEN_OVER_LARGEST * max(sizes)):
        return None
    if not overlap.is_spread(dump.edges(), earlier[-1].edges()):
        return None
    return (
        f"it has {dump.size:,} edges, {dump.size / usual:.1f} times the usual {usual:,.0f}, "
        "and the excess is spread all over the network"
    )


def _is_renamed(dump: DumpFacts, earlier: Sequence[DumpFacts]) -> bool:
    if len(earlier) < 2 or min(dump.size, earlier[-1].size) < _MIN_EDGES:
        return False
    last = earlier[-1].edges()
    return (
        overlap.shared(dump.edges(), last) < _RENAMED_OVERLAP
        and overlap.shared(last, earlier[-2].edges()) >= _NORMAL_OVERLAP
    )


def is_far_ahead(time: datetime, times: Sequence[datetime]) -> bool:
    """`times` are the applied dumps'. A future date close to them is fine, as in a simulation."""
    if not is_future(time):
        return False
    step = cadence(times) or timedelta(days=31)
    return not times or time - times[-1] > max(_CONFIRMING_DUMPS * step, _CYCLES[0])


def _if_recurring(dumps: Sequence[DumpFacts], doubt: Doubt) -> dict[int, Ruling]:
    """Accept a lull or peak that recurs daily or weekly, and release its earlier instances."""
    at, size, found = len(dumps) - 1, dumps[-1].size, []
    for position in _same_phase(dumps):
        other = dumps[position]
        if not (size and other.size) or (other.is_held and (other.doubt or "small") != doubt):
            continue
        slack = _SIZE_TOLERANCE * math.exp(2 / math.sqrt(min(size, other.size)))
        if other.doubt == "rhythm":
            # The lull or peak is already known, so a milder one matches too.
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
    leeway = min(step / 2, _TIME_TOLERANCE)
    for position in reversed(range(at)):
        if then := dumps[position].time:
            if not spans or now - then > spans[-1] + leeway:
                return
            if any(abs(now - then - span) <= leeway for span in spans):
                yield position


def _run_length(earlier: Sequence[DumpFacts], dump: DumpFacts) -> int:
    """How many consecutive dumps, ending with this one, are held for the same reason."""

    def agrees(other: DumpFacts) -> bool:
        if not other.is_held or (other.doubt or "small") != dump.doubt:
            return False
        is_alike = dump.size / _SAME_SIZE <= other.size <= dump.size * _SAME_SIZE
        return is_alike or dump.doubt in ("renamed", "future")

    return 1 + len(list(takewhile(agrees, reversed(earlier))))
