"""Names that hardly ever recur are no network: each holds something passing, such as an id."""

from collections.abc import Iterable, Sequence

from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.readers.reading import quoted

_EARLIER_SNAPSHOTS, _FEWEST_NAMES, _LEAST_SHARE = 2, 30, 0.1
_NAMES_SAMPLED = 1000


class Recurrence:
    """Judges a feed once, by the first snapshot that has two others of some size before it."""

    def __init__(self) -> None:
        self._earlier: dict[str, Sequence[str]] = {}
        self._has_judged = False

    def follow(self, labels: Sequence[str], names: Sequence[str]) -> None:
        """Go on from stored snapshots, which have these names between them."""
        if len(names) >= _FEWEST_NAMES:
            self._earlier = dict.fromkeys(labels[-_EARLIER_SNAPSHOTS:], names)

    def note_after(self, snapshots: Iterable[Snapshot]) -> str | None:
        for each in () if self._has_judged else snapshots:
            if len(each.names) < _FEWEST_NAMES or each.label in self._earlier:
                continue
            if len(self._earlier) == _EARLIER_SNAPSHOTS:
                return self._judge(each)
            self._earlier[each.label] = each.names
        return None

    def _judge(self, snapshot: Snapshot) -> str | None:
        sample = snapshot.names[:: 1 + len(snapshot.names) // _NAMES_SAMPLED]
        new = set(sample).difference(*self._earlier.values())
        self._earlier, self._has_judged = {}, True
        if (share := 1 - len(new) / len(sample)) >= _LEAST_SHARE:
            return None
        return (
            f"names hardly ever recur: {share:.0%} of those in {snapshot.label} came before, so "
            f"little can be learnt. If names such as {quoted(min(new))} hold a port or an id, "
            "--rename 'REGEX=' takes it out. Else check --source and --target, or try a longer "
            "--period"
        )
