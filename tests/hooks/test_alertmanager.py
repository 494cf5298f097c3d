"""Against a real Alertmanager on loopback, which passes notifications on to a receiver."""

import shutil
import subprocess
from datetime import datetime, timedelta

import httpx
import pytest

from dynacd_stream.hooks import alertmanager, messages
from dynacd_stream.hooks.destination import Deadline, destination_for
from dynacd_stream.settings import HookSettings
from dynacd_stream.store import alerts, silences
from dynacd_stream.store.silences import Silence
from tests.hooks.parts import eventually, now, pair_alert
from tests.ports import reserved_port

_CONFIG = """
route: {{receiver: r, group_by: [alert_id], group_wait: 500ms, group_interval: 100ms}}
receivers: [{{name: r, webhook_configs: [{{url: "{url}"}}]}}]
"""


@pytest.fixture
def server(tmp_path, receiver):
    program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
    if program is None:
        pytest.skip("Alertmanager is not installed (Debian: prometheus-alertmanager)")
    (tmp_path / "am.yml").write_text(_CONFIG.format(url=receiver.url))
    address = f"127.0.0.1:{reserved_port()}"
    flags = [f"--config.file={tmp_path}/am.yml", f"--storage.path={tmp_path}/am"]
    flags += [f"--web.listen-address={address}", "--cluster.listen-address=", "--log.level=error"]

    def ready():
        try:
            return httpx.get(f"http://{address}/-/ready").is_success
        except httpx.TransportError:
            return False

    with subprocess.Popen([program, *flags]) as process:
        try:
            eventually(ready)
            yield f"http://{address}"
        finally:
            process.kill()


def active(server):
    return {a["labels"]["alert_id"]: a for a in httpx.get(f"{server}/api/v2/alerts").json()}


def notified(receiver):
    return [
        (a["labels"]["alert_id"], a["status"]) for r in receiver.requests for a in r.json["alerts"]
    ]


def test_an_alert_fires_is_resent_and_ends_when_resolved(store, server, receiver, monkeypatch):
    monkeypatch.setattr(alertmanager, "_LONG_ENOUGH_TO_NOTIFY", timedelta())
    settings = {"url": server, "resend_every": "1s", "labels": {"severity": "page"}}
    store.configure(h={"kind": "alertmanager", **settings})
    [id] = store.fire(snapshot="1999-01-01")
    store.courier("http://127.0.0.1").start()
    alert = eventually(lambda: active(server))[id]
    assert alert["labels"] == {
        "alertname": "DynacdAnomalousPair",
        "alert_id": id,
        "network": "default",
        "kind": "q",
        "priority": "high",
        "source": "hub",
        "target": "n0",
        "severity": "page",
    }
    assert alert["annotations"]["score"] == "0.99"
    assert alert["generatorURL"] == "http://127.0.0.1/pair?network=default&a=hub&b=n0"
    first_end = datetime.fromisoformat(alert["endsAt"])

    def prolonged():
        return (datetime.fromisoformat(active(server)[id]["endsAt"]) - first_end).seconds >= 1

    eventually(prolonged)
    store.resolve("1999-01-01")
    eventually(lambda: (id, "resolved") in notified(receiver))
    assert notified(receiver) == [(id, "firing"), (id, "resolved")]


def test_operators_end_alerts_and_a_summary_lasts_as_long_as_what_it_covers(
    store, server, monkeypatch
):
    store.configure(h={"kind": "alertmanager", "url": server + "/api/v2/alerts", "max_alerts": 2})
    first, second, *covered = store.fire(4)

    def after(action, *arguments):
        store.do(action, *arguments)
        assert store.drain() == 0
        return set(active(server))

    store.drain()
    [summary] = set(active(server)) - {first, second}
    assert after(alerts.acknowledge, store.network, [first, covered[0]]) == {second, summary}
    assert after(silences.add, store.network.id, Silence("hub"), now()) == set()
    assert after(silences.remove, store.network.id, Silence("hub"), [], now()) == {second, summary}
    monkeypatch.setattr(alertmanager, "_LONG_ENOUGH_TO_NOTIFY", timedelta())
    store.resolve()
    store.drain()
    assert not active(server)


def test_an_alert_that_resolved_during_an_outage_still_reaches_someone(lite, server, receiver):
    lite.configure(h={"kind": "alertmanager", "url": server})
    [id] = lite.fire()
    lite.resolve()
    lite.drain()
    assert eventually(lambda: notified(receiver)) == [(id, "firing")]
    assert active(server)[id]["annotations"]["state"] == "resolved"


def test_what_resolves_within_group_wait_fires_for_ten_minutes(store, server, receiver):
    store.configure(h={"kind": "alertmanager", "url": server, "max_alerts": 1})
    store.fire(3)
    sent = now()
    store.drain()
    store.resolve()
    store.drain()
    alert_and_summary = active(server)
    assert len(alert_and_summary) == 2
    for alert in alert_and_summary.values():
        assert alert["annotations"]["state"] == "resolved"
        assert 599 < (datetime.fromisoformat(alert["endsAt"]) - sent).total_seconds() < 660
    eventually(lambda: set(notified(receiver)) == {(id, "firing") for id in alert_and_summary})


def test_nodes_labels_become_labels_that_can_route(server):
    hook = destination_for(HookSettings(kind="alertmanager", url=server))
    message = messages.linked(pair_alert("a", "b").to_dict(), None)
    labels = {"owner": "Zoë", "cost centre": "7", "cost-centre": "8", "note": ""}
    labelled = message | {"source_labels": labels, "target_labels": {"owner": "ops"}}
    hook.send(labelled, Deadline())
    held = active(server)[message["id"]]["labels"]
    assert {
        name: text for name, text in held.items() if name.count("_") > (name == "alert_id")
    } == {
        "source_owner": "Zoë",
        "source_cost_centre": "7",
        "source_cost_centre_": "8",
        "target_owner": "ops",
    }
    hook.resend([labelled | {"state": "acknowledged"}], Deadline())
    assert not active(server)
