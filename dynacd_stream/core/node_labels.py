"""What users say about their nodes: a name, an owner, a site."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import compress

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.patterns import Patterns, is_pattern
from dynacd_stream.core.text import clip

_LONGEST_IN_A_CAPTION = 40


class Labels(dict[str, str]):
    """One node's texts by column. It is never changed, so an alert that holds it stays hashable."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __str__(self) -> str:
        return ", ".join(f"{column}={text}" for column, text in self.items())

    def caption(self, most: int = 2) -> str:
        """The first texts, to stand beside the node's name."""
        return ", ".join(clip(text, _LONGEST_IN_A_CAPTION) for text in [*self.values()][:most])

    def beside(self, name: str, most: int = 2) -> str:
        return f"{name} ({self.caption(most)})" if self else name


class LabelTable:
    """Rows by the name, glob or range in their `node` column."""

    def __init__(self, columns: Sequence[str] = ()) -> None:
        self.columns = columns
        self.rows: dict[str, Sequence[str]] = {}
        self._patterns = Patterns()

    def __bool__(self) -> bool:
        return bool(self.rows)

    def add(self, pattern: str, texts: Sequence[str]) -> None:
        self._patterns.add(pattern)
        self.rows[pattern] = texts

    def of(self, node: Hashable | None) -> Labels:
        """Each column comes from the closest row that fills it."""
        if node is None or not self.rows:
            return NO_LABELS
        rows = [self.rows[pattern] for pattern in self._patterns.matching(str(node))]
        if not rows:
            return NO_LABELS
        closest = rows[0]
        for wider in rows[1:]:
            closest = [own or other for own, other in zip(closest, wider, strict=True)]
        return Labels(compress(zip(self.columns, closest, strict=True), closest))

    def named(self, name: str) -> list[str]:
        """The single nodes whose `name` label this is: as written, or else in any case."""
        if (at := next((n for n, c in enumerate(self.columns) if c.casefold() == "name"), -1)) < 0:
            return []
        wanted = name.casefold()
        found = [node for node, texts in self.rows.items() if texts[at].casefold() == wanted]
        found = [node for node in found if not is_pattern(node)]
        return [node for node in found if self.rows[node][at] == name] or found

    def node_for(self, given: str, is_node: Callable[[str], bool]) -> str:
        """The node that a user means: the one called so, or else the one with this `name` label."""
        if not given or not self.rows or is_node(given):
            return given
        labelled = self.named(given)
        found = list(filter(is_node, labelled)) or labelled
        if len(found) > 1:
            some = ", ".join(map(clip, found[:5]))
            raise InputError(f"{len(found)} nodes are named {clip(given)!r}: give one of {some}")
        return found[0] if found else given

    def mentioning(self, text: str) -> Iterator[str]:
        """The `node` of each row that holds this text, in any case."""
        wanted = text.casefold()
        return (node for node, texts in self.rows.items() if wanted in "\n".join(texts).casefold())


NO_LABELS, NO_TABLE = Labels(), LabelTable()
