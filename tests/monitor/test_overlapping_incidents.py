"""Whatever happens at once in a network, its snapshot is stored."""

import random
from collections import Counter
from itertools import permutations

import pytest

from dynacd_stream import Monitor
from tests.incidents import as_snapshots

NODES, DAYS, CALM_DAYS = [f"n{n}" for n in range(40)], 12, 5


def disturb(dump, rng):
    """One random incident on top of whatever is there."""
    first = rng.randrange(len(NODES))
    some = set(NODES[first : first + rng.choice([1, 2, 3, 8])])
    own = [edge for edge in dump if some & set(edge)]
    match rng.choice(["heavier", "heavier", "lighter", "silent", "reach", "clique", "rename"]):
        case "heavier":
            dump.update({edge: 30 * dump[edge] for edge in own if rng.random() < 0.8})
        case "lighter":
            dump.subtract({edge: dump[edge] * 29 // 30 for edge in own})
        case "silent":
            for edge in own:
                del dump[edge]
        case "reach":
            dump.update((min(some), other) for other in rng.sample(NODES, 20))
        case "clique":
            dump.update(permutations(rng.sample(NODES, 5), 2))
        case "rename":
            for edge in own:
                dump[tuple(f"{end}'" if end in some else end for end in edge)] = dump.pop(edge)


def random_feed(seed):
    rng = random.Random(seed)
    teams = [NODES[first : first + 8] for first in range(0, len(NODES), 8)]
    edges = [edge for team in teams for edge in permutations(team, 2)]
    dumps = [Counter({edge: rng.randint(20, 30) for edge in edges}) for _ in range(DAYS)]
    for dump in dumps[CALM_DAYS:]:
        for _ in range(rng.randint(1, 6)):
            disturb(dump, rng)
    return dumps


@pytest.mark.parametrize("seed", range(10))
def test_overlapping_incidents_get_alerts_of_their_own_and_parents_that_exist(sqlite_url, seed):
    with Monitor(sqlite_url, n_communities=5, budget=[3, 30][seed % 2]) as monitor:
        monitor.ingest(as_snapshots(random_feed(seed), directed=True))
        alerts = monitor.alerts()
        assert len(monitor.snapshots()) == DAYS
        assert monitor.check() == []
    ids = {alert.id for alert in alerts}
    assert len({alert.signal for alert in alerts}) > 1
    assert {alert.parent for alert in alerts} - {None} <= ids
