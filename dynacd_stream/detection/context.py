"""How odd each link's context is: a value that is new where new values are rare counts against it.

A value is looked up in five scopes: the link, its source, its target, their pair of communities,
and the network. Each adds a log-likelihood ratio, of an odd link against an ordinary one. How often
an ordinary link brings a new value is learned from that scope's own past, and apart for first-time
links: a new visitor brings a new user name as a matter of course, but seldom a new port.
"""

import numpy as np
import polars as pl

from dynacd_stream.core.arrays import Ints, among
from dynacd_stream.core.keys import edge_ends, pack_pair, pair_of
from dynacd_stream.detection.context_odds import SCOPES, ContextOdds, DetailsAt

# The chance that an odd link brings a new value. Where any link does so as often, it says nothing.
_NEW_IF_ODD = 0.5
# The network as a whole may have a higher rate, up to this. Where most new values are unheard of,
# as the ports of replies are, it is a well-known one that stands out.
_MOST_NEW = 0.9
# The prior for ordinary links, which counts as one more owner among a scope's peers.
_NEW_IF_ORDINARY = 0.2
# An intruder can use the usual port, so usual values take no more than this off a link's log-odds.
_MOST_REASSURING = -1.0
# A help desk opens one new link after another with the same port and user. Each earlier one makes
# the next more ordinary, up to so many.
_MOST_HABITUAL = 4
# In the first snapshots every value is new, so they do not count toward how often that happens.
_SETTLING = 2
# A column is left out if fewer lasting links than this share keep any of their values.
_LEAST_RECURRENCE, _FEWEST_LASTING = 0.1, 5
# Values that come with so many rows are counted apart, as a reply's port has only one or two.
_REPEATED = 3
# However steady other links are, one with a short past may bring a new value this often.
_LEAST_FOR_A_LINK = 0.03
# This bounds the cost. A larger feed is compared with fewer snapshots.
_MOST_ROWS_READ = 20_000_000


def weigh_context(
    details_at: DetailsAt, now: int, homes: Ints, directed: bool, first_pairs: Ints
) -> ContextOdds:
    """`now` is the snapshot's position in the window, and `homes` each node's community.

    `first_pairs` are the sorted pairs that the window has not had before.
    """
    details = details_at(now)
    if details is None or (today := details.context_of()) is None:
        return ContextOdds()
    seen, n_snapshots = _tally(_coded(today), details_at, now)
    if n_snapshots <= _SETTLING + 1:
        return ContextOdds()
    # Ages count back from today's 0. A value's age is that of its first coming.
    seen = seen.with_columns(link_age=pl.col("age").max().over("edge", "kind"))
    seen = seen.with_columns(
        is_first_link=pl.col("age") == pl.col("link_age"),
        is_trial=pl.col("age").is_between(1, n_snapshots - 1 - _SETTLING),
    )
    sources, targets = edge_ends(seen["edge"].to_numpy())
    # A desk that is back from a weekend has its usual user, though the details have forgotten it.
    is_old = ~among(pair_of(seen["edge"].to_numpy()), first_pairs)
    is_back = (pl.col("age").max().over("source") == 0) & pl.lit(pl.Series(is_old))
    news = _link_evidence(seen.with_columns(source=sources).filter(~is_back))
    owners = {
        "source": sources,
        "target": targets,
        "communities": pack_pair(homes[sources] + 1, homes[targets] + 1),
        "network": np.zeros(len(seen), np.int64),
    }
    if not directed:
        owners["communities"] = pack_pair(*np.sort([homes[sources], homes[targets]], axis=0) + 1)
    for scope, owner in owners.items():
        table = seen.with_columns(owner=owner, is_own=True)
        if not directed and scope in ("source", "target"):
            other = owners["target" if scope == "source" else "source"]
            table = pl.concat([table, seen.with_columns(owner=other, is_own=False)])
        evidence = _scope_evidence(table, _MOST_NEW if scope == "network" else _NEW_IF_ODD)
        news = news.join(
            evidence.rename({"evidence": scope, "is_new": f"new for {scope}"}), ["edge", "code"]
        )
    news = news.join(_habits(seen.with_columns(source=sources)), ["edge", "code"])
    return _by_edge(news.join(_coded(today), ["edge", "code"]))._replace(n_compared=n_snapshots - 1)


def _coded(table: pl.DataFrame) -> pl.DataFrame:
    """`kind` stands for the column, and `code` for the column and the value."""
    return table.with_columns(
        kind=pl.col("column").hash(), code=pl.struct("column", "value").hash()
    )


def _tally(today: pl.DataFrame, details_at: DetailsAt, now: int) -> tuple[pl.DataFrame, int]:
    """Each edge's values, with their age and their count; and how many snapshots that covers."""
    keys, tables, n_rows = ["edge", "kind", "code"], [today], len(today)
    while n_rows < _MOST_ROWS_READ or len(tables) <= 2 * _SETTLING:
        details = details_at(now - len(tables))
        if details is None or (past := details.context_of()) is None:
            break
        past = _coded(past).select(*keys, "rows")
        if len(tables) == 1:
            tables[0] = today = today.join(_fleeting(today, past), "kind", "anti")
        tables.append(past.join(today.select("kind").unique(), "kind", "semi"))
        n_rows += len(past)
    aged = (
        table.select(*keys, "rows", age=pl.lit(age, pl.Int16)) for age, table in enumerate(tables)
    )
    seen = (
        pl.concat(aged)
        .group_by(keys)
        .agg(
            pl.col("age").max(),
            times=(pl.col("age") > 0).sum(),
            is_repeated=pl.col("rows").last() >= _REPEATED,
        )
    )
    return seen, len(tables)


def _fleeting(today: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """The columns whose values do not recur, such as a source port."""
    lasting = today.join(before, ["edge", "kind"], "semi")
    kept = lasting.join(before.with_columns(kept=True), ["edge", "code"], "left")
    links = kept.group_by("edge", "kind").agg(pl.col("kept").any())
    columns = links.group_by("kind").agg(pl.col("kept").mean(), pl.len())
    return columns.filter(pl.col("kept") < _LEAST_RECURRENCE, pl.col("len") >= _FEWEST_LASTING)


def _link_evidence(seen: pl.DataFrame) -> pl.DataFrame:
    """For today's values that are new on their links. A first-time link has no habit to break."""
    past, is_first, link = seen.filter(pl.col("age") > 0), pl.col("is_first_link"), ["edge", "kind"]
    counts = pl.concat(
        past.group_by(*link, "source").agg(
            new=(~is_first & (pl.col("is_repeated") == is_repeated)).sum(),
            trials=pl.col("times").sum() - is_first.sum(),
            is_repeated=pl.lit(is_repeated),
        )
        for is_repeated in (False, True)
    )
    peers = ["kind", "is_repeated"]
    # A source that varies its values on some links is expected to on the others.
    prior = pl.max_horizontal(
        _mean_share(peers), _mean_share([*peers, "source"], 0), _LEAST_FOR_A_LINK
    )
    rates = counts.select(*link, "is_repeated", rate=_rate(prior))
    today = seen.filter(pl.col("age") == 0).join(rates, [*link, "is_repeated"], "left")
    is_new = pl.col("rate").is_not_null().alias("new for link")
    return today.select("edge", "code", is_new, link=_evidence(pl.lit(True)).fill_null(0))


def _scope_evidence(table: pl.DataFrame, highest_rate: float) -> pl.DataFrame:
    """For today's values that are new on their links. Each row's `owner` is its scope."""
    age, keys = pl.col("age"), ["owner", "kind", "is_first_link"]
    table = table.with_columns(
        is_new=age == age.max().over("owner", "code"),
        has_past=age < age.max().over("owner", "kind"),
    )
    is_trial = pl.col("is_trial") & pl.col("has_past")
    counts = table.group_by(keys).agg(
        new=(is_trial & pl.col("is_new")).sum(), trials=is_trial.sum()
    )
    rates = counts.with_columns(rate=_rate(_mean_share(keys[1:])))
    today = table.filter(age == 0, "is_own").join(rates, keys)
    evidence = pl.when("has_past").then(_evidence(pl.col("is_new"), highest_rate)).otherwise(0.0)
    is_new = pl.col("is_new") & pl.col("has_past")
    return today.select("edge", "code", evidence=evidence, is_new=is_new)


def _habits(seen: pl.DataFrame) -> pl.DataFrame:
    """For today's values on first-time links: on how many earlier ones the source had them."""
    is_first = pl.col("is_first_link")
    habit = (is_first & pl.col("is_trial")).sum().over("source", "code") * is_first
    return seen.with_columns(habit=habit).filter(pl.col("age") == 0).select("edge", "code", "habit")


def _mean_share(peers: list[str], imagined: float = _NEW_IF_ORDINARY) -> pl.Expr:
    """Of trials that brought a new value. Each owner counts once, and so does an imagined one."""
    own = (pl.col("new") / pl.col("trials")).fill_nan(None)
    return (own.sum().over(peers) + imagined) / (own.count().over(peers) + 1)


def _rate(prior: pl.Expr) -> pl.Expr:
    """The chance of a new value: an owner's own share, with the prior as one more trial."""
    return (pl.col("new") + prior) / (pl.col("trials") + 1)


def _evidence(is_new: pl.Expr, highest_rate: float = _NEW_IF_ODD) -> pl.Expr:
    rate = pl.col("rate").clip(upper_bound=highest_rate)
    return pl.when(is_new).then(_NEW_IF_ODD / rate).otherwise((1 - _NEW_IF_ODD) / (1 - rate)).log()


def _by_edge(news: pl.DataFrame) -> ContextOdds:
    """A column counts by its oddest value, and the columns add up."""
    news = news.with_columns(odds=pl.sum_horizontal(*SCOPES).round(6))
    order = ["edge", "odds", "first", "column", "value"]
    news = news.sort(order, descending=[name == "odds" for name in order])
    columns = news.unique(["edge", "column"], keep="first", maintain_order=True)
    odd, usual = pl.col("odds").clip(0).sum(), pl.col("odds").clip(upper_bound=0).sum()
    habit = pl.col("habit").min().clip(upper_bound=_MOST_HABITUAL).log1p()
    links = columns.group_by("edge", maintain_order=True).agg(
        pl.col("column", "value", "first", *SCOPES, "^new for .*$").first(),
        odds=odd + usual.clip(_MOST_REASSURING) - habit,
    )
    return ContextOdds(links["edge"].to_numpy(), links["odds"].to_numpy(), links)
