"""The account of one node, and the list of all: partners against the usual, and a score."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.keys import edge_ends, pair_keys
from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.core.signals import signal_with_code
from dynacd_stream.core.text import counted
from dynacd_stream.core.wording import about, rounded
from dynacd_stream.detection.incidents import SCORE, SIGNAL, Memory
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.notebook import RECENT, card
from dynacd_stream.explanation.pair import Membership, membership

COLUMNS = (
    *("node", "score", "signal", "partners", "usual_partners", "new_partners"),
    *("weight", "community", "snapshot"),
)
# Half way to the cutoff. Below it, the strongest signal is noise.
_WORTH_A_SIGNAL = 1 / 3


@dataclass(frozen=True)
class NodeExplanation:
    """The lists run over `snapshots`, the newest last.

    Attributes:
        score: In the newest snapshot, from 0 to 1. A half is the cutoff for an alert.
        weights: Of all its links; empty for a feed without volumes, and None where unknown.
        gained: Its first-time partners in the newest snapshot, by their main communities.
    """

    node: Hashable
    score: float
    signal: str | None
    reason: str
    snapshots: list[str]
    partners: list[int]
    new_partners: list[int]
    weights: list[float | None]
    gained: dict[int, list[Hashable]]
    communities: Membership

    def _repr_html_(self) -> str:
        title = f"{self.node}: {self.signal or 'score'} {self.score:.2f}"
        lists: dict[str, Sequence[object]]
        lists = {"partners": self.partners, "new": self.new_partners, "weight": self.weights}
        rows = [[name, *values[RECENT]] for name, values in lists.items() if values]
        return card(title, self.reason, ["", *self.snapshots[RECENT]], rows)


def explain_node(
    network: FittedNetwork, memory: Memory, name: Hashable, table: LabelTable = NO_TABLE
) -> NodeExplanation:
    node, activity = network.number(name), network.activity
    links, shown = activity.first_links, activity.partners.shape[1]
    gained: dict[int, list[Hashable]] = {}
    for partner in links.partner[links.of(node)].tolist():
        gained.setdefault(int(network.communities.home[partner]), []).append(network.names[partner])
    others = network.scorer.graph.of(node)
    volumes = network.weights_of(pair_keys(np.full(len(others), node), others))[-shown:]
    return NodeExplanation(
        node=name,
        score=float(memory.nodes[node, SCORE]),
        signal=_signal(memory, node),
        reason=_reason(network, node, table),
        snapshots=list(network.labels[-shown:]),
        partners=activity.partners[node].tolist(),
        new_partners=activity.first_time[node].tolist(),
        weights=[each and float(each.weights.sum()) for each in volumes],
        gained=dict(sorted(gained.items())),
        communities=membership(network, node),
    )


def node_rows(
    network: FittedNetwork, memory: Memory, limit: int | None = None, offset: int = 0
) -> Iterator[dict[str, Any]]:
    """Every node in the window as of its newest snapshot, highest score first."""
    activity = network.activity
    chosen = np.argsort(-memory.nodes[:, SCORE], kind="stable")[offset:][:limit]
    usual, weights = activity.usual_partners(chosen).tolist(), _newest_weights(network, chosen)
    for place, node in enumerate(chosen.tolist()):
        values = (
            *(network.names[node], memory.nodes.item(node, SCORE), _signal(memory, node)),
            *(activity.partners.item(node, -1), usual[place], activity.first_time.item(node, -1)),
            *(weights[place], network.communities.home.item(node), network.labels[-1]),
        )
        yield dict(zip(COLUMNS, values, strict=True))


def leading_nodes(
    names: Sequence[Hashable], memory: Memory, count: int
) -> list[tuple[Hashable, float, str | None]]:
    """The names, scores and signals of the highest scores above 0, without sorting all nodes."""
    scores = memory.nodes[:, SCORE]
    least = np.partition(scores, -count)[-count] if len(scores) > count else 0
    nodes = np.flatnonzero((scores >= least) & (scores > 0))
    nodes = nodes[np.argsort(-scores[nodes], kind="stable")[:count]]
    return [(names[node], scores.item(node), _signal(memory, node)) for node in nodes.tolist()]


def _newest_weights(network: FittedNetwork, nodes: Ints) -> list[float | None]:
    volumes = network.weights_of(network.activity.linked, 1)
    if not volumes or (newest := volumes[0]) is None:
        return [None] * len(nodes)
    sent, received = (
        np.bincount(ends, newest.weights, len(network.names)) for ends in edge_ends(newest.edges)
    )
    return list((sent + received)[nodes].tolist())


def _signal(memory: Memory, node: int) -> str | None:
    is_notable = memory.nodes[node, SCORE] >= _WORTH_A_SIGNAL
    return signal_with_code(int(memory.nodes[node, SIGNAL])) if is_notable else None


def _reason(network: FittedNetwork, node: int, table: LabelTable) -> str:
    figures = network.activity.figures(node)
    partners = counted(int(figures["partners"]), "partner")
    said = f"{network.wording(table)(node)} has {partners} in {network.labels[-1]}"
    if not network.activity.known[node]:
        return f"{said}, its first snapshot."
    if figures["partners"]:
        said += f", {rounded(figures['new']) if figures['new'] else 'none'} of them new"
    if "usual" not in figures:
        return f"{said}."
    adds = f", and adds {about(figures['usual_new'])}" if figures.get("usual_new") else ""
    return f"{said}; it usually has {rounded(figures['usual'])}{adds}."
