import re
import subprocess
import sys

from click.testing import CliRunner

from dynacd_stream import DynACD, Monitor
from dynacd_stream.cli import main
from tests.networks import day, edge_lists, snapshots


def report(*arguments, db="unused.db"):
    return CliRunner().invoke(main, ["--db", str(db), "report", *map(str, arguments)])


def assert_self_contained(page):
    addresses = set(re.findall(r'href="(?!data:)([^"]*)"', page))
    assert "#pair-1" in addresses
    assert addresses <= {f"#{anchor}" for anchor in re.findall(r' id="([^"]*)"', page)}
    assert "<form" not in page


def test_a_store_gives_each_alert_its_pair_without_fastapi(filled, tmp_path):
    program = (
        "import sys; from dynacd_stream.cli import main; main(standalone_mode=False); "
        "assert not {'fastapi', 'starlette'} & set(sys.modules)"
    )
    arguments = ["--db", filled.database.path, "report"]
    subprocess.run([sys.executable, "-c", program, *arguments], cwd=tmp_path, check=True)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert_self_contained(page)
    assert all(alert.id in page for alert in filled.alerts())


def test_a_store_with_no_alerts_shows_its_highest_pairs(sqlite_url):
    with Monitor(sqlite_url, n_communities=4) as monitor:
        monitor.ingest(snapshots()[:2])
    page = report("-o", "-", db=sqlite_url).stdout
    assert_self_contained(page)
    assert "Warming up" in page
    assert "Pairs with the highest misfit" in page


def test_a_saved_fit_needs_no_store(tmp_path):
    model, saved = DynACD(4).fit(snapshots()), tmp_path / "fit.npz"
    model.save(saved)
    page = report("--fit", saved, "-o", "-").stdout
    assert_self_contained(page)
    top = model.pairs("misfit")[0]
    assert re.findall(r"<bdi>(n\d+)", page)[:2] == [top["source"], top["target"]]
    assert f"{day(7)}: {len(set(edge_lists()[7]))} edges" in page

    before = saved.read_bytes()
    assert "would overwrite" in report("--fit", saved, "-o", saved).stderr
    assert saved.read_bytes() == before


def test_a_failure_leaves_the_last_report(filled, tmp_path):
    earlier = tmp_path / "report.html"
    earlier.write_text("earlier")
    result = report("-o", earlier, db=tmp_path / "none.db")
    assert (result.exit_code, earlier.read_text()) == (1, "earlier")
    assert "no store" in result.stderr
    assert "no such folder" in report("-o", tmp_path / "a/b.html", db=filled.database.path).stderr
