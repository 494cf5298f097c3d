"""What verdicts and silences do to later alerts, and a budget for a length of time."""

import random
from dataclasses import replace

import pytest

from dynacd_stream import InputError, Monitor
from dynacd_stream.monitor import lessons
from dynacd_stream.monitor.reviewing import reviewing
from dynacd_stream.settings import Tuning
from dynacd_stream.store.silences import Silence
from tests.detection.test_routine import DESKS, changed, office
from tests.incidents import as_snapshots
from tests.networks import day


def with_bursts(bursts, days=24):
    """By day, a desk whose link to the mail server carries this much."""
    dumps = office(days)
    for number, (desk, weight) in bursts.items():
        dumps[number][DESKS[desk], "10.9.9.1"] = weight
    return as_snapshots(dumps)


def burst_on(monitor, number):
    [alert] = monitor.alerts(snapshot=day(number), kind="volume")
    return alert


def mark(monitor, number, verdict):
    with reviewing(monitor, "ann") as reviewer:
        reviewer.mark([burst_on(monitor, number).id], verdict)


def learned(monitor):
    with monitor.reading() as (connection, network):
        return lessons.learned(connection, network).rows()


@pytest.fixture
def monitor(sqlite_url):
    with Monitor(sqlite_url, n_communities=5) as opened:
        yield opened


@pytest.mark.parametrize(
    ("verdict", "weight", "priority"),
    [("false", 1500, "low"), ("false", 1e8, "high"), ("real", 1500, "high")],
)
def test_after_false_the_same_finding_is_low_unless_much_stronger(
    monitor, verdict, weight, priority
):
    series = with_bursts({10: (0, 600), 15: (0, weight), 17: (40, 600)}, 18)
    monitor.ingest(series[:11])
    mark(monitor, 10, verdict)
    monitor.ingest(series[11:])
    again = burst_on(monitor, 15)
    assert (again.priority, "marked false" in again.reason) == (priority, priority == "low")
    assert burst_on(monitor, 17).priority == "high"


def test_reopening_undoes_the_lesson_and_refills_the_queue(monitor):
    series = with_bursts({10: (0, 600), 15: (0, 1500)}, 16)
    monitor.ingest(series[:11])
    mark(monitor, 10, "false")
    first = burst_on(monitor, 10)
    assert [row["alert"] for row in learned(monitor)] == [first.id]
    with reviewing(monitor, "ann") as reviewer:
        assert [reviewer.reopen([first.id]) for _ in range(2)] == [1, 0]
    assert (learned(monitor), burst_on(monitor, 10).state) == ([], "firing")
    monitor.ingest(series[11:])
    assert burst_on(monitor, 15).priority == "high"


def test_a_signal_that_is_nearly_always_false_loses_places_but_not_all(monitor):
    marked, later = range(8, 23, 3), range(24, 30)
    series = with_bursts({n: (n, 600 * 1.15 ** (n - 8)) for n in [*marked, *later]}, 30)
    monitor.ingest(series[:23])
    for number in marked:
        mark(monitor, number, "false")
    assert learned(monitor)[0]["about"] == "burst"
    monitor.ingest(series[23:])
    priorities = [each.priority for n in later for each in monitor.alerts(snapshot=day(n))]
    assert 0 < priorities.count("high") <= 2 < priorities.count("low")


def test_a_silenced_node_takes_no_place(sqlite_url):
    dumps = office(12)
    for number in (9, 11):
        dumps[number][DESKS[number], "10.9.9.1"] = 1e6 if number == 9 else 600
    found = {}
    for network in ("heard", "silenced"):
        with Monitor(sqlite_url, network, n_communities=5, budget=0.09) as monitor:
            monitor.ingest(as_snapshots(dumps)[:9])
            if network == "silenced":
                with reviewing(monitor, "ann") as reviewer:
                    reviewer.silence(Silence(DESKS[9]), None)
            monitor.ingest(as_snapshots(dumps)[9:])
            found[network] = burst_on(monitor, 11).priority
    assert found == {"heard": "low", "silenced": "high"}


def test_an_alert_on_a_retired_name_resolves_after_a_while(monitor):
    gone = changed(office(), lambda e, w: None if DESKS[0] in e else (e, w), range(9, 24))
    monitor.ingest(as_snapshots(gone)[:15])
    assert [each.source for each in monitor.alerts(state="firing", kind="node")] == [DESKS[0]]
    monitor.ingest(as_snapshots(gone)[15:])
    assert [each.state for each in monitor.alerts(kind="node")] == ["resolved"]


@pytest.mark.slow
def test_hourly_snapshots_have_ten_high_alerts_a_day_unless_told_otherwise(sqlite_url):
    dumps, rng = office(72), random.Random(0)
    for hour, dump in enumerate(dumps):
        for edge in rng.sample(sorted(dump), 3):
            dump[edge] *= 10 ** rng.expovariate(0.5)
        dump.update({(rng.choice(DESKS), f"far-{hour}"): 10 ** (2 + rng.expovariate(1))})
        scanner = rng.choice(DESKS)
        dump.update((scanner, each) for each in rng.sample(DESKS, int(rng.expovariate(0.15))))
    hourly = [
        replace(each, label=f"2026-06-{1 + hour // 24:02}T{hour % 24:02}:00Z")
        for hour, each in enumerate(as_snapshots(dumps))
    ]
    counts = {}
    for network, settings in {"usual": {}, "given": {"budget": 3}}.items():
        with Monitor(sqlite_url, network, n_communities=5, **settings) as monitor:
            monitor.ingest(hourly)
            counts[monitor.status()["settings"]["budget"]] = len(monitor.alerts(priority="high"))
    assert 15 <= counts["10/d"] <= 36 < counts[3]


@pytest.mark.parametrize(
    ("budget", "period", "places"),
    [("10/d", 3600, 10 / 24), ("14 / w", 86_400, 2), ("6/2h", 600, 0.5), ("2", 60, 2)],
)
def test_a_budget_for_a_length_of_time(budget, period, places):
    assert Tuning(budget=budget).places(period) == pytest.approx(places)


@pytest.mark.parametrize("budget", ["many", "10/", "10/fortnight", "-1/d", "nan", 1001])
def test_a_wrong_budget_is_refused(sqlite_url, budget):
    with pytest.raises(InputError, match="budget"):
        Monitor(sqlite_url, budget=budget)
