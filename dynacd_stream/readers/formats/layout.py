"""Works out, from its first lines, how a text is delimited and where its header and rows are."""

import re
from collections import Counter
from dataclasses import dataclass

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.text import counted
from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.formats.headers import looks_like_header
from dynacd_stream.readers.formats.lines import DIRECTIVE, MAYBE_REMARK, is_filler, split
from dynacd_stream.readers.formats.matrices import refuse_matrix
from dynacd_stream.readers.formats.publishers import Publisher
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.settings import ReadOptions

# On a tie the comma comes late, as it also turns up inside names and numbers.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_TITLE_LINES = 30
# A header may stand in a comment, which W3C and Exchange logs begin with "#Fields:".
_BEFORE_NAMES = re.compile(r"^[#% \t]*(Fields:\s*)?")
_OPENS_A_FIELD = re.compile(r'(^|[,;|\t])"([^"]|"")*+$')
_CLOSES_A_FIELD = re.compile(r'(?P<text>([^"]|"")*+)"([,;|\t]|$)')

SplitLines = dict[int, list[str]]


@dataclass(frozen=True)
class TextLayout:
    """How a text is laid out.

    Attributes:
        delimiter: A space stands for any run of spaces and tabs.
        start: How many lines come before the first row.
        hash_names: A full row that starts with # or %, and no space after it, is data.
        quoting: A double quote may enclose a field.
        above: How many lines of the file come before this text.
    """

    delimiter: str
    header: list[str] | None
    width: int
    start: int
    sample: list[list[str]]
    hash_names: bool = False
    quoting: bool = True
    above: int = 0


def find_layout(
    lines: list[str], data: bytes, publisher: Publisher | None, options: ReadOptions, report: Report
) -> TextLayout | None:
    """The layout of `data`, which starts with `lines`; None if it has neither header nor rows."""
    delimiter = options.delimiter or (publisher and publisher.delimiter)
    lines = lines if publisher else _whole_records(lines)
    content = {n: line for n, line in enumerate(lines) if not is_filler(line)}
    if hint := re.fullmatch(r'"?sep=([\t -!#-~])"?', content.get(0, "")):  # Excel's first line.
        delimiter = delimiter or hint[1]
        del content[0]
    plain = {n: line for n, line in content.items() if not re.match(MAYBE_REMARK, line)}
    if publisher:
        content = plain
    if not content:
        return None
    delimiters = [delimiter] if delimiter else [d for d in _DELIMITERS if _occurs(d, content)]
    quoting = publisher is None or publisher.quoting
    splits = {
        d: {n: split(line, d, quoting=quoting) for n, line in (plain or content).items()}
        for d in delimiters
    }

    if publisher and publisher.columns and delimiter:
        rows = list(splits[delimiter].values())
        width = len(publisher.columns)
        if not publisher.rewrites:
            width = max(2, min(width, max(map(len, rows))))
        _note_title(lines[: min(content)], delimiter, width, report)
        names = list(publisher.columns[:width])
        return TextLayout(delimiter, names, width, min(content), rows, quoting=quoting)

    found = None if options.header is False else _known_header(lines, splits, options)
    delimiter = found[0] if found else _steadiest(splits, content, report)
    rows_by_line = {n: split(line, delimiter, quoting=quoting) for n, line in content.items()}
    firsts = [rows_by_line[n][0] for n in plain if not found or n > found[1]]
    numbered = bool(firsts) and all(map(vocabulary.NUMBER.fullmatch, firsts[1:] or firsts))
    hash_names = not publisher and not numbered

    header: list[str] | None
    if found:
        _, top, header = found
        width = len(header)
    else:
        width = _usual_width(list(splits[delimiter].values()))
        candidates = content if hash_names else plain
        full = [n for n in candidates if len(rows_by_line[n]) == width]
        top = next((n for n in full if _is_row_like(rows_by_line[n], ",")), full[0])

        def is_header(number: int) -> bool:
            if options.header is not None:
                return options.header
            row = rows_by_line[number]
            below = [other for n, other in splits[delimiter].items() if n > number]
            if (verdict := looks_like_header(row, below, delimiter, data, options)) is None:
                refuse_matrix(row, below, report)
                raise _header_or_edge(lines[number], number, options, report)
            return verdict

        header = rows_by_line[top] if is_header(top) else None
        if header is None:  # An odd line above the rows may be a broken row or header, not a title.
            cells = {cell for n in plain if n >= top for cell in rows_by_line[n]}
            above = {n: row for n, row in rows_by_line.items() if n in plain and n < top}
            named = {n for n, row in above.items() if len(row) > 1 and set(row[:2]) <= cells - {""}}
            odd = (n for n, row in above.items() if n in named or _is_row_like(row, delimiter))
            if (first := next(odd, top)) != top and is_header(top := first):
                header, width = rows_by_line[top], len(rows_by_line[top])
    _note_title(lines[:top], delimiter, width, report)
    start = top if header is None else top + 1
    sample = [row for n, row in splits[delimiter].items() if n >= start]
    if header and sample:
        _check_header_fits(header, sample, delimiter, top, report)
    return TextLayout(delimiter, header, width, start, sample, hash_names, quoting)


def _whole_records(lines: list[str]) -> list[str]:
    """A row whose quoted field runs over several lines moves onto its first. The rest are blank.

    Only the field's first line is kept, as a tab in its free text would pass for the delimiter.
    """
    lines, opened = list(lines), None
    for number, line in enumerate(lines):
        if not line.count('"') % 2:
            continue
        if opened is not None and (last := _CLOSES_A_FIELD.match(line)):
            whole = lines[opened] + line[last.end("text") :]
            lines[opened : number + 1] = [whole, *[""] * (number - opened)]
            opened = None
        else:
            opened = number if number and _OPENS_A_FIELD.search(line) else None
    return lines


def _header_or_edge(line: str, number: int, options: ReadOptions, report: Report) -> InputError:
    is_told = options.source and options.target
    return report.error(
        f"cannot tell whether {quoted(line)} is a header or an edge. For a header, "
        f"{'give --header' if is_told else 'name the columns with --source and --target'}; "
        "for an edge, give --no-header",
        number + 1,
    )


def _check_header_fits(
    header: list[str], rows: list[list[str]], delimiter: str, number: int, report: Report
) -> None:
    """Refuse a header whose names cannot be matched with the fields of any row."""
    if all(any(row[len(header) :]) for row in rows):
        refuse_matrix(header, rows, report)
        advice = (
            "Give every column a name in the header, "
            "or put values that hold the delimiter in double quotes"
        )
    elif (
        delimiter == " "
        and all(1 < len(row) < len(header) for row in rows)
        and vocabulary.usual_ends(header) != ([0], [1])
    ):
        advice = "Spaces both separate the columns and stand in their names: export it as CSV"
    else:
        return
    raise report.error(
        f"the header has {counted(len(header), 'name')}, but the rows have "
        f"{counted(len(rows[0]), 'field')}, as in {quoted(delimiter.join(rows[0]))}. {advice}",
        number + 1,
    )


def _note_title(lines: list[str], delimiter: str, width: int, report: Report) -> None:
    """Note what is skipped above the table, unless it is plainly a comment."""
    title = [
        line
        for line in lines
        if not is_filler(line)
        and not re.match(DIRECTIVE, line)
        and (not re.match(MAYBE_REMARK, line) or len(split(line, delimiter)) == width)
    ]
    if title:
        report.notes.append(
            f"skipped {counted(len(title), 'line')} above the table, from {quoted(title[0])}"
        )


def _is_row_like(cells: list[str], delimiter: str) -> bool:
    if len(cells) > 1 and vocabulary.NUMBER.fullmatch(cells[0]):
        return True
    return delimiter != " " and any(cells[1:])


def _occurs(delimiter: str, content: dict[int, str]) -> bool:
    marks = " \t" if delimiter == " " else delimiter
    return any(mark in line for line in content.values() for mark in marks)


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(map(len, rows))
    # On a tie, the first that is a row at all: what differs from it is then reported.
    return max(widths, key=lambda width: (widths[width], width > 1))


def _known_header(
    lines: list[str], splits: dict[str, SplitLines], options: ReadOptions
) -> tuple[str, int, list[str]] | None:
    """The delimiter, line and cells of a header that names both ends, even inside a comment."""
    fallback = None
    first_row = min((min(rows) for rows in splits.values()), default=0)
    for number in range(max(0, first_row - _TITLE_LINES), first_row + _TITLE_LINES):
        if number >= len(lines):
            break
        for delimiter, rows in splits.items():
            cells = rows.get(number) or split(_BEFORE_NAMES.sub("", lines[number]), delimiter)
            first = number <= first_row
            if len(cells) < 2 or not vocabulary.names_both_ends(cells, options, first=first):
                continue
            above = [rows.get(n, []) for n in range(first_row, number)]
            if len(above) > 1 and all(len(row) == len(cells) and all(row) for row in above):
                continue  # Edges come before it, so this is an edge too.
            if number not in rows and above:
                continue
            below = [row for n, row in rows.items() if n > number]
            if _are_nodes(cells, below, options):
                continue
            width = _usual_width(below) if below else len(cells)
            if width == len(cells) and (number in rows or not _header_next(below, options)):
                return delimiter, number, cells
            if number in rows and (width > 1 or delimiter != " "):
                fallback = fallback or (delimiter, number, cells)
    return fallback


def _are_nodes(cells: list[str], below: list[list[str]], options: ReadOptions) -> bool:
    """Whether words such as "client,server" turn up again as nodes, and so are no header."""
    if options.header or options.source or options.target:
        return False
    words = {cell for cell in cells[:2] if vocabulary.key(cell) in vocabulary.ALSO_NODE_NAMES}
    return any(words & set(row[:2]) for row in below if row != cells)


def _header_next(rows: list[list[str]], options: ReadOptions) -> bool:
    return bool(rows) and vocabulary.names_both_ends(rows[0], options, first=True)


def _steadiest(splits: dict[str, SplitLines], content: dict[int, str], report: Report) -> str:
    """The delimiter that gives the most lines the same number of fields."""
    scores = {}
    for delimiter, rows in splits.items():
        if (width := _usual_width(list(rows.values()))) > 1:
            scores[delimiter] = sum(len(row) == width for row in rows.values())
    if not scores:
        number, line = next(iter(content.items()))
        raise report.error(
            f"found no source and target in {quoted(line)}: an edge list has at least two "
            "columns. If they are separated in another way, give --delimiter",
            number + 1,
        )
    return max(scores, key=lambda delimiter: scores[delimiter])
