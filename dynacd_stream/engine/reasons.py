"""Why a pair scores as it does, in plain words."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dynacd_stream.engine.fitted import FittedNetwork
from dynacd_stream.model.arrays import Mask, locate
from dynacd_stream.model.prediction import edge_rates
from dynacd_stream.model.scores import Scores
from dynacd_stream.text import counted

Case = Literal["never_linked", "fits", "across_communities", "too_often", "quiet_nodes"]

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
        """The paper's two kinds of anomaly, and a third that only misfit sees."""
        if not self.present.any():
            return "never_linked"
        if max(self.scores["q"], self.scores["misfit"]) < _WORTH_A_REMARK:
            return "fits"
        if self.lift < 1:
            return "across_communities"
        return "too_often" if self.scores["linked"] > 1 else "quiet_nodes"


def find(network: FittedNetwork, pair: int, scores: Scores, row: int) -> Finding:
    """Gather the facts about a pair, whose scores are in the given row."""
    scorer, source, target = network.scorer, pair >> 32, pair & 0xFFFFFFFF
    history, neighbours = scorer.history, scorer.evidence.neighbours
    position = int(locate(history.pairs, np.array([pair]))[0])
    present = history.timeline(position)
    if position >= 0 and history.backward[history.offsets[position]]:
        source, target, present = target, source, present[::-1]
    values = {name: float(column[row]) for name, column in scores._asdict().items()}
    (sends, receives), ways = network.busyness, [(source, target), (target, source)]
    used = [way for way, seen in zip(ways, present, strict=True) if seen.any()] or ways
    busy = math.exp(np.mean([math.log(sends[i] * receives[j]) for i, j in used]))
    expected = sum(edge_rates(scorer.parameters, *way).sum() for way in ways[: history.directions])
    shared = np.intersect1d(neighbours.of(source), neighbours.of(target), assume_unique=True)
    lift = math.exp(-values["community_surprise"]) / busy
    return Finding(source, target, present, values, lift, len(shared), float(expected))


def reason(network: FittedNetwork, finding: Finding) -> str:
    source, target = network.names[finding.source], network.names[finding.target]
    match finding.case:
        case "never_linked":
            return f"{source} and {target} were never linked in the modelled history."
        case "fits":
            verdict = f"{source} and {target} link about as the rest of the network expects."
        case "across_communities":
            verdict = (
                f"{source} and {target} are linked across communities{_homes(network, finding)}."
            )
        case "too_often":
            verdict = (
                f"{source} and {target} are linked more often than their communities expect: "
                f"{counted(finding.appearances, 'appearance')} against "
                f"{finding.expected_appearances:.2g} expected."
            )
        case "quiet_nodes":
            verdict = (
                f"{source} and {target} suit each other's communities, but seldom link at all."
            )
    return " ".join([verdict, _structure(finding), _course(network, finding)])


def _homes(network: FittedNetwork, finding: Finding) -> str:
    communities, ends = network.communities, (finding.source, finding.target)
    if communities.home[finding.source] == communities.home[finding.target]:
        return ": little but this link ties them together"
    places = []
    for node in ends:
        home = communities.home[node]
        peers = [str(network.names[n]) for n in communities.members[home][:3] if n != node][:2]
        company = f"with {' and '.join(peers)}" if peers else f"to community {home}"
        places.append(f"{network.names[node]} belongs {company}")
    return ": " + "; ".join(places)


def _structure(finding: Finding) -> str:
    shared, surprise = finding.shared_neighbours, finding.scores["community_surprise"]
    factor = math.exp(abs(surprise))
    times = f"{factor:,.0f}" if factor >= 10 else f"{factor:.1f}"
    likelihood = f"{times} times {'less' if surprise > 0 else 'more'} likely than"
    if factor < 1.5:
        likelihood = "about as likely as"
    return (
        f"They share {counted(shared, 'neighbour') if shared else 'no neighbour'}, and their other "
        f"links make this one {likelihood} a link between any two nodes."
    )


def _course(network: FittedNetwork, finding: Finding) -> str:
    linked = np.flatnonzero(finding.present.any(axis=0))
    first, last = network.labels[linked[0]], network.labels[linked[-1]]
    over = linked[-1] < len(network.labels) - 1
    if len(linked) == 1:
        course = f"Seen only in {first}" if over else f"First seen in {first}"
    else:
        course = f"Linked in {len(linked)} snapshots from {first} to {last}"
    if finding.scores["course_odds"] < _NOTABLE_COURSE_ODDS:
        return f"{course}."
    if len(linked) == 1:
        return f"{course}, where most links last or return."
    one_way = " one way and" if network.scorer.history.directed else ""
    return f"{course},{one_way} without a break, which is rare here."
