"""A small generated network with planted links, as snapshots or as files."""

from datetime import date, timedelta
from functools import cache

from dynacd_stream.core.keys import edge_ends
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.model.generator import Recipe, SyntheticNetwork

# Neighbouring numbers lie in different communities. Each link lasts from this snapshot on.
PLANTED = {("n0", "n1"): 4, ("n6", "n7"): 5, ("n13", "n14"): 6}


def day(number):
    return (date(2024, 3, 1) + timedelta(days=number)).isoformat()


@cache
def edge_lists(count=8, seed=0):
    recipe = Recipe(80, 4, 5, count - 1, anomaly_density=0, seed=seed)
    lists = []
    for number, keys in enumerate(SyntheticNetwork(recipe).snapshots()):
        edges = [(f"n{i}", f"n{j}") for i, j in zip(*edge_ends(keys), strict=True)]
        lists.append(edges + [pair for pair, start in PLANTED.items() if number >= start])
    return lists


def snapshots(count=8, seed=0):
    return [Snapshot.from_edges(day(n), edges) for n, edges in enumerate(edge_lists(count, seed))]


def write_dump(path, edges):
    path.write_text("source,target\n" + "".join(f"{source},{target}\n" for source, target in edges))
    return path


def write_dumps(folder, count=8, seed=0):
    folder.mkdir(parents=True, exist_ok=True)
    return [write_dump(folder / f"{day(n)}.csv", e) for n, e in enumerate(edge_lists(count, seed))]
