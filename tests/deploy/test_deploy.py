import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from pathlib import Path

import pytest
from distributed.cli import dask_scheduler, dask_worker
from prometheus_client import generate_latest

from dynacd_stream import Monitor
from dynacd_stream.cli.run import run
from dynacd_stream.service.metrics import Metrics
from dynacd_stream.settings import load_settings
from tests.networks import snapshots

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
NOBODY = 65534


def tool(name, *arguments, **options):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    command = [name, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_systemd_finds_nothing_wrong_with_the_unit():
    assert "dynacd" not in tool("systemd-analyze", "verify", DEPLOY / "dynacd.service")


def test_the_unit_is_hardened():
    report = tool("systemd-analyze", "security", "--offline=true", DEPLOY / "dynacd.service")
    assert float(re.search(r"exposure level .*: ([\d.]+)", report)[1]) < 2


def test_the_config_loads_as_it_is_and_with_every_setting_in_use(tmp_path):
    assert list(load_settings(DEPLOY / "dynacd.toml").networks) == ["flows"]
    full = tmp_path / "full.toml"
    full.write_text(re.sub(r"(?m)^#(?=\S)", "", (DEPLOY / "dynacd.toml").read_text()))
    settings = load_settings(full)
    assert list(settings.networks) == ["flows", "peering", "logins", "mail"]
    assert list(settings.networks["mail"].hooks) == ["archive", "pager", "tickets"]


def test_a_rule_fires_only_when_no_daemon_serves_a_network(tmp_path):
    owners = {("mail", "a"): 0, ("mail", "b"): 0, ("web", "a"): 0, ("web", "b"): 1}
    series = [
        {"series": f'dynacd_owner{{network="{network}",instance="{daemon}"}}', "values": f"{n}x9"}
        for (network, daemon), n in owners.items()
    ]
    alert = {
        "exp_labels": {"network": "mail", "severity": "critical"},
        "exp_annotations": {"summary": "No daemon serves mail."},
    }
    case = {"eval_time": "6m", "alertname": "DynacdNetworkUnserved", "exp_alerts": [alert]}
    test = {"interval": "1m", "input_series": series, "alert_rule_test": [case]}
    rules = DEPLOY / "prometheus-rules.yml"
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(rules)], "tests": [test]}))
    assert "SUCCESS" in tool("promtool", "check", "rules", rules)
    assert "SUCCESS" in tool("promtool", "test", "rules", tmp_path / "test.yml")


def test_the_rules_and_the_docs_name_metrics_that_exist_and_pass_the_lint(sqlite_url):
    metrics = Metrics(["default"])
    with Monitor(sqlite_url) as monitor:
        metrics.count_snapshot("default", *monitor.ingest(snapshots()[0]))
        metrics.show_store(monitor.status(), ["pager"])
    text = generate_latest(metrics.registry).decode()
    served = {n for n in re.findall(r"# TYPE (dynacd_\w+)", text) if not n.endswith("_created")}
    assert set(re.findall(r"dynacd_\w+", (DEPLOY / "prometheus-rules.yml").read_text())) <= served
    assert set(re.findall(r"`(dynacd_\w+)`", (ROOT / "docs/operating.md").read_text())) == served
    assert tool("promtool", "check", "metrics", input=text) == ""


def test_the_dockerfile_copies_what_exists_and_runs_a_valid_command_as_a_user():
    text = (DEPLOY / "Dockerfile").read_text()
    allowed = set(re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text()))
    copied = {name for line in re.findall(r"(?m)^COPY (\w.*) \S+", text) for name in line.split()}
    assert copied == allowed
    assert all((ROOT / name).exists() for name in copied)
    assert int(re.search(r"(?m)^USER (\d+)", text)[1]) > 0
    command, *arguments = json.loads(re.search(r"(?m)^CMD (.*)", text)[1])
    assert command == "run"
    assert run.make_context("run", arguments).params["inbox"] in re.search("VOLUME.*", text)[0]


def test_every_requirement_but_the_time_zones_has_a_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [own for name, own in project["optional-dependencies"].items() if name != "dev"]
    needed = [each for own in (project["dependencies"], *extras) for each in own]
    assert [each for each in needed if ">=" not in each] == ["tzdata"]


def test_the_compose_file_sets_known_settings(monkeypatch):
    compose = pytest.importorskip("yaml").safe_load((DEPLOY / "compose.yaml").read_text())
    variables = compose["services"]["dynacd"]["environment"]
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    given = {f"DYNACD_{name.upper()}" for name in load_settings().service.model_fields_set}
    assert given == {name for name in variables if name.startswith("DYNACD_")}
    for service in compose["services"].values():
        assert {volume.split(":")[0] for volume in service["volumes"]} <= set(compose["volumes"])


def python_for(identity):
    """Root's own interpreter may lie where no other user can reach it."""
    for python in (sys.executable, f"/usr/bin/python3.{sys.version_info.minor}"):
        try:
            check = f"import os; os.listdir({sysconfig.get_path('purelib')!r})"
            subprocess.run([python, "-c", check], check=True, capture_output=True, **identity)
        except (OSError, subprocess.CalledProcessError):
            continue
        return python
    pytest.skip("no other user can run this Python")


@pytest.mark.slow
def test_it_starts_from_a_read_only_install_and_home():
    identity = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}
    python = python_for(identity)
    with tempfile.TemporaryDirectory() as folder:
        install, state = Path(folder, "install"), Path(folder, "state")
        for name in ("dynacd_stream", "migrations"):
            shutil.copytree(ROOT / name, install / name, ignore=lambda *_: ["__pycache__"])
        for path in [install, *install.rglob("*")]:
            path.chmod(0o555)
        state.mkdir()
        state.chmod(0o777)
        Path(folder).chmod(0o755)
        main = "from dynacd_stream.cli import main; main()"
        arguments = ["--db", state / "store.db", "run", "--once", "--inbox", state / "inbox"]
        env = {"HOME": str(install), "PYTHONPATH": sysconfig.get_path("purelib")}
        output = tool(python, "-c", main, *arguments, cwd=install, env=env, **identity)
        assert "network_serving" in output
        assert not list(install.rglob("__pycache__"))


def test_the_cluster_s_compose_file_keeps_dask_private(monkeypatch):
    compose = pytest.importorskip("yaml").safe_load((DEPLOY / "compose.dask.yaml").read_text())
    services = compose["services"]
    for name, value in services["dynacd"]["environment"].items():
        monkeypatch.setenv(name, value)
    assert load_settings().current.scheduler in services["worker"]["command"]
    for name, module in (("scheduler", dask_scheduler), ("worker", dask_worker)):
        assert module.main.make_context(name, services[name]["command"][1:]).params
        assert "ports" not in services[name]
        assert all(compose["networks"][each]["internal"] for each in services[name]["networks"])
