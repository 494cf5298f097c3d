import os
import subprocess
import sys
from pathlib import Path

from click.testing import CliRunner

from dynacd_stream import Monitor
from dynacd_stream.cli import main

NAMES = ["app[/api]", "sshd[pid]", "[bold]x:smile:\\"]


def test_names_stay_text_in_every_table_and_header(sqlite_url):
    with Monitor(sqlite_url, n_communities=1) as monitor:
        monitor.ingest(zip(NAMES, NAMES[1:] + NAMES[:1], strict=True), label="[red]1")

    def shown(*arguments):
        return CliRunner().invoke(main, ["--db", sqlite_url, *arguments], catch_exceptions=False)

    for listing in (["pairs"], ["nodes"], ["communities"], ["communities", "--members"]):
        assert all(name in shown(*listing).stdout for name in NAMES)
    assert "[red]1" in shown("snapshots", "list").stdout
    assert "[red]1" in shown("explain", NAMES[0]).stdout
    for other in NAMES[1:]:
        lines = shown("explain", NAMES[0], other).stdout.splitlines()
        [header] = [line for line in lines if line.startswith("snapshot")]
        assert f"{NAMES[0]} → {other}" in header


def test_accents_are_written_as_utf8_under_the_c_locale(sqlite_url, tmp_path):
    with Monitor(sqlite_url, n_communities=1) as monitor:
        monitor.ingest([("Zoë", "bob")])
    (config := tmp_path / "dynacd.toml").write_text('node_labels = ""\n')
    flags = "--db", sqlite_url, "--config", config, "pairs", "--format", "csv"
    narrow = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    shown = subprocess.check_output([Path(sys.executable).with_name("dynacd"), *flags], env=narrow)
    assert "Zoë,bob".encode() in shown
