import json

from dynacd_stream.hooks import messages
from dynacd_stream.store import alerts, silences
from dynacd_stream.store.silences import Silence
from tests.hooks.parts import now, pair_alert

SCAN = pair_alert("hub", None, score=0.6)._replace(kind="node", signal="scan", partners=("a", "b"))
INSIDE = [pair_alert("hub", each)._replace(priority="low", parent=SCAN.id) for each in "ab"]
LOW = [pair_alert("x", f"n{n}", score=0.99)._replace(priority="low") for n in range(5)]


def sent(store, tmp_path, raised, **hook):
    store.configure(h={"kind": "file", "path": tmp_path / "log", **hook})
    store.publish(raised)
    store.drain()
    log = tmp_path / "log"
    return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []


def test_a_hook_for_the_short_list_gets_nothing_else_unless_asked(store, tmp_path):
    [message] = sent(store, tmp_path, [SCAN, *INSIDE, *LOW], min_priority="high")
    assert [each["target"] for each in message["pairs"]] == ["a", "b"]
    assert store.tally() == {"delivered": 1}
    store.redeliver(LOW[0].id)
    assert sent(store, tmp_path, [], min_priority="high")[-1]["id"] == LOW[0].id


def test_a_storm_spares_high_alerts_whatever_their_scores(store, tmp_path):
    first, second, summary = sent(store, tmp_path, [*LOW, SCAN, *INSIDE], max_alerts=2)
    assert (first["id"], second["priority"]) == (SCAN.id, "low")
    assert (summary["count"], summary["priority"]) == (4, "low")


def test_a_silenced_node_is_sent_whole_when_its_silence_ends(store, tmp_path):
    store.do(silences.add, store.network.id, Silence("hub"), now())
    assert sent(store, tmp_path, [SCAN, *INSIDE]) == []
    store.do(silences.remove, store.network.id, Silence("hub"), ["h"], now())
    [message] = sent(store, tmp_path, [])
    assert (message["id"], len(message["pairs"])) == (SCAN.id, 2)


def test_acknowledging_a_node_alert_covers_its_pairs(store):
    store.publish([SCAN, *INSIDE])
    store.do(alerts.acknowledge, store.network, [SCAN.id])
    assert set(store.states().values()) == {"acknowledged"}


def test_a_node_alert_reads_well_as_text():
    message = SCAN.to_dict() | {"pairs": [each.to_dict() for each in INSIDE]}
    assert messages.headline(message) == "dynacd default: hub, scan 0.60"
    assert messages.pairs_inside(message) == "Its pair alerts: hub → a, hub → b"
    url = f"http://x/node?network=default&name=hub&alert={SCAN.id}"
    assert messages.linked(message, "http://x")["url"] == url
