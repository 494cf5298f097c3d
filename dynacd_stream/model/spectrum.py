"""The leading singular vectors of the summed graph, which show its communities at any size."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dynacd_stream.core.arrays import Floats, Ints, aligned_zeros
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.model.history import History
from dynacd_stream.model.native.compiler import even_bounds, kernel, run_shards, shard_count
from dynacd_stream.model.native.simd import add_product, prefetch
from dynacd_stream.model.parameters import TINY

_POWER_ITERATIONS = 8
_SPARE_VECTORS = 8
_LOOK_AHEAD = 8


class Spectrum(NamedTuple):
    """The graph is about `left @ diag(strengths) @ right.T`, strongest column first."""

    left: Floats
    strengths: Floats
    right: Floats


class SummedGraph:
    """Each edge's appearances, with both ends' degrees evened out."""

    def __init__(self, history: History) -> None:
        low, high = (end.astype(np.int32) for end in pair_ends(history.pairs[history.owners()]))
        ends = np.where(history.backward, high, low), np.where(history.backward, low, high)
        graph = sparse.csr_array((np.ones(len(low)), ends), shape=(history.n_nodes,) * 2)
        graph = graph if history.directed else sparse.csr_array(graph + graph.T)
        self.sent: Floats = graph.sum(axis=1)
        self.received: Floats = graph.sum(axis=0)
        # Adding the mean degree stops small detached pieces from taking all the leading vectors.
        slack = max(self.sent.sum() / max(history.n_nodes, 1), 1.0)
        self._scales = np.sqrt(self.sent + slack), np.sqrt(self.received + slack)
        graph.data /= np.repeat(self._scales[0], np.diff(graph.indptr))
        graph.data /= self._scales[1][graph.indices]
        self._forward = graph
        self._backward = sparse.csr_array(graph.T) if history.directed else graph

    def spectrum(self, count: int, random: np.random.Generator) -> Spectrum:
        """By subspace iteration, which unlike ARPACK copes with any tiny graph."""
        basis = random.standard_normal((len(self.sent), count + _SPARE_VECTORS))
        for _ in range(_POWER_ITERATIONS):
            basis = _product(self._forward, _product(self._backward, basis))
            basis = basis @ _whitening(basis)
        image = _product(self._backward, basis)
        whitening = _whitening(image)[:, :count]
        lengths = np.linalg.norm(whitening, axis=0)
        left, right = basis @ (whitening / np.maximum(lengths, TINY)), image @ whitening
        strengths = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        return Spectrum(left, strengths, right)

    def with_degrees(self, spectrum: Spectrum) -> Spectrum:
        """The same vectors, for the graph as it is."""
        left, strengths, right = spectrum
        return Spectrum(
            left * self._scales[0][:, None], strengths, right * self._scales[1][:, None]
        )


def _whitening(columns: Floats) -> Floats:
    """What makes columns orthonormal, strongest direction first, and zero beyond their rank.

    Working on the small Gram matrix is many times faster than a QR of the tall one.
    """
    strengths, directions = np.linalg.eigh(columns.T @ columns)
    real = strengths > 1e-12 * max(strengths[-1], TINY)
    return np.asarray(directions * real / np.sqrt(np.where(real, strengths, 1.0)))[:, ::-1]


def _product(matrix: sparse.csr_array, columns: Floats) -> Floats:
    """SciPy's own runs on one thread, and waits for each row of `columns` in turn."""
    out, offsets = aligned_zeros(*columns.shape), matrix.indptr.astype(np.int64)
    indices, shards = matrix.indices.astype(np.int32, copy=False), shard_count(matrix.nnz)
    run_shards(
        lambda _, first, end: _multiply(offsets, indices, matrix.data, columns, first, end, out),
        even_bounds(len(out), shards),
    )
    return out


@kernel
def _multiply(
    offsets: Ints,
    indices: NDArray[np.int32],
    values: Floats,
    columns: Floats,
    first: int,
    end: int,
    out: Floats,
) -> None:
    for i in range(first, end):
        for entry in range(offsets[i], offsets[i + 1]):
            prefetch(columns[indices[min(entry + _LOOK_AHEAD, len(indices) - 1)]])
            add_product(out[i], values[entry], (columns[indices[entry]],))
