"""`rename` and `bipartite`, and the notes that lead to them."""

import polars as pl
import pytest
from pydantic import ValidationError

from dynacd_stream import DynACD, Monitor
from dynacd_stream.settings import ReadOptions
from tests.readers.helpers import advised, edges, reading, short_blocks

NO_PORTS = [r":\d+$="]
RATINGS = [(1, 1), (1, 2), (2, 1), (2, 2), (3, 2), (3, 3), (4, 1)]


@pytest.mark.parametrize(
    ("rules", "name"),
    [
        (["b=c", "c=d"], "k=ad-1"),
        (["c=d", "b=c"], "k=ac-1"),
        (["^k=="], "ab-1"),
        ([r"k=(\w+)-(?=\d)=\1."], "ab.1"),
        ([r"^.*-(\d)=n$1"], "n1"),
    ],
)
def test_rules_apply_in_order_and_split_at_the_last_sign(rules, name):
    assert edges("from,to\nk=ab-1,z\n", rename=rules) == [(name, "z")]


@pytest.mark.parametrize("rule", ["port", "=x", "(=", r"a=\1"])
def test_a_rule_that_cannot_work_is_refused_at_once(rule):
    with pytest.raises(ValidationError, match=r"REGEX=REPLACEMENT|cannot be used"):
        ReadOptions(rename=[rule])


@pytest.mark.parametrize(
    ("form", "hosts"),
    [
        ("{}:{}", ["10.0.0.1", "10.0.0.2"]),
        ("{}.{}", ["10.0.0.1", "10.0.0.2"]),
        ("{}:{}", ["[2001:db8::1]", "db.example.org"]),
    ],
)
def test_ports_get_a_note_whose_rule_removes_them(form, hosts):
    rows = (f"{form.format(hosts[0], 4000 + n)},{form.format(hosts[1], 80)}\n" for n in range(4))
    [note] = reading(content := "src,dst\n" + "".join(rows)).notes
    assert set(edges(content, **advised(note))) == {tuple(hosts)}
    assert reading(content, **advised(note)).notes == []


def test_typed_ids_are_not_taken_for_ports():
    assert reading("src,dst\n" + "".join(f"user:{n},item:{n}\n" for n in range(9))).notes == []


def test_rows_that_lose_an_end_are_counted_and_make_no_node(sqlite_url, tmp_path):
    (path := tmp_path / "2024-03-01.csv").write_text("src,dst\na:1,b:2\na:1,a:2\n:1,c\na:3,b:2\n")
    assert reading(path.read_text(), rename=NO_PORTS).notes[-1].startswith("2 rows left out")
    with Monitor(sqlite_url, rename=NO_PORTS) as monitor:
        monitor.ingest(path)
        assert [(p["source"], p["target"], p["weight"]) for p in monitor.pairs()] == [("a", "b", 2)]


@pytest.mark.parametrize("lines", [100, 10**6])
@pytest.mark.parametrize(("before", "after"), [([], NO_PORTS), (NO_PORTS, []), (NO_PORTS, ["h=x"])])
def test_a_changed_rule_does_not_make_a_stored_log_look_new(tmp_path, before, after, lines):
    rows = [f"{86_400 * 20_000 + 400 * n},h{n % 7}:{n % 3},h{7 + n % 5}:80\n" for n in range(648)]
    path, options = tmp_path / "flows.log", {"period": "1d", "n_communities": 2}

    def ingest(store, n_rows, rename):
        path.write_text("ts,src,dst\n" + "".join(rows[:n_rows]))
        with short_blocks(lines), Monitor(tmp_path / store, rename=rename, **options) as monitor:
            states = [outcome.state for outcome in monitor.ingest(path)]
            monitor.accept(monitor.snapshots()[-1]["snapshot"])
            return states, [entry.digests for entry in monitor.checkpoint().catalogue.entries]

    _, old = ingest("old.db", 648, before)
    ingest("new.db", 648, after)
    ingest("changed.db", 300, before)
    states, stored = ingest("changed.db", 648, after)
    assert states[:2] == ["unchanged", "applied"]
    assert stored[:2] == old[:2]
    assert ingest("changed.db", 648, before)[0] == ["unchanged"] * 3
    with Monitor(tmp_path / "changed.db") as changed, Monitor(tmp_path / "new.db") as fresh:
        assert {row["node"] for row in changed.nodes()} > {row["node"] for row in fresh.nodes()}


def test_a_whole_dump_takes_new_rules_only_when_it_is_replaced(sqlite_url):
    dump = [("a:1", "b"), ("a:2", "b")]
    with Monitor(sqlite_url) as monitor:
        monitor.ingest(dump, label="1")
    with Monitor(sqlite_url, rename=NO_PORTS) as monitor:
        assert monitor.ingest(dump, label="1")[0].state == "unchanged"
        assert monitor.ingest(dump, label="1", replace=True)[0].edges == 1


def test_users_and_items_that_share_numbers():
    content = "user,item\n" + "".join(f"{user},{item}\n" for user, item in RATINGS)
    flags = {"source": "user", "target": "item"}
    assert "give --bipartite" in reading(content, **flags).notes[0]
    assert reading(content, **flags, bipartite=True).notes == []
    assert edges(content, **flags, bipartite=True) == [
        (f"left:{user}", f"right:{item}") for user, item in RATINGS
    ]
    assert edges(content, **flags, bipartite=True, rename=["^=n"])[0] == ("left:n1", "right:n1")
    assert "--bipartite" not in reading("from,to\na,a\na,b\n").notes[0]


@pytest.mark.parametrize("data", [RATINGS, pl.DataFrame(RATINGS, ["src", "dst"], orient="row")])
def test_pairs_and_frames_have_two_sides_too(sqlite_url, data):
    with Monitor(sqlite_url, bipartite=True) as monitor:
        [outcome] = monitor.ingest(data, label="1")
    assert (outcome.edges, outcome.nodes) == (7, 7)
    model = DynACD(2).fit([data], bipartite=True, rename=["4=3"])
    assert list(model.nodes_) == [f"{side}:{n}" for side in ("left", "right") for n in (1, 2, 3)]
