"""The manual's examples run, and it covers every command and setting."""

import os
import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType
from unittest import mock

import click
import pytest

from dynacd_stream import Monitor
from dynacd_stream.cli import main
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.settings import NetworkSettings, ServiceSettings, load_settings
from tests.incidents import WHEN, as_snapshots, calm
from tests.networks import snapshots

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


def commands(group=main, path=()):
    for name in group.list_commands(click.Context(group)):
        command = group.get_command(click.Context(group), name)
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


@pytest.fixture
def run_examples(monkeypatch):
    """In a module of their own. A signal that they add is taken out again."""
    monkeypatch.setitem(sys.modules, "example", module := ModuleType("example"))

    def run(page):
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), vars(module))

    with mock.patch.dict(SIGNALS):
        yield run


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, run_examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Monitor(n_communities=4) as stored:
        stored.ingest(snapshots()[:3])
    run_examples(page)


def test_the_example_signal_alerts_through_the_store(run_examples, sqlite_url):
    run_examples(ROOT / "docs" / "architecture.md")
    dumps = calm()
    dumps[WHEN].update(("n0", f"n{n}") for n in range(1, 150))
    with Monitor(sqlite_url, n_communities=5, alert_on="hub") as monitor:
        monitor.ingest(as_snapshots(dumps))
        [alert] = monitor.alerts(signal="hub")
    assert (alert.kind, alert.source, alert.state) == ("node", "n0", "resolved")
    assert re.fullmatch(r"n0 links to 7\d% of the network.", alert.reason)


@pytest.mark.slow
def test_the_walk_through_runs(tmp_path):
    script = "".join(blocks(ROOT / "docs" / "getting-started.md", "sh"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert run.returncode == 0, run.stderr.decode()
    assert b"Loaded 9 snapshots" in run.stderr
    assert re.search(rb"shipping-preview .* high .* reached 15 new partners", run.stdout)
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_the_investigation_runs(tmp_path):
    page = ROOT / "docs" / "investigating.md"
    (tmp_path / "benchmarks").symlink_to(ROOT / "benchmarks")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-ec", "".join(blocks(page, "sh"))]
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    quoted = re.findall(r"^    (.+)", page.read_text(), re.MULTILINE)
    assert quoted
    assert " ".join(quoted) in run.stdout


@pytest.mark.parametrize("page", pages_with("toml"))
def test_example_settings_load(page, tmp_path):
    for block in blocks(page, "toml"):
        if not block.startswith("[project"):
            (tmp_path / "example.toml").write_text(block)
            assert load_settings(tmp_path / "example.toml").networks


def test_every_command_is_documented_and_has_an_example():
    manual = (ROOT / "docs" / "commands.md").read_text()
    for name, command in commands():
        assert f"`{name}`" in manual
        assert re.search(rf"dynacd .*{name}", command.help), name


def test_every_setting_is_documented():
    manual = (ROOT / "docs" / "settings.md").read_text()
    names = NetworkSettings.model_fields | ServiceSettings.model_fields
    assert [name for name in names if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    if page.parent.name == "docs":
        assert f"(docs/{page.name})" in (ROOT / "README.md").read_text()
