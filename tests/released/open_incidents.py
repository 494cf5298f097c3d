"""A weighted feed that stops in the middle of five incidents, and the samples made from it.

To pin a release, run this with that release installed:

python -m tests.released.open_incidents COMMIT
"""

import gzip
import json
import pickle
import sys
import tempfile
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np

from dynacd_stream import DynACD, DynACDDetector, Monitor, Snapshot
from dynacd_stream.monitor.reviewing import reviewing
from dynacd_stream.store import backup
from dynacd_stream.store.database import REVISIONS
from dynacd_stream.store.silences import Silence
from tests.networks import day
from tests.released import pickles

SAMPLES = Path(__file__).parent / "samples"
# The incidents begin on this day, and go on for one more. The samples end with this day.
BEGAN = 8
OPEN = {("scan", "n0"), ("ring", "n20"), ("silence", "n7"), ("burst", "n5"), ("flood", "n9")}
# Another scan, which only a release that carries on from the samples can see.
LATER, LATER_SCAN = 12, ("scan", "n3")
SETTINGS = {"n_communities": 5, "budget": 10}


@cache
def feed():
    """Each day's [source, target, weight]. It is a file, so that no change of code changes it."""
    return json.loads(gzip.decompress((SAMPLES / "open-incidents.json.gz").read_bytes()))


def snapshot(number):
    rows = feed()[number]
    unweighted = Snapshot.from_edges(day(number), [(a, b) for a, b, _ in rows])
    return replace(unweighted, weight=np.array([weight for *_, weight in rows], float))


def events(number):
    time = datetime.fromisoformat(day(number)) + timedelta(hours=12)
    return [{"source": a, "target": b, "weight": w, "time": time} for a, b, w in feed()[number]]


def subjects(alerts):
    return {(each.signal, each.source) for each in alerts if each.signal}


def hooks(folder):
    return {"log": {"kind": "file", "path": Path(folder, "log"), "max_alerts": 1000}}


def _write(name, content):
    with (SAMPLES / name).open("xb") as file:
        file.write(gzip.compress(content, mtime=0))


def _pin_store(folder):
    store, copy = Path(folder, "store.db"), Path(folder, "backup.db")
    with Monitor(store, hooks=hooks(folder), **SETTINGS) as monitor:
        monitor.ingest([snapshot(number) for number in range(BEGAN + 1)])
        ids = {each.signal: each.id for each in monitor.alerts() if each.parent is None}
        with reviewing(monitor, "ann", "a port scan") as reviewer:
            reviewer.mark([ids["scan"]], "real")
            reviewer.silence(Silence("n198", None), None)
        monitor.report_refusal("notes", "notes.txt: has no edges")
        backup.back_up(monitor.database, copy)
        listed = [alert.to_dict() for alert in monitor.alerts()]
    _write(f"store-{REVISIONS[-1]}.gz", store.read_bytes())
    _write(f"backup-{REVISIONS[-1]}.gz", copy.read_bytes())
    _write(f"alerts-{REVISIONS[-1]}.json.gz", json.dumps(listed).encode())


def _pin_models(commit):
    DynACD(5).fit([snapshot(n) for n in range(BEGAN + 1)]).save(SAMPLES / f"fit-{commit}.npz")

    detector = DynACDDetector(period="1d", **SETTINGS)
    pickles.taught(detector, [x for number in range(BEGAN + 1) for x in events(number)])
    pickles.taught(detector, events(BEGAN + 1)[:100])
    _write(f"detector-{commit}.gz", pickle.dumps(detector))

    models = pickles.models()
    pickled, before = pickle.dumps(models), pickles.answers(models)
    after = pickles.answers(pickles.go_on(models))
    _write(f"pickles-{commit}.gz", pickle.dumps((pickle.loads(pickled), before, after)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        _pin_store(scratch)
    _pin_models(sys.argv[1])
