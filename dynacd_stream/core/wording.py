"""Names and numbers as reasons spell them."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.node_labels import LabelTable


@dataclass
class Wording:
    """For one reason. A node's labels follow its first mention, and only that.

    `homes` gives the main community of each of some nodes.
    """

    names: Sequence[Hashable]
    table: LabelTable
    directed: bool
    homes: Callable[[Ints], Ints]
    _mentioned: set[int] = field(default_factory=set)

    def __call__(self, node: int, most_labels: int = 2) -> str:
        name = str(self.names[node])
        # A bare number would read as a quantity.
        word = f"node {name}" if name.isdecimal() else name
        if node in self._mentioned:
            return word
        self._mentioned.add(node)
        return self.table.of(name).beside(word, most_labels)

    def listed(self, nodes: Iterable[int], most: int) -> str:
        """As in "a, b and c", or "a, b and 7 others"."""
        numbers = list(nodes)
        is_cut = len(numbers) > most + 1
        words = [self(node, 1) for node in (numbers[:most] if is_cut else numbers)]
        words += [f"{len(numbers) - most:,} others"] if is_cut else []
        return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))

    def spread(self, nodes: Ints) -> str:
        """As in " in 3 communities"; nothing if they are all in one."""
        count = len(set(self.homes(nodes).tolist()))
        return f" in {count} communities" if count > 1 else ""


def rounded(number: float) -> str:
    if 0 < number < 0.001:
        return "under 0.001"
    return f"{number:,.0f}" if abs(number) >= 10 else f"{number:.2g}"


def about(mean: float) -> str:
    """A mean of small counts."""
    return "none" if not mean else f"{mean:,.0f}" if mean >= 0.95 else f"{mean:.1g}"
