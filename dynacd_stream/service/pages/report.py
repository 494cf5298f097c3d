"""The same views as one file, in which anchors take the place of addresses."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.model.shards import gathered
from dynacd_stream.monitor import Monitor
from dynacd_stream.monitor.labelling import checked_labels
from dynacd_stream.monitor.searching import Search
from dynacd_stream.service.pages.cases import Case, Casebook, CasePage
from dynacd_stream.service.pages.communities import communities_view
from dynacd_stream.service.pages.links import ReportLinks
from dynacd_stream.service.pages.network_map import map_view
from dynacd_stream.service.pages.node import NodeView, node_view
from dynacd_stream.service.pages.overview import Volume, overview
from dynacd_stream.service.pages.pair import PairView, pair_view
from dynacd_stream.service.pages.rendering import render
from dynacd_stream.store.alerts import QUEUE, Filter

_TO_REVIEW, _OTHERS = 50, 15
_PAIRS_FOR_EACH_SCORE = 15
_LOW = Search(Filter(priority="low", review="pending"))

# A view is None where its node has left the window, and just the alerts are left to show.
_Pairs = dict[frozenset[Hashable], tuple[PairView | None, list[Case]]]
_Nodes = list[tuple[NodeView | None, Case, CasePage | None]]


def store_report(monitor: Monitor) -> str:
    """The newest alerts, with their nodes and pairs; with none, the pairs that score highest."""
    fitted, table, view = monitor.fitted(), checked_labels(monitor.settings), overview(monitor)
    with monitor.reading() as (connection, network):
        book = Casebook(connection, network, table)
        listings = {
            "To review": book.listing(Search(QUEUE), per_page=_TO_REVIEW),
            "Reviewed or silenced": book.listing(Search(Filter(review="done")), per_page=_OTHERS),
            "Of low priority": book.listing(_LOW, per_page=_OTHERS),
        }
        nodes, pairs = _views(book, fitted, listings.values())
        values = {"overview": view, "listings": listings, "files": book.files()}
        mapped = book.most_urgent(fitted.labels[-1])
    ranked = {} if nodes or pairs else _highest(fitted, table)
    return _render(monitor.network, fitted, table, nodes, pairs, ranked, mapped, **values)


def fit_report(fitted: FittedNetwork, name: str, table: LabelTable = NO_TABLE) -> str:
    """A saved fit has no feed and no alerts, so it shows the pairs that score highest."""
    history = gathered(fitted.scorer.history)
    begun, ended = (
        np.bincount(each, minlength=history.n_snapshots + 1)
        for each in (history.start, history.stop)
    )
    rows = [
        {"snapshot": label, "edges": edges, "state": "applied", "alerts": 0}
        for label, edges in zip(fitted.labels, np.cumsum(begun - ended)[:-1].tolist(), strict=True)
    ]
    values: dict[str, Any] = {"overview": None, "volume": Volume.of(rows), "fit": history}
    return _render(name, fitted, table, [], {}, _highest(fitted, table), files={}, **values)


def _views(
    book: Casebook, fitted: FittedNetwork, listings: Iterable[CasePage]
) -> tuple[_Nodes, _Pairs]:
    nodes: _Nodes = []
    pairs: _Pairs = {}
    for case in (case for listing in listings for case in listing.cases):
        alert, node, pair = case.alert, None, None
        if alert.source and alert.target:
            with suppress(InputError):
                pair = pair_view(fitted, alert.source, alert.target, book.table)
            cases = book.of_pair(alert.source, alert.target) or [case]
            pairs[frozenset((alert.source, alert.target))] = pair, cases
        elif alert.source:
            with suppress(InputError):
                node = node_view(fitted, alert.source, alert.snapshot, alert)
            nodes.append((node, book.in_full(case), book.of_node(alert.source)))
        elif alert.kind != "feed":
            nodes.append((None, book.in_full(case), None))
    return nodes, pairs


def _highest(fitted: FittedNetwork, table: LabelTable) -> dict[str, list[PairView]]:
    ranked = {}
    for name in ("misfit", "q"):
        ends = pair_ends(fitted.scorer.highest(name, _PAIRS_FOR_EACH_SCORE)[0].pairs)
        ranked[name] = [
            pair_view(fitted, fitted.names[low], fitted.names[high], table)
            for low, high in zip(*ends, strict=True)
        ]
    return ranked


def _render(
    name: str,
    fitted: FittedNetwork,
    table: LabelTable,
    nodes: _Nodes,
    pairs: _Pairs,
    ranked: Mapping[str, Iterable[PairView]],
    mapped: Sequence[Alert] = (),
    **values: Any,
) -> str:
    for views in ranked.values():
        pairs |= {frozenset((v.account.source, v.account.target)): (v, []) for v in views}
    return render(
        "report.html",
        network=name,
        links=ReportLinks(pairs, [case.alert for _, case, _ in nodes]),
        table=table,
        session=None,
        following=None,
        written_at=datetime.now(UTC),
        ranked=ranked,
        nodes=nodes,
        pairs=list(pairs.values()),
        communities=communities_view(fitted),
        map=map_view(fitted, len(fitted.labels) - 1, mapped, {}),
        **values,
    )
