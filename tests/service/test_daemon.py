"""`dynacd run`, as a process."""

import json
import signal
import socket
import sqlite3
import tempfile
from contextlib import closing

import httpx
import pytest

from dynacd_stream import Monitor
from dynacd_stream.sources.crash_guard import FEWEST_DEATHS, MARKER, glance, why_give_up
from dynacd_stream.sources.inbox_folder import Dump, Version
from tests.networks import day, edge_lists, snapshots, write_dumps
from tests.service.harness import PATIENCE, Receiver, drop, names_in, wait_for


@pytest.mark.slow
def test_it_raises_the_alerts_of_ingest_around_a_restart(dynacd, sqlite_url, inbox, tmp_path):
    with Monitor(tmp_path / "calm.db", n_communities=4) as calm:
        due = [alert for outcome in calm.ingest(snapshots()) for alert in outcome.alerts]
    (inbox / "2024-03-02-bad\x1b.csv").write_bytes(b"\x1f\x8b cut short")
    printed = []
    for days, how in ((range(6), signal.SIGTERM), (range(6, 8), signal.SIGINT)):
        for number in reversed(days):
            drop(inbox, f"{day(number)}.csv", edge_lists()[number])
        daemon = dynacd("--db", sqlite_url, "run", "--inbox", inbox, "-k", 4)
        wait_for(lambda: not names_in(inbox))
        assert daemon.stop(how) == 0
        assert all("action" in json.loads(line) for line in daemon.stderr)
        printed += daemon.alerts
    assert due
    assert "refused" in printed.pop(0)["reason"]
    untimed = {"raised_at": None}
    assert [a | untimed for a in printed] == [a.to_dict() | untimed for a in due]
    assert len(names_in(inbox / "done")) == 8
    assert "gzip" in (inbox / "failed/2024-03-02-bad\x1b.csv.reason.txt").read_text()


def test_once_empties_the_inbox_delivers_and_exits(dynacd, sqlite_url, inbox, tmp_path):
    write_dumps(inbox)
    with Receiver() as receiver:
        hook = {"DYNACD_HOOKS__A__KIND": "webhook", "DYNACD_HOOKS__A__URL": receiver.url}
        daemon = dynacd("--db", sqlite_url, "run", "--once", "--inbox", inbox, "-k", 4, env=hook)
        assert daemon.wait() == 0
    assert names_in(inbox) == []
    assert sorted(receiver.ids) == sorted(alert["id"] for alert in daemon.alerts) != []


@pytest.mark.slow
def test_a_file_that_kills_the_process_is_set_aside_in_the_end(dynacd, sqlite_url, inbox):
    first, second = write_dumps(inbox, 2)
    prelude = (
        "import os; from dynacd_stream.sources import inbox; read = inbox.read_file\n"
        f"inbox.read_file = lambda f, o: os._exit(9) if {first.name!r} in str(f) else read(f, o)"
    )
    arguments = "--db", sqlite_url, "run", "--once", "--inbox", inbox
    assert dynacd(*arguments, prelude=prelude).wait() == 9
    identity, deaths, since = json.loads((inbox / MARKER).read_text())
    assert deaths == 1
    # Many deaths in a short time may be kills from outside.
    (inbox / MARKER).write_text(json.dumps([identity, FEWEST_DEATHS, since]))
    assert dynacd(*arguments, prelude=prelude).wait() == 9
    assert json.loads((inbox / MARKER).read_text()) == [identity, FEWEST_DEATHS + 1, since]
    (inbox / MARKER).write_text(json.dumps([identity, FEWEST_DEATHS, since - 3600]))
    assert dynacd(*arguments, prelude=prelude).wait() == 1
    assert "died 5 times" in (inbox / "failed" / f"{first.name}.reason.txt").read_text()
    assert names_in(inbox / "done") == [second.name]


def test_looking_into_other_logs_clears_no_file_of_its_deaths(inbox):
    suspect, other = (Dump(path, Version.of(path)) for path in write_dumps(inbox, 2))
    identity = [suspect.path.name, suspect.version.size, suspect.version.modified]
    (inbox / MARKER).write_text(json.dumps([identity, FEWEST_DEATHS, 0]))
    with glance(other, lambda: None):
        assert other.path.name in (inbox / MARKER).read_text()
    assert "died" in why_give_up(suspect)


@pytest.mark.slow
def test_many_networks_with_http_and_systemd(dynacd, sqlite_url, tmp_path):
    (tmp_path / "blocked").touch()
    write_dumps(tmp_path / "mail")
    with Receiver() as receiver, tempfile.TemporaryDirectory() as short:
        (tmp_path / "dynacd.toml").write_text(
            f'db = "{sqlite_url}"\nn_communities = 4\n'
            f'[networks.mail]\ninbox = "{tmp_path}/mail"\n'
            f'[networks.mail.hooks.pager]\nkind = "webhook"\nurl = "{receiver.url}"\n'
            f'[networks.broken]\ninbox = "{tmp_path}/blocked/inbox"\n[networks.posted]\n'
        )
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind(f"{short}/notify")
            systemd.settimeout(PATIENCE)
            env = {"NOTIFY_SOCKET": f"{short}/notify", "DYNACD_TOKEN": "a-secret-token"}
            daemon = dynacd("--config", tmp_path / "dynacd.toml", "run", "--listen", 0, env=env)
            wait_for(lambda: systemd.recv(4096) == b"READY=1")
            wait_for(lambda: b"WATCHDOG=1" in systemd.recv(4096))
        base = f"http://127.0.0.1:{daemon.wait_for_log('listening')['port']}"
        wait_for(lambda: receiver.accepted and not names_in(tmp_path / "mail"))
        assert base in json.dumps(receiver.accepted[0][1])
    with httpx.Client(base_url=base, trust_env=False, timeout=PATIENCE) as client:
        states = {row["network"]: row["state"] for row in client.get("/api/v1/networks").json()}
        assert states == {"mail": "serving", "broken": "failing", "posted": "serving"}
        assert client.get("/readyz").json() == {"status": "degraded"}
        delivered = 'dynacd_deliveries{hook="pager",network="mail",state="delivered"}'
        wait_for(lambda: delivered in client.get("/metrics").text)
    assert daemon.stop() == 0
    assert daemon.logged("inbox_failed", network="broken")
    assert not any(s in line for line in daemon.stderr for s in ("a-secret-token", receiver.url))


@pytest.mark.slow
def test_a_closed_stdout_does_not_stop_the_feed(dynacd, sqlite_url, inbox):
    write_dumps(inbox)
    prelude = "import os; r, w = os.pipe(); os.dup2(w, 1); os.close(r)"
    daemon = dynacd("--db", sqlite_url, "run", "--once", "--inbox", inbox, "-k", 4, prelude=prelude)
    assert daemon.wait() == 0
    assert len(daemon.logged("stdout_failed")) == 1
    assert names_in(inbox) == []


def test_it_waits_for_a_server_that_is_down(dynacd, inbox, tmp_path):
    url = f"postgresql://dynacd:a-long-password@/dynacd?host={tmp_path}"
    drop(inbox, "1.csv", [("a", "b")])
    daemon = dynacd("--db", url, "run", "--inbox", inbox, "--listen", 0)
    daemon.wait_for_log("store_failed", 2)
    base = f"http://127.0.0.1:{daemon.wait_for_log('listening')['port']}"
    with httpx.Client(base_url=base, trust_env=False, timeout=PATIENCE) as client:
        answers = [client.get(path) for path in ("/healthz", "/readyz", "/api/v1/status")]
    assert [answer.status_code for answer in answers] == [200, 503, 503]
    assert daemon.stop() == 0
    assert names_in(inbox) == ["1.csv"]
    assert "a-long-password" not in "".join(daemon.stderr) + answers[-1].text


@pytest.fixture
def refusal(sqlite_url, monkeypatch, tmp_path):
    """What `dynacd run` says as it declines to start."""
    from click.testing import CliRunner

    from dynacd_stream.cli import main
    from dynacd_stream.service import daemon, logs

    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(logs, "configure", lambda *_: None)
    monkeypatch.setattr(daemon.Daemon, "run", lambda *_: pytest.fail("it started"))
    monkeypatch.chdir(tmp_path)

    def refusal(*arguments, config=""):
        (tmp_path / "dynacd.toml").write_text(config)
        given = ["--db", sqlite_url, "--config", "dynacd.toml", "run", *map(str, arguments)]
        result = CliRunner().invoke(main, given, catch_exceptions=False)
        return result.exit_code, result.stderr

    return refusal


@pytest.mark.parametrize(
    ("arguments", "config", "status", "cause"),
    [
        ([], "", 2, "give --inbox"),
        (["--once", "--listen", "0"], 'inbox = "a"', 2, "cannot go with --listen"),
        (["--listen", "0.0.0.0:0"], "", 1, "needs a token"),
        (["--listen", "[::]:0"], 'token = " "', 1, "needs a token"),
        (["--listen", "localhost"], "", 1, "is not a PORT"),
        (["--inbox", "dynacd.toml"], "", 1, "not a folder"),
        ([], 'inbox = "a"\n[networks.x]\n[networks.y]', 1, "'x' and 'y' cannot share"),
        ([], 'inbox = "a"\n[networks.x]\ninbox = "a/../a/done"', 1, "cannot share"),
    ],
)
def test_bad_settings_are_refused_at_the_start(refusal, arguments, config, status, cause):
    found, message = refusal(*arguments, config=config)
    assert (found, cause in message) == (status, True), message


def test_a_taken_port_and_a_newer_store_are_refused(refusal, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refusal("--listen", taken.getsockname()[1])[1]
    with closing(sqlite3.connect(tmp_path / "store.db")) as store:
        store.executescript("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
    assert "newer release" in refusal("--inbox", "a")[1]
