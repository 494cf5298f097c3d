"""Communities as people read them: who belongs where, and who leads."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.threads import in_slices
from dynacd_stream.model.parameters import TINY, Parameters
from dynacd_stream.model.rates import column_sums, overlap


@dataclass(frozen=True)
class Communities:
    """u and v have no scale of their own, so all of this is in expected appearances.

    Communities are numbered from 0, as the columns of u and v are.
    """

    parameters: Parameters
    directed: bool
    _leaders: dict[tuple[int, int], Ints] = field(default_factory=dict, compare=False, repr=False)

    @property
    def home(self) -> Ints:
        """Each node's main community."""
        return self._strongest[0]

    @cached_property
    def members(self) -> list[Ints]:
        """For each community, the nodes at home in it, leading ones first."""
        return [self.leaders(k, len(self.home)) for k in range(self.parameters.n_communities)]

    def leaders(self, community: int, count: int) -> Ints:
        """Its first members, without putting all the others in order."""
        if (community, count) not in self._leaders:
            nodes = np.flatnonzero(self.home == community)
            weights = self._strongest[1][nodes]
            if count < len(nodes):
                leading = weights >= np.partition(weights, -count)[-count]
                nodes, weights = nodes[leading], weights[leading]
            self._leaders[community, count] = nodes[np.argsort(-weights, kind="stable")[:count]]
        return self._leaders[community, count]

    @cached_property
    def activity(self) -> Floats:
        """(T + 1, K): the appearances expected from each community in each snapshot."""
        u, v, b = self.parameters[:3]
        expected = b * overlap(u, v, full=b.ndim == 3) * (1 if self.directed else 0.5)
        return expected if b.ndim == 2 else np.asarray(expected.sum(axis=2))

    def shares(self, node: int) -> Floats:
        """How one node's links divide among the communities; sums to 1."""
        weights = self._weights(node)
        return np.asarray(weights / max(weights.sum(), TINY))

    def _weights(self, nodes: int | slice) -> Floats:
        """The appearances that they are expected to send or receive through each community."""
        sending, receiving = self._scales
        return np.asarray(self.parameters.u[nodes] * sending + self.parameters.v[nodes] * receiving)

    @cached_property
    def _scales(self) -> tuple[Floats, Floats]:
        u, v, summed = *self.parameters[:2], self.parameters.b.sum(axis=0)
        table = summed if summed.ndim == 2 else np.diag(summed)
        return table @ column_sums(v), column_sums(u) @ table

    @cached_property
    def _strongest(self) -> tuple[Ints, Floats]:
        """Each node's main community, and its weight there."""
        size, width = self.parameters.u.shape
        home, most = np.empty(size, np.int64), np.empty(size)

        def find(nodes: slice) -> None:
            weights = self._weights(nodes)
            home[nodes] = weights.argmax(axis=1)
            most[nodes] = weights[np.arange(len(weights)), home[nodes]]

        in_slices(find, size, width)
        return home, most
