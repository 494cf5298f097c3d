"""Prometheus Alertmanager, API v2. It forgets an alert that is not sent again and again."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

from dynacd_stream.hooks.destination import Deadline, Destination, Message
from dynacd_stream.hooks.messages import headline, pairs_inside
from dynacd_stream.hooks.posting import post

_API = "/api/v2/alerts"
_NAMES = {
    "node": "DynacdNode",
    "volume": "DynacdVolume",
    "feed": "DynacdFeed",
    "summary": "DynacdSummary",
    "test": "DynacdTest",
}
_RESENDS_TO_EXPIRY = 4
# Alertmanager tells nobody of an alert that ends within its group_wait or group_interval.
_LONG_ENOUGH_TO_NOTIFY = timedelta(minutes=10)


class AlertmanagerHook(Destination):
    def send(self, message: Message, deadline: Deadline) -> None:
        life = self._life
        if message["state"] == "resolved" or message["kind"] == "test":
            life = _LONG_ENOUGH_TO_NOTIFY
        elif message["state"] != "firing":
            life = timedelta()
        self._post([self._entry(message, life)], deadline)

    def resend(self, messages: Sequence[Message], deadline: Deadline) -> None:
        """Prolong those that fire, and end the others."""
        lives = (self._life if each["state"] == "firing" else timedelta() for each in messages)
        self._post(list(map(self._entry, messages, lives)), deadline)

    @property
    def _life(self) -> timedelta:
        return _RESENDS_TO_EXPIRY * self.settings.resend_every

    def _entry(self, message: Message, life: timedelta) -> dict[str, Any]:
        now = datetime.now(UTC)
        name = _NAMES.get(message["kind"], "DynacdAnomalousPair")
        labels = _texts(message, "priority", "signal") | self.settings.labels
        labels |= {"alertname": name, "alert_id": message["id"]}
        notes = {"summary": headline(message), "description": message["reason"]}
        if inside := pairs_inside(message):
            notes["pairs"] = inside
        entry = {
            "labels": labels | _texts(message, "network", "kind", "source", "target"),
            "annotations": notes
            | _texts(message, "snapshot", "state", "score", "q", "misfit", "weight"),
            "startsAt": min(datetime.fromisoformat(message["raised_at"]), now).isoformat(),
            "endsAt": (now + life).isoformat(),
        }
        return entry | ({"generatorURL": message["url"]} if message["url"] else {})

    def _post(self, entries: list[dict[str, Any]], deadline: Deadline) -> None:
        parts = urlsplit(self.settings.url.get_secret_value())
        url = parts._replace(path=parts.path.rstrip("/").removesuffix(_API) + _API).geturl()
        post(url, json.dumps(entries).encode(), {}, self.settings, deadline)


def _texts(message: Message, *keys: str) -> dict[str, str]:
    return {key: str(message[key]) for key in keys if message[key] is not None}
