"""A network's snapshots in their order."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import order_key
from dynacd_stream.store.snapshots import Entry

# What the readers call input that has no name. Such a label says nothing of its order.
_NAMELESS = re.compile(r"(stdin|table)-[0-9a-f]{12}")


@dataclass(frozen=True)
class Catalogue:
    """Each entry's `position` is its index, and its `id` tells the order of arrival."""

    entries: list[Entry]

    @cached_property
    def closed(self) -> list[Entry]:
        """The applied snapshots whose periods are over."""
        return [e for e in self.entries if e.state == "applied" and not e.is_open]

    @cached_property
    def open(self) -> Entry | None:
        return next((e for e in self.entries if e.is_open and e.state == "applied"), None)

    @cached_property
    def front(self) -> Entry | None:
        """The last that tells how far the feed has got."""
        return next((e for e in reversed(self.entries) if e.is_in_sequence), None)

    def is_ahead(self, label: str) -> bool:
        """Whether this label is new, and later than the front."""
        if self.find(label):
            return False
        return self.front is None or self.position_for(label) > self.front.position

    def newest(self, count: int) -> list[Entry]:
        kept = [entry for entry in self.closed if not entry.pruned]
        return kept[max(len(kept) - count, 0) :]

    def find(self, label: str) -> Entry | None:
        return next((entry for entry in reversed(self.entries) if entry.label == label), None)

    def get(self, label: str) -> Entry:
        if (entry := self.find(label)) is None:
            raise InputError(f"there is no snapshot {label!r}: see `dynacd snapshots list`")
        if entry.pruned:
            raise InputError(f"snapshot {label!r} has been pruned, and can no longer change")
        return entry

    def position_for(self, label: str) -> int:
        """Last, unless labels of its own kind (dates, numbers, names) say that it comes late."""
        position, key = len(self.entries), order_key(label)
        for entry in reversed([] if _NAMELESS.fullmatch(label) else self.entries):
            other = order_key(entry.label)
            if other[0] == key[0] and not _NAMELESS.fullmatch(entry.label):
                if other < key:
                    break
                position = entry.position
        return position

    def inserting(self, entry: Entry) -> "Catalogue":
        later = [e._replace(position=e.position + 1) for e in self.entries[entry.position :]]
        return Catalogue([*self.entries[: entry.position], entry, *later])

    def updating(self, changed: Iterable[Entry]) -> "Catalogue":
        entries = list(self.entries)
        for entry in changed:
            entries[entry.position] = entry
        return Catalogue(entries)
