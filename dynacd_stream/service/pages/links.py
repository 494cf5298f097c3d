"""Where a link leads: to another page of the site, or to an anchor in a report."""

from collections.abc import Hashable, Iterable
from urllib.parse import urlencode


class SiteLinks:
    """Relative addresses, so that the site works under any prefix that a proxy gives it."""

    live = True

    def __init__(self, network: str) -> None:
        self._network = network

    def overview(self, **query: object) -> str:
        return self._to("./", **query)

    def alerts(self, **query: object) -> str | None:
        return self._to("./", **query) + "#alerts"

    def csv(self, **query: object) -> str:
        return self._to("alerts.csv", **query)

    def pair(self, first: Hashable, second: Hashable) -> str | None:
        return self._to("pair", a=first, b=second)

    def communities(self, number: int | None = None) -> str:
        return self._to("communities") + ("" if number is None else f"#community-{number}")

    def _to(self, path: str, /, **query: object) -> str:
        given = {name: value for name, value in query.items() if value is not None}
        return f"{path}?{urlencode({'network': self._network} | given)}"


class ReportLinks:
    """None stands for a view that the file does not hold."""

    live = False

    def __init__(self, pairs: Iterable[frozenset[Hashable]]) -> None:
        self._anchors = {pair: f"#pair-{n}" for n, pair in enumerate(pairs, 1)}

    def overview(self) -> str:
        return "#overview"

    def alerts(self, **query: object) -> str | None:
        return None

    def pair(self, first: Hashable, second: Hashable) -> str | None:
        return self._anchors.get(frozenset((first, second)))

    def communities(self, number: int | None = None) -> str:
        return "#communities" if number is None else f"#community-{number}"
