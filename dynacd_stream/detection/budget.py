"""The budget: which candidates are high, by cutoffs learned from the network's own past.

The candidates of the recent snapshots and of this one compete for `budget` places a snapshot. Each
detector has a share of the places, and leaves those that it cannot fill to the others. The budget
is a ceiling: what a signal finds in this network all the time is routine, and takes no place.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# How many snapshots compete, at least and at most.
_SHORTEST_SPAN, _LONGEST_SPAN = 12, 200
# Cutoffs lag a growing network, so aim for 90% of the budget.
_AIM = 0.9
# At most this many budgets of a bad day are remembered, or it would hide the days after it.
_WORST_REMEMBERED = 2
# Evidence is routine if a signal reaches it so often for each of its places, in so many snapshots,
_ROUTINE_RATE, _ROUTINE_SPAN = 0.3, 30
# and at least so many times. News is stronger than the routine by this factor.
_FEWEST_FOR_A_ROUTINE, _OVER_THE_ROUTINE = 4, 1.3


class Round(NamedTuple):
    """One snapshot's best evidence by "detector/signal", and its high alerts; None in warm-up."""

    evidence: dict[str, list[float]]
    spent: int | None


class Allowance(NamedTuple):
    """So many of a queue's best candidates are in. `cutoff` is the best evidence left out."""

    places: int
    cutoff: float


def span(budget: float) -> int:
    """The snapshots that compete. A small budget needs many, to have any places to share out."""
    return min(math.ceil(_SHORTEST_SPAN / min(max(budget, 1e-9), 1)), _LONGEST_SPAN)


def kept(budget: float) -> int:
    """How many rounds are needed."""
    return max(span(budget), _ROUTINE_SPAN)


def most_places(budget: float) -> int:
    return math.ceil(budget * span(budget))


def remembered(evidence: Mapping[str, list[float]], spent: int | None, budget: float) -> Round:
    most = math.ceil(_WORST_REMEMBERED * budget) or 1
    return Round({name: each[:most] for name, each in evidence.items() if each}, spent)


def routine_cutoff(past: Sequence[Round], key: str, rate: float, most: int = 2) -> float:
    """The evidence that stands out from what one signal usually finds; 0 if it seldom finds any."""
    past = past[-_ROUTINE_SPAN:]
    # Only the `most` strongest of each snapshot count, so that one bad day makes no routine.
    found = sorted(
        (value for each in past for value in each.evidence.get(key, ())[:most]), reverse=True
    )
    rank = max(math.ceil(min(_ROUTINE_RATE * rate, 2) * len(past)), _FEWEST_FOR_A_ROUTINE)
    return _OVER_THE_ROUTINE * found[rank - 1] if len(found) >= rank else 0.0


def allowances(
    past: Sequence[Round],
    today: Mapping[str, Sequence[float]],
    shares: Mapping[str, float],
    budget: float,
    least_room: int = 0,
) -> dict[str, Allowance]:
    """`today` holds the evidence of the candidates in each queue, highest first.

    All the competing snapshots together have `least_room` places or more.
    """
    past = past[1 - span(budget) :]
    rounds = [*(each.evidence for each in past), today]
    queue = []
    for order, name in enumerate(sorted(shares, key=lambda name: -shares[name])):
        # In a tie, every snapshot's best candidate comes before any snapshot's second best.
        entries = sorted(
            (-value, rank, each is today)
            for each in rounds
            for rank, value in enumerate(each.get(name, ()))
        )
        # Places are dealt out in proportion to the shares, by the Sainte-Laguë method.
        queue += [
            ((place + 0.5) / shares[name], order, name, -negated, is_today)
            for place, (negated, _, is_today) in enumerate(entries)
        ]
    room = max(math.ceil(_rate(past, budget) * len(rounds)), least_room)
    found = dict.fromkeys(shares, Allowance(0, 0.0))
    for place, (_, _, name, value, is_today) in enumerate(sorted(queue)):
        places, cutoff = found[name]
        if place < room:
            found[name] = Allowance(places + is_today, cutoff)
        else:
            found[name] = Allowance(places, max(cutoff, value))
    return found


def _rate(past: Sequence[Round], budget: float) -> float:
    """Places for each snapshot: fewer, after the last snapshots have overspent."""
    aim, worst = _AIM * budget, math.ceil((_WORST_REMEMBERED + 1) * budget)
    recent = past[-span(budget) // 2 :]
    spent = [min(each.spent, worst) for each in recent if each.spent is not None]
    return aim * min(aim * len(spent) / sum(spent), 1) ** 2 if sum(spent) else aim
