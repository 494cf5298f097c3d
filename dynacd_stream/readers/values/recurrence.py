"""Names that hardly ever recur are no network: each holds something passing, such as an id."""

from collections.abc import Iterable

from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.readers.reading import quoted

_SNAPSHOTS_COMPARED, _FEWEST_NAMES, _LEAST_SHARE = 3, 30, 0.1


class Recurrence:
    """Judges a feed once, by its first few snapshots that are large enough."""

    def __init__(self) -> None:
        self._labels, self._seen = set[str](), set[str]()

    def note_after(self, snapshots: Iterable[Snapshot]) -> str | None:
        for each in snapshots:
            if len(self._labels) == _SNAPSHOTS_COMPARED:
                break
            if len(each.names) < _FEWEST_NAMES or each.label in self._labels:
                continue
            self._labels.add(each.label)
            if len(self._labels) < _SNAPSHOTS_COMPARED:
                self._seen.update(each.names)
                continue
            seen, self._seen = self._seen, set()
            new = [name for name in each.names if name not in seen]
            if (share := 1 - len(new) / len(each.names)) < _LEAST_SHARE:
                return (
                    f"names hardly ever recur: {share:.0%} of those in {each.label} came before, "
                    f"so little can be learnt. If names such as {quoted(new[0])} hold a port or "
                    "an id, --rename 'REGEX=' takes it out. Else check --source and --target, or "
                    "try a longer --period"
                )
        return None
