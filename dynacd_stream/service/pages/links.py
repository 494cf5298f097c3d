"""Where a link leads: to another page of the site, or to an anchor in a report."""

from collections.abc import Hashable, Iterable, Sequence
from urllib.parse import urlencode

from dynacd_stream.core.alert import Alert


class SiteLinks:
    """Relative addresses, so that the site works under any prefix that a proxy gives it."""

    live = True

    def __init__(self, network: str) -> None:
        self._network = network

    def overview(self, **query: object) -> str:
        return self.to("./", **query)

    def alerts(self, **query: object) -> str | None:
        """With no filter at all the overview shows the queue, so an empty one stands for all."""
        return self.to("./", **query | {"review": query.get("review") or ""})

    def alert(self, alert: Alert) -> str | None:
        if alert.kind == "feed":
            return self.alerts(kind="feed", snapshot=alert.snapshot)
        if alert.source is None:
            return self.to("alert", id=alert.id)
        if alert.target is None:
            return self.to("node", name=alert.source, alert=alert.id)
        return self.to("pair", a=alert.source, b=alert.target, alert=alert.id)

    def node(self, name: Hashable, snapshot: str | None = None) -> str | None:
        return self.to("node", name=name, snapshot=snapshot)

    def pair(self, first: Hashable, second: Hashable) -> str | None:
        return self.to("pair", a=first, b=second)

    def communities(self, number: int | None = None) -> str:
        return self.to("communities") + ("" if number is None else f"#community-{number}")

    def map(self, snapshot: str | None = None) -> str:
        return self.to("map", snapshot=snapshot)

    def to(self, path: str, /, **query: object) -> str:
        given = {name: value for name, value in query.items() if value is not None}
        return f"{path}?{urlencode({'network': self._network} | given)}"


class ReportLinks:
    """None stands for a view that the file does not hold."""

    live = False

    def __init__(self, pairs: Iterable[frozenset[Hashable]], of_nodes: Sequence[Alert]) -> None:
        """A node has a view for each of these alerts, and its name leads to the first."""
        self._pairs = {pair: f"#pair-{n}" for n, pair in enumerate(pairs, 1)}
        self._alerts = {alert.id: f"#node-{n}" for n, alert in enumerate(of_nodes, 1)}
        self._nodes: dict[tuple[Hashable, str | None], str] = {
            (alert.source, snapshot): self._alerts[alert.id]
            for alert in reversed(of_nodes)
            for snapshot in (alert.snapshot, None)
        }

    def overview(self) -> str:
        return "#overview"

    def map(self) -> str:
        return "#map"

    def alerts(self, **query: object) -> str | None:
        return None

    def alert(self, alert: Alert) -> str | None:
        return self._alerts.get(alert.id) or self.pair(alert.source, alert.target)

    def node(self, name: Hashable, snapshot: str | None = None) -> str | None:
        return self._nodes.get((name, snapshot))

    def pair(self, first: Hashable, second: Hashable) -> str | None:
        return self._pairs.get(frozenset((first, second)))

    def communities(self, number: int | None = None) -> str:
        return "#communities" if number is None else f"#community-{number}"
