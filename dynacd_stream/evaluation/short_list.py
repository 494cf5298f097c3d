"""How many planted incidents reach the short list, and how long that is without them."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from statistics import fmean
from typing import NamedTuple

from dynacd_stream.core.keys import pack_pair
from dynacd_stream.core.weights import Volumes, compact
from dynacd_stream.engine.engine import Engine
from dynacd_stream.engine.pairs import Step
from dynacd_stream.engine.state import State
from dynacd_stream.evaluation.incidents import KINDS, PlantedIncident, Planter
from dynacd_stream.settings import Tuning

# Of each kind, as far as so many replays allow.
_SAMPLES_WANTED, _MOST_REPLAYS = 4, 8


class Listed(NamedTuple):
    """An alert of high priority: its snapshot's position, and any nodes or pair."""

    position: int
    nodes: tuple[int, ...] = ()
    pair: int | None = None


class ShortList(NamedTuple):
    """`found` says, by kind, whether each planted incident was listed."""

    high_per_snapshot: float
    found: dict[str, list[bool]]

    def recall(self, kind: str) -> float | None:
        return fmean(self.found[kind]) if self.found[kind] else None


def replays_needed(planted_snapshots: int) -> int:
    return min(math.ceil(_SAMPLES_WANTED * len(KINDS) / planted_snapshots), _MOST_REPLAYS)


def measure(
    snapshots: Sequence[Volumes],
    directed: bool,
    start: int,
    tuning: Tuning,
    on_snapshot: Callable[[], None] = lambda: None,
    labels: Sequence[str] = (),
) -> ShortList:
    """Replay the snapshots from `start` on as they are, and then with incidents, several times."""
    replay = partial(replayed, tuning=tuning, labels=labels, on_snapshot=on_snapshot)
    halfway, _, _ = replay(State.empty(directed), snapshots[:start])
    _, calm, _ = replay(halfway, snapshots[start:])
    found: dict[str, list[bool]] = {kind: [] for kind in KINDS}
    replays = replays_needed(len(snapshots) - start)
    for turn in range(replays):
        planter = Planter(snapshots, directed, start, tuning.seed, turn * len(KINDS) // replays)
        news = replay(halfway, planter.snapshots[start:])[1] - calm
        for incident in planter.incidents:
            found[incident.kind].append(any(is_about(each, incident) for each in news))
    return ShortList(len(calm) / (len(snapshots) - start), found)


def replayed(
    state: State,
    coming: Iterable[Volumes],
    tuning: Tuning,
    labels: Sequence[str],
    on_snapshot: Callable[[], None],
) -> tuple[State, set[Listed], int]:
    """The last state, the high alerts and the number of all alerts. `labels` start at the first."""
    engine, listed, n_alerts = Engine(tuning), set[Listed](), 0
    for weighed in coming:
        so_far = labels[: state.progress.applied + 1]
        step = engine.advance(state, weighed.edges, compact(weighed), labels=so_far)
        state = engine.checked(step.state)
        listed.update(listed_in(step))
        n_alerts += int(step.raised.sum()) + sum(bool(f.incident.priority) for f in step.findings)
        on_snapshot()
    return state, listed, n_alerts


def listed_in(step: Step) -> list[Listed]:
    position, ids = step.state.progress.applied - 1, step.state.window.nodes
    listed = [Listed(position, pair=step.pairs.item(row)) for row in step.high]
    for incident in (finding.incident for finding in step.findings):
        if incident.priority == "high":
            nodes, subject = tuple(sorted(map(ids.item, incident.nodes))), incident.row.subject
            pair = pack_pair(*nodes) if subject == "link" else None
            listed.append(Listed(position, () if subject in ("link", "network") else nodes, pair))
    return listed


def is_about(listed: Listed, incident: PlantedIncident) -> bool:
    in_time = incident.first <= listed.position <= incident.last + 1
    shares_a_node = not set(listed.nodes).isdisjoint(incident.nodes.tolist())
    return in_time and (shares_a_node or listed.pair in incident.pairs.tolist())
