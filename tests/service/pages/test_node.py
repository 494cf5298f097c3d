import re

import numpy as np
import pytest

from dynacd_stream import DynACD, Monitor
from dynacd_stream.service.pages.node import node_view
from dynacd_stream.service.pages.report import store_report
from tests.incidents import RING, WHEN, as_snapshots, calm, partners, with_incident
from tests.networks import day
from tests.service.pages.site import serving, words


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    dumps = calm(weighted=True)
    for kind in ("scan", "ring"):
        with_incident(kind, dumps)
    for edge in [edge for edge in dumps[WHEN] if "n2" in edge]:
        del dumps[WHEN][edge]
    with Monitor(tmp_path_factory.mktemp("node") / "store.db", n_communities=5) as monitor:
        monitor.ingest(as_snapshots(dumps))
        yield monitor, dumps


@pytest.mark.parametrize("name", ["n0", "n104", RING[0]])
def test_a_past_snapshot_is_shown_as_the_dumps_have_it(troubled, name):
    monitor, dumps = troubled
    view, circles = node_view(monitor.fitted(), name, day(WHEN)), [partners(d, name) for d in dumps]
    new = [circle.difference(*circles[:t]) for t, circle in enumerate(circles)]
    assert (view.partners.values, view.new) == (list(map(len, circles)), list(map(len, new)))
    assert view.partners.usual[WHEN] == np.median([len(c) for c in circles[:WHEN] if c])
    assert view.weights.values == [sum(w for e, w in d.items() if name in e) for d in dumps]
    assert {partner for group in view.groups for partner in group.names} == new[WHEN]
    today = dumps[WHEN]
    for side, wanted in zip(
        view.drawing.sides, [circles[WHEN] - new[WHEN], new[WHEN]], strict=True
    ):
        assert sum(spoke.size for spoke in side) == len(wanted)
        for spoke in (spoke for spoke in side if spoke.size == 1):
            edges = (name, spoke.name), (spoke.name, name)
            assert spoke.name in wanted
            assert spoke.ways == tuple(edge in today for edge in edges)
            assert spoke.weight == sum(today[edge] for edge in edges)


def test_a_ring_has_its_chords_and_a_silent_node_the_partners_it_lost(troubled):
    monitor, dumps = troubled
    drawn = node_view(monitor.fitted(), RING[0], day(WHEN)).drawing
    joined = {drawn.sides[1][row].name for chord in drawn.chords for row in chord}
    assert joined >= set(RING[1:])
    drawn = node_view(monitor.fitted(), "n2", day(WHEN)).drawing
    assert (drawn.lost_since, drawn.totals) == (
        day(WHEN - 1),
        [len(partners(dumps[WHEN - 1], "n2")), 0],
    )


def test_the_site_and_the_report_open_at_the_alerts_snapshot(troubled):
    monitor, _ = troubled
    [alert] = monitor.alerts(node="n0", signal="scan")
    with serving({"default": monitor}) as site:
        assert f"Its links in {day(WHEN)}" in words(site.get("node?name=n0"))
        assert alert.id not in site.get(f"node?name=n3&alert={alert.id}").text
        assert f"Its links in {day(2)}" in words(site.get(f"node?name=n0&snapshot={day(2)}"))
    views = re.split(r'<div class="view" id="', store_report(monitor))
    [own] = [view for view in views if view.startswith("node-") and "<h1><bdi>n0<" in view]
    assert f"Its links in <bdi>{day(WHEN)}" in own
    assert "<form" not in "".join(views)


def test_a_hub_in_a_long_history_is_drawn_small_and_loses_no_partner():
    teams = [(f"{k}-{i}", f"{k}-{j}") for k in range(10) for i in range(6) for j in range(i)]
    dumps = [[*teams, ("hub", "0-0")]] * 150
    dumps[70] = teams + [("hub", f"{k}-{i}") for k in range(10) for i in range(6)]
    network = DynACD(10, max_iter=20, directed=False).fit(dumps).network_
    view = node_view(network, "hub", network.labels[70])
    assert (len(view.snapshots), view.snapshots[view.at]) == (48, network.labels[70])
    assert view.partners.usual == [1] * 48
    assert len(view.drawing.sides[1]) <= 14
    assert sum(spoke.size for spoke in view.drawing.sides[1]) == 59
