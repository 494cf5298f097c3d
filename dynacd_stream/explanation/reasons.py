"""Why a pair scores as it does, in plain words."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dynacd_stream.core.arrays import Mask, locate
from dynacd_stream.core.keys import (
    pair_ends,
)
from dynacd_stream.core.text import counted
from dynacd_stream.detection.scores import Scores
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.model.prediction import edge_rates

Case = Literal[
    "never_linked", "fits", "across_communities", "too_often", "too_seldom", "quiet_nodes"
]

_WORTH_A_REMARK = 0.2
_NOTABLE_COURSE_ODDS = 3.0


@dataclass(frozen=True)
class Finding:
    """What is known of one pair. `source` is the node that linked first.

    Attributes:
        present: Presence by snapshot: a row from source to target, and a row back.
        lift: The pair's left-out rate against that of two equally busy nodes picked at random.
    """

    source: int
    target: int
    present: Mask
    scores: dict[str, float]
    lift: float
    shared_neighbours: int
    expected_appearances: float

    @property
    def appearances(self) -> int:
        return int((np.diff(self.present.astype(int), prepend=0) == 1).sum())

    @property
    def case(self) -> Case:
        """The paper's two kinds of anomaly, one that never alerts, and one only misfit sees."""
        if not self.present.any():
            return "never_linked"
        if max(self.scores["q"], self.scores["misfit"]) < _WORTH_A_REMARK:
            return "fits"
        if self.scores["surplus"] < 0 and self.scores["misfit"] < _WORTH_A_REMARK:
            return "too_seldom"
        if self.lift < 1:
            return "across_communities"
        return "too_often" if self.scores["linked"] > 1 else "quiet_nodes"


def find(network: FittedNetwork, pair: int, scores: Scores, row: int) -> Finding:
    """Gather the facts about a pair, whose scores are in the given row."""
    scorer, (source, target) = network.scorer, pair_ends(pair)
    history, neighbours = scorer.history, scorer.evidence.neighbours
    position = int(locate(history.pairs, np.array([pair]))[0])
    present = history.timeline(position)
    if position >= 0 and history.backward[history.offsets[position]]:
        source, target, present = target, source, present[::-1]
    values = {name: float(column[row]) for name, column in scores._asdict().items()}
    (sends, receives), ways = network.busyness, [(source, target), (target, source)]
    used = [way for way, seen in zip(ways, present, strict=True) if seen.any()] or ways
    busy = math.exp(np.mean([math.log(sends[i] * receives[j]) for i, j in used]))
    shared = np.intersect1d(neighbours.of(source), neighbours.of(target), assume_unique=True)
    lift = math.exp(-values["community_surprise"]) / busy
    expected = sum(edge_rates(scorer.parameters, *way).sum() for way in ways[: history.directions])
    return Finding(source, target, present, values, lift, len(shared), float(expected))


def reason(network: FittedNetwork, finding: Finding) -> str:
    """A verdict, the evidence for it, and the link's course."""
    both = f"{_name(network, finding.source)} and {_name(network, finding.target)}"
    if finding.case == "never_linked":
        return f"{both} were never linked in the modelled history."
    verdict = {
        "fits": "link about as the rest of the network expects",
        "across_communities": _across(network, finding),
        "too_often": "are linked more often than their communities expect",
        "too_seldom": "start a link less often than their communities expect",
        "quiet_nodes": "suit each other's communities, but seldom link with anyone",
    }[finding.case]
    by_q = finding.scores["misfit"] < _WORTH_A_REMARK <= finding.scores["q"]
    evidence = _behaviour(network, finding) if by_q else _structure(finding)
    return f"{both} {verdict}. {evidence} {_course(network, finding)}"


def _across(network: FittedNetwork, finding: Finding) -> str:
    communities, ends = network.communities, (finding.source, finding.target)
    if communities.home[finding.source] == communities.home[finding.target]:
        return "are linked outside their usual circles, though they share a main community"
    places = []
    for node in ends:
        home = communities.home[node]
        peers = [_name(network, n) for n in communities.members[home][:3] if n != node][:2]
        company = f"with {' and '.join(peers)}" if peers else f"to community {home}"
        places.append(f"{_name(network, node)} belongs {company}")
    return "are linked across communities: " + "; ".join(places)


def _behaviour(network: FittedNetwork, finding: Finding) -> str:
    before, after = finding.present[:, :-1], finding.present[:, 1:]
    appeared = (
        f"Their link appeared {counted(finding.appearances, 'time')} against "
        f"{_rounded(finding.expected_appearances)} expected"
    )
    if not before.any():
        return f"{appeared}."
    return (
        f"{appeared}, and stayed at {(before & after).sum()} of {counted(before.sum(), 'step')}, "
        f"where a regular one stays at {1 - network.scorer.parameters.beta:.0%}."
    )


def _structure(finding: Finding) -> str:
    shared, surprise = finding.shared_neighbours, finding.scores["community_surprise"]
    factor = math.exp(abs(surprise))
    likelihood = f"{_rounded(factor)} times {'less' if surprise > 0 else 'more'} likely than"
    if factor < 1.5:
        likelihood = "about as likely as"
    return (
        f"They share {counted(shared, 'neighbour') if shared else 'no neighbour'}, and their other "
        f"links make this one {likelihood} a link between any two nodes."
    )


def _course(network: FittedNetwork, finding: Finding) -> str:
    linked = np.flatnonzero(finding.present.any(axis=0))
    first, last = (network.labels[linked[end]] for end in (0, -1))
    is_rare = finding.scores["course_odds"] >= _NOTABLE_COURSE_ODDS
    if len(linked) > 1:
        one_way = " one way and" if network.scorer.history.directed else ""
        remark = f",{one_way} without a break, which is rare here" if is_rare else ""
        return f"Linked in {len(linked)} snapshots from {first} to {last}{remark}."
    if first.isdecimal():
        first = f"snapshot {first}"
    if linked[0] == len(network.labels) - 1:
        return f"First seen in {first}."
    return f"Seen only in {first}{'; most links here last or return' if is_rare else ''}."


def _name(network: FittedNetwork, node: int) -> str:
    """A bare number would read as a quantity."""
    name = str(network.names[node])
    return f"node {name}" if name.isdecimal() else name


def _rounded(number: float) -> str:
    if number < 0.001:
        return "under 0.001"
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
