"""How odd each node's first-time partners are: their number, their choice, and their answers.

All is judged by the fit and the graph from before the snapshot, so that an incident cannot explain
itself. Each part is a log-likelihood ratio, of picking partners at random against as usual.
"""

import math
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask, weighted_rows
from dynacd_stream.detection.activity import Activity, Counts, FirstLinks
from dynacd_stream.detection.scores import Scorer

# In a node's habit, each snapshot counts for this share of the one after it.
_DECAY = 0.8
# A prior for a node with little past: this many snapshots of the average node's behaviour.
_PRIOR_SNAPSHOTS = 0.3
# Growth up to this quantile of a node's peers is ordinary. The tail is fitted above it.
_ORDINARY_SHARE = 0.8
_LEAST_EXCESS = math.log(1 - _ORDINARY_SHARE)
# A prior for that tail: so many excesses, of this size each.
_PRIOR_EXCESSES, _PRIOR_EXCESS = 5, 0.4
# With fewer newcomers than this, they are compared with all nodes and not with each other.
_FEWEST_PEERS = 20
# This share of any node's picks follows no pattern, which bounds the evidence of one link.
_AT_RANDOM = 0.1
# The mixture's EM: its steps, the links that it looks at, and a prior for each component.
_MIXING_STEPS, _MIXING_SAMPLE, _PRIOR_PICKS = 20, 5000, 5
# Linking to a node that has just joined is ordinary growth, so it lowers the log-odds.
_NEW_PARTNER = -1.5
# The share of random links that get an answer, and of odd nodes that are answered as usual.
_STRAYS_ANSWERED, _ANSWERED_AS_USUAL = 0.05, 0.2
# One node's links share their cause, so however many there are, they count as at most this many.
_MOST_INDEPENDENT_LINKS = 40


class LastFit(NamedTuple):
    """The last fit, and each of today's nodes as a number in it, or -1."""

    fit: Scorer
    origins: Ints


class NewPartners(NamedTuple):
    """`excess` and `evidence` are by node, and the rest by first link.

    Attributes:
        excess: How far the number of first-time partners exceeds the node's habit.
        evidence: That, with their choice and their answers.
        odds: The log-odds that this pair was picked at random; -inf if an end is new.
        most_familiar: How much likelier than a random one the partner was, by its likeliest cause.
        unanswered: What the answer, or its absence, adds.
        unconnected: Both were known, and had no partner in common.
    """

    excess: Floats
    evidence: Floats
    odds: Floats
    most_familiar: Floats
    unanswered: Floats
    unconnected: Mask


def weigh_new_partners(activity: Activity, before: LastFit) -> NewPartners:
    links, new = activity.first_links, activity.first_time[:, -1]
    known = activity.known & (before.origins >= 0)
    pool = np.flatnonzero(known & activity.active)
    level = _level(new[pool])
    habit = _habits(activity, level)
    both_known = known[links.node] & known[links.partner]

    # A pick has four explanations: communities, shared neighbours, a popular partner, and chance.
    causes = np.ones((4, len(links.node)))
    usual_appeal = causes[2].copy()
    if len(pool):
        np.copyto(causes[:2], _closeness(links, both_known, before, pool), where=both_known)
        appeal, average = habit[links.partner], habit[pool].mean() + 1e-9
        causes[2] = (new[links.partner] - 1 + appeal) / (level + average)
        usual_appeal = (1 - _AT_RANDOM) * appeal / average + _AT_RANDOM
    weights = 1 / new[links.node]
    mix = _mix(causes, weights, np.flatnonzero(both_known))
    by_appeal = _AT_RANDOM + (1 - _AT_RANDOM) * causes[2]
    ratios = np.where(known[links.node], weighted_rows(causes.T, mix), by_appeal)
    choice = np.where(known[links.partner], -np.log(ratios), _NEW_PARTNER)
    most_familiar, unconnected = causes.max(axis=0), causes[1] == 0
    causes[2] = usual_appeal

    unanswered, damping = _unanswered(links, weights), 1 / (1 + new / _MOST_INDEPENDENT_LINKS)
    answers = np.logaddexp(
        math.log(_ANSWERED_AS_USUAL),
        math.log(1 - _ANSWERED_AS_USUAL) + damping * links.added_up(unanswered),
    )
    excess = _excess(new, habit, activity.active, known)
    evidence = excess + damping * links.added_up(choice) + answers
    unfamiliar = -np.log(weighted_rows(causes.T, mix))
    odds = np.where(both_known, (unfamiliar + unfamiliar[links.twin]) / 2 + unanswered, -np.inf)
    return NewPartners(excess, evidence, odds, most_familiar, unanswered, unconnected)


class NextPartners:
    """The same evidence in the snapshot after a closed one, a link at a time. Node -1 is new.

    The recent snapshots give the level and the peers. A pick's causes count alike, and
    answers do not count, as they may be yet to come.
    """

    def __init__(self, closed: Activity, fit: Scorer) -> None:
        # Every link of the history's first snapshot is a first-time one, which says nothing.
        positions = np.arange(closed.now + 1)[1:][-closed.partners.shape[1] :]
        recent = slice(closed.partners.shape[1] - len(positions), None)
        new, active = closed.first_time[:, recent], closed.partners[:, recent] > 0
        known = closed.joined[:, None] < positions
        habit = _habits(closed, level := _level(new[active & known]))
        habit[~closed.known] = level
        growth = np.log((new + 1) / (habit[:, None] * known + 1))
        self._tails = [
            _tail(growth[group if group.sum() >= _FEWEST_PEERS else active])
            for group in (active & known, active & ~known)
        ]
        pool, degrees = np.flatnonzero(closed.partners.any(axis=1)), fit.graph.degrees
        self._habit: list[float] = [*habit.tolist(), 0.0]
        self._appeal: list[float] = (habit / (habit[pool].mean() + 1e-9)).tolist()
        self._sends, self._receives = (each.tolist() for each in fit.leave_one_out.busyness(pool))
        self._per_overlap: list[float] = (_overlap_unit(fit, pool) / degrees.clip(1)).tolist()

    def choice(
        self, node: int, partner: int, rate: float = 0, overlap: float = 0, *, sent: bool = True
    ) -> float:
        if partner < 0:
            return _NEW_PARTNER
        familiar = self._appeal[partner]
        if node >= 0:
            by_rates = rate / (self._sends if sent else self._receives)[node]
            familiar = (by_rates + overlap * self._per_overlap[node] + familiar) / 3
        return -math.log(_AT_RANDOM + (1 - _AT_RANDOM) * familiar)

    def fewest_for(self, excess: float) -> Floats:
        """By node: the new partners that give so much evidence by their number alone."""
        known, newcomer = (
            base + max(excess - rarity, 0) * unit for base, unit, rarity in self._tails
        )
        growth = np.append(np.full(len(self._habit) - 1, known), newcomer)
        return np.asarray(np.exp(growth) * (np.array(self._habit) + 1) - 1).clip(2)

    def evidence(self, node: int, new: int, choices: float) -> float:
        ordinary, unit, rarity = self._tails[node < 0]
        above = math.log((new + 1) / (self._habit[node] + 1)) - ordinary
        excess = max(above / unit + rarity * (above > 1e-9), _LEAST_EXCESS)
        return excess + choices / (1 + new / _MOST_INDEPENDENT_LINKS)


def _level(new: Counts) -> float:
    """The snapshot's mean of first-time partners, with the top 1% of nodes capped."""
    return float(np.minimum(new, max(np.quantile(new, 0.99), 1)).mean()) if len(new) else 0.0


def _habits(activity: Activity, level: float) -> Floats:
    """The first-time partners to expect of each node, in a snapshot of this level."""
    # Every link of the history's first snapshot is a first-time one, which says nothing.
    columns = slice(1 if activity.partners.shape[1] > activity.now else 0, -1)
    new, active = activity.first_time[:, columns], activity.partners[:, columns] > 0
    if new.shape[1]:
        # Capped, so that an earlier scan does not count as a habit.
        typical = np.sort(new, axis=1)[:, new.shape[1] * 2 // 3]
        new = np.minimum(new, 2 * typical[:, None] + 4)
    levels = np.maximum(new.sum(axis=0), 1) / np.maximum(active.sum(axis=0), 1)
    weights = _DECAY ** np.arange(len(levels), 0, -1)
    prior = _PRIOR_SNAPSHOTS * (levels[-4:].mean() if len(levels) else 1.0)
    share = (weighted_rows(new, weights) + prior) / (
        weighted_rows(active, weights * levels) + prior
    )
    return np.where(activity.known, level * share, 0.0)


def _excess(new: Counts, habit: Floats, active: Mask, known: Mask) -> Floats:
    """The excess over what is ordinary among its peers, in units of their mean excess.

    That is minus the log of an exponential tail. Poisson's is far too thin for real networks.
    """
    growth, found = np.log((new + 1) / (habit + 1)), np.zeros(len(new))
    for group in (active & known, active & ~known):
        ordinary, unit, rarity = _tail(growth[group if group.sum() >= _FEWEST_PEERS else active])
        above = (growth[group] - ordinary) / unit + rarity * (growth[group] > ordinary + 1e-9)
        found[group] = np.maximum(above, _LEAST_EXCESS)
    return found


def _tail(peers: Floats) -> tuple[float, float, float]:
    """The growth that is ordinary, the mean excess over it, and how rare any excess is."""
    ordinary = float(np.quantile(peers, _ORDINARY_SHARE)) if len(peers) else 0.0
    excesses = peers[peers > ordinary + 1e-9] - ordinary
    unit = float(excesses.sum() + _PRIOR_EXCESSES * _PRIOR_EXCESS) / (
        len(excesses) + _PRIOR_EXCESSES
    )
    # Where few nodes gain any partner, the tail starts further out.
    return ordinary, unit, math.log((1 - _ORDINARY_SHARE) * (len(peers) + 5) / (len(excesses) + 1))


def _closeness(links: FirstLinks, chosen: Mask, before: LastFit, pool: Ints) -> list[Floats]:
    """A partner against the average one in the pool: by communities, and by shared neighbours."""
    tally, graph, pool = before.fit.leave_one_out, before.fit.graph, before.origins[pool]
    node, partner = before.origins[links.node], before.origins[links.partner]
    rates, shared = np.zeros((2, len(node)))
    sent, once = (np.flatnonzero(chosen & e) for e in (links.sent, links.node < links.partner))
    rates[sent] = tally.rates(node[sent], partner[sent])
    shared[once] = shared[links.twin[once]] = graph.overlaps_again(node[once], partner[once])

    (sends, receives), degrees = tally.busyness(pool), graph.degrees
    by_rates = rates / sends[node] + rates[links.twin] / receives[node]
    by_rates /= links.sent.astype(int) + links.received
    by_neighbours = shared * _overlap_unit(before.fit, pool) / degrees[node].clip(1)
    return [by_rates, by_neighbours]


def _overlap_unit(fit: Scorer, pool: Ints) -> float:
    """Overlaps grow with both degrees, and are about 1 for two average nodes."""
    average_degree = 2 * fit.history.n_pairs / fit.history.n_nodes
    return float(average_degree**2 / fit.graph.degrees[pool].mean())


def _mix(causes: Floats, weights: Floats, chosen: Ints) -> Floats:
    """The mixture's shares. A link weighs 1 / its node's count, so that no scanner dominates."""
    sample = chosen[:: len(chosen) // _MIXING_SAMPLE + 1]
    causes, weights = causes[:, sample], weights[sample]
    mix = np.full(len(causes), 1 / len(causes))
    for _ in range(_MIXING_STEPS):
        mix = mix * (causes @ (weights / (mix @ causes))) + _PRIOR_PICKS
        mix /= mix.sum()
    return np.asarray((1 - _AT_RANDOM) * mix + _AT_RANDOM * np.eye(len(mix))[-1])


def _unanswered(links: FirstLinks, weights: Floats) -> Floats:
    """Nothing where links are never answered, or always are."""
    mutual = links.sent & links.received
    if mutual.all():
        return np.zeros(len(mutual))
    usual = (weights[mutual].sum() + 1) / (weights.sum() + 2)
    stray = min(usual, _STRAYS_ANSWERED)
    return np.where(mutual, math.log(stray / usual), math.log((1 - stray) / (1 - usual)))
