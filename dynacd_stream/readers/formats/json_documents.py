"""Finds the list of rows in a JSON document."""

import json
import re
import shlex
from collections.abc import Iterator
from typing import Any

from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.settings import ReadOptions

_DEEPEST = 6
_USUAL_KEYS = ("edges", "links")
_SPACE = re.compile(r"\s*")
# Numbers stay as they were written, since they may be names.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)


def parsed(data: bytes, report: Report) -> list[Any]:
    """The documents in a text. Pages of an API's answer are often saved one after another."""
    text, documents, end = data.decode(), [], 0
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, end = _DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise report.error(f"not valid JSON: {error.msg}", error.lineno) from None
        documents.append(document)
    return documents


def holds_rows(line: bytes, options: ReadOptions) -> bool:
    """Whether a file's only line wraps a list of rows, and is not itself one row."""
    if re.search(rb'"(edges|links)"\s*:\s*\[', line):
        return True
    try:
        fields = dict(_fields(json.loads(line)))
    except ValueError:
        return bool(re.search(rb":\s*\[\s*\{", line))
    lists = {path: value for path, value in fields.items() if _is_rows(value)}
    inner = (
        f"{p}.{key}" for p, rows in lists.items() for row in rows[:1] for key, _ in _fields(row)
    )
    names = [*(path for path in fields if path not in lists or not lists[path]), *inner]
    return bool(lists) and not vocabulary.names_both_ends(names, options, first=True)


def rows_of(document: Any, options: ReadOptions, report: Report) -> list[Any]:
    """Those under --records, or under a usual key, or else the only list that could be rows."""
    if options.records:
        if (rows := _under(document, options.records)) is not None:
            report.facts["records"] = options.records
            return rows
    elif isinstance(document, list):
        return document
    lists = {path: value for path, value in _fields(document) if _is_rows(value)}
    filled = [path for path, rows in lists.items() if rows] or list(lists)
    if options.records:
        there = (
            f"there are lists under {', '.join(map(quoted, filled[:8]))}" if filled else "drop it"
        )
        raise report.error(f"no list under {quoted(options.records)} for --records: {there}")
    paths = [key for key in _USUAL_KEYS if key in lists][:1] or filled
    if not paths:
        raise report.error("expected a list of edges, alone or inside an object")
    if len(paths) > 1:
        choices = " or ".join(f"--records {shlex.quote(path)}" for path in paths[:8])
        raise report.error(f"the document has several lists: say which are the rows with {choices}")
    report.facts["records"] = paths[0]
    return list(lists[paths[0]])


def column_names(document: Any, path: str, width: int) -> list[str]:
    """For rows that are lists. Query engines and pandas name the columns beside them."""
    beside = _under(document, f"{path[: path.rfind('.') + 1]}columns") or []
    names = [each.get("name") if isinstance(each, dict) else each for each in beside]
    if all(isinstance(name, str) for name in names) and len(names) == len(set(names)) == width:
        return list(map(str, names))
    return [f"column_{position}" for position in range(width)]


def _under(value: Any, path: str) -> list[Any] | None:
    """A key may hold a dot itself. A list on the way gives the rows of each of its items."""
    if isinstance(value, list):
        found = [rows for item in value if (rows := _under(item, path)) is not None]
        return [row for rows in found for row in rows] if found or not value else None
    for key, inner in value.items() if isinstance(value, dict) else ():
        if key == path and isinstance(inner, list | dict):
            # PowerShell writes a list of one as its item.
            return inner if isinstance(inner, list) else [inner] if not _wraps(inner) else None
        if path.startswith(f"{key}.") and (rows := _under(inner, path[len(key) + 1 :])) is not None:
            return rows
    return None


def _wraps(value: dict[str, Any]) -> bool:
    return any(_is_rows(inner) for _, inner in _fields(value))


def _fields(value: Any, depth: int = _DEEPEST) -> Iterator[tuple[str, Any]]:
    """The values in nested objects, by their dotted paths."""
    for key, inner in value.items() if isinstance(value, dict) else ():
        if isinstance(inner, dict) and depth:
            yield from ((f"{key}.{path}", leaf) for path, leaf in _fields(inner, depth - 1))
        else:
            yield key, inner


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(row, dict | list) for row in value[:1])
