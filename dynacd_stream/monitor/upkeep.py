"""Check a network against its snapshots, and prune what has left its window."""

import numpy as np
import sqlalchemy as sa

from dynacd_stream.core.arrays import Ints, locate
from dynacd_stream.core.errors import StoreError
from dynacd_stream.core.keys import (
    linked_nodes,
    pair_ends,
)
from dynacd_stream.core.text import counted
from dynacd_stream.engine.state import Window
from dynacd_stream.monitor import checkpoint
from dynacd_stream.monitor.catalogue import Catalogue
from dynacd_stream.store import alerts, codec, networks, nodes, pair_layers, snapshots
from dynacd_stream.store.networks import Network


def check(connection: sa.Connection, network: Network) -> list[str]:
    """What is wrong, if anything."""
    catalogue = Catalogue(snapshots.entries(connection, network.id))
    problems = []
    for entry in catalogue.entries:
        if not (entry.pruned or _is_intact(connection, network, entry)):
            problems.append(f"the edges of snapshot {entry.label} are missing or damaged")
    if problems:
        return problems
    try:
        checkpoint.load(connection, network.name)
    except StoreError as error:
        return [str(error)]

    size = network.summary.get("window", 0)
    shown = [*catalogue.newest(size), *filter(None, [catalogue.open])][-size:] if size else []
    edges = (_edges(connection, network, entry) for entry in shown)
    window = Window.count(edges, network.directed is not False)
    stored = pair_layers.read(connection, network.id, ["pair", *pair_layers.COUNTS])
    counts = np.column_stack([stored[name] for name in pair_layers.COUNTS])
    keys, counts = stored["pair"][counts.any(axis=1)], counts[counts.any(axis=1)]
    places = locate(keys, window.to_ids(window.history.pairs))
    found = places >= 0
    wrong = {
        "missing": int((~found).sum()),
        "in no snapshot": len(keys) - int(found.sum()),
        "wrongly counted": int(
            (counts[places[found]] != window.history.counts[found]).any(1).sum()
        ),
    }
    return [
        f"{counted(number, 'pair')} {how}: `dynacd refit --rescore` rewrites them"
        for how, number in wrong.items()
        if number
    ]


def prune(connection: sa.Connection, network: Network, keep: int) -> dict[str, int]:
    """Keep at least the window, and the newest `keep` applied snapshots. Returns what went."""
    catalogue = Catalogue(snapshots.entries(connection, network.id))
    kept = catalogue.newest(max(keep, network.engine.get("window", 0)))
    old = catalogue.entries[: kept[0].position] if kept else []
    going = [entry for entry in old if not entry.pruned]
    networks.save(connection, network)
    snapshots.prune(connection, network.id, going)
    stored = pair_layers.read(connection, network.id)
    expired = (stored["a0"] + stored["n01"] == 0) & np.isin(
        stored["last_seen"], [e.id for e in old]
    )
    pair_layers.replace_all(connection, network.id, pair_layers.taken(stored, ~expired))
    used = set(np.unique(pair_ends(stored["pair"][~expired])).tolist())
    for entry in catalogue.entries[len(old) :]:
        if not entry.pruned:
            used.update(linked_nodes(_edges(connection, network, entry)).tolist())
    return {
        "snapshots": len(going),
        "pairs": int(expired.sum()),
        "nodes": nodes.keep_only(connection, network.id, used),
        "alerts": alerts.prune(connection, network, [entry.label for entry in old]),
    }


def _is_intact(connection: sa.Connection, network: Network, entry: snapshots.Entry) -> bool:
    try:
        content = snapshots.content(connection, network.id, entry)
        edges, weights = codec.decode_edges(content.edges), codec.decode_weights(content)
    except StoreError:
        return False
    return (codec.digest(edges), codec.weights_digest(weights)) == entry.digests


def _edges(connection: sa.Connection, network: Network, entry: snapshots.Entry) -> Ints:
    return codec.decode_edges(snapshots.content(connection, network.id, entry).edges)
