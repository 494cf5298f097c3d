"""Which columns are the source and the target. A guess is checked against the values."""

from collections.abc import Iterator
from itertools import combinations

from dynacd_stream.core.errors import InputError
from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.columns.finder import Finder
from dynacd_stream.readers.columns.profiles import NUMERIC_TIME, NUMERIC_TIMES, Profile
from dynacd_stream.readers.formats.matrices import refuse_matrix
from dynacd_stream.readers.reading import quoted
from dynacd_stream.readers.table import Table

Pair = tuple[Profile, Profile]

_ROLES = ("source", "target")
_COLUMNS_WEIGHED = 40
_ENOUGH_ROWS = 10
_DAY = 86_400
_NEVER_NODES = ("times", "arrows")


def find_ends(finder: Finder) -> tuple[int, int]:
    table, report = finder.table, finder.report
    ends = {role: finder.chosen.get(role, []) for role in _ROLES}
    for role, usual in zip(_ROLES, vocabulary.usual_ends(finder.header), strict=True):
        ends[role] = ends[role] or finder.take(role, [p for p in usual if p not in finder.taken])
    missing, rest = [role for role in _ROLES if not ends[role]], finder.rest()
    if len(missing) == 2 or (missing and not finder.chosen):
        refuse_matrix(table.header, table.sample, report)
    is_indexed = vocabulary.is_numbered_after_index(finder.header)
    rest = [position for position in rest if position or not is_indexed]
    told = finder.options.header or finder.chosen.keys() & set(_ROLES)
    if (table.header is None or is_indexed) and len(rest) >= len(missing) == 2:
        rest = [column.position for column in _by_values(finder, rest)]
    elif table.header is None:
        rest.sort(key=lambda p: Profile.of(table, p).kind in (*_NEVER_NODES, NUMERIC_TIMES))
    elif not (told and len(rest) == len(missing)):
        rest = []
    if len(rest) < len(missing):
        raise report.error(
            f"cannot tell which column is the {' and which the '.join(missing)}: "
            f"{finder.listing}. Give {' and '.join(f'--{role}' for role in missing)}"
        )
    ends |= {role: [position] for role, position in zip(missing, rest, strict=False)}
    [source], [target] = ends.values()
    finder.taken |= {source, target}
    if not missing and not finder.chosen.keys() & set(_ROLES):
        _check_named(finder, (Profile.of(table, source), Profile.of(table, target)))
    return source, target


def note_other_ends(finder: Finder, source: int, target: int) -> None:
    """A mail log names both the people and the relays, and either could be the network."""
    table = finder.table
    pairs = [
        (Profile.of(table, one), Profile.of(table, other))
        for one, other in vocabulary.named_pairs(finder.header)
        if not {one, other} & finder.taken
    ]
    if others := [pair for pair in pairs if pair[0].values and pair[1].values][:2]:
        chosen = Profile.of(table, source), Profile.of(table, target)
        readings = [f"{_flags(table, p)} gives {_first_edges(table, p)}" for p in (chosen, *others)]
        finder.report.notes.append(
            f"the ends can be read in several ways, and the first is used: {'; '.join(readings)}"
        )


def _check_named(finder: Finder, ends: Pair) -> None:
    """Refuse columns with the usual names when others, named so too, suit the rows better."""
    rivals = vocabulary.any_ends(finder.header)
    better = list(ends)
    for side, (end, positions) in enumerate(zip(ends, rivals, strict=True)):
        others = (Profile.of(finder.table, p) for p in positions if p not in finder.taken)
        better[side] = next((other for other in others if other.kind == "addresses"), end)
    for end, other_end, rival in zip(ends, ends[::-1], better, strict=True):
        if rival is end or end.kind == "addresses":
            continue
        title = finder.table.title(end.position)
        if len(end.values) < 0.9 * len(rival.values):
            cause = f"{title} is empty on rows that have an address"
        elif other_end.kind == "addresses" and end.is_constant:
            cause = f"{title} holds one value, and no address"
        else:
            continue
        suggested = [e if e.kind == "addresses" else b for e, b in zip(ends, better, strict=True)]
        raise _doubt(finder, cause, ends, (suggested[0], suggested[1]))


def _by_values(finder: Finder, positions: list[int]) -> Pair:
    """The first two columns, unless their values say otherwise."""
    table = finder.table
    columns = [Profile.of(table, position) for position in positions[:_COLUMNS_WEIGHED]]
    usual = columns[0], columns[1]
    misfits = dict(_misfits(columns))
    usable = [
        column
        for column in columns
        if column.position not in misfits
        and (column in usual or column.kind not in (*_NEVER_NODES, "fractions", "nothing"))
    ]
    rival = _rival(usable)
    _refuse_lists(finder, usable, rival)
    if not misfits:
        if rival:
            titles = " and ".join(str(column.position + 1) for column in rival)
            raise _doubt(finder, f"columns {titles} look more like the nodes", usual, rival)
        return usual

    cause = " and ".join(f"{table.title(p)} holds {what}" for p, what in misfits.items())
    if sum(column.kind == "addresses with ports" for column in usable) > 1 and "arrows" in {
        column.kind for column in columns
    }:
        raise finder.report.error(
            f"{cause}, and the addresses have ports, so each connection would be a new node. "
            "Export addresses and ports in separate columns, as nfdump -o csv does"
        )
    if len(usable) < 2:
        raise _doubt(finder, cause, usual, None)
    pair = rival or (usable[0], usable[1])
    arrows = {name for column in columns if column.kind == "arrows" for name in column.names}
    if backward := {arrow for arrow in arrows if arrow[0] in "<←" and arrow[-1] != ">"}:
        if backward != arrows:
            raise finder.report.error("the arrows point both ways: write the source first")
        raise _doubt(finder, f"{cause} that point left", usual, (pair[1], pair[0]))
    if rival or not _is_plain(pair, usable, set(misfits.values())):
        raise _doubt(finder, cause, usual, pair)
    return pair


def _misfits(columns: list[Profile]) -> Iterator[tuple[int, str]]:
    """Those of the first two columns that hold something other than nodes, and what that is."""
    first, second, *others = columns
    for column, other in ((first, second), (second, first)):
        if column.kind in _NEVER_NODES:
            yield column.position, column.kind
        elif not others:
            continue
        elif column.kind == NUMERIC_TIMES:
            # Telephone numbers and long ids look the same, but then both ends have them.
            if not any(map(NUMERIC_TIME.fullmatch, other.names)) or (
                len(others) > 1 and _are_start_and_end(first, second)
            ):
                yield column.position, column.kind
        elif column.kind == "fractions" != other.kind and not column.overlap(other):
            yield column.position, column.kind
        elif column is first and _is_index(first, second, others[0]):
            yield column.position, "row numbers"


def _are_start_and_end(first: Profile, second: Profile) -> bool:
    if first.kind != second.kind:
        return False
    rows = zip(first.values, second.values, strict=False)
    spans = ((float(a), float(b)) for a, b in rows if all(map(NUMERIC_TIME.fullmatch, (a, b))))
    return all(0 <= end - start <= _DAY * max(1, start / 1e9) for start, end in spans)


def _is_index(first: Profile, second: Profile, third: Profile) -> bool:
    """A path or a tree, listed by source, also counts up: the next two columns have to tell."""
    if not first.counts_up:
        return False
    if second.is_text or second.kind == "times":
        return third.is_text
    if second.kind == NUMERIC_TIMES or not second.is_sized_like(third):
        return False
    if len(first.values) >= _ENOUGH_ROWS and third.is_varied and first.overlap(second) < 0.1:
        return True
    is_telling = len(first.values) >= _ENOUGH_ROWS or not second.ever_equals(third)
    return is_telling and len(third.names) > 2 and second.overlap(third) > first.overlap(second)


def _rival(columns: list[Profile]) -> Pair | None:
    """Two columns that look more like the ends than the first two do."""
    if len(columns) < 3:
        return None
    first, second, third, *_ = columns
    if first.shares_words(second) or first.kind == second.kind == "addresses":
        return None
    addresses = [column for column in columns if column.kind == "addresses"]
    if len(addresses) > 1:
        return addresses[0], addresses[1]
    no_nodes = [
        column
        for column, other in ((first, second), (second, first))
        if column.is_constant
        or (column.has_long_ids and column.is_varied and not other.has_long_ids)
    ]
    rest = [column for column in columns if column not in no_nodes]
    for one, other in combinations(rest, 2):
        if one in rest[:2] and one.shares_words(other):
            return one, other
    if no_nodes and len(rest) > 1 and all(c.is_text and c.is_varied for c in rest[:2]):
        return rest[0], rest[1]
    for one, other, dropped in ((second, third, first), (first, third, second)):
        # Among a few small numbers, weights and nodes coincide by chance.
        is_telling = (
            dropped.is_text
            or len(one.values) >= _ENOUGH_ROWS
            or all(len(name) > 2 for name in other.names)
            or (len(one.names) > 2 and one.names == other.names and not one.ever_equals(other))
        )
        is_closer = one.overlap(other) > 3 * first.overlap(second)
        if is_telling and is_closer and len(other.names) > 1 and one.shares_numbers(other):
            return one, other
    return None


def _is_plain(pair: Pair, usable: list[Profile], skipped: set[str]) -> bool:
    """Whether the pair is the ends beyond doubt, once the first columns are skipped."""
    one, other = pair
    if "fractions" in skipped:
        return False
    if one.shares_words(other) or one.kind == other.kind == "addresses":
        return True
    if "row numbers" in skipped:
        return False
    if one.shares_numbers(other):
        return True
    is_alike = one.is_sized_like(other) or (one.is_text and other.is_text) or "arrows" in skipped
    return is_alike and all(column.kind != other.kind for column in usable[2:])


def _refuse_lists(finder: Finder, columns: list[Profile], rival: Pair | None) -> None:
    """Refuse rows in which nodes' names go on past the two columns of an edge."""
    table, report = finder.table, finder.report
    if len(columns) < 3 or not (rival or columns[0].shares_words(columns[1])):
        return
    first, second, third, *later = columns
    longest = max(table.sample, key=len)
    row = quoted(" ".join(longest))
    is_spaced = report.facts.get("delimiter") == "space"
    are_halves = later and first.shares_words(third) and second.shares_words(later[0])
    if rival and is_spaced and are_halves:
        raise report.error(
            f"the names in {row} seem to hold spaces, so it is unclear where each ends. "
            "Put them in double quotes, or write tabs between the columns"
        )
    further = {cell for line in table.sample for cell in line[3 if rival else 2 :]}
    nodes = first.names | (third if rival else second).names
    is_ragged = len({len(line) for line in table.sample}) > 1
    if is_ragged and not all(map(vocabulary.NUMBER.fullmatch, further & nodes)):
        raise report.error(
            f"rows such as {row} seem to list a node's neighbours: write one row for each edge"
        )


def _doubt(finder: Finder, cause: str, usual: Pair, better: Pair | None) -> InputError:
    table = finder.table
    start = "there is no header, and " if table.header is None else ""
    message = f"{start}{cause}. The first rows would be read as {_first_edges(table, usual)}. "
    if better is None:
        return finder.report.error(f"{message}If these are nodes, give {_flags(table, usual)}")
    message += f"Give {_flags(table, better)} for {_first_edges(table, better)}"
    if not any(column.kind in _NEVER_NODES for column in usual):
        message += f"; or {_flags(table, usual)} if that was right"
    return finder.report.error(message)


def _first_edges(table: Table, pair: Pair) -> str:
    source, target = (column.position for column in pair)
    rows = [row for row in table.sample if len(row) > max(source, target)][:2]
    return ", ".join(f"{quoted(row[source])} → {quoted(row[target])}" for row in rows)


def _flags(table: Table, pair: Pair) -> str:
    source, target = (table.flag_value(column.position) for column in pair)
    return f"--source {source} --target {target}"
