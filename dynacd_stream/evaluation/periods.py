"""Compares ways of cutting one log into periods, with the same incidents planted in each."""

from collections.abc import Callable, Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, among, locate
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import edge_ends, linked_nodes, pack_pair, pair_ends, pair_of
from dynacd_stream.core.weights import Volumes, weigh_rows
from dynacd_stream.engine.state import State
from dynacd_stream.evaluation.incidents import KINDS, PlantedIncident, Planter
from dynacd_stream.evaluation.replay import arrival_ids
from dynacd_stream.evaluation.short_list import (
    Listed,
    is_about,
    replayed,
    replays_needed,
)
from dynacd_stream.settings import Tuning

_HOUR, _DAY = 3600, 86_400
# A period is passed over if it has more high alerts a day than both this number and this multiple
# of the quietest period's, or if the feed checks hold over this share of its snapshots.
_BEARABLE_A_DAY, _BEARABLE_MULTIPLE, _MOST_HELD = 15, 2, 0.1
# With some thirty incidents, shares that are this close may differ by chance.
_SAME_SHARE = 0.1


class Timeline(NamedTuple):
    """The snapshots that the monitor would apply under one period. Times are Unix seconds."""

    period: str
    snapshots: Sequence[Volumes]
    labels: Sequence[str]
    starts: Ints
    ends: Ints
    n_held: int


class Comparison(NamedTuple):
    """What one period gives.

    Attributes:
        edges: In the median snapshot.
        found: The share of the planted incidents that reached the short list.
        delay_hours: The median time from the start of those to the end of the snapshot that did so.
        alerts_per_day, high_per_day: With nothing planted.
    """

    period: str
    snapshots: int
    held: int
    edges: int
    planted: int
    found: float
    delay_hours: float | None
    alerts_per_day: float
    high_per_day: float


class _Change(NamedTuple):
    """What was planted from `start` to `end`: new edges at their times, and factors for others."""

    start: int
    end: int
    added: Volumes
    times: Floats
    scaled: Volumes


class _Trial(NamedTuple):
    """One replay's changes. Each incident has the times between which an alert can be about it."""

    changes: list[_Change]
    incidents: list[tuple[PlantedIncident, float, float]]


def compare(
    timelines: Sequence[Timeline],
    directed: bool,
    tuning: Tuning,
    on_snapshot: Callable[[], None] = lambda: None,
) -> list[Comparison]:
    """The timelines cover the same time, and come in order from the shortest period."""
    longest = timelines[-1]
    start = max(len(longest.snapshots) // 2, tuning.warmup)
    trials = list(_trials(longest, timelines[0], directed, start, tuning.seed))
    if not any(trial.incidents for trial in trials):
        raise InputError("nothing can be planted: the later periods have too few known nodes")
    since = int(longest.starts[start])
    return [_measure(each, trials, since, directed, tuning, on_snapshot) for each in timelines]


def recommended(compared: Sequence[Comparison]) -> Comparison | None:
    """The quickest of the bearable periods that find about the most. None if none finds any."""
    useful = [each for each in compared if each.found]
    steady = [each for each in useful if each.held <= _MOST_HELD * (each.held + each.snapshots)]
    if not (steady := steady or useful):
        return None
    limit = max(_BEARABLE_A_DAY, _BEARABLE_MULTIPLE * min(each.high_per_day for each in steady))
    bearable = [each for each in steady if each.high_per_day <= limit]
    enough = max(each.found for each in bearable) - _SAME_SHARE
    return min((e for e in bearable if e.found >= enough), key=lambda e: e.delay_hours or 0)


def _trials(
    longest: Timeline, shortest: Timeline, directed: bool, start: int, seed: int
) -> Iterator[_Trial]:
    """Incidents are planted in the longest period's snapshots, and then given times within them."""
    real, random = longest.snapshots, np.random.default_rng(seed)
    replays = replays_needed(len(real) - start)
    for turn in range(replays):
        planter = Planter(real, directed, start, seed, turn * len(KINDS) // replays)
        changes = {
            t: _change(longest, t, planter.snapshots[t], shortest, random)
            for t in range(start, len(real))
        }
        incidents = []
        for incident in planter.incidents:
            first = changes[incident.first]
            own = first.times[np.isin(pair_of(first.added.edges), incident.pairs)]
            until = longest.ends.item(min(incident.last + 1, len(real) - 1))
            incidents.append((incident, float(min(own, default=first.start)), float(until)))
        yield _Trial(list(changes.values()), incidents)


def _change(
    longest: Timeline, t: int, planted: Volumes, shortest: Timeline, random: np.random.Generator
) -> _Change:
    """By the toss of a coin, its new edges come at one moment or each at its own.

    The first favours short periods and the second long ones. Busy times are the likelier.
    """
    real, start, end = longest.snapshots[t], longest.starts.item(t), longest.ends.item(t)
    is_new = ~among(planted.edges, real.edges)
    added = Volumes(planted.edges[is_new], planted.weights[is_new])
    inside = np.flatnonzero((shortest.starts < end) & (shortest.ends > start))
    n_moments = len(added.edges) if random.random() < 0.5 else 1
    if len(inside):
        sizes = np.array([len(shortest.snapshots[at].edges) for at in inside.tolist()])
        chosen = random.choice(inside, n_moments, p=sizes / sizes.sum())
        times = random.uniform(shortest.starts[chosen], shortest.ends[chosen]).clip(start, end - 1)
    else:
        times = random.uniform(start, end, n_moments)

    places = locate(planted.edges, real.edges)
    after = np.append(planted.weights, 0)[places]
    differs = (after != real.weights) | (places < 0)
    factors = after[differs] / np.where(real.weights[differs] == 0, 1, real.weights[differs])
    scaled = Volumes(real.edges[differs], factors)
    return _Change(start, end, added, np.resize(times, len(added.edges)), scaled)


def _with_changes(timeline: Timeline, changes: Sequence[_Change]) -> list[Volumes]:
    """An edge that falls in a held snapshot is lost, as it would be to the monitor."""
    snapshots, starts, ends = list(timeline.snapshots), timeline.starts, timeline.ends
    for change in changes:
        for at in np.flatnonzero((starts < change.end) & (ends > change.start)):
            edges, weights = snapshots[at]
            if starts[at] >= change.start:
                factors = np.append(change.scaled.weights, 1)[locate(change.scaled.edges, edges)]
                edges, weights = edges[factors != 0], (weights * factors)[factors != 0]
            own = (starts[at] <= change.times) & (change.times < ends[at])
            added = Volumes(change.added.edges[own], change.added.weights[own])
            snapshots[at] = Volumes(edges, weights).plus(added)
    return snapshots


def _measure(
    timeline: Timeline,
    trials: Sequence[_Trial],
    since: int,
    directed: bool,
    tuning: Tuning,
    on_snapshot: Callable[[], None],
) -> Comparison:
    real = timeline.snapshots
    start = int(np.searchsorted(timeline.ends, since, side="right"))
    added = [change.added.edges for trial in trials for change in trial.changes]
    size = linked_nodes(np.concatenate([*added, *(each.edges for each in real)])).item(-1) + 1
    ids = arrival_ids([each.edges for each in real], size)
    originals = np.argsort(ids).tolist()

    def replay(state: State, snapshots: Sequence[Volumes]) -> tuple[State, set[Listed], int]:
        coming = (
            weigh_rows(ids, *edge_ends(edges), weights, directed)
            for edges, weights in snapshots[state.progress.applied :]
        )
        state, listed, n_alerts = replayed(state, coming, tuning, timeline.labels, on_snapshot)
        return state, {_renumbered(each, originals) for each in listed}, n_alerts

    halfway, _, _ = replay(State.empty(directed), real[:start])
    _, calm, n_alerts = replay(halfway, real)
    delays = []
    for trial in trials:
        news = replay(halfway, _with_changes(timeline, trial.changes))[1] - calm
        delays += [_delay(timeline, news, *each) for each in trial.incidents]
    found = [delay / _HOUR for delay in delays if delay is not None]
    days = (trials[0].changes[-1].end - since) / _DAY
    return Comparison(
        timeline.period,
        len(real),
        timeline.n_held,
        int(median(len(each.edges) for each in real)),
        len(delays),
        len(found) / len(delays),
        median(found) if found else None,
        n_alerts / days,
        len(calm) / days,
    )


def _renumbered(listed: Listed, numbers: Sequence[int]) -> Listed:
    if listed.pair is None:
        return listed._replace(nodes=tuple(numbers[node] for node in listed.nodes))
    return listed._replace(pair=pack_pair(*sorted(numbers[end] for end in pair_ends(listed.pair))))


def _delay(
    timeline: Timeline, news: set[Listed], incident: PlantedIncident, onset: float, until: float
) -> float | None:
    during = np.flatnonzero((timeline.ends > onset) & (timeline.starts < until)).tolist()
    if not during:
        return None
    # An alert in the snapshot after `last` counts too.
    incident = incident._replace(first=during[0], last=during[-1] - 1)
    positions = [each.position for each in news if is_about(each, incident)]
    return float(timeline.ends[min(positions)] - onset) if positions else None
