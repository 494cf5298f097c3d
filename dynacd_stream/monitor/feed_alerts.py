"""The feed alerts that a draft raises, and those that it ends."""

from collections.abc import Sequence

from dynacd_stream.core.alert import Alert
from dynacd_stream.monitor.alerting import feed_alert
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.store.alerts import Unresolved
from dynacd_stream.store.snapshots import Entry


def raised(draft: Draft) -> list[tuple[Alert, int | None]]:
    name, held = draft.base.network.name, draft.newly_held
    return [(feed_alert(name, e.label, _reason(e), draft.now, e.digest), None) for e in held]


def _reason(entry: Entry) -> str:
    if entry.has_failed:
        return (
            f"Snapshot {entry.label} is held, as {entry.note}. Once the cause is fixed, send it "
            "again, or apply it with `dynacd snapshots accept`."
        )
    if entry.doubt != "small":
        remedy = "take it out with `dynacd snapshots retract`"
    elif entry.period or entry.n_parts:
        remedy = "send the rest of it, which will be added"
    else:
        remedy = "ingest a whole one with --replace, or its other parts with --merge"
    return (
        f"Snapshot {entry.label} is held, as {entry.note}. If it is right, apply it "
        f"with `dynacd snapshots accept`; if not, {remedy}."
    )


def to_resolve(draft: Draft, firing: Sequence[Unresolved]) -> list[int]:
    """The alerts to resolve. One stays while its snapshot is held and no later one is applied."""
    if draft.catalogue is draft.base.catalogue:
        return []
    still_held = {entry.label for entry in draft.newly_held}
    for entry in reversed(draft.catalogue.entries):
        if entry.state == "applied":
            break
        if entry.state == "held":
            still_held.add(entry.label)
    return [each.seq for each in firing if each.snapshot not in still_held]
