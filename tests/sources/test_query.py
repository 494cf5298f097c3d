from datetime import UTC, datetime, timedelta

import pytest

from dynacd_stream import Monitor
from dynacd_stream.core.errors import InputError, SourceError
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.sources import statement
from dynacd_stream.sources.opening import pulled_source
from dynacd_stream.sources.statement import Statement
from tests.networks import day
from tests.sources.parts import QUERY, Table, as_csv, outcome, pull, rows_of, sizes

SUMMED = (
    "SELECT src, dst, sum(weight) AS weight FROM flows WHERE ts >= :start AND ts < :end "
    "GROUP BY src, dst;"
)


@pytest.fixture
def follow(table, sqlite_url):
    opened = []

    def follow(**settings):
        for earlier in opened:
            earlier.close()
        usual = {"query": QUERY, "period": "1d", "since": day(0), "n_communities": 4}
        opened.append(Monitor(sqlite_url, pull=table.url, **usual | settings))
        return opened[-1]

    yield follow
    for each in opened:
        each.close()


def weights(monitor):
    return {(row["source"], row["target"]): row["weight"] for row in monitor.pairs()}


@pytest.mark.parametrize("query", [QUERY, SUMMED], ids=["rows", "summed"])
def test_a_result_in_many_blocks_gives_what_files_give(
    table, follow, sqlite_url, tmp_path, monkeypatch, query
):
    monkeypatch.setattr(statement, "ROWS_FETCHED", 7)
    monkeypatch.setattr(statement, "_FETCHES_IN_A_BLOCK", 9)
    table.add(rows := [row for number in range(3) for row in rows_of(number)])
    _, batches = pull(follow(query=query))
    (tmp_path / "log.csv").write_text(as_csv(rows))
    with Monitor(tmp_path / "files.db", period="1d", n_communities=4) as files:
        files.ingest(tmp_path / "log.csv")
    assert outcome(sqlite_url) == outcome(tmp_path / "files.db")
    assert [note for batch in batches for note in batch.notes] == []


def test_a_period_waits_for_its_late_rows(table, follow):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0, tzinfo=None)
    table.add([(str(hour - timedelta(hours=back)), "a", "b", 1) for back in (4, 1, 0)])
    pull(monitor := follow(period="1h", since="1d", grace="2h"))
    assert len(sizes(monitor)) == 1
    table.add([(str(hour - timedelta(minutes=1)), "a", "late", 1)])
    pull(monitor := follow(period="1h", since="1d", grace=0.001))
    assert list(sizes(monitor).values())[:2] == [1, 2]


def test_a_lost_bookmark_counts_no_row_twice(table, follow, monkeypatch):
    table.add([(day(0), "a", "b", 5)])
    monkeypatch.setattr("dynacd_stream.monitor.pulling.save_bookmarks", lambda *_: None)
    pull(follow())
    table.add([(day(0), "a", "b", 1), (day(1), "c", "d", 2)])
    pull(monitor := follow())
    assert weights(monitor) == {("a", "b"): 5, ("c", "d"): 2}


def test_long_gaps_take_few_queries_and_the_last_is_never_skipped(table, follow, monkeypatch):
    asked, has_rows = [], Statement.has_rows
    monkeypatch.setattr(Statement, "has_rows", lambda *a: asked.append(a) or has_rows(*a))
    table.add([("2001-05-06 07:08:09", "a", "b", 1), ("2024-03-01 23:59:59", "a", "b", 1)])
    source, _ = pull(monitor := follow(period="1h", since=None))
    assert len(asked) < 130
    table.add([("2024-03-02 05:00:00", "a", "b", 1)])
    pull(monitor, source)
    assert list(sizes(monitor)) == ["2001-05-06T07:00Z", "2024-03-01T23:00Z", "2024-03-02T05:00Z"]


def test_it_goes_on_from_files_and_completes_their_open_period(table, follow, tmp_path):
    table.add([row for number in range(3) for row in rows_of(number)])
    (tmp_path / "log.csv").write_text(as_csv(rows_of(1)[:40]))
    (monitor := follow(since=None)).ingest(tmp_path / "log.csv")
    pull(monitor)
    assert sizes(monitor) == {day(n): len(rows_of(n)) // 2 for n in (1, 2)}


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "+09:00"])
def test_times_without_a_zone_are_in_that_of_the_settings(table, follow, zone):
    table.add([("2024-03-01 00:30:00", "a", "b", 1), ("2024-03-01 23:30:00", "a", "c", 1)])
    pull(monitor := follow(timezone=zone))
    assert sizes(monitor) == {day(0): 2}


def test_between_counts_the_rows_at_midnight_once(table, follow):
    table.add([(day(0), "a", "b", 1), (day(1), "c", "d", 3)])
    monitor = follow(query="SELECT * FROM flows WHERE ts BETWEEN :start AND :end")
    _, batches = pull(monitor)
    assert sizes(monitor) == {day(0): 1, day(1): 1}
    assert any("1 row at :end left for the next period" in n for b in batches for n in b.notes)


def test_a_wrong_query_skips_nothing_but_a_bad_period_is_passed(table, follow):
    table.add([(day(n), "a", "b" * (2000 if n == 1 else 1), 1) for n in range(3)])
    with pytest.raises(SourceError, match="period 2024-03-01: no column 'peer' for --target"):
        pull(follow(target="peer"))
    _, batches = pull(monitor := follow())
    assert list(sizes(monitor)) == [day(0), day(2)]
    [error] = batches[1].refusals.values()
    assert "period 2024-03-02, row 1: column 'dst' holds" in str(error)


def test_the_database_is_only_read(table, follow):
    table.add([(day(0), "a", "b", 1)])
    with pytest.raises(SourceError):
        pull(follow(query="DELETE FROM flows WHERE ts >= :start AND ts < :end RETURNING *"))
    pull(monitor := follow())
    assert sizes(monitor) == {day(0): 1}


def test_postgres_s_own_types_are_read(postgres_url, sqlite_url):
    Table(postgres_url).add([("2024-03-01 10:00", "10.0.0.1", "10.0.0.2", 3)])
    query = (
        "SELECT ts::timestamptz, src::inet, ARRAY[dst, 'c'] AS dst, weight / 2.0 AS weight, "
        "gen_random_uuid(), 1 AS x, 2 AS x FROM flows "
        "WHERE ts >= :start::date AND ts < :end AND src LIKE '10.%'"
    )
    with Monitor(sqlite_url, pull=postgres_url, query=query, period="1d") as monitor:
        pull(monitor)
        assert weights(monitor) == {("10.0.0.1", "10.0.0.2"): 1.5, ("10.0.0.1", "c"): 1.5}


def test_sqlite_s_times_that_sort_wrongly_get_advice_that_works(tmp_path, sqlite_url):
    (table := Table(f"sqlite:///{tmp_path}/flows.db")).add([("2024-03-01T10:00:00Z", 7, "b", 1)])
    given = {"pull": table.url, "period": "1h", "since": day(0)}
    with Monitor(sqlite_url, query=QUERY, **given) as monitor, pytest.raises(SourceError) as error:
        pull(monitor)
    assert "write datetime(ts) >= :start" in str(error.value)
    mended = "SELECT * FROM flows WHERE datetime(ts) >= :start AND datetime(ts) < :end"
    with Monitor(sqlite_url, query=mended, **given) as monitor:
        pull(monitor)
        assert sizes(monitor) == {"2024-03-01T10:00Z": 1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"query": None}, "a database needs --query"),
        ({"period": None}, "give --period"),
        ({"query": "SELECT * FROM flows"}, "both :start and :end"),
        ({"pull": None}, "a query needs a database"),
        ({"pull": "exports/"}, "this is a bucket or a folder"),
        ({"pull": "kafka://me:hunter2@127.0.0.1/x"}, "unknown kind of source 'kafka'"),
        ({"pull": "postgresql://me:a@hunter2@127.0.0.1/x"}, "%40"),
        ({"pull": "mysql://me:hunter2/x"}, "not understood"),
        ({"pull": "oracle+oracledb://me:hunter2@127.0.0.1/x"}, "pip install oracledb"),
        ({"pull": "host=127.0.0.1 password=hunter2"}, "neither a folder nor a URL"),
        ({"pull": "s3://me:hunter2@bucket/x", "query": None}, "takes no password"),
    ],
)
def test_settings_that_cannot_work_are_refused_without_their_password(settings, message):
    usual = {"pull": "sqlite:///flows.db", "query": QUERY, "period": "1d"}
    with pytest.raises(InputError, match=message) as error:
        pulled_source(NetworkSettings(**usual | settings))
    assert "hunter2" not in str(error.value)
