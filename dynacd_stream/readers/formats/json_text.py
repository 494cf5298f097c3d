"""JSON and JSON Lines to a table."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import polars as pl

from dynacd_stream.readers import limits
from dynacd_stream.readers.formats import json_documents
from dynacd_stream.readers.formats.blocks import Block, row_blocks
from dynacd_stream.readers.formats.last_row import CUT
from dynacd_stream.readers.formats.structured import NESTING, flattened, lazy_table
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import PLACE, SAMPLE_ROWS, Table
from dynacd_stream.settings import ReadOptions

Record = dict[str, Any]
Schema = dict[str, pl.DataType]

_STRING = r'"(?:[^"\\]|\\.)*"'
# A key, and how its value starts if that is a list or an object; or else a string that is no key.
_KEY = re.compile(rf"({_STRING})(\s*:\s*([\[{{]?))?")
_SEARCHES, _KEYS_SOUGHT = 10, 1000


def is_json(data: bytes) -> bool:
    return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[{\[\]])', data))


def json_tables(
    first: Block, later: Iterator[Block], options: ReadOptions, report: Report
) -> Iterator[Table]:
    """JSON Lines, or a document that is or holds an array of objects or pairs."""
    line = next(filter(None, map(bytes.strip, io.BytesIO(first.data))))
    is_document = not line.startswith(b"{") or line == b"{" or line.endswith((b"[", b",", b"{"))
    is_alone = len(first.data) - len(line) < 10
    blocks = chain(iter([first]), later)
    del first
    if is_document or options.records or (is_alone and json_documents.holds_rows(line, options)):
        yield from _document(blocks, options, report)
        return
    for data, above, is_last in blocks:
        own = replace(report, above=above)
        limits.check_lines(data, own)
        end = data.rfind(b"\n") + 1
        if end and data[end:].strip() and _object(data[end:]) is None:
            own.note_rows(1, CUT, data.count(b"\n") + 1)
            data = data[:end]
        if not data.isspace():
            yield replace(_records("JSON Lines", data, own), is_first=not above, is_last=is_last)


def _document(blocks: Iterable[Block], options: ReadOptions, report: Report) -> Iterator[Table]:
    data = b""
    for block in blocks:
        if len(data := data + block.data) > limits.JSON_DOCUMENT_BYTES:
            raise report.error(
                f"over the limit of {limits.JSON_DOCUMENT_BYTES // 2**20} MiB for one JSON "
                "document: write JSON Lines"
            )
    if limits.count_byte(data, ",") > limits.JSON_DOCUMENT_VALUES:
        raise report.error(
            f"over the limit of {limits.JSON_DOCUMENT_VALUES:,} values for one JSON document: "
            "write JSON Lines"
        )
    document, *pages = json_documents.parsed(data, report)
    if pages and not (options.records or all(isinstance(p, list) for p in (document, *pages))):
        raise report.error(
            "holds several JSON documents: give the path to their rows with --records, or write "
            "each row on one line, as jq -c does"
        )
    records = json_documents.rows_of(document, options, report)
    for page in pages:
        records += json_documents.rows_of(page, options, report)
    wrapper = document if isinstance(document, dict) else {}
    directed, nodes = wrapper.get("directed"), wrapper.get("nodes")
    report.unit = "record"
    if all(isinstance(record, list) for record in records):
        width = max(map(len, records), default=0)
        keys = json_documents.column_names(document, report.facts.get("records", ""), width)
        for number, row in enumerate(records):  # In place, so that they are not held twice.
            records[number] = dict(zip(keys, row, strict=False))
    if records and isinstance(nodes, list) and nodes and all(isinstance(r, dict) for r in records):
        _name_positions(records, nodes, report)
    for first, end in row_blocks(len(records), report):
        table = _records("JSON", _as_lines(records[first:end]), replace(report, above=first))
        table = replace(table, is_first=not first, is_last=end == len(records))
        yield replace(table, directed=directed) if isinstance(directed, bool) else table


def _name_positions(links: list[Record], nodes: list[Any], report: Report) -> None:
    """D3 and early NetworkX give a link's ends as positions among the nodes."""

    def distinct(key: str) -> list[str]:
        values = [node.get(key) if isinstance(node, dict) else node for node in nodes]
        names = [value for value in values if isinstance(value, str)]
        return names if len(set(names)) == len(nodes) else []

    pair = next(
        (p for p in (("source", "target"), ("column_0", "column_1")) if p[0] in links[0]), ()
    )
    given = [(link, end) for link in links for end in pair if link.get(end) is not None]
    ends = {str(link[end]).removesuffix(".0") for link, end in given}
    if not ends or not all(re.fullmatch(r"[0-9]{1,9}", end) for end in ends):
        return
    ids = [str(n.get(key) if isinstance(n, dict) else n) for n in nodes for key in ("id", "key")]
    names = next(filter(None, map(distinct, ("id", "key", "name", "label"))), [])
    highest = max(map(int, ends))
    known = {name.removesuffix(".0") for name in (*ids, *names)}
    if not names or ends <= known or (highest >= len(nodes) and ends & known):
        return
    if highest >= len(nodes):
        raise report.error(
            f'a link has the end {highest}, which is neither an id nor a position in "nodes"'
        )
    for link, end in given:
        link[end] = names[int(float(link[end]))]
    report.notes.append('the ends of the links are positions in "nodes", and were given its names')


def _records(format_name: str, data: bytes, report: Report) -> Table:
    """Read every value as text, so that 7 on one line and "007" on the next both survive."""
    sample, places = _survey(data, report)
    schema = _text_schema(sample, NESTING)
    head = pl.read_ndjson(_as_lines(_fitted(r, pl.Struct(schema)) for r in sample), schema=schema)
    table = lazy_table(format_name, head.lazy(), len(sample))
    names = flattened(head.lazy()).collect_schema().names()

    def load(positions: list[int]) -> pl.DataFrame:
        wanted = {str(position): names[position] for position in positions}
        own = {
            key: kind
            for key, kind in schema.items()
            if any(name == key or name.startswith(f"{key}.") for name in wanted.values())
        }
        try:
            frame = pl.read_ndjson(data, schema=own)
        except pl.exceptions.PolarsError:
            # Slow, but Python names the bad line, and accepts the NaN that it writes itself.
            records = _objects(enumerate(io.BytesIO(data), start=1), report)
            frame = pl.read_ndjson(
                _as_lines(_fitted(r, pl.Struct(own)) for r in records), schema=own
            )
        flat = flattened(frame.lazy()).collect()
        return pl.DataFrame(
            {key: flat[name] for key, name in wanted.items()} | {PLACE: places + report.above}
        )

    return replace(table, load=load)


def _survey(data: bytes, report: Report) -> tuple[list[Record], pl.Series]:
    """The first records and those that bring a new key, and the line of every record."""
    numbered = enumerate(io.BytesIO(data), start=1)
    lines = list(islice(((n, line) for n, line in numbered if line.strip()), SAMPLE_ROWS))
    sample = list(_objects(lines, report))
    if len(lines) < SAMPLE_ROWS:
        return sample, pl.Series([number for number, _ in lines], dtype=pl.UInt32)
    keys = _keys(lines)
    text = pl.scan_lines(data, name="line")
    is_filled = pl.col("line").str.contains(r"\S")
    found = text.select(is_filled=is_filled, is_new=_has_new_key(keys)).collect()
    rest = None
    if found["is_new"].any():
        rest = text.with_row_index(PLACE, 1).collect().filter(found["is_new"])
    for _ in range(_SEARCHES):
        if rest is None or rest.is_empty():
            break
        spread = rest.gather_every(rest.height // SAMPLE_ROWS + 1)
        lines = [(number, later.encode()) for number, later in spread.iter_rows()]
        sample += _objects(lines, report)
        keys |= _keys(lines)
        rest = rest.filter(_has_new_key(keys))
    return sample, found["is_filled"].arg_true() + 1


def _keys(lines: list[tuple[int, bytes]]) -> set[tuple[str, str]]:
    matches = (match for _, line in lines for match in _KEY.findall(line.decode()))
    return {(key, opener) for key, colon, opener in matches if colon}


def _has_new_key(keys: set[tuple[str, str]]) -> pl.Expr:
    """Whether a line has another key, or a list or object under a key that had none."""
    if len(keys) > _KEYS_SOUGHT:  # Such keys are data, and no columns.
        return pl.lit(False)
    starts = {"[": r"\[", "{": r"\{", "": rf'(?:{_STRING}|[^\[{{"\s])'}
    known = "".join(rf"|{pl.escape_regex(key)}\s*:\s*{starts[opener]}" for key, opener in keys)
    return ~pl.col("line").str.contains(rf'^(?:[^"]|{_STRING}\s*[,\]]{known})*$')


def _text_schema(records: list[Record], depth: int) -> Schema:
    values: dict[str, list[Any]] = {}
    for record in records:
        for name, value in record.items():
            values.setdefault(name, []).extend([] if value is None else [value])
    schema: Schema = {}
    for name, seen in values.items():
        objects = [value for value in seen if isinstance(value, dict)]
        listed = (value if isinstance(value, list) else [value] for value in seen)
        items = [item for own in listed for item in own if item is not None]
        if depth and any(objects) and len(objects) == len(seen):
            schema[name] = pl.Struct(_text_schema(objects, depth - 1))
        elif depth and any(items) and all(isinstance(item, dict) for item in items):
            schema[name] = pl.List(pl.Struct(_text_schema(items, depth - 1)))
        elif any(isinstance(value, list) for value in seen):
            schema[name] = pl.List(pl.String())
        else:
            schema[name] = pl.String()
    return schema


def _fitted(value: Any, kind: object) -> Any:
    """A lone value becomes a list of one, where other records have a list."""
    if isinstance(kind, pl.Struct):
        fields = kind.fields if isinstance(value, dict) else []
        return {field.name: _fitted(value.get(field.name), field.dtype) for field in fields}
    if not isinstance(kind, pl.List) or value is None:
        return value
    return [_fitted(item, kind.inner) for item in (value if isinstance(value, list) else [value])]


def _as_lines(records: Iterable[Any]) -> bytes:
    return "\n".join(map(json.dumps, records)).encode()


def _objects(lines: Iterable[tuple[int, bytes]], report: Report) -> Iterator[Record]:
    for number, line in lines:
        if not line.strip():
            continue
        if (record := _object(line)) is None:
            raise report.error(f"not a JSON object: {quoted(line.decode().strip())}", number)
        yield record


def _object(line: bytes) -> Record | None:
    try:
        record = json.loads(line, parse_constant=lambda word: None if word == "NaN" else word)
    except ValueError:
        return None
    return record if isinstance(record, dict) else None
