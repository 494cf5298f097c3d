"""One snapshot's places in the budget: which candidates get one, and what they are held against."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.detection import budget
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.incidents import Incident
from dynacd_stream.detection.observation import Observation
from dynacd_stream.settings import Tuning

# Lowering the budget below this one demotes alerts to low. It does not drop them.
_USUAL_BUDGET = Tuning().places(math.inf)
# A new feed has rough baselines, so a high alert must clear its cutoff by a margin. The margin
# shrinks by `_DOUBT` with each snapshot, and is gone after snapshot number `_SETTLED`.
_SETTLED, _DOUBT = 7, 0.08
# In a feed's first days, so many nodes that are away in one snapshot already show a routine.
_FIRST_ABSENCES = 4
_NO_PLACE = budget.Allowance(0, 0.0)


class Standing(NamedTuple):
    """A candidate that is not raised is dropped. One that is raised and not high is low."""

    is_high: bool
    is_raised: bool
    cutoff: float


class Places:
    """Candidates queue under a key, "detector/signal", and are asked about strongest first.

    `shares` are by detector.
    """

    def __init__(self, seen: Observation, shares: Mapping[str, float]) -> None:
        self._seen, self._shares = seen, shares
        self._budget = seen.tuning.places(seen.calendar.period)
        self._widest = max(self._budget, _USUAL_BUDGET)
        self.most_candidates = budget.most_places(self._widest)
        self._high: dict[str, budget.Allowance] = {}
        self._raised: dict[str, budget.Allowance] = {}
        self._counted: dict[str, list[float]] = defaultdict(list)
        self._spent = 0

    def deal(self, today: Mapping[str, Sequence[float]], incidents: Sequence[Incident]) -> None:
        """Share the places out among today's evidence and the recent snapshots'."""
        rounds = self._seen.memory.rounds
        keys = sorted({*today, *(key for each in rounds for key in each.evidence)})
        routine = {key: self.routine(key) for key in keys}

        def news(evidence: Mapping[str, Sequence[float]]) -> dict[str, list[float]]:
            return {key: [e for e in own if e > routine[key]] for key, own in evidence.items()}

        past = [each._replace(evidence=news(each.evidence)) for each in rounds]
        # A detector's signals queue apart, so that a common one leaves room for a rare one.
        siblings = Counter(map(_detector, keys))
        shares = {
            key: self._shares[_detector(key)] / math.sqrt(siblings[_detector(key)])
            for key in keys
            if _detector(key) in self._shares
        }
        self._high, self._raised = (
            budget.allowances(past, news(today), shares, each, self._least_room(incidents))
            for each in (self._budget, self._widest)
        )

    def routine(self, key: str, places: float | None = None) -> float:
        """The evidence that is routine in this queue. None is, where only pairs may alert."""
        if not self._seen.tuning.allows_signals:
            return -math.inf
        rate = self._shares.get(_detector(key), 0) * (self._widest if places is None else places)
        rounds, row = self._seen.memory.rounds, SIGNALS.get(key.partition("/")[2])
        if row and not row.rises and len(rounds) < RECENT:
            return budget.routine_cutoff(rounds, key, rate, _FIRST_ABSENCES)
        return budget.routine_cutoff(rounds, key, rate)

    def cutoff(self, key: str, floor: float) -> float:
        return max(self._raised.get(key, _NO_PLACE).cutoff, self.routine(key), floor)

    def standing(
        self, key: str, evidence: float, floor: float, *, is_silenced: bool = False
    ) -> Standing:
        """Of the next in this queue. A silenced one takes no place, and is told if it would."""
        high, raised = self._high.get(key, _NO_PLACE), self._raised.get(key, _NO_PLACE)
        routine, cutoff = self.routine(key), self.cutoff(key, floor)
        place = sum(each > routine for each in self._counted[key])
        doubt = _DOUBT * max(_SETTLED - self._seen.now + 1, 0)
        has_place = evidence > high.cutoff if is_silenced else place < high.places
        is_clear = evidence > max(routine, self.routine(key, self._budget))
        is_high = has_place and is_clear and not (doubt and evidence < cutoff * (1 + doubt))
        is_raised = is_high or (evidence > routine and place < raised.places)
        return Standing(bool(is_high), bool(is_raised), cutoff)

    def count(self, key: str, evidence: float, *, is_high: bool) -> None:
        """It has had its turn, and later snapshots are compared with it."""
        self._counted[key].append(evidence)
        self._spent += is_high

    def rounds(self) -> tuple[budget.Round, ...]:
        """With this snapshot's."""
        spent = self._spent if self._seen.now > self._seen.tuning.warmup else None
        this = budget.remembered(self._counted, spent, self._widest)
        return (*self._seen.memory.rounds, this)[-budget.kept(self._budget) - RECENT :]

    def _least_room(self, incidents: Sequence[Incident]) -> int:
        """A budget for a day may be spent in one bad hour, for as long as it lasts."""
        calendar = self._seen.calendar
        count, seconds = self._seen.tuning.rate(calendar.period)
        spent = sum(e.priority == "high" and e.time > calendar.now - seconds for e in incidents)
        return int(count) if seconds > calendar.period and spent < count else 0


def _detector(key: str) -> str:
    return key.partition("/")[0]
