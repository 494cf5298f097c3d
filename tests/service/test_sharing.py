from collections import Counter
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynacd_stream.service import sharing
from dynacd_stream.store.database import Database
from tests.networks import edge_lists
from tests.service.harness import drop, names_in, wait_for

DAEMONS = st.integers(1, 4)


@given(
    st.dictionaries(st.integers(0, 9), st.sets(DAEMONS, min_size=1)),
    st.dictionaries(st.integers(0, 9), DAEMONS),
)
def test_a_plan_serves_all_evenly_and_is_stable(offers, serving):
    chosen = sharing.plan(offers, serving)
    load = Counter(chosen.values())
    for network, daemons in offers.items():
        assert chosen[network] in daemons
        assert load[chosen[network]] <= min(load[daemon] for daemon in daemons) + 1
    assert sharing.plan(offers, chosen) == chosen


def test_the_share_of_a_frozen_daemon_is_taken_back(postgres_url, monkeypatch):
    with (
        closing(Database(postgres_url)) as database,
        closing(sharing.Sharing(database, "ab")) as lively,
        closing(sharing.Sharing(database, "ab")) as frozen,
    ):
        assert lively.wanted([]) == {"a", "b"}
        frozen.wanted([])
        kept = lively.wanted("ab")
        assert len(kept) == 1
        assert lively.wanted(kept) == kept
        monkeypatch.setattr(sharing, "GRACE_SECONDS", -1)
        lively.wanted(kept)
        assert lively.wanted(kept) == lively.wanted("ab") == {"a", "b"}


@pytest.mark.slow
def test_two_daemons_share_the_networks_and_one_takes_all(dynacd, postgres_url, tmp_path):
    sections = [f'[networks.{name}]\ninbox = "{tmp_path}/{name}"\n' for name in "abcd"]
    (tmp_path / "dynacd.toml").write_text("".join(sections))
    arguments = "--db", postgres_url, "--config", tmp_path / "dynacd.toml", "run"

    def feed(number):
        for name in "abcd":
            drop(tmp_path / name, f"{number}.csv", edge_lists()[number])
        wait_for(lambda: not any(names_in(tmp_path / name) for name in "abcd"))

    def applied(daemon, number):
        return {r["network"] for r in daemon.logged("snapshot_applied", snapshot=str(number))}

    first = dynacd(*arguments)
    first.wait_for_log("network_serving", 4)
    second = dynacd(*arguments)
    second.wait_for_log("network_serving", 2)
    feed(0)
    wait_for(lambda: len(applied(first, 0)) == len(applied(second, 0)) == 2)
    first.kill()
    feed(1)
    assert second.stop() == 0
    assert applied(second, 1) == set("abcd")
