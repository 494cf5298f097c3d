"""What `status` shows of the model. It is stored with each fit, so `status` need not load one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import pdtrc

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.engine.state import State

_FEWEST_PAIRS_TO_NAME_A_NODE = 3
_NODES_NAMED = 5
_CHANCE_OF_NAMING_BY_ACCIDENT = 0.05


def summarise(state: State, names: Sequence[str], kept: State) -> dict[str, Any]:
    """`state` may include an open period. `kept` is the state without it, which is stored."""
    fitted, history, progress = state.scorer.parameters, state.window.history, state.progress
    flagged = state.window.from_ids(kept.latched)
    return {
        "window": history.n_snapshots,
        "nodes": history.n_nodes,
        "pairs": history.n_pairs,
        "communities": fitted.n_communities,
        "structure": state.memory and state.memory.structure,
        "wanted_communities": progress.wanted_k,
        "warmed_up": kept.progress.warmed_up,
        "fit": progress.start,
        "iterations": progress.iterations,
        "log_likelihood": progress.log_likelihood,
        **{name: getattr(fitted, name) for name in ("beta", "mu", "pi", "phi", "ell")},
        "q_share": progress.q_share,
        "routine": progress.routine,
        "suspect_nodes": _suspects(flagged[flagged >= 0], names),
    }


def _suspects(flagged: Ints, names: Sequence[str]) -> list[dict[str, Any]]:
    """Nodes with more flagged pairs than chance explains (Poisson, Bonferroni-corrected)."""
    counts = np.bincount(np.concatenate(pair_ends(flagged)))
    many = np.flatnonzero(counts >= _FEWEST_PAIRS_TO_NAME_A_NODE)
    most = many[np.argsort(-counts[many], kind="stable")[:_NODES_NAMED]]
    by_chance = len(names) * pdtrc(counts[most] - 1, 2 * len(flagged) / max(len(names), 1))
    return [
        {"node": names[node], "anomalous_pairs": counts.item(node)}
        for node in most[by_chance < _CHANCE_OF_NAMING_BY_ACCIDENT].tolist()
    ]
