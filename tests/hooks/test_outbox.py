"""Nothing is lost, nothing is sent twice, and there are no storms."""

import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest

from dynacd_stream.core.errors import InputError, StoreError
from dynacd_stream.hooks import courier
from dynacd_stream.monitor import alerting
from dynacd_stream.store import alerts, backup, deliveries
from dynacd_stream.store.database import Database
from dynacd_stream.store.hook_queue import HookQueue
from tests.hooks.parts import Receiver, Store, eventually, heard_of, now, pair_alert


def test_only_committed_news_is_delivered_and_only_once(store, receiver):
    store.configure(h=receiver.hook())
    store.fire(snapshot="backfilled", notify=False)
    [baseline] = store.publish([pair_alert("a", "b", state="baseline")])
    with store.database.writing() as connection:
        alerting.publish(connection, store.network, store.settings, [(pair_alert("x", "y"), None)])
        connection.rollback()
    ids = store.fire(3)
    assert store.drain() == 0
    store.fire(3)
    assert store.drain() == 0
    assert receiver.ids() == ids
    with pytest.raises(InputError, match="baseline"):
        store.redeliver(baseline)


def test_past_the_cap_come_the_top_alerts_and_one_summary(store, receiver):
    store.configure(h=receiver.hook(max_alerts=3))
    ids, feed = store.fire(20), store.fire_feed()
    store.drain()
    *single, summary = receiver.accepted()
    assert [message["id"] for message in single] == [feed, *ids[:3]]
    assert (summary["kind"], summary["count"], summary["alert_ids"]) == ("summary", 17, ids[3:])
    assert "hub (17)" in summary["reason"]
    assert set(summary) > set(single[0])
    assert len(store.states()) == 21


def test_an_outage_ends_in_one_summary_that_covers_even_what_has_resolved(store, receiver):
    store.configure(h=receiver.hook(max_alerts=2))
    receiver.answer, ids = 500, []
    for snapshot in ("s1", "s2", "s3"):
        ids += store.fire(4, snapshot)
        assert store.drain() == 3
    store.resolve("s1")
    store.resolve("s3")
    receiver.answer = 200
    assert store.drain() == 0
    assert sorted(m["kind"] for m in receiver.accepted()) == ["q", "q", "summary"]
    assert heard_of(receiver.accepted()) == sorted(ids)


def test_a_summary_keeps_its_id_until_it_grows(store, receiver):
    store.configure(h=receiver.hook(max_alerts=0))
    receiver.answer = 500
    store.fire(2, "s1")
    store.drain()
    store.drain()
    store.fire(2, "s2")
    store.drain()
    first, again, grown = (request.headers["webhook-id"] for request in receiver.requests)
    assert first == again != grown


def test_catching_up_gathers_pair_alerts_but_not_feed_alerts(store, receiver):
    store.configure(h=receiver.hook(max_alerts=1))
    carrier = store.courier()
    carrier.catching_up(True)
    carrier.start()
    ids = [id for snapshot in "abc" for id in store.fire(1, snapshot)]
    feed = store.fire_feed()
    eventually(lambda: store.tally() == {"delivered": 1, "pending": 3})
    assert receiver.ids() == [feed]
    carrier.catching_up(False)
    eventually(lambda: "pending" not in store.tally())
    assert [m["kind"] for m in receiver.accepted()] == ["feed", "q", "summary"]
    assert heard_of(receiver.accepted()[1:]) == sorted(ids)


def test_a_catching_up_that_never_ends_does_not_keep_alerts_back(lite, receiver, monkeypatch):
    monkeypatch.setattr(courier, "LONGEST_GATHERING", 0.2)
    lite.configure(h=receiver.hook())
    carrier = lite.courier()
    carrier.catching_up(True)
    carrier.start()
    ids = lite.fire()
    assert eventually(receiver.ids) == ids


def test_a_receiver_hangs_then_fails_then_comes_back(store, receiver):
    store.configure(h=receiver.hook(timeout=1))
    script = iter(["hang", 500, 404])
    receiver.answer = lambda body: next(script, 200)
    ids = store.fire()
    store.courier().start()
    eventually(lambda: store.tally() == {"delivered": 1})
    assert [request.headers["webhook-id"] for request in receiver.requests] == ids * 4


def test_a_hanging_hook_holds_up_neither_writes_nor_other_hooks_nor_stop(store, receiver):
    with closing(Receiver()) as dead:
        dead.answer = "hang"
        store.configure(dead=dead.hook(timeout="1h"), h=receiver.hook())
        carrier, ids = store.courier(), store.fire(1, "s1")
        carrier.start()
        eventually(lambda: dead.requests)
        ids += store.fire(1, "s2")
        eventually(lambda: receiver.ids() == ids)
        carrier.stop()
        eventually(lambda: all(thread.name != "courier" for thread in threading.enumerate()))
        assert store.courier().drain(0.3) == 2


def test_one_message_that_always_fails_blocks_no_other(lite, receiver):
    lite.configure(h=receiver.hook())
    poison, *others = lite.fire(3)
    receiver.answer = lambda body: 500 if poison.encode() in body else 200
    lite.courier().start()
    eventually(lambda: lite.tally() == {"delivered": 2, "pending": 1})
    assert receiver.ids() == others


def test_retry_after_pauses_the_hook_for_every_process(store, receiver):
    store.configure(h=receiver.hook())
    receiver.answer, receiver.answer_headers = 429, {"retry-after": "1"}
    store.fire(1, "s1")
    store.drain()
    receiver.answer = 200
    store.fire(1, "s2")
    store.courier().start()
    eventually(lambda: store.tally() == {"delivered": 2})
    assert receiver.requests[1].at >= receiver.requests[0].at + 1


def test_the_backoff_doubles_with_jitter_up_to_a_limit(monkeypatch):
    monkeypatch.undo()
    for failures, longest in [(1, 1), (2, 2), (5, 16), (10_000, 120)]:
        waits = {courier.backoff(failures) for _ in range(20)}
        assert len(waits) > 1
        assert longest / 2 <= min(waits) <= max(waits) <= longest


@pytest.mark.parametrize(("answer", "patience"), [(400, "3d"), (503, "0.1s")])
def test_failures_are_kept_for_redelivery(store, receiver, answer, patience):
    store.configure(h=receiver.hook(give_up_after=patience, max_alerts=1))
    receiver.answer, ids = answer, store.fire(3)
    eventually(lambda: store.drain() == 0)
    receiver.answer = 200
    store.drain()
    assert store.tally() == {"failed": 2, "summarised": 2}
    assert store.redeliver() == 2
    store.drain()
    assert heard_of(receiver.accepted()) == sorted(ids)
    store.redeliver(*ids)
    store.drain()
    assert receiver.ids()[2:] == ids


def test_couriers_that_race_send_each_alert_once(store, receiver):
    store.configure(h=receiver.hook(max_alerts=15))
    ids = store.fire(20)
    store.courier().start()
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(store.drain, [30] * 3)) == [0] * 3
    assert heard_of(receiver.accepted()) == sorted(ids)


def test_a_claim_holds_against_another_process_and_dies_with_it(store, receiver, tmp_path):
    store.configure(h=receiver.hook())
    receiver.answer, ids = "hang", store.fire()
    config = tmp_path / "c.toml"
    config.write_text(
        f'db = {json.dumps(store.url)}\n[hooks.h]\nkind = "webhook"\ntimeout = "1h"\n'
        f'url = "{receiver.url}"'
    )
    program = [sys.executable, "-c", "from dynacd_stream.cli import main; main()"]
    with subprocess.Popen([*program, "--config", config, "alerts", "redeliver"]) as other:
        try:
            eventually(lambda: receiver.requests)
            receiver.answer = 200
            assert store.drain(0.3) == 1
            assert len(receiver.requests) == 1
        finally:
            other.kill()
    assert store.drain() == 0
    assert receiver.ids() == ids


def test_a_store_that_cannot_note_a_delivery_causes_no_repeats(lite, receiver, monkeypatch):
    failures = iter([StoreError("disk full")] * 3)
    note = HookQueue.delivered

    def failing(*arguments):
        if failure := next(failures, None):
            raise failure
        note(*arguments)

    monkeypatch.setattr(HookQueue, "delivered", failing)
    lite.configure(h=receiver.hook())
    ids = lite.fire()
    lite.courier().start()
    eventually(lambda: lite.tally() == {"delivered": 1})
    assert receiver.ids() == ids


def test_the_courier_outlives_a_database_that_turns_it_away(
    postgres_server, postgres_url, receiver, caplog
):
    with closing(Store(postgres_url)) as store, closing(Database(postgres_server)) as admin:
        store.configure(h=receiver.hook())
        store.courier().start()
        name = store.database.url.database

        def allow(allowed):
            with admin.writing(verified=False) as connection:
                connection.exec_driver_sql(f'ALTER DATABASE "{name}" ALLOW_CONNECTIONS {allowed}')

        allow(False)
        with admin.writing(verified=False) as connection:
            connection.exec_driver_sql(
                f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'"
            )
        eventually(lambda: any(getattr(record, "hook", None) == "h" for record in caplog.records))
        allow(True)
        ids = store.fire()
        assert eventually(receiver.ids) == ids


def test_a_command_without_the_daemons_settings_queues_for_its_hooks(store, receiver):
    def known():
        return store.do(deliveries.recipients, store.network.id, [])

    store.configure(h=receiver.hook())
    daemon = store.courier()
    daemon.start()
    eventually(known)
    store.configure()
    ids = store.fire()
    assert eventually(receiver.ids) == ids
    daemon.stop()
    store.courier().start()
    eventually(lambda: not known())


def test_prune_and_tidy_spare_what_is_owed_and_take_the_rest(store, receiver):
    def clear():
        store.do(deliveries.tidy, store.network.id, now() + timedelta(days=31))
        return store.do(alerts.prune, store.network, ["s1"])

    store.configure(h=receiver.hook(max_alerts=1))
    store.fire(3)
    store.resolve()
    assert clear() == 0
    receiver.answer = lambda body: 400 if b"alert.summary" in body else 200
    store.drain()
    assert clear() == 1
    assert store.tally() == {"failed": 1, "summarised": 2}
    receiver.answer = 200
    store.redeliver()
    store.drain()
    store.do(deliveries.tidy, store.network.id, now())
    assert store.tally() == {"delivered": 1, "summarised": 2}
    store.do(deliveries.tidy, store.network.id, now() + timedelta(days=31))
    assert store.tally() == {}
    assert clear() == 2


def test_a_backup_keeps_the_outbox(store, receiver, tmp_path):
    store.configure(h=receiver.hook(max_alerts=1))
    receiver.answer, ids = 500, store.fire(3)
    store.drain()
    backup.back_up(store.database, tmp_path / "copy.db")
    receiver.answer = 200
    with closing(Store(f"sqlite:///{tmp_path}/copy.db")) as copy:
        copy.configure(h=receiver.hook(max_alerts=1))
        assert copy.drain() == 0
    assert heard_of(receiver.accepted()) == sorted(ids)
