"""Renumber a big network so that each community's rows lie together in memory.

Once the memberships far outgrow the processor's cache, a sweep mostly waits for memory. Most pairs
lie within a community, so taking one community at a time keeps returning to the same few rows.
"""

from collections.abc import Callable

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, aligned_zeros, stretches
from dynacd_stream.core.keys import (
    pack_pair,
)
from dynacd_stream.model.history import History
from dynacd_stream.model.parameters import Parameters

# Below this, the few iterations of a warm fit do not repay the copying.
_BYTES_WORTH_ARRANGING = 32 * 2**20


def arranged(
    history: History, parameters: Parameters
) -> tuple[History, Parameters, Callable[[Parameters], Parameters]]:
    """Both in the new order, and the way back. The pairs are unsorted, which only sweeps allow."""
    if parameters.u.nbytes < _BYTES_WORTH_ARRANGING:
        return history, parameters, lambda fitted: fitted
    order = np.argsort(parameters.u.argmax(axis=1), kind="stable")
    new_numbers = np.argsort(order)
    nodes = np.arange(history.n_nodes + 1)
    firsts = np.searchsorted(history.pairs, pack_pair(nodes, nodes))
    grouped = history.take(stretches(firsts[order], firsts[order + 1]))
    return (
        grouped.renumber(new_numbers, history.n_nodes),
        _in_order(parameters, order),
        lambda fitted: _in_order(fitted, new_numbers),
    )


def _in_order(parameters: Parameters, nodes: Ints) -> Parameters:
    def rows(members: Floats) -> Floats:
        return np.take(members, nodes, axis=0, out=aligned_zeros(*members.shape))

    u = rows(parameters.u)
    return parameters._replace(u=u, v=u if parameters.v is parameters.u else rows(parameters.v))
