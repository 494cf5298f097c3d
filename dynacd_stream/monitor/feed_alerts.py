"""The feed alerts that a draft raises, and those that it ends."""

from collections.abc import Sequence

from dynacd_stream.core.alert import Alert
from dynacd_stream.monitor.alerting import feed_alert
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.store.alerts import Unresolved
from dynacd_stream.store.snapshots import Entry


def raised(draft: Draft) -> list[tuple[Alert, int | None]]:
    network, alerts = draft.base.network.name, []
    for entry in draft.suspects:
        reason = (
            f"Snapshot {entry.label} is held, as {entry.note}. If it is right, apply it "
            f"with `dynacd snapshots accept`; if not, {_remedy(entry)}."
        )
        alerts.append(feed_alert(network, entry.label, reason, draft.now, entry.digest))
    return [(alert, None) for alert in alerts]


def _remedy(entry: Entry) -> str:
    if entry.doubt != "small":
        return "take it out with `dynacd snapshots retract`"
    if entry.period or entry.n_parts:
        return "send the rest of it, which will be added"
    return "ingest a whole one with --replace, or its other parts with --merge"


def over(draft: Draft, firing: Sequence[Unresolved]) -> list[int]:
    """The feed is well again once nothing at its end is held."""
    if draft.catalogue is draft.base.catalogue:
        return []
    still_held = {entry.label for entry in draft.suspects}
    for entry in reversed(draft.catalogue.entries):
        if entry.state == "applied":
            break
        if entry.state == "held":
            still_held.add(entry.label)
    return [each.seq for each in firing if each.snapshot not in still_held]
