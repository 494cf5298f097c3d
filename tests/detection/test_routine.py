"""Routine change is quiet, and one event is one alert: an office, day by day."""

import random
from collections import Counter
from datetime import date, datetime, timedelta

import pytest

from dynacd_stream import DynACDDetector

DAYS, CHANGE, MONDAY = 24, 17, date(2026, 6, 1)
TEAMS = [[f"10.0.{team}.{n}" for n in range(16)] for team in range(5)]
DESKS = [desk for team in TEAMS for desk in team]
MAIL, SCANNER = "10.9.9.1", DESKS[3]
VICTIMS = DESKS[20:64:3]


def office(days=DAYS, seed=0):
    rng, habits = random.Random(seed), {}
    for number, team in enumerate(TEAMS):
        for desk in team:
            servers = [MAIL, *(f"10.9.{number}.{n}" for n in range(5))]
            habits |= {(desk, server): (0.9, rng.uniform(20, 60)) for server in servers}
            habits |= {(desk, peer): (0.5, 10) for peer in rng.sample(team, 3) if peer != desk}
    return [
        Counter({e: w * rng.uniform(0.7, 1.4) for e, (p, w) in habits.items() if rng.random() < p})
        for _ in range(days)
    ]


def changed(dumps, change, days=range(CHANGE, DAYS)):
    """`change` takes an edge and its weight, and gives both back, or None."""
    for day in days:
        dumps[day] = Counter(dict(filter(None, (change(*each) for each in dumps[day].items()))))
    return dumps


def scanned(dumps, *days):
    for day in days:
        dumps[day].update(dict.fromkeys(((SCANNER, victim) for victim in VICTIMS), 10))
    return dumps


def renamed(names):
    return lambda edge, weight: (tuple(names.get(end, end) for end in edge), weight)


def alerts(dumps, period=timedelta(1), priority="high", **settings):
    detector, found = DynACDDetector(period=period, n_communities=5, **settings), []
    for number, dump in enumerate(dumps):
        time = datetime(*MONDAY.timetuple()[:3]) + number * period
        for (source, target), weight in dump.items():
            detector.learn_one({"source": source, "target": target, "weight": weight, "time": time})
        detector.flush()
        found += [(number, each) for each in detector.alerts() if priority in (each.priority, None)]
    return found


def short_list(dumps, **settings):
    return [(number, each.signal, each.source) for number, each in alerts(dumps, **settings)]


def test_daily_new_addresses_are_no_news_and_hide_no_scan():
    dumps, names, rng = scanned(office(), 20), {}, random.Random(0)
    for day in range(DAYS):
        names |= {desk: f"10.5.{day}.{n}" for n, desk in enumerate(rng.sample(DESKS[4:], 3))}
        changed(dumps, renamed(names), [day])
    found = short_list(dumps)
    assert (20, "scan", SCANNER) in found
    assert len(found) <= 4


def test_a_rare_new_address_is_one_alert_that_names_both():
    [(day, alert)] = alerts(changed(office(), renamed({DESKS[30]: "10.5.5.5"})))
    assert (day, alert.signal, alert.source) == (CHANGE, "takeover", "10.5.5.5")
    assert alert.partners[0] == DESKS[30]
    assert DESKS[30] in alert.reason


def with_desks_off(dumps, count, seed=0):
    rng = random.Random(seed)
    for day in range(len(dumps)):
        off = set(rng.sample(DESKS, count))
        changed(dumps, lambda e, w, off=off: (e, w) if off.isdisjoint(e) else None, [day])
    return dumps


def test_desks_that_are_off_for_a_day_are_soon_routine():
    assert sum(day > 8 for day, *_ in short_list(with_desks_off(office(), 6))) <= 1


def test_a_new_feed_learns_from_one_day_that_desks_are_often_off():
    found = short_list(with_desks_off(office(9), 4, seed=2))
    assert sum(signal == "silence" and day > 3 for day, signal, _ in found) <= 2


def test_workers_that_come_and_go_are_no_news():
    dumps, rng, running = office(), random.Random(0), []
    for day, dump in enumerate(dumps):
        running = [each for each in running if rng.random() < 0.6]
        running += [f"worker-{day}-{n}" for n in range(rng.randrange(2, 8))]
        servers = [MAIL, *(f"10.9.1.{n}" for n in range(5))]
        dump.update({(worker, server): 30 for worker in running for server in servers})
    assert len(short_list(dumps)) <= 3


def test_a_dead_sensor_is_one_alert_that_says_what_its_nodes_share():
    dumps = changed(office(), lambda e, w: None if e[0] in TEAMS[4] else (e, w))
    [(day, alert)] = alerts(dumps)
    assert (day, alert.kind, alert.signal, alert.source) == (CHANGE, "network", "outage", None)
    assert set(alert.partners) >= set(TEAMS[4])
    assert "10.0.4.0/24" in alert.reason


def test_a_new_sensor_is_one_alert_and_its_nodes_warm_up():
    dumps = changed(office(), lambda e, w: None if e[0] in TEAMS[4] else (e, w), range(CHANGE))
    assert short_list(dumps) == [(CHANGE, "influx", None)]


@pytest.mark.parametrize(("factor", "signal"), [(16, "spike"), (1 / 16, "slump")])
def test_a_team_whose_weights_change_together_is_one_alert(factor, signal):
    [(day, alert)] = alerts(changed(office(), lambda e, w: (e, w * factor ** (e[0] in TEAMS[4]))))
    assert (day, alert.signal) == (CHANGE, signal)
    assert set(alert.partners) >= set(TEAMS[4])


@pytest.mark.parametrize(("share", "expected"), [(0.75, [(CHANGE, "slump", None)]), (0.95, [])])
def test_the_whole_network_falls(share, expected):
    assert short_list(changed(office(), lambda e, w: (e, w * share), [CHANGE])) == expected


def test_two_teams_that_begin_to_mix_are_one_alert():
    dumps, rng = office(), random.Random(0)
    across = [(desk, other) for desk in TEAMS[1] for other in rng.sample(TEAMS[2], 2)]
    for dump in dumps[CHANGE:]:
        dump.update(dict.fromkeys(rng.sample(across, 24), 10))
    [(day, alert)] = alerts(dumps)
    assert (day, alert.signal) == (CHANGE, "mixing")
    assert set(alert.partners) <= {*TEAMS[1], *TEAMS[2]}


@pytest.mark.parametrize(("factor", "signal"), [(3.3, "rise"), (1 / 10, "fall")])
def test_a_servers_weight_changes(factor, signal):
    server = "10.9.2.0"
    dumps = changed(office(), lambda e, w: (e, w * factor ** (server in e)), [CHANGE])
    assert short_list(dumps) == [(CHANGE, signal, server)]


@pytest.mark.parametrize(("weight", "is_found"), [(4.2e9, True), (700, True), (200, False)])
def test_a_new_link_is_weighed_against_what_its_ends_carry(weight, is_found):
    dumps = office()
    dumps[CHANGE][DESKS[0], "203.0.113.9"] = weight
    found = alerts(dumps)
    assert [(a.signal, a.target) for _, a in found] == [("heavy", "203.0.113.9")] * is_found
    assert ("weighs 4.2G;" in "".join(a.reason for _, a in found)) == (weight > 1e9)


def test_a_new_link_is_not_heavy_where_many_links_weigh_far_more():
    dumps = changed(office(), lambda e, w: (e, w * 1000 ** (e[1] == "10.9.4.0")), range(DAYS))
    dumps[CHANGE][DESKS[0], "203.0.113.9"] = 5000
    assert "heavy" not in {signal for _, signal, _ in short_list(dumps)}


def test_a_weekly_job_is_expected_once_it_has_recurred_but_not_on_another_day():
    dumps = scanned(office(33), 5, 12, 19, 26, 30)
    assert [day for day, *_ in short_list(dumps)] == [5, 12, 30]


def test_a_monthly_job_is_expected_once_it_has_recurred():
    fifteenths = [(date(2026, month, 15) - MONDAY).days for month in (6, 7, 8)]
    dumps = scanned(office(fifteenths[-1] + 1), *fifteenths)
    assert [day for day, _, node in short_list(dumps) if node == SCANNER] == fifteenths[:2]


def test_a_nightly_job_is_expected_in_hourly_snapshots():
    found = short_list(scanned(office(84), 10, 34, 58, 82), period=timedelta(hours=1))
    assert [hour for hour, _, node in found if node == SCANNER] == [10, 34]


def test_a_server_that_rests_at_weekends_and_dies_on_a_monday():
    dumps, server = office(), "10.9.4.0"
    weekends = [day for day in range(DAYS) if day % 7 > 4]
    changed(dumps, lambda e, w: (e, w) if e[0] in DESKS[:20] else None, weekends)
    changed(dumps, lambda e, w: None if server in e else (e, w), range(21, DAYS))
    assert [each for each in short_list(dumps) if each[0] > 7] == [(21, "silence", server)]


def without(node):
    return lambda edge, weight: None if node in edge else (edge, weight)


def test_a_server_that_keeps_vanishing_is_low_from_the_third_time():
    dumps, server = office(40), "10.9.2.0"
    found = alerts(changed(dumps, without(server), [16, 27, 38]), priority=None)
    own = [(day, each.priority) for day, each in found if each.source == server]
    assert own == [(16, "high"), (27, "high"), (38, "low")]
    assert "again and again" in found[-1][1].reason


def test_a_job_that_is_on_no_calendar_is_low_from_the_fourth_time():
    assert [day for day, *_ in short_list(scanned(office(), 6, 11, 17, 22))] == [6, 11, 17]


def test_a_young_server_that_dies_is_news_though_guests_leave_all_the_time():
    dumps, server = office(), "10.9.9.2"
    for day, dump in enumerate(dumps):
        dump.update({(f"guest-{day}-{n}", MAIL): 30 for n in range(4)})
        dump.update(dict.fromkeys(((desk, server) for desk in TEAMS[0] if 10 <= day < 19), 30))
    assert (19, "silence", server) in short_list(dumps)


def test_a_new_desk_that_only_resembles_another_does_not_replace_it():
    dumps, old, new = office(), DESKS[30], "10.5.5.5"
    for dump in dumps[8:]:
        dump.update({(new, b): weight for (a, b), weight in dump.items() if a == old})
    dumps[CHANGE].update(dict.fromkeys(((new, victim) for victim in DESKS[48::2]), 10))
    [reason] = [each.reason for day, each in alerts(dumps) if (day, each.source) == (CHANGE, new)]
    assert old not in reason


def test_servers_that_wake_and_sleep_with_the_office_are_no_news():
    dumps = office(72)
    nights = [hour for hour in range(72) if not 6 <= hour % 24 < 16]
    changed(dumps, lambda e, w: (e, w) if e[0] in DESKS[::8] and e[1] != MAIL else None, nights)
    found = short_list(dumps, period=timedelta(hours=1))
    assert [each for each in found if each[0] > 8 and each[2] == MAIL] == []


def test_a_team_that_begins_to_link_within_itself_is_one_alert():
    dumps = office()
    dumps[CHANGE].update(
        {(a, b): 10 for n, a in enumerate(TEAMS[1]) for b in TEAMS[1][n + 1 :][:3]}
    )
    [(day, alert)] = alerts(dumps)
    assert (day, alert.signal) == (CHANGE, "mixing")
    assert "one community" in alert.reason
    assert set(alert.partners) == set(TEAMS[1])
