"""Names and numbers as reasons spell them."""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.node_labels import LabelTable

# "Most" nodes are this share of them. A sample of a large crowd is enough to tell.
_MOST, _MOST_COMPARED = 0.75, 2000


@dataclass
class Wording:
    """For one reason. A node's labels follow its first mention, and only that.

    `homes` gives the main community of each of some nodes. `unit` names the weights' column.
    """

    names: Sequence[Hashable]
    table: LabelTable
    directed: bool
    homes: Callable[[Ints], Ints]
    unit: str | None = None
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

    def link(self, source: int, target: int) -> str:
        """As in "from a to b", or "between a and b" where links have no direction."""
        way = "from {} to {}" if self.directed else "between {} and {}"
        return way.format(self(source), self(target))

    def spread(self, nodes: Ints) -> str:
        """As in " in 3 communities"; nothing if they are all in one."""
        count = len(set(self.homes(nodes).tolist()))
        return f" in {count} communities" if count > 1 else ""

    def weight(self, number: float) -> str:
        """As in "4.2G bytes"."""
        # A column may be given by its number, or as "none", and neither reads as a unit.
        is_a_name = self.unit and not re.fullmatch(r"\d+|none|weights?", self.unit, re.IGNORECASE)
        return f"{abridged(number)} {self.unit}" if is_a_name else abridged(number)

    def shared_by(self, nodes: Ints) -> str | None:
        """A sentence on what most of these nodes have in common: a label, a subnet, a community."""
        sample = nodes[:: len(nodes) // _MOST_COMPARED + 1]
        names = [str(self.names[node]) for node in sample.tolist()]
        labels = (pair for name in names for pair in self.table.of(name).items())
        traits = [
            _commonest((f"have {column}={text}" for column, text in labels), len(names)),
            next(filter(None, (_subnets(names, shorter) for shorter in (0, 8))), None),
            _commonest((f"are in community {k}" for k in self.homes(sample).tolist()), len(names)),
        ]
        text = "; ".join(filter(None, traits))
        return f"{text[0].upper()}{text[1:]}." if text else None


def _commonest(traits: Iterable[str], count: int) -> str | None:
    for trait, holders in Counter(traits).most_common(1):
        if holders >= _MOST * count:
            return f"{'all' if holders == count else 'most'} {trait}"
    return None


def _subnets(names: Sequence[str], shorter: int) -> str | None:
    """The one or two /24 or /64 networks, less so many bits, that hold most of these addresses."""
    found: Counter[str] = Counter()
    for name in names:
        with suppress(ValueError):
            length = (24 if ip_address(name).version == 4 else 64) - shorter
            found[str(ip_network((name, length), strict=False))] += 1
    for some in (found.most_common(1), found.most_common(2)):
        if (holders := sum(count for _, count in some)) >= _MOST * len(names):
            where = " or ".join(sorted(subnet for subnet, _ in some))
            return f"{'all' if holders == len(names) else 'most'} are in {where}"
    return None


def abridged(number: float) -> str:
    """As in 4.2G. Up to 99,999, digits are as short and more exact."""
    if not 1e5 <= number < 1e18:
        return rounded(number) if number < 1e5 else f"{number:.1e}"
    number = float(f"{number:.3g}")
    power = min(int(math.log10(number)) // 3, 5)
    scaled = number / 1000**power
    return f"{scaled:.{2 if scaled < 10 else 3}g}{' kMGTP'[power]}"


def rounded(number: float) -> str:
    if 0 < number < 0.001:
        return "under 0.001"
    return f"{number:,.0f}" if abs(number) >= 10 else f"{number:.2g}"


def about(mean: float) -> str:
    """A mean of small counts."""
    return "none" if not mean else f"{mean:,.0f}" if mean >= 0.95 else f"{mean:.1g}"
