"""The full account of one pair: its timeline, its nodes' communities, and each term's weight."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from dynacd_stream.core.arrays import Floats, Mask
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import each_edge_key, pair_keys
from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.detection.misfit import MISFIT_PRIOR_ODDS, misfit_evidence
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.notebook import RECENT, card
from dynacd_stream.explanation.reasons import Case, PairFacts, find, reason
from dynacd_stream.model.parameters import TINY, safe_log
from dynacd_stream.model.prediction import edge_rates, presence_chance

_SMALLEST_SHARE_LISTED = 0.05


@dataclass(frozen=True)
class Direction:
    """One edge by snapshot. `expected` is its chance if regular, given the snapshot before.

    `weights` is empty for a feed without volumes. It holds None where the edge is absent, and in
    all but the newest snapshots.
    """

    source: Hashable
    target: Hashable
    observed: list[bool]
    expected: list[float]
    weights: list[float | None] = field(default_factory=list)


@dataclass(frozen=True)
class Membership:
    """`shares` maps the node's communities, largest first, to their share of its links."""

    node: Hashable
    shares: dict[int, float]


@dataclass(frozen=True)
class Explanation:
    """Why a pair has its scores. Each set of terms adds up to that score's log-odds."""

    source: Hashable
    target: Hashable
    q: float
    misfit: float
    case: Case
    reason: str
    snapshots: list[str]
    directions: list[Direction]
    observed_appearances: int
    expected_appearances: float
    shared_neighbours: int
    communities: list[Membership]
    q_terms: dict[str, float]
    misfit_terms: dict[str, float]

    def _repr_html_(self) -> str:
        title = f"{self.source} and {self.target}: Q {self.q:.2f}, misfit {self.misfit:.2f}"
        rows = [
            [f"{way.source} → {way.target}", *("●" * seen for seen in way.observed[RECENT])]
            for way in self.directions
        ]
        return card(title, self.reason, ["", *self.snapshots[RECENT]], rows)


def explain(
    network: FittedNetwork, first: Hashable, second: Hashable, table: LabelTable = NO_TABLE
) -> Explanation:
    """Score a pair afresh, whether or not it was ever linked."""
    if first == second:
        raise InputError("a pair needs two different nodes")
    scorer = network.scorer
    pair = pair_keys(np.array([network.number(first)]), np.array([network.number(second)]))
    [facts] = find(network, pair, scorer.score(pair))
    ends = (facts.source, facts.target)
    ways = [ends, ends[::-1]][: scorer.history.directions]
    present = facts.present[: len(ways)]
    before = np.pad(present, ((0, 0), (1, 0)))[:, :-1]
    rates = np.array([edge_rates(scorer.parameters, *way) for way in ways])
    expected = presence_chance(rates, scorer.parameters.beta, before)
    names, weights = network.names, _weights(network, ways)
    return Explanation(
        source=names[facts.source],
        target=names[facts.target],
        q=facts.scores["q"],
        misfit=facts.scores["misfit"],
        case=facts.case,
        reason=reason(network, facts, table),
        snapshots=list(network.labels),
        directions=[
            Direction(names[i], names[j], present[n].tolist(), expected[n].tolist(), weights[n])
            for n, (i, j) in enumerate(ways)
        ],
        observed_appearances=facts.appearances,
        expected_appearances=facts.expected_appearances,
        shared_neighbours=facts.shared_neighbours,
        communities=[membership(network, node) for node in ends],
        q_terms=_q_terms(network, rates, present, before),
        misfit_terms=_misfit_terms(facts),
    )


def membership(network: FittedNetwork, node: int) -> Membership:
    shares = network.communities.shares(node)
    listed = [k for k in np.argsort(-shares).tolist() if shares[k] >= _SMALLEST_SHARE_LISTED]
    return Membership(network.names[node], {k: float(shares[k]) for k in listed})


def _weights(network: FittedNetwork, ways: list[tuple[int, int]]) -> list[list[float | None]]:
    source, target = np.array(ways).T
    edges = each_edge_key(source, target, network.scorer.history.directed).tolist()
    recent = network.weights_of(pair_keys(source[:1], target[:1]))
    found = [
        dict(zip(*(part.tolist() for part in each), strict=True)) if each else {} for each in recent
    ]
    older: list[float | None] = [None] * (len(network.labels) - len(found)) if found else []
    return [[*older, *(each.get(edge) for each in found)] for edge in edges]


def _q_terms(
    network: FittedNetwork, rates: Floats, present: Mask, before: Mask
) -> dict[str, float]:
    fitted, terms = network.scorer.parameters, network.scorer.evidence.terms
    anomalous = np.full(rates.shape, max(fitted.g, TINY))
    anomalous[:, 0] = max(fitted.pi, TINY)
    ratios = np.log(anomalous) - np.log(np.maximum(rates, TINY))
    return {
        "prior": safe_log(fitted.mu) - terms.regular,
        "appearances": float(ratios[present & ~before].sum()),
        "vanishings": int((before & ~present).sum()) * (terms.log_phi - terms.log_beta),
        "stays": int((before & present).sum()) * (terms.log_not_phi - terms.log_not_beta),
        "exposure": float(rates.sum() - anomalous.sum()),
    }


def _misfit_terms(facts: PairFacts) -> dict[str, float]:
    scores = facts.scores
    if not scores["linked"]:
        return {}
    surprise = scores["community_surprise"] + scores["neighbour_surprise"]
    # Plain Python here, which spares compiling three lines.
    uncompiled = misfit_evidence.py_func  # type: ignore[attr-defined]
    evidence = uncompiled(surprise, scores["course_odds"], scores["linked"])
    return {
        "prior": math.log(MISFIT_PRIOR_ODDS),
        "communities": scores["community_surprise"],
        "neighbours": scores["neighbour_surprise"],
        "course": safe_log(evidence) - surprise,
    }
