"""What people have said of earlier alerts: their verdicts, and the nodes that they silenced."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from dynacd_stream.core.arrays import Ints

# A finding that is so many times as strong as one that was false, or was expected, is news again.
MUCH_STRONGER = 2

# A signal, and the sorted names of a node or of a link's ends. The network has none.
Subject = tuple[str, tuple[str, ...]]


def strength_of(score: float) -> float:
    """How many times its cutoff the evidence was."""
    return score / max(1 - score, 1e-9)


@dataclass(frozen=True)
class Feedback:
    """
    Attributes:
        false: The highest score that was marked false, for each subject.
        distrusted: The signals whose alerts are nearly always marked false.
        is_silenced: Takes the names of a node, or of a link's ends. None if nothing is silenced.
        names_of: The names of some nodes, by their numbers.
    """

    false: Mapping[Subject, float] = field(default_factory=dict)
    distrusted: Collection[str] = ()
    is_silenced: Callable[[Sequence[str]], bool] | None = None
    names_of: Callable[[Sequence[int]], Sequence[str]] = lambda nodes: ()

    def numbered(self, ids: Ints) -> "Feedback":
        """For a window whose nodes have these ids."""
        return replace(self, names_of=lambda nodes: self.names_of([ids.item(n) for n in nodes]))

    def silences(self, nodes: Sequence[int]) -> bool:
        return bool(nodes and self.is_silenced and self.is_silenced(self.names_of(nodes)))

    def was_false(self, signal: str, nodes: Sequence[int], strength: float) -> bool:
        if not self.false:
            return False
        score = self.false.get((signal, tuple(sorted(self.names_of(nodes)))))
        return score is not None and strength < MUCH_STRONGER * strength_of(score)


NO_FEEDBACK = Feedback()
