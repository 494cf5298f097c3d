"""Searching alerts and nodes, for the pages, the API and the command line."""

from datetime import UTC, datetime
from itertools import islice
from typing import NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import label_time
from dynacd_stream.core.node_labels import Labels, LabelTable
from dynacd_stream.core.text import clip
from dynacd_stream.monitor.labelling import labelled
from dynacd_stream.settings.times import parse_duration
from dynacd_stream.store import alert_search, alerts, nodes
from dynacd_stream.store.alert_search import Clause, Found, NodeTest
from dynacd_stream.store.networks import Network

_LABELLED_ROWS_TRIED = 1000


class Search(NamedTuple):
    """A `Filter` on stored fields, with a time range, a text to look for and an order.

    Attributes:
        since, before: The date of an alert's snapshot, or the time since it was raised, as in 24h.
        search: Part of a name or a label, in any case.
    """

    which: alerts.Filter = alerts.Filter()
    since: str | None = None
    before: str | None = None
    search: str | None = None
    sort: alert_search.Order = "newest"

    @classmethod
    def of(cls, values: dict[str, str | None]) -> "Search":
        """From one value for each of `PARAMETERS`."""
        which = alerts.Filter(*(values[name] for name in alerts.Filter._fields))
        since, before, search, sort = (values[name] for name in cls._fields[1:])
        return cls(which, since, before, search, "score" if sort == "score" else "newest")

    def values(self) -> dict[str, str | None]:
        own = dict(zip(self._fields[1:], self[1:], strict=True))
        return self.which._asdict() | own | {"sort": None if self.sort == "newest" else self.sort}


PARAMETERS = (*alerts.Filter._fields, *Search._fields[1:])


def find_alerts(
    connection: sa.Connection,
    network: Network,
    wanted: Search,
    table: LabelTable,
    *,
    fold: bool = False,
    limit: int | None = None,
    offset: int = 0,
) -> Found:
    """The alerts come with their nodes' current labels, and not those stored with them."""
    node = wanted.which.node and node_named(connection, network, wanted.which.node, table)
    clause = wanted.which._replace(node=node).clause(network)
    if wanted.since:
        clause &= _from(connection, network, "since", wanted.since)
    if wanted.before:
        clause &= ~_from(connection, network, "before", wanted.before)
    order, test = wanted.sort, _mentions(wanted.search, table) if wanted.search else None
    total, found = alert_search.find(
        connection, network, clause, order=order, test=test, fold=fold, limit=limit, offset=offset
    )
    return Found(total, (labelled(alert, table) for alert in found))


def node_named(connection: sa.Connection, network: Network, given: str, table: LabelTable) -> str:
    """A node can be given by its `name` label."""
    return table.node_for(given, lambda name: bool(nodes.ids_of(connection, network.id, [name])))


def find_nodes(
    connection: sa.Connection, network: Network, text: str, table: LabelTable, limit: int
) -> list[str]:
    """Up to `limit` nodes that have this text in their names or their labels."""
    text = text.strip()
    rows = [text, *islice(table.mentioning(text), _LABELLED_ROWS_TRIED)]
    known = nodes.ids_of(connection, network.id, rows)
    found = [name for name in rows if name in known]
    if len(found) < limit:
        found += nodes.containing(connection, network.id, text, limit)
    return list(dict.fromkeys(found))[:limit]


def _from(connection: sa.Connection, network: Network, name: str, text: str) -> Clause:
    if moment := label_time(text.strip().replace(" ", "T")):
        return alert_search.dated_from(connection, network, moment)
    try:
        # A bare number would more likely be a year than seconds.
        age = parse_duration(text if text.strip()[-1:].isalpha() else "")
    except InputError:
        advice = "an age such as 24h or 7d, or a date such as 2024-03-01"
        raise InputError(f"{name} is {advice}, not {clip(text)!r}") from None
    return alert_search.raised_from(datetime.now(UTC) - age)


def _mentions(text: str, table: LabelTable) -> NodeTest:
    wanted = text.strip().casefold()

    def test(name: str, stored: Labels) -> bool:
        return wanted in "\n".join([name, *(table.of(name) or stored).values()]).casefold()

    return test
