"""The links behind alerts, with their times, weights and context."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, among, distinct, locate
from dynacd_stream.core.keys import each_edge_key, edge_ends, pair_keys, pair_of
from dynacd_stream.core.link import Link
from dynacd_stream.detection.hops import NO_TIME, Hop
from dynacd_stream.detection.incidents import Finding
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.model.history import History

# This bounds the size of an alert.
MOST_LINKS = 100
_MEMBERS_SEARCHED = 200
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def links_of_pairs(network: FittedNetwork, pairs: Ints) -> list[tuple[Link, ...]]:
    """For each pair, its edges in the last snapshot that had any."""
    found = _latest_links(network, pairs, len(network.labels) - 1)
    return [_in_order(found[pair]) for pair in pairs.tolist()]


def links_of_findings(
    network: FittedNetwork, findings: Sequence[Finding], applied: int
) -> list[tuple[Link, ...]]:
    """`applied` is the number of the window's newest snapshot."""
    positions = [len(network.labels) - 1 - (applied - each.incident.began) for each in findings]
    wanted = [_pairs_of(network, each, at) for each, at in zip(findings, positions, strict=True)]
    found = {}
    for at in set(positions):
        own = [pairs for pairs, position in zip(wanted, positions, strict=True) if position == at]
        found[at] = _latest_links(network, np.concatenate(own), at)
    return [
        _links_of_hops(network, each.hops[:MOST_LINKS], applied)
        or _in_order([link for pair in pairs.tolist() for link in found[at][pair]])
        for each, pairs, at in zip(findings, wanted, positions, strict=True)
    ]


def _links_of_hops(network: FittedNetwork, hops: Sequence[Hop], applied: int) -> tuple[Link, ...]:
    """In the order in which they became odd. A hop may have outlived its snapshot's details."""
    links, names, directed = {}, network.names, network.scorer.history.directed
    for snapshot in {hop.snapshot for hop in hops}:
        own = [hop for hop in hops if hop.snapshot == snapshot]
        position = max(len(network.labels) - 1 - (applied - snapshot), 0)
        sources, targets = np.array([hop[:2] for hop in own]).T
        edges = each_edge_key(sources, targets, directed)
        facts = _details_of(network, edges, position)
        for hop, edge in zip(own, edges.tolist(), strict=True):
            link = Link(str(names[hop.source]), str(names[hop.target]), network.labels[position])
            time = None if hop.time == NO_TIME else _time(hop.time)
            context = ((hop.value[0], hop.value[1:]),) if hop.value else ()
            link = link._replace(first=time, last=time, weight=hop.weight, context=context)
            links[hop] = link._replace(note=hop.note, **facts[edge])
    return tuple(links[hop] for hop in sorted(hops, key=lambda hop: hop.time))


def _pairs_of(network: FittedNetwork, finding: Finding, at: int) -> Ints:
    nodes, subject = np.array(finding.incident.nodes), finding.incident.row.subject
    if finding.hops:
        return NO_KEYS
    if subject == "link":
        return pair_keys(nodes[:1], nodes[1:])
    if subject == "node":
        partners = finding.details.partners[:MOST_LINKS]
        return pair_keys(np.full(len(partners), nodes[0]), partners)
    if subject != "group":
        return NO_KEYS
    first, second = np.triu_indices(min(len(nodes), _MEMBERS_SEARCHED), 1)
    inside = network.scorer.history.lookup(distinct(pair_keys(nodes[first], nodes[second])))
    is_new = inside.seen().first == at
    is_linked = among(inside.pairs, pair_of(inside.edges_at(at)))
    return inside.pairs[is_new if is_new.any() else is_linked][:MOST_LINKS]


def _in_order(links: list[Link]) -> tuple[Link, ...]:
    """By time. Without times, the heaviest come first."""
    links = links[:MOST_LINKS]
    return tuple(sorted(links, key=lambda link: (link.first or _EPOCH, -(link.weight or 0))))


def _latest_links(network: FittedNetwork, pairs: Ints, at: int) -> dict[int, list[Link]]:
    """By pair, its edges in the last snapshot up to position `at` that had any."""
    found: dict[int, list[Link]] = defaultdict(list)
    if not len(pairs):
        return found
    own = network.scorer.history.lookup(distinct(pairs))
    latest = _latest_positions(own, at)
    for position in distinct(latest[latest >= 0]).tolist():
        edges = own.where(latest == position).edges_at(position)
        links = links_at(network, edges, position)
        for pair, link in zip(pair_of(edges).tolist(), links, strict=True):
            found[pair].append(link)
    return found


def _latest_positions(history: History, at: int) -> Ints:
    latest, begun = np.full(history.n_pairs, -1), history.start <= at
    ends = np.minimum(history.stop[begun].astype(np.int64) - 1, at)
    np.maximum.at(latest, history.owners()[begun], ends)
    return latest


def _details_of(network: FittedNetwork, edges: Ints, position: int) -> dict[int, dict[str, Any]]:
    """By edge, the fields of its `Link` that the snapshot's details give."""
    facts: dict[int, dict[str, Any]] = defaultdict(dict)
    if details := network.details_at(position):
        for edge, rows, first, last in details.totals_of(edges).iter_rows():
            facts[edge] |= {"rows": rows, "first": _time(first), "last": _time(last)}
        values = details.context_of(edges)
        cells = () if values is None else values.select("edge", "column", "value").iter_rows()
        for (edge, column), own in groupby(cells, lambda cell: cell[:2]):
            leading = column, tuple(value for *_, value in own)
            facts[edge]["context"] = (*facts[edge].get("context", ()), leading)
    return facts


def links_at(network: FittedNetwork, edges: Ints, position: int) -> Iterator[Link]:
    """These edges of one snapshot, in the order given."""
    facts = _details_of(network, edges, position)
    back = len(network.labels) - position
    recent = network.weights_of(pair_of(edges), back)
    if len(recent) == back and (volumes := recent[0]):
        weights = volumes.weights[locate(volumes.edges, edges)]
        for edge, weight in zip(edges.tolist(), weights.tolist(), strict=True):
            facts[edge]["weight"] = weight

    names, label = network.names, network.labels[position]
    for edge, source, target in np.column_stack([edges, *edge_ends(edges)]).tolist():
        yield Link(str(names[source]), str(names[target]), label, **facts.get(edge, {}))


def _time(second: int | None) -> datetime | None:
    return None if second is None else _EPOCH + timedelta(seconds=second)
