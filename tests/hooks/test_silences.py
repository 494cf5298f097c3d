from datetime import timedelta

from dynacd_stream.store import silences
from dynacd_stream.store.silences import Silence
from tests.hooks.parts import eventually, now, pair_alert


def test_a_silence_covers_a_node_or_a_pair_either_way_round(store, receiver):
    store.configure(h=receiver.hook())
    for silence in Silence("a"), Silence("c", "b"):
        store.do(silences.add, store.network.id, silence, now())
    ids = store.publish([pair_alert(*pair) for pair in ("ax", "ya", "bc", "bx")])
    feed = store.fire_feed()
    store.drain()
    assert [store.states()[id] for id in ids] == ["silenced"] * 3 + ["firing"]
    assert receiver.ids() == [feed, ids[3]]


def test_when_a_silence_ends_only_the_unheard_that_still_go_on_are_sent(store, receiver):
    store.configure(h=receiver.hook())
    [heard] = store.publish([pair_alert("a", "b")])
    store.drain()
    assert store.do(silences.add, store.network.id, Silence("a"), now()) == 1
    store.do(silences.add, store.network.id, Silence("e"), now())
    over, going, covered = store.publish(
        [pair_alert("a", "c", "gone"), pair_alert("a", "d"), pair_alert("a", "e")]
    )
    store.resolve("gone")
    assert store.do(silences.remove, store.network.id, Silence("a"), ["h"], now()) == 2
    store.drain()
    assert receiver.ids() == [heard, going]
    assert store.states() == {
        heard: "firing",
        over: "silenced",
        going: "firing",
        covered: "silenced",
    }


def test_a_silence_expires_with_no_new_snapshot(store, receiver):
    store.configure(h=receiver.hook())
    store.do(silences.add, store.network.id, Silence("hub"), now())
    ids = store.fire()
    until = now() + timedelta(seconds=0.3)
    store.do(silences.add, store.network.id, Silence("hub", until=until), now())
    store.courier().start()
    assert eventually(receiver.ids) == ids
    assert receiver.requests[0].at >= until.timestamp()
