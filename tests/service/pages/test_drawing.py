import re

import numpy as np
import pytest

from dynacd_stream import DynACD
from dynacd_stream.core.link import Link
from dynacd_stream.core.text import clip
from dynacd_stream.service.pages import charts
from dynacd_stream.service.pages.communities import communities_view
from dynacd_stream.service.pages.pair import pair_view
from dynacd_stream.service.pages.rendering import chance, prose
from dynacd_stream.service.pages.report import fit_report
from dynacd_stream.service.pages.story import story


def fitted(snapshots, k, **settings):
    return DynACD(k, max_iter=3, **{"directed": True} | settings).fit(snapshots).network_


@pytest.mark.parametrize(
    ("highest", "top"), [(0, 2), (1, 2), (3, 4), (5, 6), (9, 10), (21, 30), (1001, 1200)]
)
def test_an_axis_ends_on_a_round_even_number(highest, top):
    assert charts.axis_top(highest) == top


def test_a_heat_map_draws_each_cell_in_its_own_shade():
    cells, drawn = np.random.default_rng(0).integers(0, 11, (5, 40)) / 10, np.zeros((5, 40))
    for opacity, path in charts.shades(cells):
        for start, row, stop in re.findall(r"M(\d+) (\d+)H(\d+)", path):
            drawn[int(row), int(start) : int(stop)] += opacity
    assert np.array_equal(drawn, cells)


def test_chances_and_long_names_read_well():
    assert [chance(p) for p in (0.8, 0.00147, 0.0)] == ["80%", "1 in 680", "under 1 in a billion"]
    assert clip("a" * 500 + "-eu", 12) == "aaaaaaa…a-eu"
    assert prose(f"{'a' * 500} and b are linked.") == f"{clip('a' * 500)} and b are linked."


def test_a_name_cannot_reorder_the_text_around_it():
    page = fit_report(fitted([[("a\u202eb", "c")]], 1), "fit")
    assert "\u202e" not in page
    assert "a\\u202eb" in page


def test_one_link_in_2000_snapshots_is_still_drawn():
    snapshots = [[("a", "b"), ("b", "c")] + [("c", "a")] * (t == 1234) for t in range(2000)]
    there, back = pair_view(fitted(snapshots, 1), "a", "c").lanes
    assert len(there.columns) <= charts.MOST_COLUMNS
    [column] = [column for column in there.columns if column.linked]
    assert column.appeared
    assert column.label == "1224 to 1240"
    assert there.surprise[0] == "1234"
    assert (there.source, there.linked, back.linked) == ("c", 1, 0)


def test_hubs_and_many_communities_leave_the_views_small():
    edges = [("hub", n) for n in range(3000)] + [("other", n) for n in range(2997, 5000)]
    network = fitted([[*edges, ("hub", "other")]] * 2, 70)
    around = pair_view(network, "hub", "other").neighbourhood
    assert around.totals == [3000, 2003]
    assert [len(side) for side in around.drawn] == [9, 9]
    assert {n.name for side in around.drawn for n in side if n.shared} == {2997, 2998, 2999}
    view = communities_view(network)
    assert (len(view.shown), view.total) == (64, 70)
    assert view.memberships.columns < 400


def test_an_undirected_pair_has_one_lane_and_a_full_affinity_its_own_map():
    network = fitted([[(1, 2), (2, 3), (3, 4)]] * 2, 2, directed=False, affinity="full")
    assert len(pair_view(network, 1, 2).lanes) == 1
    page = fit_report(network, "fit")
    assert "Between communities" in page
    assert "→" not in page


def test_a_scan_in_the_middle_of_a_chain_leaves_room_for_its_end():
    ends = [("a", "b"), *(("b", f"victim{n}") for n in range(40)), ("b", "c"), ("c", "d")]
    drawn = story([Link(source, target, "1") for source, target in ends]).nodes
    assert (drawn[:2], drawn[-2:], len(drawn)) == (["a", "b"], ["c", "d"], 16)
