"""Where a bucket's new objects are likely to appear, so that a poll need not list its history.

Keys that are alike up to their date or counter, such as eu/dt=2024-03-01/a.csv and
eu/dt=2024-03-02/b.csv, form a *series*. Listings are sorted, so a series grows at its end.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath

from dynacd_stream.core.labels import label_time, order_key
from dynacd_stream.core.paths import label_of_path
from dynacd_stream.core.periods import is_future
from dynacd_stream.sources.listing import Listing, ObjectInfo

# A poll lists this many of each series' newest labels again, for their late parts.
_LABELS_WATCHED = 3
# With more places than this, it is cheaper to list everything.
_MOST_PLACES = 100
_YEAR_FIRST = r"(19|20)\d\d(?=[-_./]\d\d?(\D|$)|/\w+=\d|[01]\d[0-3]\d(\d\d){0,3}(\D|$))"
_UNIX_TIME_OR_COUNTER = r"(1\d{9}(\d{3})?|0\d{3,19})(?![\d/])"
_SORTED_FROM = re.compile(rf"(?<!\d)({_YEAR_FIRST}|{_UNIX_TIME_OR_COUNTER})")
# Day 10 sorts before day 9, so what follows such a number is no guide.
_UNPADDED = re.compile(r"(?<=[-_./=])\d(?=[-_./])")


@dataclass
class Frontier:
    """`series` maps the start of each series' keys to the first key of each of its newest labels.

    `folders` hold keys that are in no series.
    """

    date_order: str | None
    series: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    folders: set[str] = field(default_factory=set)

    def add(self, keys: Iterable[str]) -> None:
        for key in keys:
            if not (found := _SORTED_FROM.search(key)):
                self.folders.add(key.rpartition("/")[0])
                continue
            label = label_of_path(PurePath(key), self.date_order)
            if not ((time := label_time(label)) and is_future(time)):
                firsts = self.series[key[: found.start()]]
                firsts[label] = min(key, firsts.get(label, key))
        for stem, firsts in self.series.items():
            newest = sorted(firsts, key=order_key)[-_LABELS_WATCHED:]
            self.series[stem] = {label: firsts[label] for label in newest}

    def listed(self, listing: Listing) -> Iterator[ObjectInfo]:
        """The newest objects. Some may come twice."""
        if not self.series or len(self.series) + len(self.folders) > _MOST_PLACES:
            yield from listing.below()
            return
        for folder in self.folders:
            yield from listing.inside(folder)
        for stem, firsts in self.series.items():
            after = min(firsts.values()) if len(firsts) == _LABELS_WATCHED else stem
            unpadded = _UNPADDED.search(after, len(stem))
            yield from listing.below(stem, after[: unpadded.start()] if unpadded else after)
