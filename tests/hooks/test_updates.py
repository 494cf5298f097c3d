"""Resolutions and verdicts, and the Elastic Common Schema."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from dynacd_stream import InputError, Monitor
from dynacd_stream.core.link import Link
from dynacd_stream.hooks import messages
from dynacd_stream.hooks.ecs import ecs_document
from dynacd_stream.store import deliveries, reviews
from tests.hooks.parts import eventually, now, pair_alert

BOTH = ["resolved", "verdict"]
# The type of each field that is written, from the reference of ECS 9.4.0.
ECS_FIELDS = {
    str: "@timestamp ecs.version message event.id event.kind event.module event.dataset "
    "event.action event.start event.created event.reason event.url rule.name "
    "observer.product observer.version network.name source.address source.ip "
    "destination.address destination.ip",
    list: "event.category event.type related.ip",
    int: "event.severity",
    float: "event.risk_score event.risk_score_norm",
}


def mark(store, alert, verdict, at=None):
    store.do(reviews.add, [alert], reviews.Review(verdict, "ann", at or now(), "Checked."))


def heard(receiver):
    accepted = [request.json for request in receiver.requests if request.answer == 200]
    return [(each["type"], each["data"].get("alert_id", each["data"]["id"])) for each in accepted]


def test_a_hook_that_asks_hears_each_verdict_and_the_end_once(store, receiver, tmp_path):
    plain = {"kind": "file", "path": tmp_path / "plain"}
    store.configure(h=receiver.hook(updates=BOTH), plain=plain)
    [alert] = store.fire()
    store.drain()
    mark(store, alert, "false")
    mark(store, alert, "real")
    store.drain()
    store.resolve()
    assert store.drain() == store.drain() == 0

    types = ["alert.raised", "alert.verdict", "alert.verdict", "alert.resolved"]
    assert heard(receiver) == [(each, alert) for each in types]
    _, first, second, end = receiver.accepted()
    assert (first["verdict"], second["verdict"], second["author"]) == ("false", "real", "ann")
    assert end["updated_at"] == end["resolved_at"]
    assert len({request.headers["webhook-id"] for request in receiver.requests}) == 4
    assert len(plain["path"].read_text().splitlines()) == 1
    assert [row["hook"] for row in store.do(deliveries.of_alert, alert)] == ["h", "plain"]


def test_updates_outlast_an_outage_and_follow_their_alert(store, receiver):
    store.configure(h=receiver.hook(updates=BOTH, max_alerts=1))
    receiver.answer = 503
    top, _, covered = store.fire(3)
    store.resolve()
    mark(store, covered, "real")
    store.courier().start()
    eventually(lambda: receiver.requests)
    receiver.answer = 200
    eventually(lambda: len(heard(receiver)) == 4)
    assert {kind for kind, _ in heard(receiver)[:2]} == {"alert.raised", "alert.summary"}
    assert heard(receiver)[2:] == [("alert.resolved", top), ("alert.verdict", covered)]


def test_only_wanted_and_recent_updates_are_sent(lite, receiver):
    lite.configure(h=receiver.hook(updates="verdict", min_priority="high"))
    high, low = lite.publish([pair_alert("a", "b"), pair_alert("a", "c")._replace(priority="low")])
    mark(lite, high, "real", now() - timedelta(days=31))
    mark(lite, low, "real")
    lite.resolve()
    lite.drain()
    assert heard(receiver) == [("alert.raised", high)]


@pytest.mark.parametrize(
    ("hook", "cause"),
    [
        ({"kind": "file", "path": "x", "updates": ["ended"]}, "'resolved' or 'verdict'"),
        ({"kind": "command", "command": ["true"], "format": "ecs"}, "has no format"),
    ],
)
def test_bad_settings_are_refused(hook, cause):
    with pytest.raises(InputError, match=cause):
        Monitor(hooks={"h": hook})


def flattened(fields, prefix=""):
    for key, value in fields.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def test_ecs_has_known_fields_and_the_events_own_time(lite, receiver, tmp_path):
    ecs, path = {"format": "ecs", "updates": BOTH, "max_alerts": 1}, tmp_path / "ecs.jsonl"
    lite.configure(h=receiver.hook(**ecs), f={"kind": "file", "path": path, **ecs})
    top = pair_alert("fe80::1%eth0", "db-01", "2024-03-04T15:00+02:00")
    lite.publish([top._replace(partners=("10.0.0.1", "mail")), pair_alert("a", "b", score=0.6)])
    lite.fire_feed("2024-03-05")
    mark(lite, top.id, "real")
    lite.courier("https://dynacd.example.org").drain(30)

    written = [json.loads(line) for line in path.read_text().splitlines()]
    assert written == [request.json for request in receiver.requests]
    trial = ecs_document(messages.linked(messages.trial("default"), None))
    feed, alert, summary, verdict, trial = (dict(flattened(each)) for each in [*written, trial])
    for document in (feed, alert, summary, verdict, trial):
        for name, value in document.items():
            assert name.startswith("dynacd.") or name in ECS_FIELDS[type(value)].split()
    assert alert["@timestamp"] == verdict["event.start"] == "2024-03-04T13:00:00+00:00"
    assert (alert["source.ip"], alert["related.ip"]) == ("fe80::1", ["fe80::1", "10.0.0.1"])
    assert (alert["destination.address"], alert.get("destination.ip")) == ("db-01", None)
    assert feed["@timestamp"] == feed["dynacd.raised_at"]
    assert verdict["@timestamp"] == verdict["dynacd.updated_at"]
    assert [each["event.kind"] for each in (alert, verdict, trial)] == ["alert", "event", "event"]
    assert verdict["message"].endswith("(marked real)")


def test_ecs_takes_the_time_of_the_first_link():
    links = [Link("a", "b", "2024-03-04", datetime(2024, 3, 4, h, tzinfo=UTC)) for h in (9, 7)]
    alert = pair_alert("a", "b", "2024-03-04")._replace(links=tuple(links))
    document = ecs_document(messages.linked(alert.to_dict(), None))
    assert document["@timestamp"] == "2024-03-04T07:00:00+00:00"
