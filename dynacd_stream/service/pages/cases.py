"""Alerts as the pages list them: each with its reviews, and the pair alerts folded under it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.node_labels import LabelTable
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.monitor.labelling import labelled
from dynacd_stream.monitor.searching import Search, find_alerts
from dynacd_stream.store import alerts, reviews, snapshots
from dynacd_stream.store.networks import Network

PER_PAGE = 25
_FOLDED, _EARLIER, _MAPPED = 8, 8, 150


class Case(NamedTuple):
    """`inside` holds the first of the `n_inside` alerts that are part of this one."""

    alert: Alert
    reviews: list[reviews.Review]
    inside: list[Alert]
    n_inside: int
    earlier: Sequence["Case"] = ()
    grown_into: Alert | None = None


@dataclass(frozen=True)
class CasePage:
    """One page of the `total` cases that are `wanted`."""

    wanted: Search
    cases: list[Case]
    total: int
    page: int
    pages: int


@dataclass(frozen=True)
class Casebook:
    """Reads from one view of the store."""

    connection: sa.Connection
    network: Network
    table: LabelTable

    def listing(self, wanted: Search, page: int = 1, per_page: int = PER_PAGE) -> CasePage:
        """A page past the end gives the last."""
        connection, network, offset = self.connection, self.network, (page - 1) * per_page
        total, found = find_alerts(
            connection, network, wanted, self.table, fold=True, limit=per_page, offset=offset
        )
        listed, pages = list(found), max(math.ceil(total / per_page), 1)
        if page > pages:
            return self.listing(wanted, pages, per_page)
        return CasePage(wanted, self.cases(listed), total, page, pages)

    def of_node(self, name: str) -> CasePage:
        return self.listing(Search(alerts.Filter(node=name)))

    def of_pair(self, first: str, second: str) -> list[Case]:
        """Newest first. They outlast the pair's place in the window."""
        return self.cases(alerts.of_pair(self.connection, self.network, first, second)[:PER_PAGE])

    def most_urgent(self, snapshot: str) -> list[Alert]:
        which = alerts.Filter(snapshot=snapshot)
        return list(alerts.listing(self.connection, self.network, which, _MAPPED))

    def files(self) -> dict[str, snapshots.Entry]:
        """By label, each snapshot's entry, which names the files that it came from."""
        return {e.label: e for e in snapshots.entries(self.connection, self.network.id)}

    def case(self, alert_id: str) -> Case:
        return self.cases([alerts.get(self.connection, self.network, alert_id)])[0]

    def in_full(self, case: Case) -> Case:
        """With the earlier alerts on its nodes, for the page that is about it."""
        found = alerts.earlier_on_same_nodes(self.connection, self.network, case.alert, _EARLIER)
        return case._replace(earlier=self.cases(found), grown_into=self._grown_into(case.alert))

    def _grown_into(self, alert: Alert) -> Alert | None:
        """The newest sequence, such as a chain, that has this alert's links and more."""
        own = {link[:3] for link in alert.links}
        for signal in (name for name, row in SIGNALS.items() if own and row.is_sequence):
            which = alerts.Filter(node=alert.source, signal=signal)
            for other in list(alerts.listing(self.connection, self.network, which, _EARLIER)):
                if other.id != alert.parent and own < {link[:3] for link in other.links}:
                    return other
        return None

    def next_to_review(self, after: Case | None) -> Alert | None:
        return alerts.next_in_queue(self.connection, self.network, after.alert.id if after else "")

    def cases(self, found: Iterable[Alert]) -> list[Case]:
        listed = [labelled(alert, self.table) for alert in found]
        trails = reviews.of_alerts(self.connection, [alert.id for alert in listed])
        return [Case(alert, trails[alert.id], *self._inside(alert)) for alert in listed]

    def _inside(self, alert: Alert) -> tuple[list[Alert], int]:
        if alert.kind not in ("node", "network"):
            return [], 0
        wanted = Search(alerts.Filter(parent=alert.id), sort="score")
        total, found = find_alerts(self.connection, self.network, wanted, self.table, limit=_FOLDED)
        return list(found), total
