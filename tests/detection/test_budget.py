import numpy as np
import pytest

from dynacd_stream.detection import budget

SHARES = {"strangers": 1.0, "surge": 0.55, "pair": 0.15}


def listed(days, limit):
    """How many candidates each day puts on the short list."""
    rounds, counts = [], []
    for today in days:
        today = {contest: sorted(each, reverse=True) for contest, each in today.items()}
        counts.append(
            sum(each.places for each in budget.allowances(rounds, today, SHARES, limit).values())
        )
        rounds.append(budget.remembered(today, counts[-1], limit))
    return np.array(counts)


def ordinary(days, candidates):
    random = np.random.default_rng(0)
    contests = ("strangers", "surge", "pair")
    return [
        {c: random.exponential(size=candidates).tolist() for c in contests} for _ in range(days)
    ]


@pytest.mark.parametrize("candidates", [10, 300])
@pytest.mark.parametrize("limit", [0.25, 3, 10])
def test_about_the_budget_is_spent_whatever_the_number_of_candidates(candidates, limit):
    assert 0.65 * limit < listed(ordinary(150, candidates), limit)[20:].mean() < 1.1 * limit


def test_a_budget_of_nothing_lists_nothing():
    assert not listed(ordinary(5, 10), 0).any()


def test_a_bad_day_gets_more_and_does_not_hide_the_next():
    days = ordinary(30, 50)
    days[20]["strangers"] += [100.0] * 40
    days[22]["strangers"] += [20.0]
    counts = listed(days, 3)
    assert counts[20] > 9
    assert counts[22] >= 1


def test_a_network_that_keeps_growing_is_held_back():
    days = [{"strangers": [t + n / 100 for n in range(50)]} for t in range(40)]
    assert listed(days, 3)[10:].mean() < 7


def test_equal_scores_neither_flood_the_list_nor_shut_it():
    assert 2 <= listed([{"pair": [36.0] * 50}] * 30, 3)[10:].mean() <= 3.5
