"""Each kind of incident, through the engine in memory."""

from itertools import combinations

import pytest

from dynacd_stream import DynACDDetector
from tests.incidents import RING, STEADY, STRANGERS, WHEN, calm, link, with_incident

SUBJECTS = {"newcomer": "fresh", "ring": RING[0], "burst": STEADY[0]}


def raised(dumps, **settings):
    """(day, signal, source) of each node or volume alert that is not inside another."""
    detector, found = DynACDDetector(n_communities=5, **settings), []
    for number, dump in enumerate(dumps):
        for (source, target), weight in dump.items():
            detector.learn_one(
                {"source": source, "target": target, "weight": weight, "time": number}
            )
        detector.flush()
        found += [(number, each.signal, each.source, each.priority) for each in detector.alerts()]
    return found


def short_list(dumps, **settings):
    return [each[:3] for each in raised(dumps, **settings) if each[3] == "high"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("directed", [True, False])
def test_a_calm_network_raises_nothing(directed, seed):
    assert raised(calm(directed, weighted=True, seed=seed), directed=directed) == []


@pytest.mark.parametrize(
    "kind", ["scan", "funnel", "newcomer", "takeover", "ring", "surge", "silence", "burst", "flood"]
)
def test_each_kind_is_one_alert_on_its_day(kind):
    dumps = with_incident(kind, calm(weighted=True))
    assert short_list(dumps) == [(WHEN, kind, SUBJECTS.get(kind, "n0"))]


@pytest.mark.parametrize("kind", ["scan", "takeover", "ring", "burst"])
def test_direction_is_not_needed(kind):
    dumps = with_incident(kind, calm(directed=False, weighted=True))
    [(number, signal, _)] = short_list(dumps, directed=False)
    assert (number, signal) == (WHEN, kind)


def test_a_creep_alerts_once_it_has_added_up():
    [(number, signal, node)] = short_list(with_incident("creep", calm()))
    assert (signal, node) == ("creep", "n0")
    assert number > WHEN


def test_a_scan_that_is_answered_is_found_where_all_links_are():
    dumps = with_incident("scan", calm())
    for dump in dumps:
        dump.update([edge[::-1] for edge in dump if edge != STEADY])
    assert short_list(dumps, directed=True) == [(WHEN, "scan", "n0")]


def test_a_node_fires_once_while_it_goes_on_and_again_after_a_pause():
    dumps = calm()
    for number, first in [(6, 101), (7, 121), (8, 141), (11, 161)]:
        link(dumps, [("n0", f"n{n}") for n in range(first, first + 20) if n % 5], number)
    assert short_list(dumps) == [(6, "scan", "n0"), (11, "scan", "n0")]


def test_an_incident_that_doubles_is_news_again():
    dumps = link(with_incident("scan", calm()), [("n0", f"n{n}") for n in range(1, 100)], WHEN + 1)
    assert short_list(dumps) == [(WHEN, "scan", "n0"), (WHEN + 1, "scan", "n0")]


def test_a_ring_of_newcomers_is_one_alert():
    dumps = link(calm(), list(combinations("abcde", 2)))
    assert short_list(dumps) == [(WHEN, "ring", "a")]


def test_a_renamed_node_is_one_takeover():
    dumps = calm()
    for dump in dumps[WHEN:]:
        for edge in [edge for edge in dump if "n0" in edge]:
            dump[tuple("alias" if end == "n0" else end for end in edge)] = dump.pop(edge)
    assert short_list(dumps) == [(WHEN, "takeover", "alias")]


def test_a_quiet_day_is_one_slump_and_the_next_no_surge():
    dumps = calm()
    dumps[WHEN] = dict(list(dumps[WHEN].items())[::30])
    assert raised(dumps) == [(WHEN, "slump", None, "high")]


def test_a_day_on_which_everything_is_busy_is_one_spike():
    dumps = calm(weighted=True)
    dumps[WHEN] = {edge: 30 * weight for edge, weight in dumps[WHEN].items()}
    assert raised(dumps) == [(WHEN, "spike", None, "high")]


def test_an_edge_that_always_varies_wildly_has_no_burst():
    dumps = calm(weighted=True)
    for number, dump in enumerate(dumps):
        dump[STEADY] = [1, 900, 3, 200][number % 4] + number
    assert raised(dumps) == []


def test_a_burst_shows_in_a_feed_that_has_had_no_volumes():
    assert short_list(with_incident("burst", calm())) == [(WHEN, "burst", STEADY[0])]


def test_a_smaller_budget_lowers_the_priority_and_loses_nothing():
    assert raised(with_incident("scan", calm()), budget=0) == [(WHEN, "scan", "n0", "low")]


def test_only_the_kinds_asked_for_alert():
    dumps = with_incident("burst", with_incident("scan", calm(weighted=True)))
    assert [signal for _, signal, _ in short_list(dumps, alert_on="volume")] == ["burst"]
    assert [signal for _, signal, _ in short_list(dumps, alert_on=["node", "q"])] == ["scan"]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"alert_off": "scan"}, ["burst"]),
        ({"alert_off": "volume"}, ["scan"]),
        ({"alert_on": "scan,silence"}, ["scan"]),
        ({"alert_on": "scan,burst", "alert_off": "node"}, ["burst"]),
    ],
)
def test_signals_are_turned_on_and_off_one_by_one(settings, expected):
    dumps = with_incident("burst", with_incident("scan", calm(weighted=True)))
    assert [signal for _, signal, _ in short_list(dumps, **settings)] == expected


def test_without_floods_their_bursts_stand_alone():
    found = short_list(with_incident("flood", calm(weighted=True)), alert_off="flood")
    assert {signal for _, signal, _ in found} == {"burst", "heavy"}


def test_nothing_alerts_in_warm_up_and_a_short_window_is_enough():
    dumps = link(with_incident("scan", calm()), [("n5", other) for other in STRANGERS], 2)
    assert short_list(dumps, window=3) == [(WHEN, "scan", "n0")]
