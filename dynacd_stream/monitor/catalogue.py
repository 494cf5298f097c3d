"""A network's snapshots, in time order."""

import re
from dataclasses import dataclass
from functools import cached_property

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import order_key
from dynacd_stream.store.snapshots import Entry

# The readers label unnamed input by a hash, which says nothing about its place in time.
_NAMELESS = re.compile(r"(stdin|table)-[0-9a-f]{12}")


@dataclass(frozen=True)
class Catalogue:
    """Each entry's `position` is its index, and its `id` tells the order of arrival."""

    entries: list[Entry]

    @cached_property
    def closed(self) -> list[Entry]:
        """The applied snapshots that expect no more rows or parts."""
        return [e for e in self.entries if e.state == "applied" and not e.is_open]

    @cached_property
    def open(self) -> Entry | None:
        return next((e for e in self.entries if e.is_open and e.state == "applied"), None)

    def is_ahead(self, label: str) -> bool:
        """Whether this label is new, and later than every snapshot of the feed so far."""
        latest = next((e.position for e in reversed(self.entries) if e.is_in_sequence), -1)
        return not self.find(label) and self.position_for(label) > latest

    def newest(self, count: int) -> list[Entry]:
        kept = [entry for entry in self.closed if not entry.pruned]
        return kept[max(len(kept) - count, 0) :]

    def since_newest(self, count: int) -> list[Entry]:
        """The newest `count` closed snapshots, and the others among and after them."""
        newest = self.newest(count)
        return self.entries[newest[0].position if len(newest) == count else 0 :]

    def find(self, label: str) -> Entry | None:
        return next((entry for entry in reversed(self.entries) if entry.label == label), None)

    def get(self, label: str) -> Entry:
        if (entry := self.find(label)) is None:
            raise InputError(f"there is no snapshot {label!r}: see `dynacd snapshots list`")
        if entry.pruned:
            raise InputError(f"snapshot {label!r} has been pruned, and can no longer change")
        return entry

    def position_for(self, label: str) -> int:
        """Where a new label goes: in order among those of its kind (dates, numbers or names)."""
        position, key = len(self.entries), order_key(label)
        for entry in reversed([] if _NAMELESS.fullmatch(label) else self.entries):
            other = order_key(entry.label)
            if other[0] == key[0] and not _NAMELESS.fullmatch(entry.label):
                if other < key:
                    break
                position = entry.position
        return position

    def with_entry(self, entry: Entry) -> "Catalogue":
        """A copy with this entry updated, or inserted at its position if it is new."""
        before, after = self.entries[: entry.position], self.entries[entry.position :]
        if after and after[0].id == entry.id:
            return Catalogue([*before, entry, *after[1:]])
        return Catalogue([*before, entry, *(e._replace(position=e.position + 1) for e in after)])
