"""Names that may be no node, or the same node twice. Only a header's rows are ever dropped."""

import numpy as np
import polars as pl

from dynacd_stream.core.arrays import Mask
from dynacd_stream.core.text import counted
from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.reading import quoted
from dynacd_stream.readers.table import Column
from dynacd_stream.readers.values.nodes import Ends

# These are also real names, and do harm only when they tie several rows together.
_MAYBE_PLACEHOLDERS = ("NA", "null", "Null", "none", "NONE", "nil", "unknown", "Unknown", "UNKNOWN")
_SLIGHT = r"[\s\u200b-\u200d\u2060\ufeff]+|\.0*$"
_ROWS_OF_A_COLUMN, _MOST_KINDS = 5, 4
_PORT, _PORT_BESIDE_IPV6 = r":\d+$=", r"^([^:]+|\[.+\]):\d+$=\1"
# The host in a name with a port, and the rule that leaves only it. tcpdump writes the second.
_WITH_PORTS = {
    r"^(?:left:|right:)?([^:]+|\[.+\]):\d{1,5}$": _PORT,
    r"^((?:\d{1,3}\.){3}\d{1,3})\.\d{1,5}$": r"^(\d+(\.\d+){3})\.\d+$=\1",
}
_END_WORDS = ("source", "target", "src", "dst")


def note_placeholders(ends: Ends, column: Column) -> None:
    found = ends.among([*vocabulary.PLACEHOLDERS, *_MAYBE_PLACEHOLDERS])
    names = [n for n in found if ends.touching([n]).sum() > (n in _MAYBE_PLACEHOLDERS)]
    if names:
        listed = ",".join(names)
        column.note(
            ends.touching(names),
            f"kept, though {' and '.join(names)} may stand for no node; "
            f"--missing '{listed}' leaves them out",
        )


def note_lone_names(ends: Ends, source: Column, target: Column) -> None:
    """An export may write a list's type, or the like, where each row's name belongs."""
    for column, codes in ((source, ends.source), (target, ends.target)):
        if len(codes) >= _ROWS_OF_A_COLUMN and (codes == codes[0]).all():
            column.report.notes.append(
                f"{column.title} holds only {quoted(ends.series[int(codes[0])])}, so every edge "
                "has that node: check the export, and --source and --target"
            )


def note_doubtful_names(ends: Ends, column: Column, rename: tuple[str, ...]) -> None:
    """Those that remain once the rules of `rename` have been applied."""
    ends = ends.renamed(rename)
    _note_lookalikes(ends, column)
    _note_ports(ends.series, column)


def _note_ports(names: pl.Series, column: Column) -> None:
    """Each connection would be a new node, and so nothing would ever alert."""
    for pattern, rule in _WITH_PORTS.items():
        hosts = names.str.extract(pattern)
        ported, hosts = names.filter(hosts.is_not_null()), hosts.drop_nulls()
        # Names such as user:1234 and item:5678 have the same form, but only a few beginnings.
        are_hosts = hosts.n_unique() > _MOST_KINDS or hosts.str.contains(r"[.\[]").all()
        if len(hosts) > max(len(names) / 4, hosts.n_unique()) and are_hosts:
            if rule == _PORT and names.str.contains(r"^[^\[]*::").any():
                rule = _PORT_BESIDE_IPV6
            column.report.notes.append(
                f"names such as {quoted(ported[0])} end in a port, so {len(hosts):,} nodes stand "
                f"for {counted(hosts.n_unique(), 'host')}; --rename '{rule}' leaves the ports out"
            )


def _note_lookalikes(ends: Ends, column: Column) -> None:
    """They stay apart, as a store may hold both already."""
    names = ends.series
    is_ascii = names.str.len_bytes().equals(names.str.len_chars())
    keys = (names if is_ascii else names.str.normalize("NFKC")).str.to_lowercase()
    if keys.str.contains(_SLIGHT).any():
        keys = keys.str.replace_all(_SLIGHT, "")
    if keys.n_unique() == len(keys):
        return
    present = np.zeros(len(names), dtype=bool)
    present[ends.source] = present[ends.target] = True
    frame = pl.DataFrame({"name": names, "key": keys}).filter(present)
    groups = frame.filter(pl.col("key").is_duplicated()).group_by("key", maintain_order=True).all()
    if groups.height:
        first, second, *_ = groups["name"][0]
        place = column.places[int(ends.touching([second]).argmax())]
        column.report.notes.append(
            f"{counted(groups.height, 'name')} spelled in ways that differ only in case, spacing, "
            f"width or a last . or .0, such as {quoted(first)} and {quoted(second)} "
            f"({column.report.unit} {place}); each spelling is a node of its own"
        )


def later_headers(ends: Ends, header: list[str], own: list[str], column: Column) -> Mask:
    """The rows that are the header of a further file. One with other columns is refused.

    `own` holds the header's names for the ends. Both are empty where there is no header.
    """
    again: Mask = np.logical_and(*ends.named(*own)) if own else np.zeros(len(ends.source), bool)
    words = ends.among([*header, *_END_WORDS], any_case=True)
    if len(words) < 2:
        return again
    source, target = ends.whose_name(set(words).__contains__)
    headers = source & target
    # A word that also stands beside an ordinary name is a node.
    mixed = source != target
    nodes = np.concatenate([ends.source[mixed], ends.target[mixed]])
    headers &= ~np.isin(ends.source, nodes) & ~np.isin(ends.target, nodes) & ~again
    if not headers.any() or (headers | again).all():
        return again
    for pair in np.unique(np.c_[ends.source[headers], ends.target[headers]], axis=0):
        names = [ends.names[code] for code in pair]
        rows = np.logical_and(*ends.named(*names))
        keys = list(map(vocabulary.key, names))
        if keys != list(map(vocabulary.key, own)) and vocabulary.usual_ends(names) != ([0], [1]):
            column.refuse(
                rows & (keys[0] != keys[1]),
                "so this is a header with its columns in another order: split the file here",
            )
        again |= rows
    return again
