"""What a release stored in the middle of five incidents carries on as if nothing had changed."""

import gzip
import json
import pickle

import pytest

from dynacd_stream import DynACD, DynACDDetector, Monitor
from dynacd_stream.store import backup, migrate, reviews
from tests.networks import day
from tests.released.open_incidents import (
    BEGAN,
    LATER,
    LATER_SCAN,
    OPEN,
    SAMPLES,
    SETTINGS,
    events,
    hooks,
    snapshot,
    subjects,
)
from tests.released.pickles import taught

FORMATS = sorted(path.stem.removeprefix("store-") for path in SAMPLES.glob("store-*.gz"))
COMMITS = sorted(path.stem.removeprefix("detector-") for path in SAMPLES.glob("detector-*.gz"))
# A verdict took the scan out of the alerts that fire.
FIRING = OPEN - {("scan", "n0")}


def unpacked(name):
    return gzip.decompress((SAMPLES / name).read_bytes())


@pytest.fixture(params=FORMATS)
def revision(request):
    return request.param


@pytest.fixture(params=["upgraded", "restored to sqlite", "restored to postgres"])
def monitor(request, revision, tmp_path):
    old, is_upgraded = tmp_path / "old.db", request.param == "upgraded"
    old.write_bytes(unpacked(f"{'store' if is_upgraded else 'backup'}-{revision}.gz"))
    url = old if is_upgraded else request.getfixturevalue(f"{request.param.split()[-1]}_url")
    with Monitor(url, hooks=hooks(tmp_path), **SETTINGS) as opened:
        if is_upgraded:
            migrate.upgrade(opened.database)
        else:
            backup.restore(old, opened.database)
        yield opened


def firing(monitor):
    return subjects(each for each in monitor.alerts(state="firing") if each.parent is None)


def test_a_store_keeps_its_alerts_verdicts_and_outbox(monitor, revision, tmp_path):
    then, now = json.loads(unpacked(f"alerts-{revision}.json.gz")), monitor.alerts()
    for old, alert in zip(then, now, strict=True):
        assert {name: alert.to_dict()[name] for name in old} == old
    assert monitor.check() == []
    assert firing(monitor) == FIRING
    assert monitor.explain("n0").signal == "scan"
    assert "notes.txt" in monitor.status()["refused"]
    with monitor.reading() as (connection, network):
        [verdict] = reviews.verdicts(connection, network)
    assert (verdict["signal"], verdict["verdict"], verdict["author"]) == ("scan", "real", "ann")

    assert monitor.deliver() == 0
    sent = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert {(each["signal"], each["source"]) for each in sent} >= FIRING


def test_a_stores_incidents_go_on_and_end_and_a_new_one_is_found(monitor):
    [outcome] = monitor.ingest(snapshot(BEGAN + 1))
    assert outcome.state == "applied"
    assert not subjects(outcome.alerts) & OPEN
    assert firing(monitor) == FIRING

    monitor.ingest([snapshot(number) for number in range(BEGAN + 2, LATER + 1)])
    assert firing(monitor) == {LATER_SCAN}
    [scan] = [each for each in monitor.alerts(node="n0", kind="node") if each.verdict]
    assert (scan.verdict, scan.resolved_at is None) == ("real", False)
    assert monitor.check() == []


def test_a_stores_incidents_end_when_their_snapshot_is_retracted(monitor):
    monitor.retract(day(BEGAN))
    assert firing(monitor) == set()
    assert monitor.check() == []


@pytest.mark.parametrize("commit", COMMITS)
def test_a_pickled_detectors_incidents_go_on_and_a_new_one_is_found(commit):
    loaded = pickle.loads(unpacked(f"detector-{commit}.gz"))
    assert isinstance(loaded, DynACDDetector)
    for detector in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert subjects(detector.alerts()) >= OPEN
        taught(detector, events(BEGAN + 1)[100:]).flush()
        assert detector.n_snapshots == BEGAN + 2
        assert not subjects(detector.alerts()) & OPEN
        for number in range(BEGAN + 2, LATER + 1):
            taught(detector, events(number)).flush()
        assert subjects(detector.alerts()) == {LATER_SCAN}


@pytest.mark.parametrize("commit", COMMITS)
def test_a_saved_fit_finds_its_incidents(commit):
    """A fit keeps no weights, so it knows of no burst or flood."""
    fit = DynACD.load(SAMPLES / f"fit-{commit}.npz")
    assert (fit.u_.shape, fit.snapshots_[-1]) == ((200, 5), day(BEGAN))
    assert subjects(fit.alerts(budget=10)) == OPEN - {("burst", "n5"), ("flood", "n9")}
    assert fit.explain("n0").signal == "scan"
