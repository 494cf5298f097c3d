"""Prometheus Alertmanager, API v2. It forgets an alert that is not sent again and again."""

import json
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

from dynacd_stream.hooks.destination import Deadline, Destination, Message
from dynacd_stream.hooks.messages import headline, links_behind, pairs_inside
from dynacd_stream.hooks.posting import post

_API = "/api/v2/alerts"
_NAMES = {
    "node": "DynacdNode",
    "volume": "DynacdVolume",
    "network": "DynacdNetwork",
    "feed": "DynacdFeed",
    "summary": "DynacdSummary",
    "test": "DynacdTest",
}
_RESENDS_TO_EXPIRY = 4
# Alertmanager tells nobody of an alert that ends within its group_wait or group_interval.
_LONG_ENOUGH_TO_NOTIFY = timedelta(minutes=10)


class AlertmanagerHook(Destination):
    def send(self, message: Message, deadline: Deadline) -> None:
        self.resend([message | {"first_sent_at": datetime.now(UTC)}], deadline)

    def resend(self, messages: Sequence[Message], deadline: Deadline) -> None:
        """Prolong those that fire, and end the others."""
        parts = urlsplit(self.settings.url.get_secret_value())
        url = parts._replace(path=parts.path.rstrip("/").removesuffix(_API) + _API).geturl()
        body = json.dumps([self._entry(message) for message in messages]).encode()
        post(url, body, {}, self.settings, deadline)

    def _end(self, message: Message, now: datetime) -> datetime:
        """The `endsAt`. An alert that an operator ended needs no notification, so it ends now."""
        end = now + _RESENDS_TO_EXPIRY * self.settings.resend_every
        if message["state"] not in ("firing", "resolved") or not message.get("first_sent_at"):
            return now
        if message["state"] == "resolved" or message["kind"] == "test":
            end = now
        soonest: datetime = message["first_sent_at"] + _LONG_ENOUGH_TO_NOTIFY
        return max(end, soonest)

    def _entry(self, message: Message) -> dict[str, Any]:
        now = datetime.now(UTC)
        name = _NAMES.get(message["kind"], "DynacdAnomalousPair")
        labels = _texts(message, "priority", "signal") | self.settings.labels
        labels |= _node_labels(message) | {"alertname": name, "alert_id": message["id"]}
        notes = {"summary": headline(message), "description": message["reason"]}
        if inside := pairs_inside(message):
            notes["pairs"] = inside
        if links := links_behind(message):
            notes["links"] = "\n".join(links)
        entry = {
            "labels": labels | _texts(message, "network", "kind", "source", "target"),
            "annotations": notes
            | _texts(message, "snapshot", "state", "score", "q", "misfit", "weight"),
            "startsAt": min(datetime.fromisoformat(message["raised_at"]), now).isoformat(),
            "endsAt": self._end(message, now).isoformat(),
        }
        return entry | ({"generatorURL": message["url"]} if message["url"] else {})


def _node_labels(message: Message) -> dict[str, str]:
    """Such as source_owner. They are stored with the alert, so it keeps its identity to its end."""
    labels: dict[str, str] = {}
    for prefix in ("source_", "target_"):
        for column, text in (message.get(f"{prefix}labels") or {}).items():
            name = prefix + re.sub(r"\W", "_", column, flags=re.ASCII)
            while name in labels:  # Two columns' names have become alike.
                name += "_"
            labels[name] = text
    return {name: text for name, text in labels.items() if text}


def _texts(message: Message, *keys: str) -> dict[str, str]:
    return {key: str(message[key]) for key in keys if message[key] is not None}
