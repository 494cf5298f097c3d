"""What two stores must share to count as the same."""


def contents(monitor):
    alerts = monitor.alerts() + monitor.alerts(state="baseline")
    return (
        monitor.pairs(),
        [alert._replace(raised_at=None, resolved_at=bool(alert.resolved_at)) for alert in alerts],
        [row | {"received_at": None} for row in monitor.snapshots()],
    )


def counts(monitor, columns=("a0", "n01", "n10", "n11", "first_seen", "last_seen")):
    """By name, as node ids depend on the order of arrival."""
    return {
        frozenset((row["source"], row["target"])): tuple(row[column] for column in columns)
        for row in monitor.pairs()
        if row["a0"] + row["n01"]
    }
