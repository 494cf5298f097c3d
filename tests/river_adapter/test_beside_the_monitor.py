import csv
import io
import random
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from dynacd_stream import DynACDDetector, DynacdError, InputError, Monitor, Snapshot
from tests.river_adapter.streams import edge, events, replay, taught

DAYS = [f"2024-03-{day:02}" for day in (1, 2, 3, 4, 6, 7, 8)]


def dynacd(url, *arguments):
    command = [
        Path(sys.executable).with_name("dynacd"),
        "--db",
        url,
        "--network",
        "lan",
        *arguments,
    ]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def growing_network(directed):
    """Numbered nodes that join over time, in shuffled events with self-loops and a missing day."""
    stream = [
        edge(int(x["source"][1:]), int(x["target"][1:]), x["time"])
        for x in events(n_nodes=90, directed=directed)
    ]
    stream = [x for x in stream if min(x["source"], x["target"]) >= 15 - 3 * x["time"]]
    if not directed:
        stream += [edge(x["target"], x["source"], x["time"]) for x in stream]
    stream += [edge(1, 1, 0), edge(500, 500, 2)]
    random.Random(0).shuffle(stream)
    return [x | {"time": DAYS[x["time"]]} for x in sorted(stream, key=lambda x: x["time"])]


@pytest.fixture(scope="module", params=[True, False], ids=["directed", "listed both ways"])
def ingested(request, tmp_path_factory):
    folder, stream = tmp_path_factory.mktemp("dumps"), growing_network(request.param)
    for day in DAYS:
        rows = [f"{x['source']},{x['target']}\n" for x in stream if x["time"] == day]
        (folder / f"{day}.csv").write_text("".join(["source,target\n", *rows]))
    url = f"sqlite:///{folder}/store.db"
    dynacd(url, "ingest", "--window", "6", *sorted(folder.glob("*.csv")))
    return url, stream


def test_the_same_edges_give_the_same_scores_as_ingest(ingested):
    url, stream = ingested
    detector = DynACDDetector(period="1d", window=6)
    replay(detector, stream)
    detector.flush()
    rows = csv.DictReader(io.StringIO(dynacd(url, "pairs", "--format", "csv")))
    touched = [row for row in rows if row["last_seen"] in DAYS[-2:]]
    assert len(touched) > 200
    for row in touched:
        told = detector.explain(int(row["source"]), int(row["target"]))
        assert (told.q, told.misfit) == pytest.approx((float(row["q"]), float(row["misfit"])), 1e-9)


def test_a_stored_network_goes_on_like_one_learned_here(ingested):
    url, stream = ingested

    def contents():
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
            return list(connection.iterdump())

    before = contents()
    stored = DynACDDetector.from_store(url, network="lan", period="1d")
    learned = taught(DynACDDetector(period="1d", window=6), stream)
    learned.flush()
    later = [x | {"time": x["time"].replace("-03-", "-04-")} for x in stream if x["time"] > DAYS[3]]
    later.insert(0, edge(20, 21, DAYS[-1]))
    scores = replay(stored, later)
    assert scores == pytest.approx(replay(learned, later))
    assert max(scores) > 0.5
    assert (stored.window, stored.n_snapshots, stored.n_late) == (6, 9, 1)
    assert contents() == before


def test_a_stored_network_keeps_its_direction(ingested):
    directed = DynACDDetector.from_store(ingested[0], "lan").directed
    with pytest.raises(InputError, match="directed"):
        DynACDDetector.from_store(ingested[0], "lan", directed=not directed)


def test_a_missing_network_or_store_is_refused_and_not_made(ingested, tmp_path):
    with pytest.raises(DynacdError, match="wan"):
        DynACDDetector.from_store(ingested[0], "wan")
    with pytest.raises(DynacdError):
        DynACDDetector.from_store(f"sqlite:///{tmp_path}/none.db")
    assert not list(tmp_path.iterdir())


def test_a_network_with_nothing_applied_is_refused(tmp_path):
    url = f"sqlite:///{tmp_path}/store.db"
    with Monitor(url) as monitor:
        monitor.ingest(Snapshot.from_edges("empty", []))
    with pytest.raises(InputError, match="no applied snapshot"):
        DynACDDetector.from_store(url)
