"""Why a pair scores as it does, in plain words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dynacd_stream.core.arrays import Ints, Mask, locate
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.core.text import counted
from dynacd_stream.core.wording import Wording, rounded
from dynacd_stream.detection.scores import Scores
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.model.history import History
from dynacd_stream.model.prediction import edge_rates

Case = Literal[
    "never_linked", "fits", "across_communities", "too_often", "too_seldom", "quiet_nodes"
]

_WORTH_A_REMARK = 0.2
_NOTABLE_COURSE_ODDS = 3.0
_NOTABLE_FACTOR = 1.5


@dataclass(frozen=True)
class PairFacts:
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
    other_partners: tuple[int, int]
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


def find(network: FittedNetwork, pairs: Ints, scores: Scores) -> Iterator[PairFacts]:
    """Gather the facts about some sorted pairs, which have these scores."""
    scorer = network.scorer
    own, shared = scorer.history.lookup(pairs), scorer.graph.shared(*pair_ends(pairs)).tolist()
    for row, position in enumerate(locate(own.pairs, pairs).tolist()):
        values = {name: float(column[row]) for name, column in scores._asdict().items()}
        yield _facts(network, pairs.item(row), own, position, values, shared[row])


def _facts(
    network: FittedNetwork,
    pair: int,
    history: History,
    position: int,
    values: dict[str, float],
    shared: int,
) -> PairFacts:
    scorer, (source, target) = network.scorer, pair_ends(pair)
    present = history.timeline(position)
    if position >= 0 and history.backward[history.offsets[position]]:
        source, target, present = target, source, present[::-1]
    (sends, receives), ways = network.busyness, [(source, target), (target, source)]
    used = [way for way, seen in zip(ways, present, strict=True) if seen.any()] or ways
    busy = math.exp(np.mean([math.log(sends[i] * receives[j]) for i, j in used]))
    lift = math.exp(-values["community_surprise"]) / busy
    expected = sum(edge_rates(scorer.parameters, *way).sum() for way in ways[: history.directions])
    first, second = (scorer.graph.degrees.item(node) - (position >= 0) for node in (source, target))
    return PairFacts(
        source, target, present, values, lift, shared, (first, second), float(expected)
    )


def reason(network: FittedNetwork, facts: PairFacts, table: LabelTable = NO_TABLE) -> str:
    """What happened, and then only the evidence that speaks for the pair's case."""
    named = network.wording(table)
    both = f"{named(facts.source)} and {named(facts.target)}"
    if facts.case == "never_linked":
        return f"{both} were never linked in the modelled history."
    sentences = [f"{both} {_course(network, facts)}."]
    if facts.case == "fits":
        sentences.append("That is about what the rest of the network expects.")
    elif facts.case == "too_seldom":
        sentences.append(f"{_appeared(facts)}, which is too seldom for their communities.")
    else:
        if facts.scores["misfit"] >= _WORTH_A_REMARK:
            sentences += [*_neighbours(facts, named), *_communities(network, facts, named)]
        if facts.scores["q"] >= _WORTH_A_REMARK:
            sentences += _behaviour(network, facts)
    return " ".join(sentences)


def _course(network: FittedNetwork, facts: PairFacts) -> str:
    linked = np.flatnonzero(facts.present.any(axis=0))
    first, since = network.labels[linked[0]], len(network.labels) - linked[0]
    first = f"snapshot {first}" if first.isdecimal() else first
    is_rare = facts.scores["course_odds"] >= _NOTABLE_COURSE_ODDS
    if since == 1:
        return f"linked for the first time in {first}"
    if len(linked) == 1:
        return f"linked only in {first}{', though most links here last or return' * is_rare}"
    one_way = " one way and" if network.scorer.history.directed else ""
    remark = f",{one_way} without a break, which is rare here" if is_rare else ""
    return f"linked in {len(linked)} of the {since} snapshots from {first} on{remark}"


def _neighbours(facts: PairFacts, named: Wording) -> Iterator[str]:
    for node, others in zip((facts.source, facts.target), facts.other_partners, strict=True):
        if not others:
            yield f"{named(node)} has no other partner."
    if all(facts.other_partners) and facts.scores["neighbour_surprise"] > 0:
        shared = f"only {facts.shared_neighbours:,}" if facts.shared_neighbours else "none"
        first, second = facts.other_partners
        yield f"They have {first:,} and {counted(second, 'other partner')}, and share {shared}."


def _communities(network: FittedNetwork, facts: PairFacts, named: Wording) -> Iterator[str]:
    if not all(facts.other_partners):
        return
    communities, ends = network.communities, (facts.source, facts.target)
    if facts.lift < 1 and communities.home[facts.source] != communities.home[facts.target]:
        places = []
        for node in ends:
            home = communities.home.item(node)
            peers = [peer for peer in communities.leaders(home, 3).tolist() if peer != node][:2]
            company = f"with {named.listed(peers, 2)}" if peers else f"to community {home}"
            places.append(f"{named(node)} belongs {company}")
        yield f"The link runs across communities: {'; '.join(places)}."
    if (factor := math.exp(facts.scores["community_surprise"])) >= _NOTABLE_FACTOR:
        yield f"Their other links make it {rounded(factor)} times less likely than the average."


def _behaviour(network: FittedNetwork, facts: PairFacts) -> Iterator[str]:
    if facts.appearances >= _NOTABLE_FACTOR * facts.expected_appearances:
        yield f"{_appeared(facts)}."
    before, after = facts.present[:, :-1], facts.present[:, 1:]
    stays, steps = int((before & after).sum()), int(before.sum())
    usual = 1 - network.scorer.parameters.beta
    if stays > 1 and stays > usual * steps:
        share = "under 1%" if usual < 0.01 else f"{min(usual, 0.99):.0%}"
        yield f"It stayed at {stays} of {steps} steps, where the usual link stays at {share}."


def _appeared(facts: PairFacts) -> str:
    times, expected = counted(facts.appearances, "time"), rounded(facts.expected_appearances)
    if facts.present.any(axis=1).sum() > 1:
        return f"Counting each direction, the link began {times} against {expected} expected"
    return f"The link began {times} against {expected} expected"
