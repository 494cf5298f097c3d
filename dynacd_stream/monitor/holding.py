"""Runs the feed checks of `engine.feed` on a catalogue, to find which snapshots to hold."""

from collections.abc import Callable, Mapping
from functools import partial

from dynacd_stream.core.arrays import NO_KEYS, Ints
from dynacd_stream.core.labels import label_time
from dynacd_stream.core.periods import is_future
from dynacd_stream.engine import feed
from dynacd_stream.monitor.catalogue import Catalogue
from dynacd_stream.store.snapshots import Entry

# A little over two weeks of 15-minute snapshots, so that a weekly cycle can be seen.
_LOOKED_BACK = 1400


def check(
    catalogue: Catalogue, entry: Entry, edges_of: Callable[[Entry], Ints], *, has_known_nodes: bool
) -> list[tuple[Entry, bool]]:
    """The entries that checking this one changes, and whether each needs a feed alert.

    An open snapshot is not checked itself, but can reveal that earlier periods hold only a few
    misdated rows.
    """
    earlier = [e for e in catalogue.entries[: entry.position] if e.state != "retracted"]
    entries = [*earlier[-_LOOKED_BACK:], entry]
    dumps = [_dump(each, edges_of) for each in entries]
    found: Mapping[int, feed.Ruling]
    if entry.is_open:
        found = feed.strays_before(dumps)
    else:
        applied = (e for e in catalogue.entries[entry.position + 1 :] if e.state == "applied")
        later = [e.n_edges for e in applied if entry.period or not e.is_open][:5]
        found = feed.review(dumps, later, has_known_nodes=has_known_nodes)
    return [
        (_ruled(entries[at], ruling), ruling.is_news)
        for at, ruling in found.items()
        if not entries[at].pruned
    ]


def no_longer_swollen(
    catalogue: Catalogue, grown: Entry, edges_of: Callable[[Entry], Ints]
) -> list[Entry]:
    """Release the later snapshots that looked too large only while this one was incomplete."""
    return [
        entry._replace(state="applied", doubt=None, note=None)
        for entry in catalogue.entries[grown.position + 1 :]
        if (entry.state, entry.doubt, entry.pruned) == ("held", "swollen", False)
        and not check(catalogue, entry, edges_of, has_known_nodes=True)
    ]


def is_misdated(catalogue: Catalogue, entry: Entry) -> bool:
    """Whether it is dated far in the future. If so it is held, and closes no open snapshot."""
    time = label_time(entry.label)
    if time is None or not is_future(time):
        return False
    applied = (e for e in catalogue.entries[: entry.position] if e.state == "applied")
    return feed.is_far_ahead(time, [then for e in applied if (then := label_time(e.label))])


def _dump(entry: Entry, edges_of: Callable[[Entry], Ints]) -> feed.DumpFacts:
    edges = (lambda: NO_KEYS) if entry.pruned else partial(edges_of, entry)
    time, is_held = label_time(entry.label), entry.state == "held"
    return feed.DumpFacts(entry.n_edges, time, edges, bool(entry.period), is_held, entry.doubt)


def _ruled(entry: Entry, ruling: feed.Ruling) -> Entry:
    return entry._replace(
        state="held" if ruling.is_held else "applied",
        doubt=ruling.doubt,
        note=ruling.note,
        is_open=False,
    )
