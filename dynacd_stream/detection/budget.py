"""The short list: which candidates are high, by bars learned from the network's own past.

The candidates of the recent snapshots and of this one compete for `budget` places a snapshot. Each
contest has a share of the places, and leaves what it cannot fill to the others.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

Contest = Literal["ring", "takeover", "strangers", "surge", "creep", "silence", "volume", "pair"]

_SHARES: dict[Contest, float] = {
    "strangers": 1.0,
    "surge": 0.55,
    "volume": 0.4,
    "creep": 0.35,
    "silence": 0.3,
    "takeover": 0.25,
    "ring": 0.15,
    "pair": 0.15,
}
_SHORTEST_MEMORY, _LONGEST_MEMORY = 12, 200
# Bars trail a network that grows, so they aim a little low.
_AIM = 0.9
# A bad day is remembered as no worse than this many budgets, or it would hide the days after it.
_WORST_REMEMBERED = 2


class Round(NamedTuple):
    """One snapshot's best candidates, highest first, and how many were high; None in warm-up."""

    evidence: dict[Contest, list[float]]
    spent: int | None


class Cut(NamedTuple):
    """Today's leading `places` are in. `bar` is the best evidence that is out, or 0."""

    places: int
    bar: float


def memory(budget: float) -> int:
    """Snapshots that compete. A small budget needs many, to have any places to share out."""
    return min(math.ceil(_SHORTEST_MEMORY / min(max(budget, 1e-9), 1)), _LONGEST_MEMORY)


def most_places(budget: float) -> int:
    return math.ceil(budget * memory(budget))


def remembered(evidence: Mapping[Contest, list[float]], spent: int | None, budget: float) -> Round:
    most = math.ceil(_WORST_REMEMBERED * budget) or 1
    return Round({contest: each[:most] for contest, each in evidence.items() if each}, spent)


def cuts(
    past: Sequence[Round], today: Mapping[Contest, Sequence[float]], budget: float
) -> dict[Contest, Cut]:
    """`today` holds the evidence of each contest's candidates, highest first."""
    past = past[1 - memory(budget) :]
    rounds = [*(each.evidence for each in past), today]
    queue = []
    for order, (contest, share) in enumerate(_SHARES.items()):
        # Of equals, each snapshot's first comes before any snapshot's second.
        entries = sorted(
            (-value, rank, each is today)
            for each in rounds
            for rank, value in enumerate(each.get(contest, ()))
        )
        queue += [
            ((place + 0.5) / share, order, contest, -negated, is_today)
            for place, (negated, _, is_today) in enumerate(entries)
        ]
    room, found = math.ceil(_rate(past, budget) * len(rounds)), dict.fromkeys(_SHARES, Cut(0, 0.0))
    for place, (_, _, contest, value, is_today) in enumerate(sorted(queue)):
        places, bar = found[contest]
        found[contest] = (
            Cut(places + is_today, bar) if place < room else Cut(places, max(bar, value))
        )
    return found


def _rate(past: Sequence[Round], budget: float) -> float:
    """Places for each snapshot: fewer, after the last snapshots have overspent."""
    aim, worst = _AIM * budget, math.ceil((_WORST_REMEMBERED + 1) * budget)
    recent = past[-memory(budget) // 2 :]
    spent = [min(each.spent, worst) for each in recent if each.spent is not None]
    return aim * min(aim * len(spent) / sum(spent), 1) ** 2 if sum(spent) else aim
