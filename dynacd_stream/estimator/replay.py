"""The alerts that a monitor would have raised, had it been fed a fit's snapshots one by one."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from dynacd_stream.core.keys import edge_ends, linked_nodes
from dynacd_stream.core.weights import Volumes, Weights, weigh_rows
from dynacd_stream.engine.engine import Engine
from dynacd_stream.engine.state import Home, State
from dynacd_stream.estimator.series import RowFacts
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.incidents import Notice, notice
from dynacd_stream.explanation.pair_notices import pair_notices
from dynacd_stream.model.shards import edges_at
from dynacd_stream.settings import Tuning


def replay(
    whole: FittedNetwork,
    weights: Sequence[Weights],
    facts: RowFacts,
    tuning: Tuning,
    home: Home | None,
) -> Iterator[Notice]:
    history, engine = whole.scorer.history, Engine(tuning)
    state, ids = State.empty(history.directed, home), np.full(history.n_nodes, -1)
    names: list[Hashable] = []
    labels: list[str] = []
    for position, label in enumerate(whole.labels):
        if not len(edges := edges_at(history, position)):
            continue
        # Nodes get the ids that the monitor would give them, since a cold fit depends on those.
        nodes = linked_nodes(edges)
        new = sorted(nodes[ids[nodes] < 0].tolist(), key=lambda node: str(whole.names[node]))
        ids[new] = np.arange(len(names), len(names) + len(new))
        names += [whole.names[node] for node in new]
        own = weights[position] if weights else None
        by_edge = own.weights if isinstance(own, Volumes) else None
        weighed = weigh_rows(ids, *edge_ends(edges), by_edge, history.directed)
        own = own if by_edge is None else weighed
        labels = [*labels, label][-tuning.window :]
        details = facts.details[position] if facts.details else None
        details = details and details.renumbered(ids, history.directed)
        step = engine.advance(engine.checked(state), weighed.edges, own, details, labels=labels)
        state = step.state
        in_window = [names[node] for node in state.window.nodes.tolist()]
        then = FittedNetwork.of(state, in_window, labels)
        findings = [each for each in step.findings if each.incident.priority]
        if facts.is_unfinished and label == whole.labels[-1]:
            # What seems to have fallen or vanished may only be still to come.
            findings = [each for each in findings if each.incident.row.rises]
        found = [notice(then, each, label, unit=facts.unit) for each in findings]
        found += pair_notices(then, step, np.flatnonzero(step.raised), tuning, label)
        yield from sorted(found, key=lambda each: (each.priority != "high", -each.score))
