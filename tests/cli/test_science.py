import csv
import io
import json

import pytest
from click.testing import CliRunner

from dynacd_stream import DynACD
from dynacd_stream.cli import main
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.evaluation import replay
from dynacd_stream.settings import Tuning

SMALL = ("--nodes", 120, "-k", 4, "--degree", 5, "--steps", 10)


def run(*arguments, exit_code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result


def listing(*arguments):
    return json.loads(run(*arguments, "--format", "json").stdout)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def pair(row):
    return frozenset((row["source"], row["target"]))


@pytest.fixture
def dumps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("generate", "net", *SMALL)
    return tmp_path / "net"


def test_a_fit_to_generated_dumps_finds_their_ground_truth(dumps, tmp_path):
    assert sorted(path.name for path in dumps.iterdir()) == [f"t{t:02}.csv" for t in range(11)]
    rows = table(run("fit", *dumps.iterdir(), "-k", 4, "--format", "csv").stdout)
    assert list(rows[0]) == ["source", "target", "q", "misfit", "first_seen", "last_seen"]
    truth = table((tmp_path / "net.truth/anomalies.csv").read_text())
    linked = {pair(row) for row in truth if row["linked"] == "true"}
    assert linked == set(map(pair, truth)) & set(map(pair, rows))
    assert len(linked) < len(rows) / 10
    assert len(set(map(pair, rows[:50])) & linked) >= 35
    assert len(table((tmp_path / "net.truth/communities.csv").read_text())) == 120
    assert sorted(path.name for path in tmp_path.iterdir()) == ["net", "net.truth"]


def test_fit_passes_its_flags_on_and_saves_what_it_prints(dumps):
    flags = "-k 3 --seed 5 --restarts 2 --max-iter 8 --tolerance 0 --affinity full --paper"
    fixed = "--mu 0.01 --pi 0.3 --phi 0.4 --ell 0.5 --undirected --by misfit --save fit.npz"
    rows = listing("fit", dumps, *flags.split(), *fixed.split())
    settings = {"random_state": 5, "n_init": 2, "max_iter": 8, "tolerance": 0, "affinity": "full"}
    model = DynACD(3, paper=True, mu=0.01, pi=0.3, phi=0.4, ell=0.5, directed=False, **settings)
    assert DynACD.load("fit.npz").get_params() == model.get_params()
    assert rows == DynACD.load("fit.npz").pairs("misfit")
    assert rows == model.fit(dumps.iterdir()).pairs("misfit")


def test_fit_shows_the_top_rows_and_says_when_it_was_cut_short(dumps):
    result = run("fit", dumps, "-k", 4, "--max-iter", 4)
    assert result.stdout.splitlines()[-1].startswith("20 of ")
    assert "Stopped by --max-iter after 4 iterations" in result.stderr


def test_undirected_dumps_are_read_back_as_undirected(tmp_path):
    run("generate", tmp_path / "net", *SMALL, "--undirected")
    assert "11 snapshots, undirected" in run("fit", tmp_path / "net", "-k", 4).stderr


def test_select_k_marks_the_planted_number(dumps):
    rows = listing("select-k", dumps, "-k", 12, "-k", 2, "-k", 4)
    assert {row["n_communities"]: row["best"] for row in rows} == {2: False, 4: True, 12: False}


def test_evaluate_skips_a_cut_dump(dumps):
    (dumps / "t07.csv").write_text("source,target\n1,2\n")
    result = run("evaluate", dumps, "-k", 4, "--format", "csv")
    assert "Skipped t07, as the monitor would: it has 1 edge" in result.stderr
    assert [row["threshold"] for row in table(result.stdout)] == ["0.3", "0.5", "0.7", "0.9"]


def test_evaluate_reports_what_the_monitor_raises_from_the_planted_dumps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("generate", "net", *SMALL, "--mixing", 0.1, "--degree", 2)
    [outcome] = listing("evaluate", "net", "--threshold", 0.4)

    model = DynACD(1).fit((tmp_path / "net").iterdir())
    edges = [model.network_.scorer.history.edges_at(t) for t in range(11)]
    names = dict(zip(replay.arrival_ids(edges, len(model.nodes_)), model.nodes_, strict=True))
    edges = [each.edges for each in replay.numbered_by_arrival(edges, [1.0] * 11, len(names), True)]
    planting = replay.plant_after_warmup(edges, True, Tuning())
    for label, keys in zip(model.snapshots_, planting.snapshots, strict=True):
        lines = (f"{names[i]},{names[j]}\n" for i, j in zip(*edge_ends(keys), strict=True))
        (tmp_path / "net" / f"{label}.csv").write_text("source,target\n" + "".join(lines))
    run("ingest", "net", "--threshold", 0.4)

    alerts = [
        pair(row) for row in listing("alerts", "list") if row["snapshot"] >= "t05" and row["target"]
    ]
    kinds = {frozenset((names[p >> 32], names[p & 0xFFFFFFFF])): k for p, k, _ in planting.links}
    assert outcome["alerts_per_snapshot"] == sum(each not in kinds for each in alerts) / 6 > 0
    for kind in ("once", "lasting"):
        found = [each in alerts for each in kinds if kinds[each] == kind]
        assert outcome[f"recall_{kind}"] == sum(found) / len(found)


@pytest.mark.parametrize(
    ("command", "exit_code", "message"),
    [
        ("generate net", 1, "net: is not empty"),
        ("generate other --degree inf", 1, "mean_degree must be a number above 0"),
        ("fit absent.csv", 1, "absent.csv: cannot be read"),
        ("fit net --save absent/fit.npz", 1, "no such folder"),
        ("fit net -k 0", 2, "--n-communities"),
        ("fit net --mu 1", 2, "--mu"),
        ("evaluate net/t00.csv net/t01.csv", 1, "give more dumps"),
    ],
)
def test_refusals_name_their_cause(dumps, command, exit_code, message):
    result = run(*command.split(), exit_code=exit_code)
    assert message in result.stderr
    assert not result.stdout
