"""Hops, which are odd links with their times, and the search for those that follow each other."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

# Taken off each hop's log-odds, as an intruder may also stop.
_COST_OF_A_HOP = 0.5
# A hop joins only if it adds this much, so that a chain does not grow along chance links.
_LEAST_GAIN = 1.0
# Every node of a chain is one more place for a chance link to branch off, so a branch needs more.
_LEAST_FOR_A_BRANCH = 2
# A node with more odd links than this is scanning. It can end a chain, but not begin one.
_MOST_FROM_THE_FIRST = 10
# These bound the cost of the search, and the size of a chain.
_MOST_COMPARED, MOST_HOPS = 20, 100
# The time of a hop whose rows have none. It is long before any real one.
NO_TIME = -(2**62)


class Hop(NamedTuple):
    """A link in the snapshot with this number, and the Unix time at which it became odd.

    Attributes:
        odds: The log-odds that it is no ordinary link.
        note: What is odd about it, in words.
        is_weak: It counts only between two odd hops. Its `odds` are those of such a coincidence.
        value: The column and the value of the context that `note` cites, if it cites one.
    """

    source: int
    target: int
    snapshot: int
    time: int
    odds: float
    note: str
    weight: float | None = None
    is_weak: bool = False
    value: tuple[str, ...] = ()


class Chain(NamedTuple):
    """Each of its `hops` starts where an earlier one ended. Those not on its `path` branch off."""

    evidence: float
    hops: tuple[Hop, ...]
    path: tuple[Hop, ...]

    @property
    def nodes(self) -> tuple[int, ...]:
        """Those of the path come first."""
        targets = dict.fromkeys(hop.target for hop in (*self.path, *self.hops))
        return (self.path[0].source, *targets)


class Odds(NamedTuple):
    """`meeting` is minus the log of the chance that a node starts an odd hop within one `period`.

    `reach` is the longest wait between two hops. Both are in seconds.
    """

    meeting: float
    period: float
    reach: float


@dataclass(eq=False, slots=True)
class _Path:
    """The best path that ends in `hop`, which adds `gain` to the path `before` it.

    Both `gain` and `evidence` count only what exceeds the least gain.
    """

    evidence: float
    hop: Hop
    gain: float
    before: "_Path | None"
    nodes: frozenset[int]

    def __iter__(self) -> Iterator[Hop]:
        path: _Path | None = self
        while path:
            yield path.hop
            path = path.before


def find_chains(hops: Sequence[Hop], now: int, odds: Odds) -> Iterator[Chain]:
    """Those that have a hop in snapshot `now`, strongest first. No two share a node."""
    paths, taken = _best_paths(hops, odds), set[int]()
    ends = [each for each in paths if each.before and not each.hop.is_weak]
    for path in sorted(ends, key=lambda each: -each.evidence):
        if taken.isdisjoint(path.nodes):
            chain = _with_branches(path, ends, taken)
            if any(hop.snapshot == now for hop in chain.hops):
                taken.update(chain.nodes)
                yield chain


def _best_paths(hops: Sequence[Hop], odds: Odds) -> list[_Path]:
    """One for each hop that can end a path, in order of time."""
    leaving = Counter((hop.source, hop.snapshot) for hop in hops if not hop.is_weak)
    entering = Counter((hop.target, hop.snapshot) for hop in hops if not hop.is_weak)
    arrivals, found = defaultdict[int, list[_Path]](list), []
    for hop in sorted(hops, key=lambda hop: (hop.time, hop.source, hop.target)):
        own, n_leaving = hop.odds - _COST_OF_A_HOP, leaving[hop.source, hop.snapshot]
        may_begin = not hop.is_weak and n_leaving <= _MOST_FROM_THE_FIRST
        options = [_Path(own, hop, own, None, frozenset(hop[:2]))] * may_begin
        for path in arrivals[hop.source][-_MOST_COMPARED:]:
            last, wait = path.hop, hop.time - path.hop.time
            is_open = hop.target not in path.nodes and len(path.nodes) <= MOST_HOPS
            if 0 < wait <= odds.reach and is_open and not (hop.is_weak and last.is_weak):
                # Hops meet by chance at a node that has many. A long wait costs more still: it
                # leaves more time for chance, and intruders seldom wait so long.
                chances: float = max(n_leaving, entering[last.target, last.snapshot], 1)
                chances *= max(wait / odds.period, 1) ** 3
                gain = hop.odds if hop.is_weak else own + odds.meeting - math.log(chances)
                gain -= _LEAST_GAIN
                options.append(
                    _Path(path.evidence + gain, hop, gain, path, path.nodes | {hop.target})
                )
        if options:
            found.append(max(options, key=lambda each: each.evidence))
            arrivals[hop.target].append(found[-1])
    return found


def _with_branches(main: _Path, others: Sequence[_Path], taken: set[int]) -> Chain:
    """An intruder may go on from a node in several ways. Only the main path counts as evidence."""
    hops, nodes = set(main), set(main.nodes)
    for path in others:
        is_free = path.hop.target not in nodes and path.hop.target not in taken
        if path.before and path.before.hop in hops and path.gain > _LEAST_FOR_A_BRANCH and is_free:
            hops.add(path.hop)
            nodes.add(path.hop.target)
    in_order = sorted(hops, key=lambda hop: (hop.time, hop.source, hop.target))
    branches = [hop for hop in in_order if hop.target not in main.nodes]
    dropped = set(branches[MOST_HOPS + 1 - len(main.nodes) :])
    kept = tuple(hop for hop in in_order if hop not in dropped)
    return Chain(main.evidence + _LEAST_GAIN * (len(main.nodes) - 2), kept, tuple(main)[::-1])
