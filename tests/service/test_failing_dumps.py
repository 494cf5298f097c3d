"""A dump that fails for a reason of its own is kept and reported, and the feed goes on."""

import json

import pytest
from click.testing import CliRunner
from polars.exceptions import PanicException

from dynacd_stream import Monitor, Snapshot
from dynacd_stream.cli import main
from dynacd_stream.core.errors import StoreError
from dynacd_stream.engine.engine import Engine
from dynacd_stream.monitor import writer
from dynacd_stream.monitor.outcome import Refusal
from dynacd_stream.store import migrate
from tests.networks import day, edge_lists, snapshots, write_dumps
from tests.service.harness import drop, names_in, wait_for


@pytest.fixture
def monitor(db_url):
    with Monitor(db_url, n_communities=4) as opened:
        migrate.upgrade(opened.database)
        yield opened


@pytest.fixture
def failures(monitor):
    told = []
    monitor.on_failure = lambda message, error: told.append(message)
    return told


def forbid(monitor, condition):
    """Have the database itself refuse such rows of `snapshots`. Returns the way to stop that."""
    if monitor.database.is_sqlite:
        fault = "SELECT RAISE(ABORT, 'planted')"
        on = [
            f"CREATE TRIGGER planted_{event} BEFORE {event} ON snapshots "
            f"WHEN {condition.format(row='NEW.')} BEGIN {fault}; END"
            for event in ("INSERT", "UPDATE")
        ]
        off = ["DROP TRIGGER planted_INSERT", "DROP TRIGGER planted_UPDATE"]
    else:
        on = [f"ALTER TABLE snapshots ADD CONSTRAINT planted CHECK (NOT ({condition}))"]
        on, off = [on[0].format(row="")], ["ALTER TABLE snapshots DROP CONSTRAINT planted"]

    def run(statements):
        with monitor.database.writing() as connection:
            for each in statements:
                connection.exec_driver_sql(each)

    run(on)
    return lambda: run(off)


def forbid_applying(monitor, label):
    applied = "{row}state = 'applied' AND NOT {row}is_open"
    return forbid(monitor, f"{{row}}label = '{label}' AND {applied}")


def states(monitor):
    return [row["state"] for row in monitor.snapshots()]


def write_log(path, *halves):
    """Each (day, half) is that half of the day's edges, in its morning or its afternoon."""
    rows = (
        f"{day(n)}T{6 + 12 * half:02}:00:00,{a},{b}\n"
        for n, half in halves
        for a, b in edge_lists()[n][half::2]
    )
    path.write_text("time,source,target\n" + "".join(rows))
    return path


def test_the_daemon_holds_it_tells_once_and_takes_it_after_a_fix(monitor, db_url, dynacd, inbox):
    fix = forbid_applying(monitor, day(1))
    names = [path.name for path in write_dumps(inbox, 3)]
    daemon = dynacd("--db", db_url, "run", "--inbox", inbox, "-k", 4)
    wait_for(lambda: names_in(inbox / "done") == names)
    assert states(monitor) == ["applied", "held", "applied"]
    logged = daemon.wait_for_log("unexpected_error")["message"]
    assert logged.startswith(f"held {day(1)}, ")
    [alert] = monitor.alerts(kind="feed")
    assert all("planted" in text for text in (logged, alert.reason, monitor.snapshots()[1]["note"]))

    fix()
    drop(inbox, names[1], edge_lists()[1])
    daemon.wait_for_log("snapshot_applied", snapshot=day(1))
    assert (states(monitor), monitor.check()) == (["applied"] * 3, [])
    assert (len(daemon.logged("unexpected_error")), daemon.logged("store_failed")) == (1, [])
    assert [each["id"] for each in daemon.alerts if each["kind"] == "feed"] == [alert.id]


def test_ingest_goes_on_and_exits_with_1(monitor, db_url, tmp_path):
    def dynacd(*arguments):
        return CliRunner().invoke(main, ["--db", db_url, *map(str, arguments)])

    fix = forbid_applying(monitor, day(1))
    command = "ingest", "-k", 4, *write_dumps(tmp_path / "dumps", 3)
    for result in (dynacd(*command), dynacd(*command)):
        assert (result.exit_code, f"Error: held {day(1)}, " in result.stderr) == (1, True)
    assert len(json.loads(dynacd("alerts", "list", "--format", "json").stdout)) == 1
    assert "planted" in dynacd("snapshots", "accept", day(1)).stderr
    fix()
    assert dynacd("snapshots", "accept", day(1)).exit_code == 0
    assert states(monitor) == ["applied"] * 3


def test_the_library_raises_unless_asked_not_to(monitor):
    forbid_applying(monitor, day(1))
    with pytest.raises(StoreError, match="planted"):
        monitor.ingest(snapshots()[:3])
    assert states(monitor) == ["applied"]


@pytest.mark.parametrize(
    ("guilty", "expected"),
    [
        (1, ["applied", "held", "applied", "applied"]),
        (2, ["applied", "applied", "held", "applied"]),
    ],
)
def test_an_open_period_is_blamed_and_not_the_log_that_closes_it(
    monitor, failures, tmp_path, guilty, expected
):
    monitor.settings = Monitor(n_communities=4, period="1d").settings
    forbid_applying(monitor, day(guilty))
    monitor.ingest(write_log(tmp_path / "a.csv", (0, 0), (0, 1), (1, 0), (1, 1)))
    monitor.ingest(write_log(tmp_path / "b.csv", (2, 0), (2, 1)))
    monitor.ingest(write_log(tmp_path / "c.csv", (3, 0)))
    assert (states(monitor), monitor.status()["open"]) == (expected, day(3))
    assert [alert.snapshot for alert in monitor.alerts(kind="feed")] == [day(guilty)]
    assert (len(failures), monitor.check()) == (1, [])


def test_parts_that_fail_when_they_are_complete_are_held(monitor, db_url, dynacd, inbox):
    forbid_applying(monitor, day(0))
    drop(inbox / f"dt={day(0)}", "a.csv", edge_lists()[0])
    daemon = dynacd("--db", db_url, "run", "--inbox", inbox, "-k", 4, "--grace", "0.2s")
    daemon.wait_for_log("snapshot_held")
    drop(inbox, f"{day(1)}.csv", edge_lists()[1])
    daemon.wait_for_log("snapshot_applied")
    assert states(monitor) == ["held", "applied"]


def test_a_dump_that_cannot_even_be_held_goes_to_failed(monitor, db_url, dynacd, inbox):
    forbid(monitor, f"{{row}}label = '{day(0)}'")
    first, second = (path.name for path in write_dumps(inbox, 2))
    assert dynacd("--db", db_url, "run", "--inbox", inbox, "-k", 4, "--once").wait() == 1
    assert names_in(inbox / "done") == [second]
    assert "planted" in (inbox / "failed" / f"{first}.reason.txt").read_text()
    assert len(monitor.alerts(kind="feed")) == 1


def test_a_replacement_that_fails_leaves_the_stored_snapshot(monitor, failures):
    monitor.ingest(snapshots()[:2])
    before = monitor.snapshots()
    forbid(monitor, "{row}n_edges = 100")
    shorter = Snapshot.from_edges(day(1), edge_lists()[1][:100])
    [result] = monitor.take([shorter], replacing=[day(1)])
    assert isinstance(result, Refusal)
    assert (monitor.snapshots(), len(failures)) == (before, 1)


@pytest.mark.parametrize(
    ("errors", "state"),
    [([MemoryError()], "applied"), ([KeyError(7)] * 2, "held"), ([PanicException()] * 2, "held")],
)
def test_an_error_in_the_engine_has_to_come_twice(monitor, failures, monkeypatch, errors, state):
    advance, pending = Engine.advance, list(errors)

    def failing(*arguments, **options):
        if pending:
            raise pending.pop()
        return advance(*arguments, **options)

    monkeypatch.setattr(Engine, "advance", failing)
    assert [each.state for each in monitor.ingest(snapshots()[:2])] == [state, "applied"]
    assert [type(errors[0]).__name__ in each for each in failures] == [True] * (state == "held")


def test_an_outage_is_not_blamed_on_the_dump(monitor, failures):
    monitor.ingest(snapshots()[0])
    with monitor.database.writing() as connection:
        connection.exec_driver_sql("ALTER TABLE pair_blocks RENAME TO away")
    with pytest.raises(StoreError, match="pair_blocks"):
        monitor.ingest(snapshots()[1])
    assert (states(monitor), failures) == (["applied"], [])


def test_a_failing_cold_check_is_skipped(monitor, failures, monkeypatch):
    monkeypatch.setattr(writer, "check", lambda *_: 1 / 0)
    assert {each.state for each in monitor.ingest(snapshots())} == {"applied"}
    [told] = failures
    assert told.startswith("skipped the cold check")
    assert monitor.check() == []
