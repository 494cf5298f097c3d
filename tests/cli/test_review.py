import csv
import io
import json

import pytest
from click.testing import CliRunner

from dynacd_stream import Monitor
from dynacd_stream.cli import main
from tests.made_up import BURST, FEED, INSIDE, ODD, OLD, SCAN, fill, queue, states
from tests.networks import day, snapshots, write_dump


@pytest.fixture
def monitor(db_url):
    with Monitor(db_url) as monitor:
        yield fill(monitor)


def run(db, *arguments, status=0):
    result = CliRunner().invoke(main, ["--db", str(db), *map(str, arguments)])
    assert result.exit_code == status, result.output
    assert result.exception is None or isinstance(result.exception, SystemExit)
    return json.loads(result.stdout) if "json" in arguments and not status else result.output


def test_alerts_are_found_by_text_and_time_and_sorted(monitor, db_url, tmp_path, monkeypatch):
    def ids(*flags):
        return [row["id"] for row in run(db_url, "alerts", "list", "--format", "json", *flags)]

    assert ids("--priority", "high", "--review", "pending") == [FEED, SCAN, BURST, OLD]
    assert ids("--priority", "high", "--sort", "score") == [FEED, OLD, SCAN, BURST]
    assert ids("--search", "éMI") == [BURST, OLD]
    assert ids("--search", "éMI", "--sort", "score", "-n", 1) == [OLD]
    assert ids("--search", "STRASSE") == [SCAN]
    assert ids("--search", "owner") == ids("--search", "%") == []
    assert ids("--before", "2d") == ids("--before", day(1)) == [OLD]
    assert ids("--since", "2d") == ids("--since", day(1)) == ids()[:-1]
    assert "since is an age" in run(db_url, "alerts", "list", "--since", "today", status=1)

    (table := tmp_path / "labels.csv").write_text("node,=team\ndb[*],Storage\n")
    monkeypatch.setenv("DYNACD_NODE_LABELS", str(table))
    assert ids("--search", "stor") == [ODD]
    for listing in (["alerts", "list"], ["nodes"], ["pairs"]):
        assert "db* (Storage)" in run(db_url, *listing)
        assert "'=team=Storage" in run(db_url, *listing, "--format", "csv")
    table.write_text("host,team\n")
    assert "labels.csv, line 1" in run(db_url, "alerts", "list", status=1)


def test_verdicts_are_signed_added_up_and_exported(monitor, db_url, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "login")
    run(db_url, "alerts", "comment", SCAN[:6], "asked the owner")
    assert SCAN in queue(monitor)
    run(db_url, "alerts", "mark", "real", SCAN, "nope", status=1)
    assert states(monitor)[SCAN] == "firing"
    run(db_url, "alerts", "mark", "false", SCAN, OLD, BURST)
    run(db_url, "alerts", "mark", "real", SCAN, "--author", "night shift", "--comment", "=cmd()")
    run(db_url, "alerts", "ack", FEED)
    assert (queue(monitor), states(monitor)[INSIDE]) == ([], "acknowledged")

    trail = run(db_url, "alerts", "show", SCAN, "--format", "json")["reviews"]
    assert [(each["action"], each["author"], each["comment"]) for each in trail] == [
        ("commented", "login", "asked the owner"),
        ("false", "login", None),
        ("real", "night shift", "=cmd()"),
    ]
    assert "night shift" in run(db_url, "alerts", "show", SCAN)
    rows = list(csv.DictReader(io.StringIO(run(db_url, "alerts", "verdicts", "--format", "csv"))))
    assert [(row["id"], row["verdict"]) for row in rows] == [
        (SCAN, "real"),
        (BURST, "false"),
        (OLD, "false"),
    ]
    assert (rows[0]["comment"], rows[0]["made_at"]) == ("'=cmd()", trail[-1]["made_at"])
    said = " ".join(run(db_url, "status").split())
    assert "real: node scan 100%, 1 of 1 marked" in said
    assert "real: volume burst 0%, 0 of 1 marked" in said
    for text, complaint in [(" ", "is empty"), ("x" * 2001, "limit"), ("\udcff", "UTF-8")]:
        assert complaint in run(db_url, "alerts", "comment", SCAN, text, status=1)


def test_pruning_keeps_an_alert_that_has_a_verdict(sqlite_url):
    with Monitor(sqlite_url, window=2, n_communities=2) as monitor:
        fill(monitor)
        run(sqlite_url, "alerts", "mark", "false", OLD)
        run(sqlite_url, "alerts", "comment", SCAN, "seen")
        for snapshot in snapshots()[2:4]:
            monitor.ingest(snapshot)
            monitor.accept(snapshot.label)
        monitor.prune()
        assert (OLD in states(monitor), SCAN in states(monitor)) == (True, False)


def test_a_silence_is_a_pattern_only_when_it_says_so(monitor, db_url):
    def silenced():
        return {id for id, state in states(monitor).items() if state == "silenced"}

    assert "give --pattern" in run(db_url, "alerts", "silence", "web*")
    assert silenced() == set()
    run(db_url, "alerts", "silence", "db*")
    assert silenced() == {ODD}
    run(db_url, "alerts", "silence", "--pattern", "web*", "10.1.0.0/16")
    assert silenced() == {ODD, INSIDE}
    run(db_url, "alerts", "silence", "--pattern", "10.1.0.0/16")
    run(db_url, "alerts", "silence", "--pattern", "10.1.0.0/16", "10.1.0.0/16")
    assert silenced() == {ODD, INSIDE, SCAN}
    run(db_url, "alerts", "silence", "--pattern", "web*")
    assert len(run(db_url, "alerts", "silences", "--format", "json")) == 6
    run(db_url, "alerts", "unsilence", "web*")
    assert BURST in silenced()
    assert "1 alert began" in run(db_url, "alerts", "unsilence", "--pattern", "web*")
    assert "CIDR" in run(db_url, "alerts", "silence", "--pattern", "10.1.0.0/40", status=1)
    run(db_url, "alerts", "silence", OLD)
    assert queue(monitor) == [FEED]


def test_ignore_is_counted_and_a_bad_table_stops_an_ingest(tmp_path, monkeypatch):
    db, edges = tmp_path / "x.db", [("a", "b"), ("b", "c"), ("x-1", "a"), ("b", "y")]
    dump = write_dump(tmp_path / f"{day(0)}.csv", edges)
    assert "cannot be read" in run(db, "ingest", dump, "--node-labels", tmp_path, status=1)
    assert "--ignore: '1.2.3/4' is not" in run(db, "ingest", dump, "--ignore", "1.2.3/4", status=2)
    assert not db.exists()
    monkeypatch.setenv("DYNACD_IGNORE", "x-*, y")
    assert f"{day(0)} 2 3 2" in " ".join(run(db, "ingest", dump, "--dry-run").split())
    assert "2 edges, 3 nodes, 2 rows ignored" in run(db, "ingest", dump)
    assert "2 rows ignored.\n3 nodes" in run(db, "fit", dump, "-k", 1)


def test_without_network_the_only_section_is_used_or_the_choices_are_named(tmp_path):
    db, config = tmp_path / "x.db", tmp_path / "dynacd.toml"
    dump = write_dump(tmp_path / f"{day(0)}.csv", [("a", "b")])
    status = ["--config", config, "status", "--format", "json"]
    config.write_text("[networks.mail]\nthreshold = 0.7\n")
    run(db, "--config", config, "ingest", dump)
    assert (run(db, *status)["network"], run(db, *status)["settings"]["threshold"]) == ("mail", 0.7)
    config.write_text("[networks.mail]\n[networks.web]\n")
    assert "--network: mail, web" in run(db, *status, status=1)
    assert "--network: mail, web" in run(db, "--config", config, "ingest", dump, status=1)
    run(db, "--config", config, "db", "check")
    # A store that has the default network was relying on it.
    run(db, "ingest", dump)
    assert run(db, *status)["network"] == "default"
