"""The feed alerts that a draft raises, and those that it ends."""

from collections.abc import Sequence

from dynacd_stream.core.alert import Alert
from dynacd_stream.monitor.alerting import feed_alert
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.store.alerts import Unresolved


def raised(draft: Draft) -> list[tuple[Alert, int | None]]:
    network, alerts = draft.base.network.name, []
    for entry in draft.suspects:
        reason = (
            f"Snapshot {entry.label} is held, as {entry.note}. If it is right, apply it "
            "with `dynacd snapshots accept`; if not, ingest a whole one with --replace."
        )
        alerts.append(feed_alert(network, entry.label, reason, draft.now, entry.digest))
    return [(alert, None) for alert in alerts]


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
