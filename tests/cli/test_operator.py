import csv
import io
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from dynacd_stream.cli import main
from tests.incidents import WHEN, calm, with_incident
from tests.networks import PLANTED, day, edge_lists, write_dump, write_dumps


@pytest.fixture
def dynacd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0, stdin=None):
        result = CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def loaded(dynacd, tmp_path):
    dynacd("ingest", *reversed(write_dumps(tmp_path / "dumps")), "-k", 4)
    return dynacd


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_listings_agree_in_every_format(loaded):
    pairs = {frozenset(edge) for edges in edge_lists() for edge in edges}
    for listing, size in [
        (["pairs"], len(pairs)),
        (["alerts", "list"], 3),
        (["snapshots", "list"], 8),
    ]:
        as_json = json.loads(loaded(*listing, "--format", "json").stdout)
        as_text = [{k: "" if v is None else str(v) for k, v in row.items()} for row in as_json]
        assert rows(loaded(*listing, "--format", "csv")) == as_text
        assert len(as_json) == size
        assert f"{min(size, 20)} of {size} rows" in loaded(*listing).stdout
    top = rows(loaded("pairs", "--by", "misfit", "-n", 3, "--format", "csv"))
    assert {frozenset((row["source"], row["target"])) for row in top} == set(
        map(frozenset, PLANTED)
    )
    assert json.loads(loaded("alerts", "list", "--kind", "feed", "--format", "json").stdout) == []


def test_status_explain_and_communities(loaded):
    assert "8 applied, 0 held" in loaded("status").stdout
    assert json.loads(loaded("status", "--format", "json").stdout)["alerts"] == {"firing": 3}
    assert "across communities" in loaded("explain", "n1", "n0").stdout
    account = json.loads(loaded("explain", "n1", "n0", "--format", "json").stdout)
    assert account["directions"][0]["observed"] == [False] * 4 + [True] * 4
    assert "no node named 'nobody'" in loaded("explain", "n1", "nobody", code=1).stderr
    assert [row["nodes"] for row in rows(loaded("communities", "--format", "csv"))] == ["20"] * 4
    assert len(rows(loaded("communities", "--members", "--format", "csv"))) == 80


def test_status_names_a_node_with_many_anomalous_pairs(dynacd, tmp_path):
    for number, edges in enumerate(edge_lists()):
        strays = [("n30", f"n{other}") for other in (33, 35, 36, 39) if number >= 4]
        dynacd("ingest", write_dump(tmp_path / f"{number}.csv", edges + strays), "-k", 4)
    assert "suspect nodes  n30" in dynacd("status").stdout


def test_maintenance_keeps_the_settings_of_the_last_ingest(loaded, tmp_path):
    loaded("ingest", write_dump(tmp_path / f"{day(8)}.csv", edge_lists(9)[8]), "--window", 4)
    loaded("snapshots", "retract", day(7))
    assert "window       4 snapshots" in loaded("status").stdout
    loaded("snapshots", "accept", day(7))
    assert "K = 2" in loaded("refit", "--cold", "--rescore", "-k", 2).stderr
    assert "Deleted 5 snapshots" in loaded("prune").stderr
    loaded("db", "backup", "copy.db")
    loaded("--db", "sqlite:///new.db", "db", "restore", "copy.db")
    assert loaded("--db", "new.db", "db", "check").stdout == "default: ok\n"
    assert "already has" in loaded("db", "upgrade").stderr


def test_a_refused_file_does_not_stop_the_others(dynacd, tmp_path):
    files = write_dumps(tmp_path / "dumps")[:3]
    files[1].write_text("source,target\na,b\nc\n")
    assert f"{files[1]}, line 3" in dynacd("ingest", *files, "missing.csv", code=1).stderr
    assert len(rows(dynacd("snapshots", "list", "--format", "csv"))) == 2


def test_a_dry_run_stores_nothing(dynacd, tmp_path):
    file = write_dump(tmp_path / "2024-01-01.csv", [("a", "b"), ("a", "b"), ("c", "c")])
    assert "2024-01-01      1      2" in dynacd("ingest", file, "--dry-run").stdout
    assert list(tmp_path.iterdir()) == [file]


def test_standard_input_and_backfill(dynacd, tmp_path):
    write_dumps(tmp_path / "dumps")
    assert "Loaded 8 snapshots" in dynacd("ingest", "dumps", "--backfill").stderr
    dump = write_dump(tmp_path / "next", edge_lists(9)[8]).read_text()
    dynacd("ingest", "-", "--label", day(8), stdin=dump)
    assert rows(dynacd("snapshots", "list", "--format", "csv"))[-1]["snapshot"] == day(8)


def test_names_stay_text_in_terminals_and_spreadsheets(dynacd, tmp_path):
    edges = [("=1+1", "[bold]x"), ("-5", "red\x1b[31m")]
    dynacd("ingest", write_dump(tmp_path / "1.csv", edges))
    table = dynacd("pairs").stdout
    assert "[bold]x" in table
    assert "red\\x1b[31m" in table
    assert {row["source"] for row in rows(dynacd("pairs", "--format", "csv"))} == {"'=1+1", "-5"}


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["status"], 1, "no store"),
        (["--db", "mysql://localhost/x", "status"], 1, "not supported"),
        (["--db", "sqlite:///nowhere/x.db", "db", "upgrade"], 1, "does not exist"),
        (["--config", "missing.toml", "status"], 1, "missing.toml"),
        (["ingest", "x.csv", "--threshold", "7"], 2, "--threshold"),
        (["ingest", "x.csv", "--period", "often"], 2, "--period"),
        (["frobnicate"], 2, "No such command"),
    ],
)
def test_refusals(dynacd, arguments, code, message):
    assert message in dynacd(*arguments, code=code).stderr


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], "pydantic sqlalchemy numpy"),
        (["status"], "numpy alembic httpx"),
        (["alerts", "list"], "numpy alembic httpx"),
    ],
)
def test_looking_imports_nothing_heavy(loaded, arguments, heavy):
    program = (
        "import sys; from dynacd_stream.cli import main;"
        f"main({arguments}, standalone_mode=False);"
        f"sys.exit(str(set({heavy.split()}) & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stderr == "set()\n"


def test_a_scan_is_summarised_listed_and_explained(dynacd, tmp_path):
    for number, dump in enumerate(with_incident("small scan", calm())[: WHEN + 1]):
        write_dump(tmp_path / f"{day(number)}.csv", dump)
    said = dynacd("ingest", *tmp_path.glob("*.csv"), "-k", 5).stderr
    [scan] = rows(dynacd("alerts", "list", "--priority", "high", "--format", "csv"))
    assert (scan["kind"], scan["source"], scan["target"], scan["parent"]) == ("node", "n0", "", "")
    assert "1 of high priority" in said
    assert scan["reason"] in said
    inside = rows(dynacd("alerts", "list", "--parent", scan["id"][:8], "--format", "csv"))
    assert {(row["priority"], row["parent"]) for row in inside} == {("low", scan["id"])}
    assert inside[0]["id"] in dynacd("alerts", "show", scan["id"]).stdout
    top = rows(dynacd("nodes", "--format", "csv"))[0]
    assert (top["node"], top["signal"], top["score"]) == ("n0", "scan", scan["score"])
    assert scan["reason"] in dynacd("explain", "n0").stdout
    assert json.loads(dynacd("explain", "n0", "--format", "json").stdout)["signal"] == "scan"
    assert "no node named 'x'" in dynacd("explain", "x", code=1).stderr
    said = dynacd("alerts", "silence", scan["id"]).stderr
    assert f"node 'n0' until it is unsilenced; {len(inside) + 1} alerts stopped" in said


def test_alert_on_takes_commas_or_repeats_and_refuses_the_unknown(dynacd, tmp_path):
    dumps = write_dumps(tmp_path / "dumps")
    assert "'scans' is no kind" in dynacd("ingest", *dumps, "--alert-on", "scans", code=2).stderr
    dynacd("ingest", *dumps, "-k", 4, "--alert-on", "node,volume", "--alert-on", "q")
    assert "alerting on q, node, volume" in dynacd("status").stdout
    assert not rows(dynacd("alerts", "list", "--kind", "misfit", "--format", "csv"))


def test_a_stored_network_is_no_misspelling_of_a_configured_one(dynacd, tmp_path):
    (tmp_path / "c.toml").write_text("[networks.mail]\n")
    status = "--config", "c.toml", "--network", "Mail", "status"
    assert "did you mean 'mail'" in dynacd(*status, code=1).stderr
    dynacd("--network", "Mail", "ingest", write_dump(tmp_path / "1.csv", [("a", "b")]))
    assert "Mail" in dynacd(*status).stdout


@pytest.mark.parametrize(
    ("recipe", "k", "remark"),
    [
        (["-k", 8], 8, "communities  8\n"),
        (["-k", 8], 2, "which asks for -k 8"),
        (["--mixing", 1], "auto", "no clear structure"),
    ],
)
def test_status_says_when_the_fit_has_not_found_the_structure(dynacd, recipe, k, remark):
    dynacd("generate", "net", "--nodes", 600, "--steps", 3, "--anomaly-density", 0, *recipe)
    dynacd("ingest", "net", "-k", k)
    assert remark in dynacd("status").stdout


def test_a_folder_of_parts_needs_merge_by_every_command(dynacd, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    for number, edges in enumerate(edge_lists()[:2]):
        for part in "ab":
            write_dump(folder / f"{day(number)}-{part}.csv", edges[part == "b" :: 2])
    for command in (["ingest"], ["ingest", "--dry-run"], ["fit"]):
        assert "--merge" in dynacd(*command, folder, code=1).stderr
    assert "2 snapshots" in dynacd("fit", folder, "--merge", "-k", 2).stderr
    dynacd("ingest", folder, "--merge", "-k", 2)
    listed = rows(dynacd("snapshots", "list", "--format", "csv"))
    assert [int(row["edges"]) for row in listed] == [len(edges) for edges in edge_lists()[:2]]
    dynacd("ingest", folder, code=1)
    assert "A dump was refused" in dynacd("alerts", "list", "--format", "csv").stdout


def test_a_global_option_after_the_command_is_pointed_to_its_place(dynacd):
    assert "dynacd --db ... alerts" in dynacd("alerts", "list", "--db", "x.db", code=2).stderr
    assert "No such option" in dynacd("status", "--bd", code=2).stderr
