"""What earlier releases stored still opens whole. The samples must never be rewritten."""

import gzip
import importlib
import io
import pickle
from pathlib import Path

import pytest

import dynacd_stream
from dynacd_stream import DynACD, Monitor
from dynacd_stream.store import backup
from dynacd_stream.store.database import REVISIONS
from tests.networks import day, edge_lists, snapshots
from tests.released import pickles

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.db.gz")), ids=lambda path: path.stem)
def test_a_store_of_each_format_opens_and_carries_on(db_url, tmp_path, sample):
    old = tmp_path / "old.db"
    old.write_bytes(gzip.decompress(sample.read_bytes()))
    with Monitor(db_url) as monitor, Monitor(db_url, "ties") as ties:
        backup.restore(old, monitor.database)
        assert monitor.check() == ties.check() == []
        status = monitor.status()
        assert (status["snapshots"], status["held"]) == (7, [day(7)])
        assert status["alerts"] == {"firing": 3, "silenced": 1}
        assert status["deliveries"]["log"]["pending"] == 2
        assert (ties.status()["direction"], ties.status()["open"]) == ("undirected", day(4))
        stored = next(row for row in monitor.pairs() if row["scored_at"] == day(6))
        fresh = monitor.explain(stored["source"], stored["target"])
        assert fresh.q == pytest.approx(stored["q"])

        assert {alert.priority for alert in monitor.alerts(kind="feed")} == {"high"}
        assert stored["weight"] is None
        assert len(monitor.nodes()) == 80
        assert {outcome.state for outcome in monitor.ingest(snapshots()[:7])} == {"unchanged"}

        [outcome] = monitor.ingest(snapshots()[7], replace=True)
        assert (outcome.state, outcome.alerts) == ("applied", [])
        assert monitor.status()["model"]["fit"] == "warm"
        assert ties.accept(day(4)).state == "applied"
        scan = [("n3", f"n{n}") for n in range(20, 60, 2)]
        [outcome] = monitor.ingest([*edge_lists()[7], *scan], label=day(8))
        assert (outcome.alerts[0].source, outcome.alerts[0].signal) == ("n3", "scan")
        assert monitor.check() == ties.check() == []


def test_every_format_but_the_newest_has_a_sample():
    for revision in REVISIONS[:-1]:
        assert any(
            (SAMPLES / name).exists() for name in (f"{revision}.db.gz", f"store-{revision}.gz")
        )


def test_a_saved_fit_of_the_first_format_opens():
    fit = DynACD.load(SAMPLES / "fit-1.npz")
    assert fit.u_.shape == (80, 4)
    assert fit.explain("n0", "n1").case == "across_communities"


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("pickles-*.gz")), ids=lambda path: path.stem)
def test_pickled_models_load_and_go_on(sample):
    models, before, after = pickle.loads(gzip.decompress(sample.read_bytes()))
    for each in (models, pickle.loads(pickle.dumps(models))):
        for name, found in pickles.answers(each).items():
            assert found == pytest.approx(before[name], rel=1e-6), name
        # A later release may refit a little differently.
        for name, found in pickles.answers(pickles.go_on(each)).items():
            assert found == pytest.approx(after[name], abs=0.05), name


def test_new_pickles_name_no_internal_module():
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Watching(io.BytesIO(pickle.dumps(pickles.models()))).load()
    ours = {module for module in named if module.startswith("dynacd_stream")}
    assert ours == {"dynacd_stream.river_adapter", "dynacd_stream.estimator"}


def test_classes_that_programs_are_handed_import_by_their_old_names():
    for module, name in [("errors", "InputError"), ("snapshot", "Snapshot")]:
        old = importlib.import_module(f"dynacd_stream.{module}")
        assert getattr(old, name) is getattr(dynacd_stream, name)
