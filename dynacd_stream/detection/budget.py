"""The budget: which candidates are high, by cutoffs learned from the network's own past.

The candidates of the recent snapshots and of this one compete for `budget` places a snapshot. Each
detector has a share of the places, and leaves those that it cannot fill to the others.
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


class Round(NamedTuple):
    """One snapshot's best evidence by detector, and how many alerts were high; None in warm-up."""

    evidence: dict[str, list[float]]
    spent: int | None


class Allowance(NamedTuple):
    """So many of a detector's best candidates are in. `cutoff` is the best evidence left out."""

    places: int
    cutoff: float


def span(budget: float) -> int:
    """The snapshots that compete. A small budget needs many, to have any places to share out."""
    return min(math.ceil(_SHORTEST_SPAN / min(max(budget, 1e-9), 1)), _LONGEST_SPAN)


def most_places(budget: float) -> int:
    return math.ceil(budget * span(budget))


def remembered(evidence: Mapping[str, list[float]], spent: int | None, budget: float) -> Round:
    most = math.ceil(_WORST_REMEMBERED * budget) or 1
    return Round({name: each[:most] for name, each in evidence.items() if each}, spent)


def allowances(
    past: Sequence[Round],
    today: Mapping[str, Sequence[float]],
    shares: Mapping[str, float],
    budget: float,
) -> dict[str, Allowance]:
    """`today` holds the evidence of each detector's candidates, highest first."""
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
    room = math.ceil(_rate(past, budget) * len(rounds))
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
