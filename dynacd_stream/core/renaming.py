r"""Rules such as ':\d+$=', which rewrite node names as they are read."""

import re
from collections.abc import Iterable, Sequence

from dynacd_stream.core.errors import InputError

LEFT, RIGHT = "left:", "right:"


def parse_rule(rule: str) -> tuple[re.Pattern[str], str]:
    """The last = splits the pattern from its replacement, in which a group is \\1 or $1."""
    text, _, replacement = rule.rpartition("=")
    if not text:
        raise InputError(f"{rule!r} is not REGEX=REPLACEMENT, such as ':\\d+$=' to drop a port")
    try:
        pattern = re.compile(text)
        if pattern.groups:
            replacement = re.sub(r"\$(?:(\d)|\{(\w+)\})", r"\\g<\1\2>", replacement)
        pattern.sub(replacement, "")
    except (re.error, IndexError, OverflowError) as error:
        raise InputError(f"{rule!r} cannot be used: {error}") from None
    return pattern, replacement


def renamed(names: Iterable[str], rules: Sequence[str]) -> list[str]:
    """The rules apply in order. They do not see the side of a bipartite network's node."""
    parsed = list(map(parse_rule, rules))

    def rewritten(name: str) -> str:
        side = LEFT if name.startswith(LEFT) else RIGHT if name.startswith(RIGHT) else ""
        name = name[len(side) :]
        for pattern, replacement in parsed:
            name = pattern.sub(replacement, name)
        return side + name if (name := name.strip()) else ""

    return list(map(rewritten, names))
