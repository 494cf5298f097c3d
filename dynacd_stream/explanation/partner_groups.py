"""Too many partners to list, summed up by what they share: a subnet, a mail domain or a label."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from ipaddress import IPv6Network

from dynacd_stream.core.link import PartnerGroup
from dynacd_stream.core.node_labels import LabelTable

_FEWEST_PARTNERS, _MOST_GROUPS = 20, 8
# A grouping is worth showing if its leading groups hold this share of the partners.
_LEAST_COVERED = 0.5
_IPV4 = re.compile(r"(\d{1,3}\.\d{1,3})\.(\d{1,3})\.\d{1,3}")


def partner_groups(names: Sequence[Hashable], table: LabelTable) -> tuple[PartnerGroup, ...]:
    """The leading groups of each way of grouping that says something, largest first."""
    if len(names) < _FEWEST_PARTNERS:
        return ()
    counts: dict[tuple[str, int], Counter[str]] = defaultdict(Counter)
    for name in map(str, names):
        for way, group in _groups_of(name, table):
            counts[way][group] += 1
    chosen: dict[str, list[tuple[str, int]]] = {}
    for (by, _), counter in sorted(counts.items()):
        leading = [(group, n) for group, n in counter.most_common(_MOST_GROUPS) if n > 1]
        if sum(n for _, n in leading) >= _LEAST_COVERED * len(names):
            chosen.setdefault(by, leading)
    return tuple(PartnerGroup(by, *each) for by, leading in chosen.items() for each in leading)


def _groups_of(name: str, table: LabelTable) -> Iterator[tuple[tuple[str, int], str]]:
    """Each comes with its way of grouping: what it is by, and how wide it is."""
    if address := _IPV4.fullmatch(name):
        yield ("subnet", 0), f"{address[1]}.{address[2]}.0/24"
        yield ("subnet", 1), f"{address[1]}.0.0/16"
    elif "@" in name:
        yield ("domain", 0), name.rpartition("@")[2]
    elif name.count(":") > 1:
        with suppress(ValueError):
            yield ("subnet", 0), str(IPv6Network((name, 64), strict=False))
    for column, text in table.of(name).items():
        yield (column, 0), text
