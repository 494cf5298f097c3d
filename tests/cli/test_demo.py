import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pytest
from click.testing import CliRunner

from dynacd_stream import Monitor
from dynacd_stream.cli import main
from dynacd_stream.evaluation.demo import PLANTS

FOLDER = "my demo?a=b"
# Any use of these would fail, or leave a file behind.
OWN_SETTINGS = {"DYNACD_DB": "own.db", "DYNACD_NETWORK": "own", "DYNACD_CONFIG": "missing.toml"}


def demo(home, *arguments):
    with chdir(home):
        return CliRunner().invoke(main, ["demo", *arguments], env=OWN_SETTINGS)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    result = demo(home, FOLDER)
    assert result.exit_code == 0, result.output
    return home, result.stdout


def test_it_tells_what_the_store_holds(first_run):
    home, output = first_run
    words = shlex.split(next(line for line in output.splitlines() if " --db " in line))
    with chdir(home), Monitor(words[words.index("--db") + 1]) as monitor:
        alerts = monitor.alerts()
    alerted = [{alert.source, alert.target} for alert in alerts]
    for plant in PLANTS:
        found = any(set(edge) in alerted for edge in plant.edges or [[None]])
        assert found == (plant.blind_spot is None)
        assert re.search(f"{'found' if found else 'missed'} +{plant.title}", output)
    planted = [set(edge) for plant in PLANTS for edge in plant.edges]
    others = [
        ends for ends in alerted if ends not in [*planted, {None}, {"shipping-preview", None}]
    ]
    assert f"\n{len(others)} other alert" in output
    assert any(alert.reason in " ".join(output.split()) for alert in alerts)


def test_the_scan_is_one_alert(first_run):
    _, output = first_run
    assert re.search(r"found +A scan[^\n]* 1\n", output)
    assert "shipping-preview, scan" in output


def test_it_ends_by_naming_its_report_and_writes_nowhere_else(first_run):
    home, output = first_run
    assert output.endswith(f"{FOLDER}/report.html\n")
    assert "payroll-db" in (home / FOLDER / "report.html").read_text(encoding="utf-8")
    assert [path.name for path in home.iterdir()] == [FOLDER]


def test_its_commands_work_when_pasted(first_run):
    home, output = first_run
    *listings, server = [line for line in output.splitlines() if " --db " in line]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | OWN_SETTINGS | {"PATH": path}
    assert len(listings) == 3
    assert shlex.split(server)[-3:-1] == ["run", "--listen"]
    for line in listings:
        printed = subprocess.check_output(line, shell=True, cwd=home, env=environment, text=True)
        assert "2025-03-" in printed


def test_a_second_run_says_the_same_and_spares_the_users_files(first_run):
    home, output = first_run
    notes, report = home / FOLDER / "dumps/notes.txt", home / FOLDER / "report.html"
    notes.write_text("mine")
    assert demo(home, FOLDER).stdout == output
    assert notes.read_text() == "mine"

    written = report.read_bytes()
    report.write_text("edited")
    assert demo(home, FOLDER).exit_code == 1
    assert report.read_text() == "edited"
    report.write_bytes(written)


@pytest.mark.parametrize(
    "name", ["demo.db", "report.html", "dumps/calls-2025-03-05.csv", ".dynacd-demo.json"]
)
def test_it_will_not_replace_a_file_that_it_did_not_make(tmp_path, name):
    theirs = tmp_path / "dynacd-demo" / name
    theirs.parent.mkdir(parents=True)
    theirs.write_text("mine")
    result = demo(tmp_path)
    assert result.exit_code == 1
    assert f"{name}: the demo did not write this" in result.stderr
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [theirs]
    assert theirs.read_text() == "mine"
