"""Against a real server, as administrators set one up."""

import os
import shutil
import socket
import subprocess
import threading
import time
import uuid
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from urllib.parse import quote

import alembic.command
import psycopg
import pytest
import sqlalchemy as sa

from dynacd_stream import InputError, Monitor
from dynacd_stream.core.errors import BusyError, StoreError
from dynacd_stream.service.sharing import Sharing
from dynacd_stream.store import migrate, postgres
from dynacd_stream.store.database import REVISIONS, Database
from dynacd_stream.store.hook_queue import HookQueue
from dynacd_stream.store.sql import blob
from tests.networks import snapshots
from tests.ports import reserved_port
from tests.service.harness import Dynacd, drop, names_in, wait_for


@pytest.fixture
def admin(postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        yield connection


def with_options(url, **query):
    return sa.make_url(url).update_query_dict(query).render_as_string(hide_password=False)


@pytest.mark.slow
def test_many_networks_with_hooks_share_a_few_connections(postgres_url, admin, tmp_path):
    names, counts = [f"n{number}" for number in range(20)], []
    (tmp_path / "dynacd.toml").write_text(
        f'n_communities = 1\n[hooks.log]\nkind = "file"\npath = "{tmp_path}/log"\n'
        + "".join(f'[networks.{name}]\ninbox = "{tmp_path}/{name}"\n' for name in names)
    )
    for name in names:
        drop(tmp_path / name, "1.csv", [("a", "b"), ("b", "c")])
        (tmp_path / name / "2.csv").write_text("nothing\n")

    def is_done():
        others = "datname = current_database() AND pid <> pg_backend_pid()"
        counts.extend(admin.execute(f"SELECT count(*) FROM pg_stat_activity WHERE {others}"))
        time.sleep(0.02)
        return len(daemon.logged("delivered")) == len(names)

    daemon = Dynacd("--db", postgres_url, "--config", tmp_path / "dynacd.toml", "run")
    try:
        wait_for(is_done)
    finally:
        assert daemon.stop() == 0
    assert all(names_in(tmp_path / name / "done") == ["1.csv"] for name in names)
    assert max(counts)[0] <= 2 * postgres.POOL_SIZE


def test_a_wait_for_a_connection_is_logged_and_bounded(postgres_url, monkeypatch, caplog):
    for name, value in {"POOL_SIZE": 1, "NOTABLE_WAIT_SECONDS": 0, "_QUIET_SECONDS": 0}.items():
        monkeypatch.setattr(postgres, name, value)
    monkeypatch.setattr(postgres, "LONGEST_WAIT_SECONDS", 0.05)
    refusals = []

    def wait():
        with pytest.raises(BusyError, match="no connection came free") as refusal:
            database.revision()
        refusals.append(refusal)

    with closing(Database(postgres_url)) as database, database.writing(verified=False):
        assert database.revision() is None  # Its own thread does not wait.
        (other := threading.Thread(target=wait)).start()
        other.join()
    assert refusals
    assert "all 1 of this process's are in use" in caplog.text


@pytest.fixture
def pgbouncer(admin, tmp_path):
    """Starts one with two connections, which logs in as the given role. Returns its URL."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None or admin.info.password:
        pytest.skip("needs pgbouncer, and a server that asks for no password")
    server, port = admin.info, reserved_port()

    def is_up():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    def start(role=server.user):
        (tmp_path / "pgbouncer.ini").write_text(
            f"[databases]\nx = host={server.host} port={server.port} dbname={server.dbname} "
            f"user={role}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n"
            "unix_socket_dir =\nauth_type = any\npool_mode = session\ndefault_pool_size = 2\n"
        )
        # It will not run as root, and has to reach the server's socket.
        owner = Path(server.host).owner() if server.host.startswith("/") else "nobody"
        user = [] if os.geteuid() else ["-u", owner]
        command = [program, "-q", *user, tmp_path / "pgbouncer.ini"]
        stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        wait_for(is_up, seconds=10)
        return f"postgresql://{role}@127.0.0.1:{port}/x"

    with ExitStack() as stack:
        yield start


@pytest.fixture
def new_role(postgres_url, admin):
    """Makes a role with no rights. Returns its name and its URL."""
    names = []

    def make():
        names.append(name := f"dynacd_{uuid.uuid4().hex}")
        admin.execute(f"CREATE ROLE {name} LOGIN PASSWORD 'x'")
        url = sa.make_url(postgres_url).set(username=name, password="x")
        return name, url.render_as_string(hide_password=False)

    yield make
    for name in reversed(names):
        admin.execute(f"DROP OWNED BY {name}; DROP ROLE {name}")


def follow(admin, advice):
    admin.execute(str(advice).partition("run: ")[2])


def test_a_wait_behind_a_full_pgbouncer_is_logged(pgbouncer, monkeypatch, caplog):
    monkeypatch.setattr(postgres, "NOTABLE_WAIT_SECONDS", 0.3)
    url = pgbouncer()
    with Monitor(url) as first, Monitor(url) as second:
        assert first.own()
        first.ingest(snapshots()[0])
        (waiting := threading.Thread(target=second.own)).start()
        wait_for(lambda: "a pooler in front of it has none to spare" in caplog.text)
        first.close()
        waiting.join()
        assert second.own()


def test_a_daemon_says_how_to_choose_a_schema_behind_pgbouncer(new_role, pgbouncer, admin):
    role, _ = new_role()
    admin.execute(f"CREATE SCHEMA flows AUTHORIZATION {role}")
    url = pgbouncer(role)
    daemon = Dynacd("--db", f"{url}?options=-csearch_path=flows", "run", "--listen", "0")
    assert daemon.wait() == 1
    [complaint] = daemon.stderr
    follow(admin, complaint)
    with Monitor(url) as monitor:
        monitor.ingest(snapshots()[0])
    assert admin.execute("SELECT count(*) FROM flows.snapshots").fetchone() == (1,)


def test_stores_in_separate_schemas_do_not_block_each_other(postgres_url, admin):
    admin.execute("CREATE SCHEMA a; CREATE SCHEMA b")
    urls = [
        with_options(postgres_url, options=f"-csearch_path={path}") for path in ("a", "b", "b,a")
    ]
    with ExitStack() as stack:
        a, b, b_again = (stack.enter_context(Monitor(url)) for url in urls)
        assert [a.own(), b.own(), b_again.own()] == [True, True, False]
        for monitor in (a, b):
            with monitor.reading() as (_, network):
                assert stack.enter_context(HookQueue(network, "h").claim(monitor.database))
            sharing = stack.enter_context(closing(Sharing(monitor.database, "xy")))
            assert sharing.wanted([]) == {"x", "y"}


def test_the_servers_defaults_neither_end_a_long_fit_nor_change_values(postgres_url, admin):
    for setting in (
        *("idle_session_timeout = 100", "idle_in_transaction_session_timeout = 100"),
        *("DateStyle = 'German'", "extra_float_digits = -5"),
    ):
        admin.execute(f"ALTER DATABASE {admin.info.dbname} SET {setting}")
    with Monitor(postgres_url, n_communities=4) as monitor:
        monitor.on_stage = lambda stage: stage == "score" and time.sleep(0.3)
        monitor.ingest(snapshots()[0])
        monitor.on_stage = lambda stage: None
        raised = [alert for outcome in monitor.ingest(snapshots()) for alert in outcome.alerts]
        assert {a.score for a in monitor.alerts()} == {a.score for a in raised} != set()


def test_both_ends_give_up_on_unanswered_data(postgres_url):
    with closing(Database(with_options(postgres_url, tcp_user_timeout="4321"))) as database:
        with database.writing(verified=False) as connection:
            client = connection.connection.driver_connection.info.get_parameters()
            query = "SELECT source FROM pg_settings WHERE name = 'tcp_user_timeout'"
            assert connection.scalar(sa.text(query)) == "session"
        assert (client["tcp_user_timeout"], client["keepalives_idle"]) == ("4321", "30")


def test_urls_may_name_several_hosts_or_a_sockets_folder(admin):
    server = admin.info
    who = f"{server.user}:{quote(server.password or 'hunter2', safe='')}"
    own = f"{quote(server.host, safe='')}:{server.port}"
    for hosts in (own, f"127.0.0.1:{reserved_port()},[::1]:{reserved_port()},{own}"):
        with Monitor(f"postgresql://{who}@{hosts}/{server.dbname}") as monitor:
            assert monitor.own()
            assert server.host in str(monitor.database)
            assert "hunter2" not in str(monitor.database)
    with pytest.raises(InputError, match="not understood"):
        Database("postgresql://a:1:2,b/c")


def test_a_daemon_without_rights_says_what_to_grant(new_role, admin):
    _, url = new_role()
    admin.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    daemon = Dynacd("--db", url, "run", "--listen", "0")
    assert daemon.wait() == 1
    [complaint] = daemon.stderr
    follow(admin, complaint)
    with Monitor(url) as monitor:
        assert monitor.own()


@pytest.fixture
def guest(new_role, admin):
    """The URL of a role that was granted what it asked for, on another's store of format 0002."""
    (owner, owners_url), (_, url) = new_role(), new_role()
    admin.execute(f"GRANT CREATE ON SCHEMA public TO {owner}")
    with closing(Database(owners_url)) as database, database.writing(verified=False) as connection:
        config = migrate.alembic_config()
        config.attributes["connection"] = connection
        alembic.command.upgrade(config, "0002")
    with closing(Database(url)) as database, pytest.raises(StoreError) as refusal:
        database.revision()
    follow(admin, refusal.value)
    return url


def test_a_role_that_does_not_own_the_tables_is_told_how_to_upgrade(guest, admin):
    with closing(Database(guest)) as database:
        with pytest.raises(StoreError, match="connect as their owner, dynacd_") as refusal:
            migrate.upgrade(database)
        follow(admin, refusal.value)
        migrate.upgrade(database)
        assert database.revision() == REVISIONS[-1]


def test_a_skipped_vacuum_is_logged_once_with_its_remedy(guest, admin, caplog):
    def vacuums():
        database.reclaim()
        database.close()
        query = "SELECT pg_stat_get_vacuum_count('pair_blocks'::regclass)"
        return admin.execute(query).fetchone()[0]

    database = Database(guest)
    assert (vacuums(), vacuums()) == (0, 0)
    [warning] = [each for each in caplog.records if each.levelname == "WARNING"]
    follow(admin, warning.message)
    assert vacuums() == 1


@pytest.mark.slow
def test_a_blob_over_512_mib_is_fetched(postgres_url):
    size = 2**29 + 2**20
    query = sa.select(sa.func.convert_to(sa.func.repeat("x" * 2**20, size // 2**20), "SQL_ASCII"))
    with (
        closing(Database(postgres_url)) as database,
        database.writing(verified=False) as connection,
    ):
        assert len(blob(connection, query)) == size
