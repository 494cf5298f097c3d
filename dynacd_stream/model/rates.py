"""The arithmetic of one edge, shared by the kernels.

An affinity table holds one row for each snapshot: K values when diagonal, K×K when full. numba
settles `ndim` at compile time, so each shape gets its own code and the tests on it cost nothing.
"""

from functools import reduce
from operator import add

import numpy as np

from dynacd_stream.core.arrays import Floats
from dynacd_stream.core.threads import in_stretches
from dynacd_stream.model.native.compiler import inlined, kernel
from dynacd_stream.model.native.simd import Lanes, add_product, row_sum, sum_product


@inlined
def rate(u: Floats, i: int, b: Floats, t: int, v: Floats, j: int) -> float:
    """u_iᵀ b(t) v_j."""
    if b.ndim == 2:
        total: float = sum_product((u[i], b[t], v[j]))
    else:
        total = 0.0
        for k in range(u.shape[1]):
            total += u[i, k] * sum_product((b[t, k], v[j]))
    return total


@inlined
def exposure(u: Floats, v: Floats, summed_b: Floats, i: int, j: int, directed: bool) -> float:
    """The appearances that a regular pair expects over the whole history."""
    if summed_b.ndim == 2:
        total = _both_ways((summed_b[0], u[i], v[j], u[j], v[i]))
    else:
        total = rate(u, i, summed_b, 0, v, j) + rate(u, j, summed_b, 0, v, i)
    return total if directed else total / 2


@row_sum
def _both_ways(b: Lanes, u_i: Lanes, v_j: Lanes, u_j: Lanes, v_i: Lanes) -> Lanes:
    return b * (u_i * v_j + u_j * v_i)


def summed(b: Floats) -> Floats:
    """B = Σ_t b(t), as a table with one row."""
    return np.asarray(b.sum(axis=0, keepdims=True))


def column_sums(table: Floats, weights: Floats | None = None) -> Floats:
    """Σ_i table_ik·weights_ik. NumPy is slow down the columns of so narrow a table."""

    def add_up(first: int, end: int) -> Floats:
        out = np.zeros(table.shape[1])
        _add_rows(table[first:end], table[:0] if weights is None else weights[first:end], out)
        return out

    return reduce(add, in_stretches(add_up, len(table), len(table) // 4))


@kernel
def _add_rows(table: Floats, weights: Floats, out: Floats) -> None:
    for i in range(len(table)):
        if len(weights):
            add_product((out,), 1.0, (table[i], weights[i]))
        else:
            add_product((out,), 1.0, (table[i],))


def overlap(u: Floats, v: Floats, *, full: bool) -> Floats:
    """Σ_{i≠j} u_ik·v_jq, in the shape of one snapshot's affinity."""
    sent, received = column_sums(u), column_sums(v)
    if full:
        return np.asarray(np.maximum(np.outer(sent, received) - u.T @ v, 0))
    return np.asarray(np.maximum(sent * received - column_sums(u, v), 0))


def total_rate(u: Floats, v: Floats, affinity: Floats) -> float:
    """The rates of all N(N-1) ordered pairs added up, under one snapshot's affinity."""
    return float((affinity * overlap(u, v, full=affinity.ndim == 2)).sum())
