"""Names and numbers as reasons spell them."""

from collections.abc import Iterable

from dynacd_stream.explanation.fitted import FittedNetwork


def named(network: FittedNetwork, node: int) -> str:
    """A bare number would read as a quantity."""
    name = str(network.names[node])
    return f"node {name}" if name.isdecimal() else name


def listed(network: FittedNetwork, nodes: Iterable[int], most: int) -> str:
    """As in "a, b and c", or "a, b and 7 others"."""
    numbers = list(nodes)
    words = [named(network, node) for node in numbers[: most + 1]]
    if len(numbers) > most + 1:
        words[most] = f"{len(numbers) - most:,} others"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def rounded(number: float) -> str:
    if 0 < number < 0.001:
        return "under 0.001"
    return f"{number:,.0f}" if abs(number) >= 10 else f"{number:.2g}"


def about(mean: float) -> str:
    """A mean of small counts."""
    return "none" if not mean else f"{mean:,.0f}" if mean >= 0.95 else f"{mean:.1g}"
