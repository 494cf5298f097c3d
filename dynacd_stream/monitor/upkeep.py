"""Check a network against its snapshots, and prune what has left its window."""

from contextlib import nullcontext

import numpy as np
import sqlalchemy as sa

from dynacd_stream.core.arrays import NO_KEYS, Ints, locate
from dynacd_stream.core.errors import ClusterError, StoreError
from dynacd_stream.core.keys import linked_nodes, pair_ends
from dynacd_stream.core.text import counted
from dynacd_stream.engine.state import Home, Window
from dynacd_stream.monitor import checkpoint
from dynacd_stream.monitor.catalogue import Catalogue
from dynacd_stream.store import alerts, codec, edge_details, networks, nodes, pair_layers, snapshots
from dynacd_stream.store.networks import Network


def check(connection: sa.Connection, network: Network, home: Home | None) -> list[str]:
    """What is wrong, if anything."""
    catalogue = Catalogue(snapshots.entries(connection, network.id))
    kept = (entry for entry in catalogue.entries if not entry.pruned)
    if damaged := [entry.label for entry in kept if not _is_intact(connection, network, entry)]:
        return [f"the edges of snapshot {label} are missing or damaged" for label in damaged]
    try:
        checkpoint.load(lambda: nullcontext(connection), network.name, home)
    except ClusterError:
        raise
    except StoreError as error:
        return [str(error)]

    closed = catalogue.newest(network.engine.get("window", 0))
    wrong = _wrong_pairs(connection, network, closed, home)
    if catalogue.open:
        # Only the pairs that the open period has touched include it in their stored counts. So a
        # pair is wrong only if it disagrees both with and without that period.
        shown = [*closed, catalogue.open][-network.summary["window"] :]
        also_wrong = np.concatenate([*_wrong_pairs(connection, network, shown, home).values()])
        wrong = {how: np.intersect1d(pairs, also_wrong) for how, pairs in wrong.items()}
    return [
        f"{counted(len(pairs), 'pair')} {how}: `dynacd refit --rescore` rewrites them"
        for how, pairs in wrong.items()
        if len(pairs)
    ]


def _wrong_pairs(
    connection: sa.Connection, network: Network, entries: list[snapshots.Entry], home: Home | None
) -> dict[str, Ints]:
    """The pairs whose stored counts are not those of these snapshots, by what is wrong."""
    edges = (_edges(connection, network, entry) for entry in entries)
    window = Window.count(edges, network.directed is not False, home)
    stored = pair_layers.stream(connection, network.id, ["pair", *pair_layers.COUNTS])
    counted_afresh = (
        {"pair": window.to_ids(piece.pairs)}
        | dict(zip(pair_layers.COUNTS, piece.counts.T, strict=True))
        for piece in window.history.pieces()
    )
    parts = [_differences(*each) for each in pair_layers.side_by_side(stored, counted_afresh)]
    return {
        how: np.concatenate([NO_KEYS, *(each[n] for each in parts)])
        for n, how in enumerate(("missing", "in no snapshot", "wrongly counted"))
    }


def prune(connection: sa.Connection, network: Network, keep: int) -> dict[str, int]:
    """Keep the window, and the newest `keep` applied snapshots. Counts what it deletes."""
    catalogue = Catalogue(snapshots.entries(connection, network.id))
    kept = catalogue.newest(max(keep, network.engine.get("window", 0)))
    old = catalogue.entries[: kept[0].position] if kept else []
    going = [entry for entry in old if not entry.pruned]
    networks.save(connection, network)
    snapshots.prune(connection, network.id, going)
    edge_details.save(connection, network.id, {}, {e.id for e in catalogue.entries[len(old) :]})
    used, n_expired = set[int](), 0

    def without_expired(stored: pair_layers.Columns) -> pair_layers.Columns:
        nonlocal n_expired
        is_old = np.isin(stored["last_seen"], [entry.id for entry in old])
        expired = (stored["a0"] + stored["n01"] == 0) & is_old
        n_expired += int(expired.sum())
        used.update(np.unique(pair_ends(stored["pair"][~expired])).tolist())
        return pair_layers.taken(stored, ~expired)

    pair_layers.rewrite(connection, network.id, without_expired)
    for entry in catalogue.entries[len(old) :]:
        if not entry.pruned:
            used.update(linked_nodes(_edges(connection, network, entry)).tolist())
    labels = [entry.label for entry in old]
    n_alerts = alerts.prune(connection, network, labels)
    alerts.forget_context(connection, network, labels)
    return {
        "snapshots": len(going),
        "pairs": n_expired,
        "nodes": nodes.keep_only(connection, network.id, used),
        "alerts": n_alerts,
    }


def _differences(stored: pair_layers.Columns, expected: pair_layers.Columns) -> tuple[Ints, ...]:
    counts, wanted = (
        np.column_stack([each[n] for n in pair_layers.COUNTS]) for each in (stored, expected)
    )
    keys, counts = stored["pair"][counts.any(axis=1)], counts[counts.any(axis=1)]
    places = locate(keys, expected["pair"])
    found = places >= 0
    differs = (counts[places[found]] != wanted[found]).any(axis=1)
    return expected["pair"][~found], np.delete(keys, places[found]), keys[places[found]][differs]


def _is_intact(connection: sa.Connection, network: Network, entry: snapshots.Entry) -> bool:
    try:
        content = snapshots.content(connection, network.id, entry)
        edges, weights = codec.decode_edges(content.edges), codec.decode_weights(content)
    except StoreError:
        return False
    return (codec.digest(edges), codec.weights_digest(weights)) == entry.digests


def _edges(connection: sa.Connection, network: Network, entry: snapshots.Entry) -> Ints:
    return codec.decode_edges(snapshots.content(connection, network.id, entry).edges)
