"""The same views as one file, in which anchors take the place of addresses."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.monitor import Monitor
from dynacd_stream.service.pages.communities import communities_view
from dynacd_stream.service.pages.links import ReportLinks
from dynacd_stream.service.pages.overview import Volume, overview
from dynacd_stream.service.pages.pair import PairView, pair_alerts, pair_view
from dynacd_stream.service.pages.rendering import render
from dynacd_stream.store.alerts import Filter

_ALERTS_LISTED = 50
_PAIRS_FOR_EACH_SCORE = 15

_Pair = tuple[Hashable, Hashable]


def store_report(monitor: Monitor) -> str:
    """The newest alerts and their pairs; with none, the pairs that score highest."""
    fitted = monitor.fitted()
    view = overview(monitor, Filter(), per_page=_ALERTS_LISTED)
    alerted = [(a.source, a.target) for a in view.alerts if a.source and a.target]
    stored: dict[_Pair, list[Alert]] = {pair: pair_alerts(monitor, *pair) for pair in alerted}
    ranked = {} if stored else _highest(fitted)
    return _render(monitor.network, fitted, stored, ranked, overview=view)


def fit_report(fitted: FittedNetwork, name: str) -> str:
    """A saved fit has no feed and no alerts, so it shows the pairs that score highest."""
    history = fitted.scorer.history
    begun, ended = (
        np.bincount(each, minlength=history.n_snapshots + 1)
        for each in (history.start, history.stop)
    )
    rows = [
        {"snapshot": label, "edges": edges, "state": "applied", "alerts": 0}
        for label, edges in zip(fitted.labels, np.cumsum(begun - ended)[:-1].tolist(), strict=True)
    ]
    volume = Volume.of(rows)
    return _render(name, fitted, {}, _highest(fitted), overview=None, volume=volume, fit=history)


def _highest(fitted: FittedNetwork) -> dict[str, list[PairView]]:
    pairs = fitted.scorer.history.pairs
    scores, ranked = fitted.scorer.score(pairs), {}
    for name, ranking in [("misfit", (scores.q, scores.misfit)), ("q", (scores.misfit, scores.q))]:
        ends = pair_ends(pairs[np.lexsort(ranking)[::-1][:_PAIRS_FOR_EACH_SCORE]])
        ranked[name] = [
            pair_view(fitted, fitted.names[low], fitted.names[high])
            for low, high in zip(*ends, strict=True)
        ]
    return ranked


def _render(
    name: str,
    fitted: FittedNetwork,
    stored: Mapping[_Pair, Sequence[Alert]],
    ranked: Mapping[str, Iterable[PairView]],
    **values: Any,
) -> str:
    sections: dict[frozenset[Hashable], tuple[PairView | None, Sequence[Alert]]] = {}
    for pair, raised in stored.items():
        sections[frozenset(pair)] = None, raised
        # A node that has left the window leaves just its alerts to show.
        with suppress(InputError):
            sections[frozenset(pair)] = pair_view(fitted, *pair), raised
    for views in ranked.values():
        sections |= {frozenset((v.account.source, v.account.target)): (v, []) for v in views}
    return render(
        "report.html",
        network=name,
        links=ReportLinks(sections),
        written_at=datetime.now(UTC),
        ranked=ranked,
        pairs=list(sections.values()),
        communities=communities_view(fitted),
        **values,
    )
