"""What people did with alerts, and what their verdicts add up to."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.alert import AlertVerdict
from dynacd_stream.store.alerts import by_index
from dynacd_stream.store.networks import Network
from dynacd_stream.store.schema import alerts, reviews
from dynacd_stream.store.sql import batches, change_where_in

Action = Literal["acknowledged", "commented", "silenced", "reopened"] | AlertVerdict

_OF_THE_ALERT = (
    *("id", "kind", "signal", "source", "target", "snapshot"),
    *("score", "priority", "verdict"),
)
_OF_THE_REVIEW = ("author", "made_at", "comment")
VERDICT_COLUMNS = (*_OF_THE_ALERT, *_OF_THE_REVIEW)


class Review(NamedTuple):
    action: Action
    author: str
    made_at: datetime
    comment: str | None


class Share(NamedTuple):
    """The verdicts on one kind and signal."""

    kind: str
    signal: str | None
    real: int
    false: int
    share_real: float


def add(connection: sa.Connection, ids: Sequence[str], review: Review) -> None:
    if ids:
        rows = [{"alert_id": each, **review._asdict()} for each in ids]
        connection.execute(sa.insert(reviews), rows)
    if review.action in ("real", "false"):
        marked = sa.update(alerts).values(verdict=review.action)
        change_where_in(connection, marked, alerts.c.id, ids)


def of_alerts(connection: sa.Connection, ids: Sequence[str]) -> dict[str, list[Review]]:
    """For each of these alerts, oldest first."""
    found: dict[str, list[Review]] = {each: [] for each in ids}
    query = sa.select(reviews.c.alert_id, *(reviews.c[name] for name in Review._fields))
    for batch in batches(ids):
        own = query.where(reviews.c.alert_id.in_(batch)).order_by(reviews.c.id)
        for row in connection.execute(own):
            found[row.alert_id].append(Review._make(row[1:]))
    return found


def shares(connection: sa.Connection, network: Network) -> list[Share]:
    """Those with the most verdicts first."""
    groups, real = (alerts.c.kind, alerts.c.signal), alerts.c.verdict == "real"
    query = sa.select(*groups, sa.func.count().filter(real), sa.func.count())
    found = [
        Share(kind, signal, n_real, total - n_real, n_real / total)
        for kind, signal, n_real, total in connection.execute(
            query.where(_is_marked(network)).group_by(*groups)
        )
    ]
    return sorted(found, key=lambda each: (-each.real - each.false, each.kind, each.signal or ""))


def verdicts(connection: sa.Connection, network: Network) -> Iterator[dict[str, Any]]:
    """Each marked alert with its latest verdict, the newest of those first."""
    earlier = reviews.alias()
    latest = sa.select(sa.func.max(earlier.c.id)).where(
        earlier.c.alert_id == alerts.c.id, earlier.c.action == alerts.c.verdict
    )
    query = sa.select(
        *(alerts.c[name] for name in _OF_THE_ALERT), *(reviews.c[name] for name in _OF_THE_REVIEW)
    ).join_from(alerts, reviews, reviews.c.id == latest.correlate(alerts).scalar_subquery())
    query = query.where(_is_marked(network)).order_by(reviews.c.id.desc())
    return (row._asdict() for row in connection.execute(query))


def _is_marked(network: Network) -> sa.ColumnElement[bool]:
    return (alerts.c.network_id == network.id) & by_index(alerts.c.verdict.in_(["real", "false"]))
