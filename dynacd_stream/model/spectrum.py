"""The leading singular vectors of the summed graph, which show its communities at any size."""

from functools import cache, partial
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from threadpoolctl import ThreadpoolController

from dynacd_stream.core.arrays import Columns, Floats, Ints, aligned_like
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.core.threads import in_stretches
from dynacd_stream.model.history import History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import kernel
from dynacd_stream.model.native.simd import add_product, prefetch
from dynacd_stream.model.parts import Sums
from dynacd_stream.model.shards import Shards

_FORWARD, _BACKWARD = range(2)
_POWER_ITERATIONS = 8
_SPARE_VECTORS = 8
_LOOK_AHEAD = 8
# From here on the products wait for memory, and single precision halves the wait.
_NODES_BEYOND_THE_CACHE = 100_000


class Spectrum(NamedTuple):
    """The evened graph is about `left @ diag(strengths) @ right.T`, strongest column first.

    `sent` and `received` are the degrees that were evened out.
    """

    left: Floats
    strengths: Floats
    right: Floats
    sent: Floats
    received: Floats

    def leading(self, count: int) -> "Spectrum":
        left, right = self.left[:, :count], self.right[:, :count]
        return self._replace(left=left, strengths=self.strengths[:count], right=right)

    @property
    def scales(self) -> tuple[Floats, Floats]:
        """What each row of `left` and of `right` is multiplied by, for the graph as it is."""
        return _scale(self.sent), _scale(self.received)


class SummedGraph:
    """Each edge's appearances, with both ends' degrees evened out."""

    def __init__(self, history: Shards) -> None:
        self._degrees = sent, received = tuple(history.reduce(_appearances, add))
        self._matrices = history.by_own_nodes(_matrices, _scale(sent), _scale(received))

    def spectrum(self, count: int, random: np.random.Generator) -> Spectrum:
        """By subspace iteration, which unlike ARPACK copes with any tiny graph."""
        size = len(self._degrees[0])
        shape = size, count + _SPARE_VECTORS
        if size >= _NODES_BEYOND_THE_CACHE:
            return self._iterated(random.standard_normal(shape, np.float32), count)
        # On such small matrices, waking the threads of BLAS takes far longer than the work.
        with _thread_pools().limit(limits=1, user_api="blas"):
            return self._iterated(random.standard_normal(shape), count)

    def _iterated(self, basis: Columns, count: int) -> Spectrum:
        for _ in range(_POWER_ITERATIONS):
            basis = self._times(_FORWARD, self._times(_BACKWARD, basis))
            basis = np.matmul(basis, _whitening(basis), out=aligned_like(basis, len(basis)))
        image = self._times(_BACKWARD, basis)
        whitening = _whitening(image)[:, :count]
        lengths = np.linalg.norm(whitening, axis=0)
        strengths = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        left, right = basis @ (whitening * strengths), image @ whitening
        return Spectrum(
            np.asarray(left, float), strengths, np.asarray(right, float), *self._degrees
        )

    def _times(self, way: int, columns: Columns) -> Columns:
        return self._matrices.add_up(partial(_product, way), columns)[0][0]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _appearances(history: History) -> Floats:
    """Those that each node sent, and those that it received."""
    found = np.zeros((2, history.n_nodes))
    _count_appearances(history, found)
    return found if history.directed else found + found[::-1]


def _matrices(history: History, sending: Floats, receiving: Floats) -> list[sparse.csr_array]:
    low, high = (end.astype(np.int32) for end in pair_ends(history.pairs[history.owners()]))
    ends = np.where(history.backward, high, low), np.where(history.backward, low, high)
    graph = sparse.csr_array((np.ones(len(low)), ends), shape=(history.n_nodes,) * 2)
    graph = graph if history.directed else sparse.csr_array(graph + graph.T)
    graph.data /= np.repeat(sending, np.diff(graph.indptr))
    graph.data /= receiving[graph.indices]
    return [graph, sparse.csr_array(graph.T) if history.directed else graph]


def _scale(degrees: Floats) -> Floats:
    """Adding the mean degree stops small detached pieces from taking all the leading vectors."""
    return np.asarray(np.sqrt(degrees + max(degrees.sum() / max(len(degrees), 1), 1.0)))


def _whitening(columns: Columns) -> Columns:
    """What makes columns orthonormal, strongest direction first, and zero beyond their rank.

    Working on the small Gram matrix is many times faster than a QR of the tall one.
    """
    strengths, directions = np.linalg.eigh(columns.T @ columns)
    real = strengths > max(100 * np.finfo(columns.dtype).eps, 1e-12) * strengths[-1].clip(0)
    return np.asarray(directions * real / np.sqrt(np.where(real, strengths, 1.0)))[:, ::-1]


def _product(way: int, matrices: list[sparse.csr_array], _kept: None, columns: Columns) -> Sums:
    """SciPy's own runs on one thread, and waits for each row of `columns` in turn."""
    matrix = matrices[way]
    out, offsets = aligned_like(columns, len(columns)), matrix.indptr.astype(np.int64)
    indices = matrix.indices.astype(np.int32, copy=False)
    in_stretches(
        lambda first, end: _multiply(offsets, indices, matrix.data, columns, first, end, out),
        len(out),
        work=matrix.nnz,
    )
    return Sums((out,))


@kernel
def _count_appearances(history: History, out: Floats) -> None:
    for p in range(len(history.pairs)):
        low, high = keys.pair_ends(history.pairs[p])
        for spell in range(history.offsets[p], history.offsets[p + 1]):
            backward = history.backward[spell] + 0
            out[backward, low] += 1
            out[1 - backward, high] += 1


@kernel
def _multiply(
    offsets: Ints,
    indices: NDArray[np.int32],
    values: Floats,
    columns: Columns,
    first: int,
    end: int,
    out: Columns,
) -> None:
    for i in range(first, end):
        for entry in range(offsets[i], offsets[i + 1]):
            prefetch(columns, indices[min(entry + _LOOK_AHEAD, len(indices) - 1)])
            add_product((out[i],), values[entry], (columns[indices[entry]],))
