"""DynACD in scikit-learn's manner."""

import inspect
import os
from collections.abc import Callable, Hashable, Iterable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np

from dynacd_stream.arrivals.in_memory import ends_of
from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.errors import DynacdError, InputError
from dynacd_stream.core.frames import AsFrame, Listing, listing
from dynacd_stream.core.keys import pair_ends, pair_keys
from dynacd_stream.core.text import counted
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.incidents import Memory
from dynacd_stream.engine.judging import Judge
from dynacd_stream.engine.state import State
from dynacd_stream.estimator import archive
from dynacd_stream.estimator.fitting import Fitted, fit_here, fit_on_cluster, home_of
from dynacd_stream.estimator.replay import replay
from dynacd_stream.estimator.series import SnapshotSeries
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.incidents import Notice
from dynacd_stream.explanation.node import COLUMNS as NODE_COLUMNS
from dynacd_stream.explanation.node import NodeExplanation, explain_node, node_rows
from dynacd_stream.explanation.notebook import card
from dynacd_stream.explanation.pair import Explanation, explain
from dynacd_stream.model.prediction import forecast
from dynacd_stream.model.shards import edges_at
from dynacd_stream.settings import ReadOptions, Tuning
from dynacd_stream.settings.estimator import EstimatorSettings, Seed, checked, seed_from
from dynacd_stream.settings.tuning import USUAL_BUDGET

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Pairs = Iterable[tuple[Hashable, Hashable]]
_USUAL = Tuning()
_FROM_THE_FIT = (
    *("_settings", "_fit", "_state", "_alerts", "_row_facts", "network_", "u_", "v_", "w_"),
    "_judgements",  # In the first release's pickles.
)
_PAIR_COLUMNS = ("source", "target", "q", "misfit", "first_seen", "last_seen")


class NotFittedError(DynacdError, ValueError, AttributeError):
    """An AttributeError, as scikit-learn's is, so that `hasattr(model, "u_")` works."""


class DynACD:
    """Communities and anomalous pairs in a series of snapshots (Safdari and De Bacco, 2024).

    Args:
        n_communities: K, or "auto" to choose it by cross-validation.
        affinity: "full" lets one community link to another, as buyers do to sellers.
        directed: None takes it from the first snapshot that has edges.
        mu, pi, phi, ell: Hold that anomaly parameter fixed. `mu=0` is the paper's DynCD.
        paper: Fit by the paper's own updates, without priors.
        n_init: Starts to try; the one with the highest objective is kept.
        max_iter, tolerance: A start ends after so many iterations, or once one of them improves
            the objective by less than this share of it.
        random_state: The seed. None, a RandomState or a Generator draws a new one for each fit.
        client: A `distributed.Client`, or a scheduler's address, whose workers hold the pairs.
            It is no part of the model, so a saved or pickled fit loads without it.

    Attributes:
        nodes_, snapshots_: The names of the rows of `u_` and `v_`, and the labels of those of `w_`.
        u_, v_, w_, beta_, mu_, pi_, phi_, ell_: The paper's parameters.
        trace_: The objective, priors included, at each iteration with the anomaly class.
        n_communities_, directed_, log_likelihood_, n_iter_, converged_: How the fit turned out.
        network_: The fit as explanations and reports use it.

    >>> weeks = [[("ann", "bob"), ("bob", "cy")], [("ann", "bob"), ("cy", "ann")]]
    >>> DynACD(n_communities=1).fit(weeks).nodes_
    ['ann', 'bob', 'cy']
    """

    def __init__(
        self,
        n_communities: int | Literal["auto"] = "auto",
        *,
        affinity: Literal["diagonal", "full"] = "diagonal",
        directed: bool | None = None,
        mu: float | None = None,
        pi: float | None = None,
        phi: float | None = None,
        ell: float | None = None,
        paper: bool = False,
        n_init: int = 1,
        max_iter: int = 500,
        tolerance: float = 1e-6,
        random_state: Seed = 0,
        client: object = None,
    ) -> None:
        self.n_communities = n_communities
        self.affinity = affinity
        self.directed = directed
        self.mu = mu
        self.pi = pi
        self.phi = phi
        self.ell = ell
        self.paper = paper
        self.n_init = n_init
        self.max_iter = max_iter
        self.tolerance = tolerance
        self.random_state = random_state
        self.client = client

    def fit(
        self,
        snapshots: Any,
        y: None = None,
        *,
        on_iteration: Callable[[], None] | None = None,
        **read_options: Any,
    ) -> Self:
        """Fit one table, one path, or a list of snapshots or paths. `y` is ignored.

        A snapshot is an edge list, a table, an adjacency matrix, a NetworkX graph or a Snapshot;
        a dict gives each its label. Keywords such as `period="1w"` say how to read tables and
        files, as the fields of ReadOptions do. `on_iteration` is called as the work advances.
        """
        seed = None if self.random_state is None else seed_from(self.random_state)
        settings = checked(EstimatorSettings, self.get_params() | {"random_state": seed})
        options = checked(ReadOptions, {"directed": settings.directed} | read_options)
        fit = fit_here if self.client is None else partial(fit_on_cluster, self.client)
        self._adopt(settings, fit(snapshots, options, settings, on_iteration))
        return self

    def q(self, pairs: Pairs) -> Floats:
        """The posterior chance that each pair is anomalous, whether or not it was ever linked."""
        return self.network_.scorer.score(pair_keys(*self._numbers(pairs))).q

    def misfit(self, pairs: Pairs) -> Floats:
        """How badly the rest of the network explains each pair's links; 0 if it has none."""
        return self.network_.scorer.score(pair_keys(*self._numbers(pairs))).misfit

    def predict_links(self, edges: Pairs) -> Floats:
        """The chance that each (source, target) edge is present in the next snapshot."""
        scorer, (source, target) = self.network_.scorer, self._numbers(edges)
        q = scorer.score(pair_keys(source, target)).q
        return forecast(scorer.history, scorer.parameters, q, source, target)

    def pairs(
        self,
        by: Literal["q", "misfit"] = "q",
        limit: int | None = None,
        *,
        as_frame: AsFrame = False,
    ) -> Listing[dict[str, Any]]:
        """A row for each pair ever linked, highest score first. `source` linked first."""
        if by not in ("misfit", "q"):
            raise InputError(f"pairs are ordered by 'misfit' or 'q', not {by!r}")
        names, labels = self.nodes_, self.snapshots_
        history, scores = self.network_.scorer.highest(by, limit)
        ends = pair_ends(history.pairs)
        ends_in_order = np.where(history.backward[history.offsets[:-1]], ends[::-1], ends)
        columns = (*ends_in_order, scores.q, scores.misfit, *history.seen()[:2])
        values = (
            (names[source], names[target], q, misfit, labels[first], labels[last])
            for source, target, q, misfit, first, last in zip(
                *(column.tolist() for column in columns), strict=True
            )
        )
        rows = (dict(zip(_PAIR_COLUMNS, row, strict=True)) for row in values)
        return listing(rows, _PAIR_COLUMNS, as_frame)

    def nodes(self, *, as_frame: AsFrame = False) -> Listing[dict[str, Any]]:
        """A row for each node as of the last snapshot, highest score first."""
        return listing(node_rows(self.network_, self._memory()), NODE_COLUMNS, as_frame)

    def alerts(
        self, budget: float | str = USUAL_BUDGET, *, as_frame: AsFrame = False
    ) -> Listing[Notice]:
        """What a monitor with this K would raise, oldest first. It refits at each snapshot."""
        network, settings = self.network_, self._settings
        if (key := (type(budget), budget)) not in self._alerts:
            given = {"n_communities": self.n_communities_, "affinity": settings.affinity}
            tuning = checked(Tuning, given | {"budget": budget, "seed": settings.random_state or 0})
            home = home_of(network.scorer.history)
            weights, facts = self._state.weights, self._row_facts
            self._alerts[key] = list(replay(network, weights, facts, tuning, home))
        return listing(self._alerts[key], Notice._fields, as_frame)

    @overload
    def explain(self, a: Hashable) -> NodeExplanation: ...

    @overload
    def explain(self, a: Hashable, b: Hashable) -> Explanation: ...

    def explain(self, a: Hashable, b: Hashable | None = None) -> Explanation | NodeExplanation:
        """A pair's timeline, communities and each term of its scores; or one node's account."""
        if b is None:
            return explain_node(self.network_, self._memory(), a)
        return explain(self.network_, a, b)

    def communities(self, *, as_frame: AsFrame = False) -> list[list[Hashable]] | Any:
        """For each community, the nodes that belong mainly to it, leading ones first."""
        if as_frame:
            return listing(self.network_.member_rows(), ("node", "community", "share"), as_frame)
        return [[self.nodes_[n] for n in members] for members in self.network_.communities.members]

    def membership(self, node: Hashable) -> Floats:
        """How a node's links divide among the communities. Unlike u and v, this has a scale."""
        return self.network_.communities.shares(self.network_.number(node))

    def plot(
        self,
        what: Literal["network", "memberships", "affinity", "q"] = "network",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes. Needs the `plot` extra."""
        from dynacd_stream.estimator.plots import plot

        return plot(self.network_, what, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its snapshots to an .npz file, under exactly this name."""
        archive.write(path, self._saved())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        settings, series, fit = archive.read(path)
        model = cls(**settings.model_dump())
        model._adopt(settings, Fitted.of_series(series, fit))
        return model

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in EstimatorSettings.model_fields}

    def set_params(self, **params: Any) -> Self:
        if unknown := sorted(params.keys() - {*EstimatorSettings.model_fields, "client"}):
            raise InputError(f"DynACD has no parameter {unknown[0]!r}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(DynACD).parameters
        changed = (f"{k}={v!r}" for k, v in self.get_params().items() if v != defaults[k].default)
        return f"{type(self).__name__}({', '.join(changed)})"

    def _repr_html_(self) -> str | None:
        if "network_" not in vars(self):
            return None
        rates = {"β": self.beta_, "μ": self.mu_, "π": self.pi_, "φ": self.phi_, "ℓ": self.ell_}
        text = (
            f"{counted(len(self.nodes_), 'node')} in {counted(len(self.snapshots_), 'snapshot')}, "
            f"{'directed' if self.directed_ else 'undirected'}. "
            f"{'Converged' if self.converged_ else 'Stopped by max_iter'} after "
            f"{counted(self.n_iter_, 'iteration')}, with "
            f"{', '.join(f'{name} = {value:.3g}' for name, value in rates.items())}."
        )
        rows = [
            [row["community"], row["nodes"], ", ".join(map(str, row["leaders"][:3]))]
            for row in self.network_.community_rows()
        ]
        return card(repr(self), text, ["community", "nodes", "leading nodes"], rows)

    def __sklearn_clone__(self) -> Self:
        """A client cannot be copied, so the clone shares it."""
        return type(self)(**deepcopy(self.get_params()), client=self.client)

    def __getstate__(self) -> dict[str, Any]:
        """The fit is pickled as it is saved, so that it names none of our classes."""
        state = {n: v for n, v in vars(self).items() if n not in (*_FROM_THE_FIT, "client")}
        return state | ({"_saved": archive.pack(self._saved())} if "_fit" in vars(self) else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.client = None
        vars(self).update({n: v for n, v in state.items() if n not in (*_FROM_THE_FIT, "_saved")})
        if "_saved" in state:
            settings, series, fit = archive.unpack(*state["_saved"])
            self._adopt(settings, Fitted.of_series(series, fit))
        elif "_fit" in state:
            # The first release pickled its objects, which come back as `old_names.Relic`.
            history, old = state["network_"].scorer.history, state["_settings"]
            given = {name: getattr(old, name) for name in EstimatorSettings.model_fields}
            fitted = Fitted.of(state["nodes_"], state["snapshots_"], history, state["_fit"])
            self._adopt(EstimatorSettings(**given), fitted)

    def __sklearn_tags__(self) -> Any:
        """Only scikit-learn calls this, so it is installed whenever this runs."""
        utils = import_module("sklearn.utils")
        return utils.Tags(estimator_type=None, target_tags=utils.TargetTags(required=False))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.endswith("_") and not name.startswith("_") and "network_" not in vars(self):
                raise NotFittedError("this DynACD is not fitted yet: call fit or load first")
            return object.__getattribute__(self, name)

    def _adopt(self, settings: EstimatorSettings, result: Fitted) -> None:
        names, labels, fit, scorer, weights, self._row_facts = result
        fitted, history = fit.parameters, scorer.history
        self._settings, self._fit = settings, fit
        # Weights that are all alike within each snapshot say nothing.
        weights = tuple(weights) if any(isinstance(w, Volumes) for w in weights) else ()
        details = tuple(self._row_facts.details)
        self._state = state = replace(State.of_fit(scorer), weights=weights, details=details)
        self._alerts: dict[tuple[type, float | str], list[Notice]] = {}
        self.nodes_, self.snapshots_ = list(names), list(labels)
        self.network_ = FittedNetwork(
            scorer, names, labels, state.weights_of, state.details_at, state.varying_volumes
        )
        self.n_communities_, self.directed_ = fitted.n_communities, history.directed
        self.u_, self.v_, self.w_ = fitted.u.copy(), fitted.v.copy(), fitted.w
        self.beta_, self.mu_, self.pi_ = fitted.beta, fitted.mu, fitted.pi
        self.phi_, self.ell_ = fitted.phi, fitted.ell
        self.trace_, self.log_likelihood_ = np.array(fit.trace), fit.log_likelihood
        self.n_iter_, self.converged_ = fit.iterations, fit.converged

    def _memory(self) -> Memory:
        """The nodes' scores, worked out when they are first asked for."""
        judge = Judge(_USUAL, self.network_.labels)
        memory = self._state.memory or judge.again(self._state, None, 0)[0]
        self._state = replace(self._state, memory=memory)
        return memory

    def _saved(self) -> archive.Saved:
        history = self.network_.scorer.history
        edges = [edges_at(history, t) for t in range(history.n_snapshots)]
        weights, facts = [each for each in self._state.weights if each is not None], self._row_facts
        series = SnapshotSeries(
            self.nodes_, self.snapshots_, edges, history.directed, weights, facts
        )
        return archive.Saved(self._settings, series, self._fit)

    def _numbers(self, pairs: Pairs) -> tuple[Ints, Ints]:
        number = self.network_.number
        numbers = [number(name) for pair in pairs for name in ends_of(pair, "the list of pairs")]
        source, target = np.array(numbers, np.int64).reshape(-1, 2).T
        if (source == target).any():
            raise InputError("a pair needs two different nodes")
        return source, target
