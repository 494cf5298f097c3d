import pytest

from dynacd_stream import Monitor
from tests.cli.test_operator import dynacd as in_process
from tests.networks import day
from tests.sources.parts import QUERY, as_csv, outcome, rows_of, sizes

dynacd = in_process
BY_DAY = "--period", "1d", "-k", 4


def stored():
    with Monitor() as monitor:
        return sizes(monitor)


def test_each_run_takes_what_is_new_in_a_table(dynacd, table):
    table.add([row for number in range(4) for row in rows_of(number)])
    command = "ingest", table.url, "--query", QUERY, *BY_DAY
    assert "4 snapshots" in dynacd(*command, "--dry-run").stdout
    dynacd(*command, "--since", day(1), "--until", day(3), "--backfill")
    assert list(stored()) == [day(1), day(2)]
    assert "2024-03-04: " in dynacd(*command).stderr
    assert "Nothing new" in dynacd(*command).stderr
    table.add([(day(2), "late", "row", 1)])
    before = stored()
    assert "Passed over 3 periods" in dynacd(*command, "--since", day(0)).stderr
    assert stored() == {day(0): len(rows_of(0)) // 2, **before}
    dynacd(*command, "--since", day(2), "--replace")
    assert stored()[day(2)] == before[day(2)] + 1


def test_pulled_rows_keep_their_context_and_times_as_files_do(dynacd, table, tmp_path):
    table.add(rows_of(0))
    (tmp_path / "log.csv").write_text(as_csv(rows_of(0)))
    flags = "--weight", "none", "--context", "weight", *BY_DAY
    dynacd("ingest", table.url, "--query", QUERY, *flags)
    dynacd("--db", "files.db", "ingest", "log.csv", *flags)
    with Monitor() as pulled, Monitor("files.db") as files:
        [[one], [other]] = (each.checkpoint().catalogue.entries for each in (pulled, files))
    assert one.details_digest == other.details_digest is not None


def test_a_bucket_gives_what_its_files_give_and_is_fetched_once(dynacd, s3, tmp_path, monkeypatch):
    (tmp_path / "logs").mkdir()
    for number in range(3):
        s3.put(f"conn.log.{3 - number}", text := as_csv(rows_of(number)))
        (tmp_path / f"logs/conn.log.{3 - number}").write_text(text)
    dynacd("ingest", f"{s3.url}/", *BY_DAY)
    dynacd("--db", "files.db", "ingest", "logs", *BY_DAY)
    assert outcome("dynacd.db") == outcome("files.db")
    monkeypatch.setenv("DYNACD_PULL", s3.url)
    assert "Passed over 3 objects" in dynacd("ingest", *BY_DAY).stderr
    assert s3.fetched == 3
    assert "1 snapshot\n" in dynacd("ingest", f"{s3.url}/conn.log.1", "--dry-run", *BY_DAY).stdout


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["ingest"], 2, "give files, a folder, or the URL"),
        (["ingest", "a.csv", "--since", "1d"], 2, "--since goes with a URL"),
        (["ingest", "sqlite:///a.db", "a.csv"], 2, "give one URL"),
        (["ingest", "sqlite:///a.db", "--since", "soon"], 2, "'soon' is not a time"),
        (["ingest", "sqlite:///a.db", "--query", QUERY, *BY_DAY], 1, "there is no such file"),
        (["fit", "postgresql://me:hunter2@127.0.0.1/x"], 1, "is read only by `dynacd ingest`"),
    ],
)
def test_mistakes_are_named_and_leave_nothing_behind(dynacd, tmp_path, arguments, code, message):
    told = dynacd(*arguments, code=code).stderr
    assert message in told
    assert "hunter2" not in told
    assert list(tmp_path.iterdir()) == []
