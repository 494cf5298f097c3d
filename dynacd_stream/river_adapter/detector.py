"""The detector, in river's manner."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from datetime import timedelta
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np
from pydantic import ValidationError
from river import base
from river.utils.dataframe import into_frame, to_native_series

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import label_time
from dynacd_stream.detection.scores import Scores
from dynacd_stream.engine.judging import memory_of
from dynacd_stream.explanation.incidents import Notice
from dynacd_stream.explanation.node import NodeExplanation, explain_node
from dynacd_stream.explanation.pair import Explanation, explain
from dynacd_stream.river_adapter import pickling
from dynacd_stream.river_adapter.clock import Clock
from dynacd_stream.river_adapter.events import Event, EventStream
from dynacd_stream.river_adapter.open_snapshot import OpenSnapshot
from dynacd_stream.river_adapter.past import Past
from dynacd_stream.settings import Tuning
from dynacd_stream.settings.estimator import Seed, seed_from
from dynacd_stream.settings.tuning import USUAL_BUDGET

if TYPE_CHECKING:
    from narwhals.stable.v2.typing import IntoDataFrame, IntoSeries

_DEFAULTS = Tuning()
# The plain types come first, as they are far quicker to test for.
_NUMBERS = float, int, Real, Decimal


class DynACDDetector(base.AnomalyDetector):
    """Scores the edges of a changing network by how badly they fit its communities.

    Edges collect in an open snapshot, and the model is refitted when that closes. A score is that
    of the edge's pair as if the edge were added to the open snapshot, so an odd link stands out on
    first sight, and a scan or a burst as it happens. It is 0 during warm-up, for a self-loop, and
    for the first event from a new node. A late edge joins the open snapshot.

    Parameters
    ----------
    source, target, time
        The keys of an event. Nodes are any hashable. Time is a snapshot number unless there is a
        `period`.
    weight
        The key of an event's weight. An event with no number there weighs 1.
    period
        The length of a snapshot, such as "15m", "1d" or a timedelta, when time is a datetime,
        ISO 8601 text or Unix seconds.
    timezone
        The zone in which periods start, and that of naive datetimes.
    snapshot_size
        For events without a time: a snapshot closes when this many have been learned.
    score
        "q" is the paper's posterior, and "misfit" asks whether the rest of the network explains
        the link. "alert" is the larger of the two, among those that the monitor would alert on,
        or the evidence against the edge's nodes or its weight, if that is larger.
    directed
        By default, directed unless the first snapshot lists every edge both ways.
    n_communities, affinity, window, refit_every, warm_iterations, seed
        The model, and how it is fitted: the monitor's settings of the same names. A `seed` of
        None, or a NumPy generator, draws one.
    warmup, threshold, routine_share
        The monitor's settings too. The last two decide when Q is too common to alert on.
    budget, alert_on, alert_off
        The monitor's settings, for `alerts`.
    early
        With False, nodes and weights are judged only when their snapshot closes.

    Examples
    --------
    >>> import random
    >>> detector, rng = DynACDDetector(n_communities=2), random.Random(0)
    >>> for day in range(6):
    ...     for team in ["abcdefghijkl", "opqrstuvwxyz"] * 40:
    ...         source, target = rng.sample(team, 2)
    ...         detector.learn_one({"source": source, "target": target, "time": day})
    >>> detector.score_one({"source": "a", "target": "c", "time": 6}) < 0.1
    True
    >>> detector.score_one({"source": "a", "target": "z", "time": 6}) > 0.5
    True
    """

    def __init__(
        self,
        source: Hashable = "source",
        target: Hashable = "target",
        time: Hashable = "time",
        *,
        weight: Hashable = "weight",
        period: str | timedelta | None = None,
        timezone: str = "UTC",
        snapshot_size: int = 1000,
        score: Literal["alert", "q", "misfit"] = "alert",
        directed: bool | None = None,
        n_communities: int | Literal["auto"] = _DEFAULTS.n_communities,
        affinity: Literal["diagonal", "full"] = _DEFAULTS.affinity,
        threshold: float = _DEFAULTS.threshold,
        budget: float | str = USUAL_BUDGET,
        alert_on: str | Sequence[str] = _DEFAULTS.alert_on,
        alert_off: str | Sequence[str] | None = _DEFAULTS.alert_off,
        early: bool = _DEFAULTS.early,
        routine_share: float = _DEFAULTS.routine_share,
        window: int = _DEFAULTS.window,
        warmup: int = _DEFAULTS.warmup,
        refit_every: int = _DEFAULTS.refit_every,
        warm_iterations: int = _DEFAULTS.warm_iterations,
        seed: Seed = _DEFAULTS.seed,
    ) -> None:
        self.source, self.target, self.time, self.weight = source, target, time, weight
        self.budget, self.alert_on, self.alert_off = budget, alert_on, alert_off
        self.period, self.timezone, self.snapshot_size = period, timezone, snapshot_size
        self.score, self.directed, self.early = score, directed, early
        self.n_communities, self.affinity, self.seed = n_communities, affinity, seed
        self.threshold, self.routine_share = threshold, routine_share
        self.window, self.warmup = window, warmup
        self.refit_every, self.warm_iterations = refit_every, warm_iterations
        self._drawn_seed = seed_from(seed)
        self._stream = self._new_stream()
        self._names_are_text = False

    def __getstate__(self) -> dict[str, Any]:
        return pickling.flattened(vars(self))

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        pickled = pickling.upgraded(pickled)
        # A setting that is newer than the pickle has its default.
        defaults = _DEFAULTS.model_dump() | {"weight": "weight", "budget": USUAL_BUDGET}
        vars(self).update(defaults | pickled["attributes"])
        vars(self).setdefault("_drawn_seed", self.seed)
        self._stream = self._new_stream()
        pickling.restore(self._stream, pickled)

    @classmethod
    def from_store(cls, url: str, network: str = "default", **parameters: Any) -> Self:
        """Start from what the monitor has learned, and with its settings. The store is only read.

        Stored names are text, so this detector looks nodes up by `str(node)`.
        """
        from dynacd_stream.monitor import Monitor

        with Monitor(url, network=network) as monitor:
            stored = monitor.checkpoint()
        if stored.state.model is None:
            raise InputError(f"network {network!r} has no applied snapshot yet")
        directed = stored.state.window.history.directed
        if parameters.get("directed") not in (None, directed):
            raise InputError(f"network {network!r} is {'' if directed else 'un'}directed")
        parameters = {**stored.tuning.model_dump(), **parameters, "directed": directed}
        detector = cls(**parameters)
        detector._names_are_text = True
        stream, last = detector._stream, stored.labels[-1]
        dated = stream.clock.period is not None and label_time(last) is not None
        past = Past(stored.state.renumbered(), list(stored.names), list(stored.labels))
        stream.resume(past, stream.clock.position(last) if dated else None)
        return detector

    @property
    def n_snapshots(self) -> int:
        """How many snapshots have closed, including those that have left the window."""
        past = self._stream.snapshot.past
        return past.state.progress.applied if past else 0

    @property
    def n_late(self) -> int:
        """How many events were learned after their own snapshot had closed."""
        return self._stream.n_late

    def learn_one(self, x: Mapping[Any, Any]) -> None:
        self._stream.add(*self._read(x, to_learn=True), self._weight(x))

    def learn_many(self, X: "IntoDataFrame") -> None:
        """Learn each row in turn. If one is refused, none is learned."""
        for event, weight in [
            (self._read(x, to_learn=True), self._weight(x)) for x in self._rows(X)
        ]:
            self._stream.add(*event, weight)

    def flush(self) -> None:
        """Close the open snapshot and refit."""
        self._stream.close()

    def alerts(self) -> list[Notice]:
        """The node, volume and network alerts that the newest closed snapshot raised."""
        past = self._stream.snapshot.past
        return list(past.notices) if past else []

    def early_alerts(self) -> list[Notice]:
        """The high alerts that the open snapshot has earned so far. Each call judges it afresh."""
        return self._stream.early_alerts()

    def score_one(self, x: Mapping[Any, Any]) -> float:
        source, target, position = self._read(x)
        snapshot = self._stream.outlook(position)
        past, edges = snapshot.past, snapshot.edges
        if past is None or not past.state.progress.warmed_up or source == target:
            return 0.0
        numbers, score = past.fitted.numbers, 0.0
        if self.score == "alert" and self.early:
            strengths = snapshot.evidence.strengths(source, target, self._weight(x))
            score = strengths.score if strengths else 0.0
        i, j = numbers.get(source), numbers.get(target)
        if i is None or j is None:
            return score
        scores: Any = Scores._make(past.next_link.score(i, j, (target, source) in edges.weights))
        if self.score == "alert":
            grounds: Any = snapshot.grounds(scores)
            return float(max(*grounds, score))
        return float(scores.q if self.score == "q" else scores.misfit)

    def score_many(self, X: "IntoDataFrame") -> "IntoSeries":
        """Each row's `score_one`, as a series of the data frame's own kind."""
        scores = np.fromiter(map(self.score_one, self._rows(X)), float)
        return to_native_series(scores, name=None, like=into_frame(X))

    def debug_one(self, x: Mapping[Any, Any]) -> str:
        """Explain `score_one(x)`: the reason in words, then each term of both scores."""
        source, target, position = self._read(x)
        snapshot = self._stream.outlook(position)
        past, answered = snapshot.past, (target, source) in snapshot.edges.weights
        heading = f"Score ({self.score}): {self.score_one(x):.4f}\n"
        if past is None or not past.state.progress.warmed_up:
            closed = past.state.progress.applied if past else 0
            return f"{heading}Warming up: {closed} of {self.warmup} snapshots have closed."
        if source == target:
            return f"{heading}Self-loops are ignored."
        if self.score == "alert" and self.early:
            strengths = snapshot.evidence.strengths(source, target, self._weight(x))
            heading += strengths.account() if strengths else ""
        if strangers := [repr(n) for n in (source, target) if n not in past.fitted.numbers]:
            return f"{heading}No closed snapshot in the window has seen {' or '.join(strangers)}."
        label = self._stream.label_of(position)
        return heading + past.account_if_linked((source, target), answered, label, self._tuning)

    @overload
    def explain(self, source: Hashable) -> NodeExplanation: ...

    @overload
    def explain(self, source: Hashable, target: Hashable) -> Explanation: ...

    def explain(
        self, source: Hashable, target: Hashable | None = None
    ) -> Explanation | NodeExplanation:
        """A pair, or a node, in the closed snapshots alone, as `dynacd explain` gives it."""
        source = self._node({self.source: source}, self.source)
        if (past := self._stream.snapshot.past) is None:
            raise InputError("no snapshot has closed yet: learn some edges, then call flush()")
        if target is None:
            return explain_node(past.fitted, memory_of(past.state, self._tuning), source)
        return explain(past.fitted, source, self._node({self.target: target}, self.target))

    def _read(self, x: Mapping[Any, Any], *, to_learn: bool = False) -> Event:
        source, target, time = x.get(self.source), x.get(self.target), x.get(self.time)
        if type(source) is not str or type(target) is not str:
            source, target = self._node(x, self.source), self._node(x, self.target)
        if time is not None:
            return source, target, self._stream.clock.position(time)
        if to_learn and self.period is not None:
            raise InputError(f"with a period, each event needs a {self.time!r}: got {x!r}")
        return source, target, None

    def _weight(self, x: Mapping[Any, Any]) -> float:
        weight = x.get(self.weight)
        if weight is None or not isinstance(weight, _NUMBERS):
            return 1.0
        return float(weight) if math.isfinite(weight) else 0.0

    def _node(self, x: Mapping[Any, Any], key: Hashable) -> Hashable:
        node: Hashable = x.get(key)
        try:
            hash(node)
            # NaN, a data frame's missing value, is not equal to itself.
            if node is not None and node == node:
                return str(node) if self._names_are_text else node
        except TypeError:
            pass
        raise InputError(f"each event needs a hashable node under {key!r}: got {x!r}")

    def _rows(self, X: "IntoDataFrame") -> Iterator[dict[Any, Any]]:
        frame = into_frame(X)
        used = self.source, self.target, self.time, self.weight
        keys = [key for key in frame.columns if key in used]
        if missing := [key for key in (self.source, self.target) if key not in keys]:
            raise InputError(f"there is no column {missing[0]!r} among {frame.columns}")
        columns = [frame.get_column(key).to_list() for key in keys]
        return (dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True))

    @property
    def _tuning(self) -> Tuning:
        return self._stream.snapshot.tuning

    def _new_stream(self) -> EventStream:
        snapshot = OpenSnapshot(self._checked_tuning(), self.directed)
        return EventStream(snapshot, Clock(self.period, self.timezone), self.snapshot_size)

    def _checked_tuning(self) -> Tuning:
        if self.score not in ("alert", "q", "misfit"):
            raise InputError(f"score is 'alert', 'q' or 'misfit', not {self.score!r}")
        if not isinstance(self.snapshot_size, int | np.integer) or self.snapshot_size < 1:
            raise InputError(f"snapshot_size is a whole number above 0, not {self.snapshot_size!r}")
        if self.directed not in (None, True, False):
            raise InputError(f"directed is True, False or None, not {self.directed!r}")
        if len({self.source, self.target, self.time}) < 3:
            raise InputError("source, target and time have to be three different keys")
        try:
            given = {name: getattr(self, name) for name in Tuning.model_fields}
            return Tuning(**given | {"seed": self._drawn_seed})
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{first['loc'][0]}={first['input']!r}: {first['msg']}") from None

    def _unit_test_skips(self) -> set[str]:
        # These drop features at random, and an event without a source or a target is no edge.
        return {
            "check_emerging_features",
            "check_disappearing_features",
            "check_radically_disappearing_features",
        }
