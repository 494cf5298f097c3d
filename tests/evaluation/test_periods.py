import json
import random
from datetime import datetime, timedelta

import numpy as np
import pytest

from dynacd_stream import Monitor
from dynacd_stream.core.weights import Volumes
from dynacd_stream.evaluation import periods
from dynacd_stream.evaluation.periods import Comparison, Timeline
from tests.cli.test_science import run
from tests.evaluation.test_short_list import network
from tests.incidents import calm
from tests.networks import day

HOUR = 3600


def timeline(snapshots, hours):
    starts = np.arange(len(snapshots)) * hours * HOUR
    return Timeline(f"{hours}h", snapshots, [], starts, starts + hours * HOUR, 0)


def test_every_period_gets_the_same_incidents():
    halves = network()
    whole = [first.plus(second) for first, second in zip(halves[::2], halves[1::2], strict=True)]
    short, long = timeline(halves, 1), timeline(whole, 2)
    for changes, incidents in periods._trials(long, short, True, 5, seed=0):
        fine, coarse = (periods._with_changes(each, changes) for each in (short, long))
        assert fine[:10] == halves[:10]
        assert any(not np.array_equal(a.edges, b.edges) for a, b in zip(coarse, whole, strict=True))
        for t, expected in enumerate(coarse):
            np.testing.assert_allclose(Volumes.plus(*fine[2 * t : 2 * t + 2]), expected)
        for incident, onset, _ in incidents:
            assert long.starts[incident.first] <= onset < long.ends[incident.first]


@pytest.mark.parametrize(
    ("short", "chosen"),
    [
        ({}, "1h"),
        ({"found": 0.82}, "1h"),
        ({"found": 0.6}, "1d"),
        ({"high_per_day": 40}, "1d"),
        ({"held": 30}, "1d"),
        ({"found": 0, "delay_hours": None}, "1d"),
    ],
)
def test_the_quicker_period_wins_unless_it_is_blind_noisy_or_often_held(short, chosen):
    daily = Comparison("1d", 10, 0, 500, 30, 0.9, 14, 5, 3)
    hourly = daily._replace(period="1h", snapshots=200, delay_hours=0.6, high_per_day=9)
    assert periods.recommended([hourly._replace(**short), daily]).period == chosen
    assert periods.recommended([daily._replace(found=0)]) is None


@pytest.fixture
def log(tmp_path):
    """Twelve and a half days. Every link comes in each half of its day, among a few stray ones."""
    draw, rows = random.Random(0), []
    for number, edges in enumerate(calm()):
        strays = [(f"n{draw.randrange(200)}", f"n{draw.randrange(200)}") for _ in range(3)]
        for half in (0, 12)[: 1 if number == 12 else 2]:
            start = datetime.fromisoformat(day(number)) + timedelta(hours=half)
            for source, target in [*edges, *strays]:
                moment = start + timedelta(seconds=draw.randrange(12 * HOUR))
                rows.append(f"{moment},{source},{target}\n")
    (path := tmp_path / "calls.log").write_text("ts,src,dst\n" + "".join(rows))
    return path


@pytest.mark.slow
def test_the_command_compares_periods_by_the_alerts_that_the_monitor_raises(log, sqlite_url):
    result = run("evaluate", log, "--period", "1d,1w,12h", "-k", 5, "--format", "json")
    assert "Left out 1w" in result.stderr
    short, long = rows = json.loads(result.stdout)
    assert [(row["period"], row["snapshots"]) for row in rows] == [("12h", 24), ("1d", 12)]
    assert short["planted"] == long["planted"] > 20
    assert min(short["found"], long["found"]) > 0.5
    assert 0 < short["delay_hours"] <= 12 < long["delay_hours"] <= 24
    [best] = [row["period"] for row in rows if row["recommended"]]
    assert f"Recommended: --period {best}." in result.stderr

    with Monitor(sqlite_url, period="12h", n_communities=5) as monitor:
        monitor.ingest(log)
        late = [alert for alert in monitor.alerts() if day(6) <= alert.snapshot < day(12)]
    assert short["alerts_per_day"] == len(late) / 6 > 0
    assert short["high_per_day"] == sum(alert.priority == "high" for alert in late) / 6


@pytest.mark.parametrize(
    ("flags", "exit_code", "message"),
    [
        ("--period 1h,soon", 2, "unknown period 'soon'"),
        ("--period 1h,1d --threshold 0.3 --threshold 0.5", 2, "not both"),
        ("--period 1w,1mo", 1, "none of these periods suits the log"),
        ("- --period 1h,1d", 1, "save it to a file"),
        ("", 1, "`dynacd evaluate --period"),
    ],
)
def test_refusals_name_their_cause(log, flags, exit_code, message):
    assert message in run("evaluate", log, *flags.split(), exit_code=exit_code).stderr


def test_only_a_log_with_times_that_fine_can_be_compared(tmp_path):
    (dump := tmp_path / "2024-03-01.csv").write_text("src,dst\na,b\n")
    assert "is a whole dump" in run("evaluate", dump, "--period", "1h,1d", exit_code=1).stderr
    dump.write_text("date,src,dst\n" + "".join(f"{day(n)},a,b\n" for n in range(9)))
    refused = run("evaluate", dump, "--period", "1h,6h", exit_code=1)
    assert "Left out 6h: the log's times are further apart" in refused.stderr
