"""One network's loop, in this process, where faults are easy to plant."""

import gc
import json
import threading
import time
import weakref

import pytest

from dynacd_stream import Monitor
from dynacd_stream.service import worker
from dynacd_stream.service.metrics import Metrics
from dynacd_stream.service.pages.overview import overview
from dynacd_stream.sources import inbox as inbox_source
from tests.networks import edge_lists, write_dump, write_dumps
from tests.service.harness import PATIENCE, drop, names_in, wait_for


@pytest.fixture
def start(sqlite_url, inbox, monkeypatch):
    monkeypatch.setattr(worker, "_FIRST_PAUSE_SECONDS", 0.01)
    started = []

    def start(on_stage=lambda stage: None, **settings):
        monitor = Monitor(sqlite_url, inbox=inbox, settle=0.05, n_communities=4, **settings)
        started.append(worker.Worker(monitor, Metrics(["default"]), None, once=False))
        beat = monitor.on_stage
        monitor.on_stage = lambda stage: (on_stage(stage), beat(stage))
        started[-1].thread.start()
        return started[-1]

    yield start
    for each in started:
        each.stop()
        each.thread.join(PATIENCE)
        each.monitor.close()


def test_a_file_replaced_while_it_is_read_is_read_again(start, inbox, monkeypatch):
    read = inbox_source.read_file

    def read_then_replace(file, options):
        monkeypatch.setattr(inbox_source, "read_file", read)
        reading = read(file, options)
        drop(inbox, file.path.name, edge_lists()[0])
        return reading

    monkeypatch.setattr(inbox_source, "read_file", read_then_replace)
    drop(inbox, "1.csv", [("a", "b")])
    monitor = start().monitor
    wait_for(lambda: names_in(inbox / "done"))
    assert [row["edges"] for row in monitor.snapshots()] == [len(edge_lists()[0])]


def test_a_file_replaced_during_the_fit_is_not_filed_as_done(start, inbox):
    replacements = [edge_lists()[1]]
    drop(inbox, "1.csv", edge_lists()[0])
    start(lambda stage: replacements and drop(inbox, "1.csv", replacements.pop()))
    wait_for(lambda: not names_in(inbox))
    assert names_in(inbox / "done") == []
    assert "other content" in (inbox / "failed/1.csv.reason.txt").read_text()


def test_a_file_that_keeps_hitting_a_bug_is_set_aside(start, inbox, monkeypatch):
    first, second = write_dumps(inbox, 2)
    read = inbox_source.read_file
    monkeypatch.setattr(
        inbox_source, "read_file", lambda p, o: 1 / 0 if p.path == first else read(p, o)
    )
    start()
    wait_for(lambda: names_in(inbox / "done") == [second.name])
    assert "ZeroDivisionError" in (inbox / "failed" / f"{first.name}.reason.txt").read_text()


def test_a_failing_system_is_never_blamed_on_the_file(start, inbox):
    failures = [OSError(28, "No space left on device")] * 5

    def fail(stage):
        if failures:
            raise failures.pop()

    write_dump(inbox / "1.csv", edge_lists()[0])
    start(fail)
    wait_for(lambda: not names_in(inbox))
    assert names_in(inbox / "done") == ["1.csv"]


def test_a_stop_in_mid_fit_abandons_the_snapshot_whole(start, inbox):
    running = start(lambda stage: stage == "fit" and running.stop())
    drop(inbox, "1.csv", edge_lists()[0])
    running.thread.join(PATIENCE)
    assert [path.name for path in inbox.iterdir()] == ["1.csv"]
    assert running.monitor.snapshots() == []


def test_an_old_state_is_freed_without_waiting_for_the_collector(start, inbox):
    write_dumps(inbox, 2)
    monitor = start().monitor
    wait_for(lambda: not names_in(inbox))
    old = weakref.ref(monitor.checkpoint())
    gc.disable()
    try:
        drop(inbox, "2024-04-01.csv", edge_lists()[2])
        wait_for(lambda: not names_in(inbox))
        assert old() is None
    finally:
        gc.enable()


def test_commands_take_turns_with_the_daemon(start, inbox, sqlite_url):
    first, second = (path.stem for path in write_dumps(inbox, 2))
    start()
    wait_for(lambda: not names_in(inbox))
    with Monitor(sqlite_url) as operator:
        assert not operator.own()
        operator.retract(second)
        drop(inbox, "2024-04-01.csv", edge_lists()[2])
        wait_for(lambda: not names_in(inbox))
        assert operator.checkpoint().labels == [first, "2024-04-01"]
        assert operator.check() == []


def test_a_long_fit_is_progress_and_a_hang_is_not(start, inbox, monkeypatch):
    hang, hanging, ages = threading.Event(), threading.Event(), []

    def slowly(stage):
        if stage == "fit" and len(ages) < 4:
            ages.append(running._last_beat)
            time.sleep(0.01)
        elif stage == "store":
            hanging.set()
            hang.wait(PATIENCE)

    running = start(slowly)
    drop(inbox, "1.csv", edge_lists()[0])
    assert hanging.wait(PATIENCE)
    assert len(set(ages)) == 4
    monkeypatch.setattr(worker, "STALL_SECONDS", 0.5)
    wait_for(lambda: running.is_stalled)
    hang.set()
    wait_for(lambda: not running.is_stalled)


def test_a_quiet_feed_alerts_once_and_not_while_dumps_wait(start, inbox, sqlite_url, capsys):
    with Monitor(sqlite_url) as earlier:
        earlier.ingest(edge_lists()[0], label="1")
    time.sleep(0.5)
    drop(inbox, "2.csv", edge_lists()[1])
    monitor = start(quiet_after=0.5).monitor
    wait_for(lambda: monitor.alerts())
    time.sleep(0.6)
    [printed] = map(json.loads, capsys.readouterr().out.splitlines())
    assert (printed["kind"], printed["snapshot"]) == ("feed", "2")
    assert "gone quiet" in printed["reason"]


def test_a_dump_that_grows_after_it_was_taken_is_read_again(start, inbox):
    with write_dump(inbox / "1.csv", edge_lists()[0][:50]).open("a") as file:
        monitor = start().monitor
        wait_for(lambda: names_in(inbox / "done"))
        file.writelines(f"{source},{target}\n" for source, target in edge_lists()[0][50:])
    wait_for(lambda: monitor.snapshots()[0]["edges"] == len(edge_lists()[0]))
    wait_for(lambda: names_in(inbox / "done") == ["1.csv"])


@pytest.mark.parametrize("grace", ["1h", 0.2])
def test_parts_wait_for_their_marker_or_for_the_grace_period(start, inbox, grace):
    folder = inbox / "dt=2024-03-01"
    drop(folder, "a.csv", edge_lists()[0][:50])
    drop(folder, "b.csv", edge_lists()[0][50:])
    monitor = start(grace=grace).monitor
    wait_for(lambda: not names_in(folder))
    if grace == "1h":
        assert monitor.status()["open"] == "2024-03-01"
        (folder / "_SUCCESS").touch()
    wait_for(lambda: monitor.status()["open"] is None)
    assert [row["edges"] for row in monitor.snapshots()] == [len(edge_lists()[0])]


def test_rotated_logs_are_taken_oldest_first(start, inbox, caplog):
    caplog.set_level("INFO", "dynacd_stream.service")
    for age, name in enumerate(["conn.log", "conn.log.1", "conn.log.2"]):
        (inbox / name).write_text(f"ts,src,dst\n2024-03-0{3 - age}T23:59:59,a,b\n")
    start(period="1d")
    wait_for(lambda: not names_in(inbox))
    applied = [r.message[:10] for r in caplog.records if r.action == "snapshot_applied"]
    assert applied == ["2024-03-01", "2024-03-02", "2024-03-03"]


def test_refused_dumps_raise_one_feed_alert_until_a_good_one_comes(start, inbox):
    write_dumps(inbox, 1)
    for name in ("2024-03-02.csv", "2024-03-03.csv"):
        (inbox / name).write_text("<!DOCTYPE html>\n<html><body>Bad gateway</body></html>\n")
    monitor = start().monitor
    wait_for(lambda: not names_in(inbox))
    [alert] = monitor.alerts(kind="feed")
    assert (alert.state, "2024-03-02.csv" in alert.reason) == ("firing", True)
    health = overview(monitor).health
    assert (health.level, health.remarks) == ("bad", [alert.reason])
    drop(inbox, "2024-03-04.csv", edge_lists()[1])
    wait_for(lambda: not names_in(inbox))
    assert (monitor.alerts()[0].state, monitor.status()["refused"]) == ("resolved", None)
