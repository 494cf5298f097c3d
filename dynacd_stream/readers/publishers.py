"""Text formats that announce themselves: KONECT, SNAP, CAIDA, Zeek, AWS and NetworkX."""

import re
from dataclasses import dataclass

from dynacd_stream.readers.reading import Report

_VPC_VERSION_2 = (
    *("version", "account-id", "interface-id", "srcaddr", "dstaddr", "srcport", "dstport"),
    *("protocol", "packets", "bytes", "start", "end", "action", "log-status"),
)
_NOT_EDGE_LISTS = {
    r"<(!doctype html|html)": "a web page, so the download may have failed",
    r"<(\?xml|graphml|gexf)": "XML",
    r"%%MatrixMarket": "a Matrix Market file",
    r"\*(vertices|network)\b": "a Pajek file",
    r"(strict )?(di)?graph\b[^\n,;\[{]*+\s*+[\[{]": "a GML or DOT file",
}


@dataclass(frozen=True)
class Publisher:
    """What a format fixes. Whatever is None is worked out as for any other text.

    Attributes:
        columns: The meaning of each position, for a format without a header row.
        rewrites: Patterns and replacements that turn each line into plain fields.
    """

    name: str
    delimiter: str | None = None
    columns: tuple[str, ...] | None = None
    directed: bool | None = None
    bipartite: bool = False
    rewrites: tuple[tuple[str, str], ...] = ()


def recognise(lines: list[str], report: Report) -> Publisher | None:
    """The format of a text that starts with these lines, if it is a known one."""
    head = "\n".join(lines).lstrip()
    for pattern, kind in _NOT_EDGE_LISTS.items():
        if re.match(pattern, head, re.IGNORECASE):
            raise report.error(f"not an edge list with one row for each edge: this is {kind}")
    comments = "\n".join(line for line in lines if line.startswith(("#", "%")))
    rows = [line.strip() for line in lines if line.strip() and line[0] not in "#%"]

    if any(re.match(r'(\[\s*)?\{\s*"', row) for row in rows[:3]):
        raise report.error("JSON with other text above it: remove what comes before the [ or {")
    if match := re.match(r"%\s*(sym|asym|bip)\b", head):
        columns = ("source", "target", "weight", "time")
        return Publisher("KONECT", " ", columns, match[1] != "sym", bipartite=match[1] == "bip")
    if match := re.search(r"^#fields(.)(.*)", comments, re.MULTILINE):
        return Publisher("Zeek log", match[1], tuple(match[2].strip().split(match[1])))
    if match := re.search(r"^#\s*(un)?directed (multi)?graph", comments, re.I | re.MULTILINE):
        return Publisher("SNAP", directed=not match[1])
    if re.search(r"^# (source:topology\||inferred clique:)", comments, re.MULTILINE) or (
        _all_match(r"\d+\|\d+\|(-1|0)(\|[a-z]+)?", rows) and any("|-1" in row for row in rows)
    ):
        columns = ("source", "target", "relationship", "inferred from")
        delimiter = next((mark for mark in "|\t;, " if rows and mark in rows[0]), "|")
        return Publisher("CAIDA AS relationships", delimiter, columns, directed=False)
    if rows and re.fullmatch(r"2 (\d{12}|unknown) eni-\w+( \S+){11}", rows[0]):
        return Publisher("AWS VPC flow log", " ", _VPC_VERSION_2)
    if _all_match(r"\S+ \S+ \{('.*)?\}", rows):
        rewrites = (
            (r" \{.*'weight': (?:np\.\w+\()?([^,})]+).*\}\s*$", " $1"),
            (r" \{.*\}\s*$", " 1"),
        )
        return Publisher("NetworkX", " ", ("source", "target", "weight"), rewrites=rewrites)
    return None


def _all_match(pattern: str, rows: list[str]) -> bool:
    return bool(rows) and all(re.fullmatch(pattern, row) for row in rows)
