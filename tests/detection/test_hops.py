import pytest

from dynacd_stream.detection.hops import MOST_HOPS, Hop, Odds, find_chains

HOUR = 3600
ODDS = Odds(meeting=3, period=24 * HOUR, reach=48 * HOUR)


def hop(source, target, hour, odds=3, *, is_weak=False):
    return Hop(source, target, 1 + int(hour // 24), int(hour * HOUR), odds, "", is_weak=is_weak)


def chains(*hops, now=1):
    return [chain.nodes for chain in find_chains(hops, now, ODDS)]


def test_hops_join_only_in_order_of_time_and_within_reach():
    assert chains(hop(2, 3, 9), hop(0, 1, 1), hop(1, 2, 5)) == [(0, 1, 2, 3)]
    assert chains(hop(0, 1, 5), hop(1, 2, 1)) == chains(hop(0, 1, 5), hop(1, 2, 5)) == []
    assert chains(hop(0, 1, 23), hop(1, 2, 25), now=2) == [(0, 1, 2)]
    assert chains(hop(0, 1, 1), hop(1, 2, 60), now=3) == []


def test_a_reply_and_an_old_chain_are_none():
    assert chains(hop(0, 1, 1), hop(1, 0, 2)) == []
    assert chains(hop(0, 1, 1), hop(1, 2, 2), now=2) == []


def test_a_weak_hop_counts_only_between_two_odd_ones():
    weak = hop(1, 2, 2, -2, is_weak=True)
    [chain] = find_chains([hop(0, 1, 1, 5), weak, hop(2, 3, 3)], 1, ODDS)
    assert (chain.nodes, chain.evidence) == ((0, 1, 2, 3), pytest.approx(4.5 - 2 + 2.5 + 3))
    assert chains(hop(0, 1, 1), weak) == chains(weak, hop(2, 3, 3)) == []


def test_branches_belong_to_the_chain_up_to_a_bound():
    assert chains(hop(0, 1, 1), hop(1, 2, 2), hop(1, 3, 3), hop(3, 4, 4)) == [(0, 1, 3, 4, 2)]
    [nodes] = chains(hop(0, 1, 1), *(hop(1, n, 2, 9) for n in range(2, 300)))
    assert len(nodes) == MOST_HOPS + 1


def test_a_scan_begins_no_chain():
    assert chains(*(hop(0, n, 1) for n in range(1, 30)), hop(5, 40, 2)) == []


@pytest.mark.parametrize(("odds", "nodes"), [(1, (0, 1, 2)), (2, (0, 1, 2, 3))])
def test_a_branch_must_be_odder_than_a_further_hop(odds, nodes):
    assert chains(hop(0, 1, 1), hop(1, 2, 2, 9), hop(1, 3, 3, odds)) == [nodes]
    assert chains(hop(0, 1, 1), hop(1, 2, 2, 9), hop(2, 3, 3, odds)) == [(0, 1, 2, 3)]
