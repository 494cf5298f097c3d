import os
import sqlite3
import tempfile
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from hypothesis import given
from hypothesis import strategies as st

from dynacd_stream import InputError, Monitor
from dynacd_stream.core.errors import StoreError
from dynacd_stream.monitor import recording
from dynacd_stream.store import backup, codec, migrate, networks, pair_layers, parameters
from dynacd_stream.store.database import REVISIONS, Database
from dynacd_stream.store.schema import metadata
from tests.monitor.contents import contents, counts
from tests.networks import day, edge_lists, snapshots


def execute(monitor, statement):
    with monitor.database.writing() as connection:
        connection.exec_driver_sql(statement)


def test_the_migrated_schema_equals_the_declared_one(db_url):
    with closing(Database(db_url)) as database:
        migrate.upgrade(database)
        with database.reading() as connection:
            assert compare_metadata(MigrationContext.configure(connection), metadata) == []
            for table in metadata.sorted_tables:
                columns = sa.inspect(connection).get_columns(table.name)
                assert [column["name"] for column in columns] == table.c.keys()


def test_every_migration_is_listed():
    scripts = ScriptDirectory.from_config(migrate.alembic_config()).walk_revisions()
    assert [script.revision for script in scripts] == list(reversed(REVISIONS))


def test_sqlite_uses_the_write_ahead_log(tmp_path):
    with Monitor(tmp_path / "x.db") as monitor:
        monitor.ingest(snapshots()[0])
    with closing(sqlite3.connect(tmp_path / "x.db")) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_a_newer_store_is_refused_untouched(db_url):
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots()[0])
        execute(monitor, "UPDATE alembic_version SET version_num = '9999'")
        before = contents(monitor)
        with Monitor(db_url) as older:
            upgrade = lambda: migrate.upgrade(older.database)  # noqa: E731
            for attempt in (older.status, upgrade, lambda: older.ingest(snapshots()[1])):
                with pytest.raises(StoreError, match="newer release"):
                    attempt()
        assert contents(monitor) == before


def test_looking_creates_nothing(tmp_path):
    with Monitor(tmp_path / "x.db") as monitor, pytest.raises(StoreError, match="no store"):
        monitor.status()
    assert not list(tmp_path.iterdir())


def test_a_password_stays_out_of_errors(postgres_server):
    url = sa.make_url(postgres_server).set(username="nobody", password="hunter2", database="none")
    url = url.update_query_dict({"sslpassword": "hunter2"}).render_as_string(hide_password=False)
    with Monitor(url) as monitor, pytest.raises(StoreError) as refusal:
        monitor.status()
    assert "hunter2" not in str(refusal.value)


def stray(pairs):
    return pair_layers.taken(pairs, np.array([0])) | {"pair": np.array([999])}


@pytest.mark.parametrize(
    ("damage", "finding"),
    [
        (lambda pairs: pairs | {"n11": pairs["n11"] + 1}, "wrongly counted"),
        (lambda pairs: pair_layers.taken(pairs, pairs["pair"] > 99), "missing"),
        (lambda pairs: pair_layers.merged(pairs, stray(pairs)), "in no snapshot"),
    ],
)
def test_check_finds_wrong_counts_and_a_rescore_mends_them(db_url, damage, finding):
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots()[:4])
        with monitor.database.writing() as connection:
            pair_layers.rewrite(connection, 1, dict)  # Into one block.
            pair_layers.rewrite(connection, 1, damage)
        [problem] = monitor.check()
        assert finding in problem
        monitor.refit(rescore=True)
        assert monitor.check() == []


def test_check_finds_a_damaged_snapshot(sqlite_url):
    with Monitor(sqlite_url) as monitor:
        monitor.ingest(snapshots()[:2])
        execute(monitor, "UPDATE snapshot_edges SET edges = x'00' WHERE snapshot_id = 1")
        assert monitor.check() == [f"the edges of snapshot {day(1)} are missing or damaged"]


def test_a_store_moves_to_postgres_and_back_and_carries_on(sqlite_url, postgres_url, tmp_path):
    with Monitor(sqlite_url) as first, Monitor(postgres_url) as second:
        first.ingest(snapshots()[:6])
        backup.back_up(first.database, tmp_path / "one.db")
        backup.restore(tmp_path / "one.db", second.database)
        assert second.alerts() == first.alerts()
        for monitor in (first, second):
            monitor.ingest(snapshots()[6:])
        backup.back_up(second.database, tmp_path / "two.db")
        with Monitor(tmp_path / "back.db") as third:
            backup.restore(tmp_path / "two.db", third.database)
            assert contents(first) == contents(second) == contents(third)
        with pytest.raises(InputError, match="already holds"):
            backup.restore(tmp_path / "one.db", second.database)
        with pytest.raises(InputError, match="overwrites nothing"):
            backup.back_up(first.database, tmp_path / "one.db")


@pytest.mark.parametrize("mode", ["delete", "wal"], ids=["today's", "an earlier release's"])
def test_a_backup_is_restored_from_a_read_only_folder(sqlite_url, mode):
    with Monitor(sqlite_url) as monitor, tempfile.TemporaryDirectory() as name:
        monitor.ingest(snapshots()[:2])
        top, user = Path(name), os.geteuid()
        (shelf := top / "shelf").mkdir()
        backup.back_up(monitor.database, file := shelf / "backup.db")
        with closing(sqlite3.connect(file)) as connection:
            assert connection.execute("PRAGMA journal_mode").fetchone() == ("delete",)
            connection.execute(f"PRAGMA journal_mode = {mode}")
        for path, permissions in [(top, 0o777), (shelf, 0o555), (file, 0o444)]:
            path.chmod(permissions)
        with Monitor(top / "restored.db") as restored:
            migrate.upgrade(restored.database)
            restored.database.close()
            restored.database.path.chmod(0o666)
            os.seteuid(user or 65534)  # Root may write anywhere.
            try:
                backup.restore(file, restored.database)
            finally:
                os.seteuid(user)
            assert contents(restored) == contents(monitor)


def test_pruning_keeps_the_window_and_still_knows_old_dumps(db_url):
    with Monitor(db_url, window=3) as monitor:
        monitor.ingest([*edge_lists()[0], ("early", "n1")], label="2024-02-29")
        monitor.ingest(snapshots()[:7])
        before = counts(monitor)
        deleted = monitor.prune()
        assert (deleted["snapshots"], deleted["nodes"]) == (5, 1)
        assert counts(monitor) == before
        assert len(monitor.pairs()) == len(before)
        assert [o.state for o in monitor.ingest(snapshots())] == ["unchanged"] * 7 + ["applied"]
        assert monitor.check() == []


def test_one_daemon_owns_a_network_while_others_still_write(db_url):
    with Monitor(db_url) as daemon, Monitor(db_url) as other, Monitor(db_url, "b") as elsewhere:
        assert daemon.own()
        assert elsewhere.own()
        assert not other.own()
        daemon.ingest(snapshots()[:3])
        other.ingest(snapshots()[3])
        daemon.ingest(snapshots()[4])
        assert daemon.status()["model"]["window"] == 5
        daemon.disown()
        assert other.own()


def test_racing_writers_apply_each_snapshot_once(db_url, tmp_path):
    outcomes = []

    def race():
        with Monitor(db_url) as monitor:
            outcomes.extend(monitor.ingest(snapshots()))

    threads = [threading.Thread(target=race) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(o.state for o in outcomes) == ["applied"] * 8 + ["unchanged"] * 16
    with Monitor(db_url) as raced, Monitor(tmp_path / "clean.db") as clean:
        clean.ingest(snapshots())
        assert contents(raced) == contents(clean)


def test_a_writer_that_lost_its_advisory_lock_cannot_commit(postgres_url):
    def cut_off(stage):
        if stage == "score":
            execute(
                bystander,
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory' "
                "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())",
            )

    with Monitor(postgres_url) as writer, Monitor(postgres_url) as bystander:
        writer.ingest(snapshots()[0])
        assert writer.own()
        writer.on_stage = cut_off
        with pytest.raises(StoreError):
            writer.ingest(snapshots()[1])
        assert bystander.status()["snapshots"] == 1
        assert bystander.own()
        assert not writer.own()


def test_a_writer_whose_lock_file_was_deleted_cannot_overwrite_another(sqlite_url, tmp_path):
    def overtake(stage):
        if stage == "score":
            for lock in tmp_path.glob("*.lock"):
                lock.unlink()
            other.ingest(snapshots()[2])

    with Monitor(sqlite_url) as writer, Monitor(sqlite_url) as other:
        writer.ingest(snapshots()[0])
        writer.on_stage = overtake
        with pytest.raises(StoreError, match="another writer"):
            writer.ingest(snapshots()[1])
        assert [row["snapshot"] for row in other.snapshots()] == [day(0), day(2)]


@given(st.sets(st.integers(0, 2**63 - 1)))
def test_edges_survive_their_encoding(keys):
    ordered = np.array(sorted(keys), np.int64)
    assert np.array_equal(codec.decode_edges(codec.encode_edges(ordered)), ordered)


def saved_and_loaded(database, array):
    with database.writing() as connection:
        network = networks.get_or_create(connection, "default")
        parameters.save(connection, network.id, {"u": array})
    with database.reading() as connection:
        return parameters.load(connection, network.id)["u"]


def test_an_array_is_stored_in_pieces_as_it_grows_and_shrinks(db_url, monkeypatch):
    monkeypatch.setattr(codec, "_BYTES_A_PIECE", 100)
    with closing(Database(db_url)) as database:
        migrate.upgrade(database)
        for shape in [(3, 2), (70, 3), (2, 5, 5), (0, 4)]:
            array = np.random.default_rng(0).random(shape)
            array[:1] = 0.5  # So that a piece in single precision joins those in double.
            np.testing.assert_array_equal(saved_and_loaded(database, array), array, strict=True)


@pytest.mark.slow
def test_an_array_of_over_1_gb_is_stored(db_url):
    array = np.random.default_rng(0).random((11_000_000, 25), np.float32).astype(float)
    with closing(Database(db_url)) as database:
        migrate.upgrade(database)
        assert np.array_equal(saved_and_loaded(database, array), array)


def test_a_large_network_reclaims_what_each_snapshot_replaces(db_url, monkeypatch, caplog):
    monkeypatch.setattr(recording, "_MANY_NODES", 0)
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots()[:2])
        monitor.database._reclaiming.join()
        monitor.ingest(snapshots()[2])
        monitor.database._reclaiming.join()
        if monitor.database.is_sqlite:
            # The file alone, without its log, is up to date.
            uri = f"{monitor.database.path.as_uri()}?immutable=1"
            with closing(sqlite3.connect(uri, uri=True)) as bare:
                assert bare.execute("SELECT count(*) FROM snapshots").fetchone() == (3,)
        else:
            with monitor.database.reading() as connection:
                query = "SELECT pg_stat_get_vacuum_count('pair_blocks'::regclass)"
                assert connection.exec_driver_sql(query).scalar() >= 2
    assert not caplog.records
