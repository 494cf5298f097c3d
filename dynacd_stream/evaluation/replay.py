"""What the monitor would find in a series of dumps, if known anomalies were planted in them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Ints, among, distinct
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import edge_ends, linked_pairs
from dynacd_stream.core.labels import label_time
from dynacd_stream.core.weights import Volumes, volumes, weigh_rows
from dynacd_stream.engine import feed
from dynacd_stream.engine.engine import Engine
from dynacd_stream.engine.pairs import Step
from dynacd_stream.engine.state import State
from dynacd_stream.evaluation.planting import LinkKind, Planting, plant
from dynacd_stream.settings import Tuning


class Detections(NamedTuple):
    """What one threshold gives, over the snapshots from the first planting on.

    Attributes:
        recall_once, recall_lasting: The share of each planted kind that alerted; None without any.
        alerts_per_snapshot: Alerts on pairs that were not planted.
        noise: The pairs with such an alert, as a share of those that were linked.
    """

    threshold: float
    recall_once: float | None
    recall_lasting: float | None
    alerts_per_snapshot: float
    noise: float


def arrival_ids(snapshots: Sequence[Ints], n_nodes: int) -> Ints:
    """The id that the monitor would give each node, on which its cold starts depend."""
    arrival = np.zeros(n_nodes, np.int64)
    for t in reversed(range(len(snapshots))):
        arrival[np.concatenate(edge_ends(snapshots[t]))] = t
    return np.argsort(np.argsort(arrival, kind="stable"))


def numbered_by_arrival(
    snapshots: Sequence[Ints], weights: Sequence[Volumes | float], n_nodes: int, directed: bool
) -> list[Volumes]:
    ids, weighed = arrival_ids(snapshots, n_nodes), map(volumes, snapshots, weights)
    return [weigh_rows(ids, *edge_ends(edges), own, directed) for edges, own in weighed]


def held_snapshots(
    labels: Sequence[str], snapshots: Sequence[Ints], *, from_log: bool = False
) -> dict[int, str]:
    """The positions that the monitor would still hold after these dumps, and why."""
    dumps: list[feed.DumpFacts] = []
    notes = {}
    for label, edges in zip(labels, snapshots, strict=True):
        dumps.append(feed.DumpFacts(len(edges), label_time(label), edges.view, from_log))
        for at, ruling in feed.review(dumps).items():
            dumps[at] = dumps[at]._replace(is_held=ruling.is_held, doubt=ruling.doubt)
            notes[at] = ruling.note
    return {at: notes[at] for at, dump in enumerate(dumps) if dump.is_held}


def plant_after_warmup(snapshots: Sequence[Ints], directed: bool, tuning: Tuning) -> Planting:
    if len(snapshots) <= tuning.warmup:
        raise InputError(
            f"the warm-up takes {tuning.warmup} snapshots and there are only {len(snapshots)} "
            "to replay: give more dumps, or lower --warmup"
        )
    planting = plant(snapshots, directed, tuning.seed, earliest=tuning.warmup)
    if not planting.links:
        raise InputError("nothing can be planted: the later dumps have no unlinked, known nodes")
    return planting


def evaluate(
    planting: Planting,
    directed: bool,
    tuning: Tuning,
    thresholds: Sequence[float],
    on_snapshot: Callable[[], None] = lambda: None,
) -> list[Detections]:
    """Each threshold gets its own replay, since it also decides what is routine and re-armed."""
    outcomes = []
    for threshold in thresholds:
        tuning, raised = tuning.model_copy(update={"threshold": threshold}), []
        for step in replay(planting.snapshots, Engine(tuning), directed):
            raised.append(step.pairs[step.raised])
            on_snapshot()
        outcomes.append(judge(planting, raised, threshold))
        # Cross-validation would choose the same K again.
        chosen = step.state.scorer.parameters.n_communities
        tuning = tuning.model_copy(update={"n_communities": chosen})
    return outcomes


def replay(snapshots: Sequence[Ints], engine: Engine, directed: bool) -> Iterator[Step]:
    state = State.empty(directed)
    for edges in snapshots:
        step = engine.advance(engine.checked(state), edges)
        state = step.state
        yield step


def judge(planting: Planting, raised: Sequence[Ints], threshold: float) -> Detections:
    """`raised` holds the pairs that alerted at each snapshot."""
    judged = planting.snapshots[planting.start :]
    alerts = np.sort(np.concatenate(raised[planting.start :]))
    planted = np.sort([link.pair for link in planting.links])
    others, active = alerts[~among(alerts, planted)], linked_pairs(np.concatenate(judged))

    def recall(kind: LinkKind) -> float | None:
        pairs = np.array([link.pair for link in planting.links if link.kind == kind])
        return float(among(pairs, alerts).mean()) if len(pairs) else None

    noise = len(distinct(others)) / len(active)
    return Detections(
        threshold, recall("once"), recall("lasting"), len(others) / len(judged), noise
    )
