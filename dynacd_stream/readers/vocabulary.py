"""The names that people give to columns, and what values of each kind look like."""

import re
from collections.abc import Sequence

from dynacd_stream.readers.flow_logs import flow_log
from dynacd_stream.settings import ReadOptions

_SOURCES = ("source", "src", "from", "sender", "origin", "orig", "caller", "client", "ego")
_TARGETS = (
    *("target", "dst", "to", "dest", "destination", "tgt", "trg"),
    *("receiver", "recipient", "resp", "callee", "server", "alter"),
)
# Each qualifier may come before or after the word: src_ip, ip.src, FromNodeId, node_from.
_QUALIFIERS = (
    *("", "id", "node", "nodeid", "name", "ip", "addr", "address", "ipaddress", "host"),
    *("user", "userid", "account", "service", "as", "asn", "vertex", "label"),
)
_PAIRS = (
    *((f"{stem}1", f"{stem}2") for stem in ("node", "id", "vertex", "user", "as", "protein")),
    ("nodea", "nodeb"),
    ("startid", "endid"),
    ("parent", "child"),
    ("follower", "followee"),
)
# These could as well be nodes, so they count only in a file's first row.
_LETTER_PAIRS = (("u", "v"), ("i", "j"))

ALSO_NODE_NAMES = ("client", "server", "origin", "parent", "child", "u", "v", "i", "j")

WEIGHTS = ("weight", "weights", "edgeweight", "w", "wt", "count")
SNAPSHOTS = (
    *("snapshot", "snapshotid", "snapshotdate", "snapshottime", "snap"),
    *("period", "timestep", "step", "slice"),
)
TIMES = (
    *("timestamp", "ts", "datetime", "time", "eventtime", "unixtime", "unixts", "date", "t"),
    *("starttime", "createdat", "sentat", "eventdate", "when"),
)
CALENDAR_UNITS = ("day", "week", "month", "quarter", "year", "season")

NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m|z|[-+][\d:]+)?", re.IGNORECASE)
UNIX_TIME = re.compile(r"([6-9]\d{8}|[12]\d{9}(\d{3}){0,3})(\.\d+)?")
DATE = re.compile(
    r"(\d{4}(?P<mark>[-/.])\d\d?(?P=mark)\d\d?|\d\d?[-/. ](\d\d?|[a-z]{3})[-/. ]\d{4})"
    r"([T :].*|[-_]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
# Milliseconds since 1970 in UTC, as Windows PowerShell writes them in JSON.
DOT_NET_TIME = re.compile(r"^\\?/Date\((-?\d+)(?:[-+]\d{4})?\)\\?/$")
ADDRESS = re.compile(
    r"(\d{1,3}\.){3}\d{1,3}|(?=.*::|(.*?:){5})[\da-f:.]+|[^@\s]+@[^@\s]+", re.IGNORECASE
)
# What programs write for a value that is not there.
PLACEHOLDERS = frozenset(
    (
        *("NULL", "\\N", "(null)", "<null>", "None", "<nil>", "undefined", "NaN", "nan", "NaT"),
        *("N/A", "n/a", "#N/A", "<NA>", "-", "?", "(empty)"),
    )
)
NO_TIME = r"(?i)[-0:./ TZ]*|na|null|none|nil|-?inf(inity)?"


def key(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def named(header: Sequence[str], name: str) -> list[int]:
    """The columns called `name`; spelling is relaxed only if none matches exactly."""
    exact = [position for position, cell in enumerate(header) if cell == name.strip()]
    return exact or [p for p, cell in enumerate(header) if key(cell) == key(name) != ""]


def usual_ends(header: Sequence[str], *, letters: bool = True) -> tuple[list[int], list[int]]:
    """The best candidates for the source column, and for the target column."""
    keys = [key(cell) for cell in header]
    present = set(keys)

    def positions(names: set[str]) -> list[int]:
        # "source" beside "origin", or "target" beside "server", needs no second thought.
        for plain in ("source", "target", "src", "dst", "from", "to", "destination"):
            if plain in names & present:
                names = {plain}
        return [position for position, cell in enumerate(keys) if cell in names]

    if (log := flow_log(present)) and log.overrules:
        return positions({log.ends[0]}), positions({log.ends[1]})
    lone: tuple[list[int], list[int]] = ([], [])
    for source_names, target_names in _QUALIFIED:
        sources, targets = positions(source_names), positions(target_names)
        if sources and targets:
            return sources, targets
        lone = (lone[0] or sources, lone[1] or targets)
    for source, target in _PAIRS + (_LETTER_PAIRS if letters else ()):
        if {source, target} <= present:
            return positions({source}), positions({target})
    return lone


def _qualified(words: Sequence[str], qualifier: str) -> set[str]:
    return {name for word in words for name in (word + qualifier, qualifier + word)}


_QUALIFIED = [(_qualified(_SOURCES, q), _qualified(_TARGETS, q)) for q in _QUALIFIERS]
_ANY_SOURCE, _ANY_TARGET = (set().union(*names) for names in zip(*_QUALIFIED, strict=True))


def any_ends(header: Sequence[str]) -> tuple[list[int], list[int]]:
    """Every column that is named like a source, and every one named like a target."""
    keys = list(enumerate(map(key, header)))
    return [p for p, k in keys if k in _ANY_SOURCE], [p for p, k in keys if k in _ANY_TARGET]


def named_pairs(header: Sequence[str]) -> list[tuple[int, int]]:
    """Each source with the target that is named in the same way, as sender_ip and receiver_ip."""
    keys = list(enumerate(map(key, header)))
    return [
        (source, target)
        for sources, targets in _QUALIFIED
        for source in [position for position, name in keys if name in sources][:1]
        for target in [position for position, name in keys if name in targets][:1]
    ]


def is_numbered_after_index(row: Sequence[str]) -> bool:
    """Whether this is the header that pandas writes for columns that were never named."""
    names = list(filter(None, row))
    return len(names) > 1 and not row[0] and names == list(map(str, range(len(names))))


def names_both_ends(row: Sequence[str], options: ReadOptions, *, first: bool) -> bool:
    """Whether this row is a header in which the source and the target can be found."""
    return all(
        named(row, choice) if choice and not choice.isdecimal() else usual
        for choice, usual in zip(
            (options.source, options.target), usual_ends(row, letters=first), strict=True
        )
    )


def are_moments(values: Sequence[str]) -> bool:
    """Whether these can hardly be anything but dates or Unix times."""
    return mostly(values, UNIX_TIME, DATE, DOT_NET_TIME)


def is_unset(value: str) -> bool:
    return not value or value in PLACEHOLDERS


def mostly(values: Sequence[str], *forms: re.Pattern[str]) -> bool:
    """Whether they have these forms, but for a stray value such as a time of 0 or a total."""
    fitting = sum(any(form.fullmatch(value) for form in forms) for value in values)
    return fitting >= 0.75 * len(values) > 0


def is_no_time(value: str) -> bool:
    return is_unset(value) or bool(re.fullmatch(NO_TIME, value))
