"""The demo's network: services that call each other within their teams, and what goes wrong."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import product
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.model.generator import Recipe, SyntheticNetwork

TEAMS = ("payments", "search", "mail", "payroll", "video", "shipping", "chat", "maps")
ROLES = (
    *("api", "gateway", "db", "cache", "queue", "worker", "auth", "web", "admin", "config"),
    *("scheduler", "indexer", "exporter", "importer", "backup", "metrics", "audit", "batch"),
    *("notifier", "proxy", "replica", "reports", "storage", "sync", "webhooks", "archive"),
    *("cleanup", "preview", "sandbox", "canary"),
)
DAYS = 21
_FIRST_DAY = date(2025, 3, 1)
_CUT_DAY, _CUT_SHARE = 12, 0.1

Edge = tuple[str, str]


class Plant(NamedTuple):
    """An anomaly, by its edges and days. One with no edges is trouble with the feed."""

    title: str
    edges: Sequence[Edge]
    days: Sequence[int]
    blind_spot: str | None = None

    def raised(self, alerts: Iterable[Alert]) -> list[Alert]:
        """The alerts that this anomaly accounts for, oldest first."""
        if self.edges:
            pairs = [set(edge) for edge in self.edges]
            ends = [*pairs, {self.edges[0][0], None}] if len(pairs) > 1 else pairs
            own = [alert for alert in alerts if {alert.source, alert.target} in ends]
        else:
            own = [a for a in alerts if a.kind == "feed" and a.snapshot == label(self.days[0])]
        return sorted(own, key=lambda alert: alert.snapshot)


PLANTS = (
    Plant(
        "A scan of other teams' data stores",
        [
            ("shipping-preview", f"{team}-{role}")
            for team, role in product(TEAMS, ("db", "storage"))
            if team != "shipping"
        ],
        [14],
    ),
    Plant("A lasting link across teams", [("video-worker", "payroll-db")], range(16, DAYS)),
    Plant("A single call across teams", [("mail-sandbox", "payments-auth")], [9]),
    Plant("A beacon, every third day", [("search-canary", "shipping-proxy")], range(7, DAYS, 3)),
    Plant(
        "A single call inside a team",
        [("payments-web", "payments-backup")],
        [18],
        blind_spot="A link inside a community is just what the model expects, whatever its intent.",
    ),
    Plant(f"A dump cut to {_CUT_SHARE:.0%} of its rows", [], [_CUT_DAY]),
)


def label(day: int) -> str:
    return (_FIRST_DAY + timedelta(days=day)).isoformat()


def crosses_teams(alert: Alert) -> bool:
    return len({name.partition("-")[0] for name in (alert.source, alert.target) if name}) > 1


def dumps() -> dict[str, str]:
    """Each day's CSV, by file name. A few ordinary calls cross teams too, as they do anywhere."""
    size = len(TEAMS) * len(ROLES)
    recipe = Recipe(size, len(TEAMS), 5, DAYS - 1, 0, mixing=0.001, degree_tail=4)
    names = [f"{team}-{role}" for role, team in product(ROLES, TEAMS)]
    planted = {frozenset(edge) for plant in PLANTS for edge in plant.edges}
    random, files = np.random.default_rng(0), {}
    for day, keys in enumerate(SyntheticNetwork(recipe).snapshots()):
        edges = [(names[i], names[j]) for i, j in zip(*edge_ends(keys), strict=True)]
        edges = [edge for edge in edges if frozenset(edge) not in planted]
        edges += [edge for plant in PLANTS if day in plant.days for edge in plant.edges]
        rows = [f"{source},{target}\n" for source, target in random.permutation(edges)]
        kept = round(_CUT_SHARE * len(rows)) if day == _CUT_DAY else len(rows)
        files[f"calls-{label(day)}.csv"] = "source,target\n" + "".join(rows[:kept])
    return files
