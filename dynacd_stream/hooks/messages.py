"""What hooks are sent: alerts, updates, summaries and trials, all with an alert's keys."""

import secrets
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from urllib.parse import quote, urlencode

from dynacd_stream.core.alert import PAIR_KINDS, Alert, alert_id, subject
from dynacd_stream.core.link import Link
from dynacd_stream.core.node_labels import Labels
from dynacd_stream.core.text import counted, printable
from dynacd_stream.hooks.destination import Message

_MOST_IDS = 1000
_NODES_NAMED, _PAIRS_NAMED, _LINKS_NAMED = 3, 10, 6
BLANK: Message = dict.fromkeys(Alert._fields) | {"priority": "high", "partners": [], "pairs": []}
BLANK |= {"source_labels": {}, "target_labels": {}, "links": [], "partner_groups": []}
BLANK |= {"early": False}


def linked(message: Message, base_url: str | None) -> Message:
    if not base_url:
        return message | {"url": None}
    page, query = "", {"network": message["network"]}
    if message["kind"] == "node":
        alert = message.get("alert_id", message["id"])
        page, query = "node", query | {"name": message["source"], "alert": alert}
    elif message["kind"] == "network":
        page, query = "alert", query | {"id": message.get("alert_id", message["id"])}
    elif message["source"] is not None:
        page, query = "pair", query | {"a": message["source"], "b": message["target"]}
    return message | {"url": f"{base_url.rstrip('/')}/{page}?{urlencode(query, quote_via=quote)}"}


def summary(covered: Sequence[Alert], now: datetime) -> Message:
    """For alerts given oldest first. Its id follows from theirs, so a wider summary is news."""
    network, first, last = covered[0].network, covered[0].snapshot, covered[-1].snapshot
    ranked = sorted(covered, key=lambda alert: alert.urgency, reverse=True)
    span = f"snapshot {last}" if first == last else f"snapshots {first} to {last}"
    sentences = [f"{counted(len(covered), 'more alert')} from {span}, not sent one by one."]
    if high := sum(alert.priority == "high" for alert in covered):
        sentences.append(f"Of high priority: {high:,}.")
    if feed := sum(alert.kind == "feed" for alert in covered):
        sentences.append(f"About the feed: {feed:,}.")
    ends = Counter(
        labels.beside(node, 1)
        for a in covered
        for node, labels in [(a.source, a.source_labels), (a.target, a.target_labels)]
        if node is not None
    )
    if busy := [f"{node} ({n:,})" for node, n in ends.most_common(_NODES_NAMED) if n > 1]:
        sentences.append(f"Most involved: {', '.join(busy)}.")
    sentences.append("See `dynacd alerts list`.")
    identifier = alert_id("summary", *sorted(alert.id for alert in covered))
    return _notice(identifier, network, "summary", " ".join(sentences), now) | {
        "snapshot": last,
        "score": max((a.score for a in covered if a.score is not None), default=None),
        "priority": ranked[0].priority,
        "count": len(covered),
        "first_snapshot": first,
        "alert_ids": [alert.id for alert in ranked[:_MOST_IDS]],
    }


def trial(network: str) -> Message:
    reason = "This is a test, sent by `dynacd hooks test`. Nothing is wrong."
    return _notice(secrets.token_hex(8), network, "test", reason, datetime.now(UTC))


def event_type(message: Message) -> str:
    if update := message.get("update"):
        return f"alert.{update}"
    return {"summary": "alert.summary", "test": "hook.test"}.get(message["kind"], "alert.raised")


def headline(message: Message) -> str:
    """One line, which is safe as the subject of an e-mail."""
    match message["kind"]:
        case "summary":
            about = counted(message["count"], "more alert")
        case "test":
            about = "test"
        case kind:
            about = subject(kind, *_ends(message), message["signal"])
            figure = message[kind if kind in PAIR_KINDS else "score"]
            about += "" if figure is None else f" {figure:.2f}"
    state = "" if message["state"] == "firing" else f" ({message['state']})"
    state = state or " (early)" * bool(message.get("early"))
    if update := message.get("update"):
        state = " (resolved)" if update == "resolved" else f" (marked {message['verdict']})"
    return printable(f"dynacd {message['network']}: {about}{state}")


def pairs_inside(message: Message) -> str:
    """For receivers that take only text. Empty if there are none."""
    pairs = ["{} → {}".format(*_ends(each)) for each in message.get("pairs", ())]
    more = ", ..." if len(pairs) > _PAIRS_NAMED else ""
    return f"Its pair alerts: {', '.join(pairs[:_PAIRS_NAMED])}{more}" if pairs else ""


def links_behind(message: Message) -> list[str]:
    """A line for each of the first links, where they have times or context to show."""
    links = [Link.from_dict(each) for each in message.get("links", ()) if each["rows"]]
    lines, n_more = list(map(str, links[:_LINKS_NAMED])), len(links) - _LINKS_NAMED
    return [*lines, f"and {counted(n_more, 'more link')}"] if n_more > 0 else lines


def _ends(message: Message) -> tuple[str | None, str | None]:
    source, target = (
        message[end] and Labels(message[f"{end}_labels"]).beside(message[end], 1)
        for end in ("source", "target")
    )
    return source, target


def _notice(identifier: str, network: str, kind: str, reason: str, now: datetime) -> Message:
    known = {"id": identifier, "network": network, "kind": kind, "state": "firing"}
    raised_at = now.isoformat(timespec="seconds")
    return BLANK | known | {"reason": reason, "raised_at": raised_at}
