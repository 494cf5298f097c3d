"""Text formats that announce themselves: KONECT, SNAP, CAIDA, Zeek, AWS, nfdump, NetworkX."""

import re
from dataclasses import dataclass, replace

from dynacd_stream.readers.flow_logs import ZEEK
from dynacd_stream.readers.reading import Report

_VPC_VERSION_2 = (
    *("version", "account-id", "interface-id", "srcaddr", "dstaddr", "srcport", "dstport"),
    *("protocol", "packets", "bytes", "start", "end", "action", "log-status"),
)
# Later versions have no fixed order, so they count only where they start as version 2 does.
_VPC_RECORD = (
    r"2 (\d{12}|unknown) eni-\w+( \S+){11}"
    r"|\d\d? (\d{12}|unknown) (eni-\w+|-)( -| [\da-f]*[.:][\da-f.:]+){2}( -| \d+){5}( \d{10}){2}"
    r" (ACCEPT|REJECT|-) (OK|NODATA|SKIPDATA)( \S+)*"
)
_NOT_EDGE_LISTS = {
    r"<(!doctype html|html)": "a web page, so the download may have failed",
    r"<(\?xml|graphml|gexf)": "XML",
    r"%%MatrixMarket": "a Matrix Market file",
    r'(.*\n)*?[a-z_:][\w:]*\{\w+=".*\} [-+\dN]': (
        "Prometheus's text format. Export the query's result from its API, as JSON"
    ),
    r"\*(vertices|network)\b": "a Pajek file",
    r"(strict )?(di)?graph\b[^\n,;\[{]*+\s*+[\[{]": "a GML or DOT file",
}


@dataclass(frozen=True)
class Publisher:
    """What a format fixes. Whatever is None is worked out as for any other text.

    Attributes:
        columns: The meaning of each position, for a format without a header row.
        rewrites: Patterns and replacements that turn each line into plain fields.
        quoting: A double quote may enclose a field. Otherwise it is a letter like any other.
        summary: The pattern of lines that sum the rows up, and are none of them.
        too_wide: The usual cause of a row with too many fields, and its cure.
    """

    name: str
    delimiter: str | None = None
    columns: tuple[str, ...] | None = None
    directed: bool | None = None
    bipartite: bool = False
    rewrites: tuple[tuple[str, str], ...] = ()
    quoting: bool = True
    summary: bytes | None = None
    too_wide: str | None = None


def recognise(lines: list[str], report: Report) -> Publisher | None:
    """The format of a text that starts with these lines, if it is a known one."""
    head = "\n".join(lines).lstrip()
    for pattern, kind in _NOT_EDGE_LISTS.items():
        if re.match(pattern, head, re.IGNORECASE):
            raise report.error(f"not an edge list with one row for each edge: this is {kind}")
    comments = "\n".join(line for line in lines if line.startswith(("#", "%")))
    rows = [line.strip() for line in lines if line.strip() and line[0] not in "#%"]

    if re.search(r'^(\[\s*)?\{\s*"[^"]', "\n".join(rows[:4]), re.MULTILINE):
        raise report.error("JSON with other text above it: remove what comes before the [ or {")
    first = rows[0] if rows else ""
    resaved = first.startswith('"')  # By another program, as these publishers never quote.
    if match := re.match(r"%\s*(sym|asym|bip)\b", head):
        columns = ("source", "target", "weight", "time")
        return Publisher(
            "KONECT", " ", columns, match[1] != "sym", match[1] == "bip", quoting=resaved
        )
    if match := re.search(r"^#fields..*", comments, re.MULTILINE):
        return replace(zeek(match[0]), quoting=resaved)
    if "id.orig_h" in first.split("\t"):  # As zeek-cut writes it.
        return Publisher(ZEEK.name, "\t", quoting=resaved)
    if match := re.search(r"^#\s*(un)?directed (multi)?graph", comments, re.I | re.MULTILINE):
        return Publisher("SNAP", directed=not match[1])
    if re.search(r"^# (source:topology\||inferred clique:)", comments, re.MULTILINE) or (
        _all_match(r"\d+\|\d+\|(-1|0)(\|[a-z]+)?", rows) and any("|-1" in row for row in rows)
    ):
        columns = ("source", "target", "relationship", "inferred from")
        delimiter = next((mark for mark in "|\t;, " if mark in first), "|")
        return Publisher("CAIDA AS relationships", delimiter, columns, False, quoting=resaved)
    if re.fullmatch(_VPC_RECORD, first):
        further = ("",) * (len(first.split()) - len(_VPC_VERSION_2))
        return Publisher("AWS VPC flow log", " ", _VPC_VERSION_2 + further, quoting=False)
    if {"sa", "da"} <= set(first.split(",")) or first.startswith("firstSeen,"):
        summary = rb"\n(Summary\nflows,.*\n?.*|No match(ing|ed) flows)"
        return Publisher("nfdump", ",", summary=summary)
    for delimiter in "\t;|, ":
        if _all_match(rf".[^{delimiter}]*[{delimiter}].+?[{delimiter}]\{{('.*)?\}}", rows):
            return _networkx(delimiter)
    return None


def zeek(fields_line: str) -> Publisher:
    """The format of the rows below this #fields line."""
    delimiter, names = fields_line[len("#fields")], fields_line[len("#fields") + 1 :]
    return Publisher(ZEEK.name, delimiter, tuple(names.strip().split(delimiter)), quoting=False)


def _networkx(delimiter: str) -> Publisher:
    rewrites = (
        (rf"([{delimiter}])\{{.*'weight': (?:np\.\w+\()?([^,}})]+).*\}}\s*$", "${1}${2}"),
        (rf"([{delimiter}])\{{.*\}}\s*$", "${1}1"),
    )
    return Publisher(
        "NetworkX",
        delimiter,
        ("source", "target", "weight"),
        rewrites=rewrites,
        quoting=False,
        too_wide="Names hold the delimiter, so it is unclear where each ends. "
        "Write the list with another, as in write_edgelist(G, path, delimiter='\\t')",
    )


def _all_match(pattern: str, rows: list[str]) -> bool:
    return bool(rows) and all(re.fullmatch(pattern, row) for row in rows)
