"""Communities as people read them: who belongs where, and who leads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.model.parameters import TINY, Parameters
from dynacd_stream.model.rates import overlap


@dataclass(frozen=True)
class Communities:
    """u and v have no scale of their own, so all of this is in expected appearances.

    Communities are numbered from 0, as the columns of u and v are.
    """

    parameters: Parameters
    directed: bool

    @cached_property
    def sent(self) -> Floats:
        """(N, K): the appearances that each node is expected to send through each community."""
        return np.asarray(self.parameters.u * (self._table @ self.parameters.v.sum(axis=0)))

    @cached_property
    def received(self) -> Floats:
        return np.asarray(self.parameters.v * (self.parameters.u.sum(axis=0) @ self._table))

    @cached_property
    def home(self) -> Ints:
        """Each node's main community."""
        return np.asarray((self.sent + self.received).argmax(axis=1))

    @cached_property
    def members(self) -> list[Ints]:
        """For each community, the nodes at home in it, leading ones first."""
        order = np.argsort(-(self.sent + self.received).max(axis=1), kind="stable")
        return [order[self.home[order] == k] for k in range(self.parameters.n_communities)]

    @cached_property
    def activity(self) -> Floats:
        """(T + 1, K): the appearances expected from each community in each snapshot."""
        u, v, b = self.parameters[:3]
        expected = b * overlap(u, v, full=b.ndim == 3) * (1 if self.directed else 0.5)
        return expected if b.ndim == 2 else np.asarray(expected.sum(axis=2))

    def shares(self, node: int) -> Floats:
        """How one node's links divide among the communities; sums to 1."""
        weights = self.sent[node] + self.received[node]
        return np.asarray(weights / max(weights.sum(), TINY))

    @property
    def _table(self) -> Floats:
        summed = self.parameters.b.sum(axis=0)
        return np.asarray(summed if summed.ndim == 2 else np.diag(summed))
