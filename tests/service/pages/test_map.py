from collections import Counter

import numpy as np
import pytest

from dynacd_stream import Monitor
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.service.pages import network_map
from dynacd_stream.service.pages.network_map import map_view
from tests.networks import day, edge_lists
from tests.service.pages.site import hostile_snapshots, words


def test_the_traffic_is_that_of_the_dump(filled):
    fitted, dump = filled.fitted(), hostile_snapshots()[3]
    homes = [fitted.communities.home[fitted.number(name)] for name in dump.names]
    edges = set(zip(dump.source, dump.target, strict=True))
    wanted = Counter(frozenset((homes[a], homes[b])) for a, b in edges)
    view = map_view(fitted, 3, [], {})
    found = {frozenset((r.first.number, r.second.number)): r.traffic for r in view.roads}
    found |= {frozenset([place.number]): place.inside for place in view.places}
    assert (found, view.n_edges, view.n_nodes) == (wanted, len(edges), len(dump.names))


def test_weights_count_and_small_communities_share_a_disc(sqlite_url, monkeypatch):
    monkeypatch.setattr(network_map, "_MOST_PLACES", 3)
    bare = [Snapshot.from_edges(day(n), edges) for n, edges in enumerate(edge_lists()[:3])]
    dumps = [
        Snapshot(**vars(each) | {"weight": 1.0 + np.arange(len(each.source))}) for each in bare
    ]
    with Monitor(sqlite_url, n_communities=4) as monitor:
        monitor.ingest(dumps)
        view = map_view(monitor.fitted(), 2, [], {})
    assert [place.number is None for place in view.places] == [False, False, True]
    total = sum(place.inside + place.outside / 2 for place in view.places)
    assert total == pytest.approx(dumps[2].weight.sum())


def test_the_map_steps_through_time_and_draws_the_odd_links(site, filled):
    alert = filled.alerts()[-1]
    page = site.get("map", params={"snapshot": alert.snapshot})
    assert f"The network in {alert.snapshot}" in words(page)
    assert f'alert={alert.id}" class="odd' in page.text
    first = site.get("map", params={"snapshot": day(0)}).text
    assert f'snapshot={day(1)}" rel="next"' in first
    assert 'rel="prev"' not in first
    assert 'class="odd' not in first
    assert site.get("map", params={"snapshot": "never"}).status_code == 400
