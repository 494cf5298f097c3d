"""The paper's generative model, sampled edge by edge so that nothing is N×N."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, among, distinct
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import (
    edge_keys,
    pack_edge,
    pair_keys,
    pair_of,
)

_CALIBRATION_DRAWS = 200_000


@dataclass(frozen=True)
class Recipe:
    """A network with equal, unmixed communities. The defaults are the paper's.

    Attributes:
        mean_degree: Edges that a node sends in snapshot 0; undirected, its neighbours.
        n_steps: T, the number of snapshots after the first.
        anomaly_density: ρ_a, the anomalous share of the edges in snapshot 0.
        mixing: The share of regular edges whose target ignores the communities.
        degree_tail: The Pareto index of the nodes' activity; None makes all nodes alike.
    """

    n_nodes: int = 300
    n_communities: int = 8
    mean_degree: float = 8.0
    n_steps: int = 20
    anomaly_density: float = 0.1
    beta: float = 0.2
    pi: float = 0.2
    phi: float = 0.2
    ell: float = 0.2
    mixing: float = 0.0
    degree_tail: float | None = None
    directed: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("anomaly_density", "beta", "phi", "mixing"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} must be between 0 and 1")
        for name in ("n_communities", "mean_degree", "pi"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"{name} must be a number above 0")
        if not (self.n_steps >= 0 and self.ell >= 0 and self.seed >= 0):
            raise InputError("n_steps, ell and seed cannot be negative")
        if self.degree_tail is not None and not self.degree_tail > 1:
            raise InputError("degree_tail must be above 1")
        if self.n_nodes < 2 * self.n_communities:
            raise InputError("each community needs at least two nodes")


class SyntheticNetwork:
    """One draw from a recipe, with its ground truth.

    Attributes:
        communities: Each node's community.
        anomalous: The sorted keys of the anomalous pairs, whether or not they ever link.
        mu: Their expected share of all pairs.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        random = np.random.default_rng([recipe.seed, 0])
        size, tail = recipe.n_nodes, recipe.degree_tail
        self.communities = np.arange(size) % recipe.n_communities
        self._activity = np.ones(size) if tail is None else 1 + random.pareto(tail, size)
        self._by_community = np.argsort(self.communities, kind="stable")
        self._cumulative = np.cumsum(self._activity[self._by_community])
        self._masses = np.bincount(self.communities, self._activity)

        edges = size * recipe.mean_degree
        self.mu = edges * recipe.anomaly_density / (size * (size - 1) * -math.expm1(-recipe.pi))
        if self.mu >= 1:
            raise InputError(
                "too few nodes for so many anomalous edges: lower the density or degree"
            )
        self.anomalous = self._draw_anomalous_pairs(random)
        self._draws = self._calibrate(edges * (1 - recipe.anomaly_density), random)

    def snapshots(self) -> Iterator[Ints]:
        """Each snapshot's sorted edge keys; the same on every call."""
        recipe, random = self.recipe, np.random.default_rng([self.recipe.seed, 1])
        slots = pack_edge(self.anomalous, False)
        if recipe.directed:
            slots = np.concatenate([slots, pack_edge(self.anomalous, True)])
        regular, present = NO_KEYS, np.zeros(len(slots), bool)
        for t in range(recipe.n_steps + 1):
            draws = self._draws * (recipe.beta if t else 1) / (1 if recipe.directed else 2)
            new = edge_keys(*self._draw_ends(random.poisson(draws), random), recipe.directed)
            new = new[~among(new, regular) & ~among(pair_of(new), self.anomalous)]
            staying = regular[random.random(len(regular)) >= recipe.beta]
            regular = np.sort(np.concatenate([staying, new]))
            appearing = -math.expm1(-(recipe.phi * recipe.ell if t else recipe.pi))
            present = random.random(len(slots)) < np.where(present, 1 - recipe.phi, appearing)
            yield np.sort(np.concatenate([regular, slots[present]]))

    def _draw_anomalous_pairs(self, random: np.random.Generator) -> Ints:
        size = self.recipe.n_nodes
        wanted, keys = random.binomial(size * (size - 1) // 2, self.mu), NO_KEYS
        while len(keys) < wanted:
            first, second = random.integers(size, size=(2, wanted - len(keys)))
            keys = distinct(np.concatenate([keys, pair_keys(first, second)[first != second]]))
        return keys

    def _draw_ends(self, count: int, random: np.random.Generator) -> tuple[Ints, Ints]:
        """Ordered pairs, each in proportion to its rate."""
        total, upper = self._cumulative[-1], np.cumsum(self._masses)
        source = self._node_at(random.random(count) * total)
        home, place = self.communities[source], random.random(count)
        anywhere = random.random(count) < self.recipe.mixing
        inside = upper[home] - place * self._masses[home]
        return source, self._node_at(np.where(anywhere, place * total, inside))

    def _node_at(self, mass: Floats) -> Ints:
        positions = np.searchsorted(self._cumulative, mass)
        return self._by_community[np.minimum(positions, self.recipe.n_nodes - 1)]

    def _calibrate(self, wanted: float, random: np.random.Generator) -> float:
        """The paper's sparsity constant: the draws that leave `wanted` distinct regular edges."""
        source, target = self._draw_ends(_CALIBRATION_DRAWS, random)
        total, home, mixing = self._cumulative[-1], self.communities[source], self.recipe.mixing
        reach = (
            mixing / total + (1 - mixing) * (home == self.communities[target]) / self._masses[home]
        )
        chance = self._activity[source] / total * self._activity[target] * reach

        def surplus(draws: float) -> float:
            found = np.mean((source != target) * -np.expm1(-draws * chance) / chance)
            return float((1 - self.mu) * found - wanted)

        if wanted == 0:
            return 0.0
        if surplus(20 * wanted) < 0:
            raise InputError("the communities are too small for that mean degree")
        return float(brentq(surplus, 0, 20 * wanted))
