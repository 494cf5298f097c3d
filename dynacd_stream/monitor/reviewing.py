"""What a person does with alerts, the same from a page, the API and the command line."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial

import sqlalchemy as sa

from dynacd_stream.core.alert import Alert, AlertVerdict
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.node_labels import LabelTable
from dynacd_stream.core.patterns import Patterns
from dynacd_stream.monitor.labelling import labels_in_force
from dynacd_stream.monitor.monitor import Monitor
from dynacd_stream.monitor.searching import node_named
from dynacd_stream.store import alerts, networks, reviews, silences
from dynacd_stream.store.networks import Network
from dynacd_stream.store.silences import Silence

LONGEST_AUTHOR, LONGEST_COMMENT, _LONGEST_NODE = 100, 2000, 2000


@dataclass(frozen=True)
class Reviewer:
    """Acts within one transaction. The `comment` is recorded with each action."""

    connection: sa.Connection
    network: Network
    hooks: Sequence[str]
    author: str
    comment: str | None
    now: datetime
    table: LabelTable

    def alert(self, given: str) -> Alert:
        return alerts.get(self.connection, self.network, given)

    def acknowledge(self, ids: Sequence[str] | None) -> int:
        """None means all firing alerts. Returns how many were not acknowledged before."""
        changed = alerts.acknowledge(self.connection, self.network, ids)
        self._record(changed, "acknowledged")
        if self.comment:
            self._record([each for each in self._full_ids(ids or ()) if each not in changed])
        return len(changed)

    def mark(self, ids: Sequence[str], verdict: AlertVerdict) -> int:
        """Record a verdict, which replaces any earlier one and acknowledges the alerts."""
        alerts.acknowledge(self.connection, self.network, ids)
        self._record(full_ids := self._full_ids(ids), verdict)
        return len(full_ids)

    def reopen(self, ids: Sequence[str]) -> int:
        """Put alerts back in the queue, and forget their verdicts. Returns how many changed."""
        chosen = map(self.alert, self._full_ids(ids))
        changed = [each.id for each in chosen if alerts.reopen(self.connection, self.network, each)]
        self._record(changed, "reopened")
        return len(changed)

    def remark(self, alert_id: str) -> None:
        """Record the comment alone. The alert stays in the queue."""
        if not self.comment:
            raise InputError("the comment is empty")
        self._record(self._full_ids([alert_id]))

    def silence(self, subject: Silence, duration: timedelta | None) -> tuple[Silence, int]:
        """Returns the silence as stored, and how many alerts stopped firing."""
        names = [name for name in (subject.node, subject.other_node) if name is not None]
        for name in names:
            _check(name, "a node's name", _LONGEST_NODE)
        if subject.is_pattern:
            Patterns(names)
        until = self.now + duration if duration else None
        made = self._with_node_names(subject)._replace(
            until=until, comment=self.comment, author=self.author, made_at=self.now
        )
        return made, silences.add(self.connection, self.network.id, made, self.now)

    def silence_alert(self, alert_id: str, duration: timedelta | None) -> tuple[Silence, int]:
        """Silence the alert's node or pair. The alert leaves the queue, even if it is resolved."""
        alert = self.alert(alert_id)
        result = self.silence(subject_of(alert), duration)
        alerts.set_aside(self.connection, alert.id)
        self._record([alert.id], "silenced")
        return result

    def unsilence(self, subject: Silence) -> int:
        """Returns how many alerts began firing."""
        for name in filter(None, (subject.node, subject.other_node)):
            _check(name, "a node's name", _LONGEST_NODE)
        subject = self._with_node_names(subject)
        return silences.remove(self.connection, self.network.id, subject, self.hooks, self.now)

    def _with_node_names(self, subject: Silence) -> Silence:
        """Replace any `name` label that the user gave by the node that it stands for."""
        if subject.is_pattern:
            return subject
        named = partial(node_named, self.connection, self.network, table=self.table)
        other = subject.other_node and named(subject.other_node)
        return subject._replace(node=named(subject.node), other_node=other)

    def _full_ids(self, ids: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(self.alert(given).id for given in ids))

    def _record(self, ids: Sequence[str], action: reviews.Action = "commented") -> None:
        review = reviews.Review(action, self.author, self.now, self.comment)
        reviews.add(self.connection, ids, review)


@contextmanager
def reviewing(monitor: Monitor, author: str, comment: str | None = None) -> Iterator[Reviewer]:
    """Open a review. It takes no writer lock, so it does not wait for a fit."""
    author, comment = author.strip(), (comment or "").strip().replace("\r\n", "\n") or None
    _check(author, "your name", LONGEST_AUTHOR)
    if comment:
        _check(comment, "the comment", LONGEST_COMMENT)
    with monitor.database.writing() as connection:
        network, now = networks.get(connection, monitor.network), datetime.now(UTC)
        hooks, table = list(monitor.settings.hooks), labels_in_force(monitor.settings)
        yield Reviewer(connection, network, hooks, author, comment, now, table)


def subject_of(alert: Alert) -> Silence:
    if alert.source is None:
        raise InputError(f"alert {alert.id} is about the {alert.kind}, which cannot be silenced")
    return Silence(alert.source, alert.target)


def _check(text: str, what: str, longest: int) -> None:
    if not text:
        raise InputError(f"{what} cannot be empty")
    if len(text) > longest:
        raise InputError(f"{what} is over the limit of {longest:,} characters")
    if "\0" in text or text != text.encode(errors="replace").decode():
        raise InputError(f"{what} has to be UTF-8 text with no NUL")
