"""A message in the Elastic Common Schema. What that has no field for stays under `dynacd`."""

from datetime import UTC, datetime
from ipaddress import ip_address
from typing import Any

from dynacd_stream import __version__
from dynacd_stream.core.labels import label_time
from dynacd_stream.hooks.destination import Message
from dynacd_stream.hooks.messages import event_type, headline

_ECS_VERSION = "9.4.0"
_SEVERITY = {"low": 21, "high": 73}


def ecs_document(message: Message) -> dict[str, Any]:
    action, score, began = event_type(message), message["score"], _start(message)
    nodes = [message["source"], message["target"], *message["partners"]]
    document = {
        "@timestamp": message.get("updated_at") or began,
        "ecs": {"version": _ECS_VERSION},
        "message": headline(message),
        "event": {
            "id": message["id"],
            # A SIEM opens a case for each "alert", which an update or a test must not do.
            "kind": "alert" if action in ("alert.raised", "alert.summary") else "event",
            "category": ["network"],
            "type": ["info"],
            "module": "dynacd",
            "dataset": "dynacd.alerts",
            "action": action,
            "start": began,
            "created": message.get("updated_at") or message["raised_at"],
            "reason": message["reason"],
            "severity": _SEVERITY[message["priority"]],
            "risk_score": score,
            "risk_score_norm": None if score is None else round(100 * score, 1),
            "url": message["url"],
        },
        "rule": {"name": message["signal"] or message["kind"]},
        "observer": {"product": "dynacd-stream", "version": __version__},
        "network": {"name": message["network"]},
        "source": {"address": message["source"], "ip": _ip(message["source"])},
        "destination": {"address": message["target"], "ip": _ip(message["target"])},
        "related": {"ip": list(dict.fromkeys(filter(None, map(_ip, nodes))))},
        "dynacd": {key: value for key, value in message.items() if key not in ("reason", "url")},
    }
    return _without_blanks(document)


def _start(message: Message) -> str:
    """When it happened in the network, which can be long before the alert was raised."""
    if firsts := [link["first"] for link in message["links"] if link["first"]]:
        return min(map(datetime.fromisoformat, firsts)).astimezone(UTC).isoformat()
    moment = None if message["kind"] == "feed" else label_time(message["snapshot"] or "")
    return moment.astimezone(UTC).isoformat() if moment else str(message["raised_at"])


def _ip(name: str | None) -> str | None:
    """Elasticsearch refuses a whole document whose `ip` is no address, or has a zone."""
    try:
        return str(ip_address((name or "").partition("%")[0]))
    except ValueError:
        return None


def _without_blanks(fields: dict[str, Any]) -> dict[str, Any]:
    inner = {k: _without_blanks(v) if isinstance(v, dict) else v for k, v in fields.items()}
    return {key: value for key, value in inner.items() if value not in (None, [], {})}
