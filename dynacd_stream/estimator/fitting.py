"""From the estimator's input to a fitted history, here or on a cluster."""

import logging
import os
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

from dynacd_stream.arrivals.in_memory import graphs_of
from dynacd_stream.cluster.recovery import on_whole_shards
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.engine.state import Home
from dynacd_stream.estimator.series import RowFacts, SnapshotSeries
from dynacd_stream.model.em import Fit, Method
from dynacd_stream.model.history import History
from dynacd_stream.model.parameters import NO_PRIORS, Fixed, Priors
from dynacd_stream.model.selection import Choice, choose_k
from dynacd_stream.model.shards import Shards
from dynacd_stream.model.starts import fit_cold
from dynacd_stream.settings import ReadOptions
from dynacd_stream.settings.estimator import EstimatorSettings, seed_from

_log = logging.getLogger(__name__)
Tick = Callable[[], None] | None


class Fitted(NamedTuple):
    names: Sequence[Hashable]
    labels: Sequence[str]
    fit: Fit
    scorer: Scorer
    weights: Sequence[Volumes | float] = ()
    row_facts: RowFacts = RowFacts()

    @classmethod
    def of(
        cls, names: Sequence[Hashable], labels: Sequence[str], history: Shards, fit: Fit
    ) -> Self:
        tally = fit_leave_one_out(history, fit.parameters)
        return cls(names, labels, fit, Scorer(history, fit.parameters, tally))

    @classmethod
    def of_series(cls, series: SnapshotSeries, fit: Fit, history: Shards | None = None) -> Self:
        fitted = cls.of(series.names, series.labels, history or series.history(), fit)
        return fitted._replace(weights=series.weights, row_facts=series.row_facts)


def fit_here(data: Any, options: ReadOptions, settings: EstimatorSettings, tick: Tick) -> Fitted:
    series = _series_of(data, options)
    history = series.history()
    return Fitted.of_series(series, _fit(history, settings, tick), history)


def fit_on_cluster(
    client: object, data: Any, options: ReadOptions, settings: EstimatorSettings, tick: Tick
) -> Fitted:
    """If a worker is lost, the shards are counted again from the input, and the fit starts over."""
    from dynacd_stream.arrivals.files import files_in
    from dynacd_stream.cluster.connection import Cluster
    from dynacd_stream.cluster.shards import DaskShards
    from dynacd_stream.estimator.partitions import Partitions, are_partitions

    cluster = Cluster(client)
    if isinstance(data, str | os.PathLike) and are_partitions(files := files_in([data])):
        data = Partitions(files, options, _log.info)
    source = data if isinstance(data, Partitions) else _series_of(data, options)

    def attempt() -> Fitted:
        if isinstance(source, Partitions):
            names, labels, history = source.spread(cluster)
            return Fitted.of(names, labels, history, _fit(history, settings, tick))
        history = DaskShards.count(cluster, source.edges, source.directed)
        history = history.renumber(None, len(source.names))
        return Fitted.of_series(source, _fit(history, settings, tick), history)

    return on_whole_shards(attempt)


def home_of(history: Shards) -> Home | None:
    """Where to count another history of this size: on the same cluster, if it is on one."""
    if isinstance(history, History):
        return None
    from dynacd_stream.cluster.shards import DaskShards

    assert isinstance(history, DaskShards)
    return partial(DaskShards.count, history.shards.cluster)


def _series_of(data: Any, options: ReadOptions) -> SnapshotSeries:
    if isinstance(data, SnapshotSeries):
        return data
    return SnapshotSeries.of(graphs_of(data, options), options.directed, options.weight)


def _fit(history: Shards, settings: EstimatorSettings, tick: Tick) -> Fit:
    wanted, full = settings.n_communities, settings.affinity == "full"
    seed = seed_from(settings.random_state)
    k, spectrum = (
        choose_k(history, full=full, seed=seed, on_fit=tick) if wanted == "auto" else Choice(wanted)
    )
    priors = NO_PRIORS if settings.paper else Priors()
    fixed = Fixed(settings.mu, settings.pi, settings.phi, settings.ell)
    method = Method(settings.max_iter, settings.tolerance, priors, fixed, tick, not settings.paper)
    return fit_cold(
        history, k, method, full=full, seed=seed, restarts=settings.n_init, spectrum=spectrum
    )
