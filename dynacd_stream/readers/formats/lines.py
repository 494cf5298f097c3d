"""One line of delimited text: its fields, or that it is no row."""

import csv
import re

# Comments, code fences, and the rules and row counts that database shells print.
REMARK = r"^\s*([#%](\s|$|[#%])|//\s|```|[+|]? ?[-=]{3}[-+=|\s]*$|\(\d+ rows?\)\s*$)"
# A comment, or a row about a node such as #python.
MAYBE_REMARK = r"^\s*[#%]"
# What Excel, KONECT and Zeek say about a file, and is no row that went missing.
DIRECTIVE = (
    r'^("?sep=|%(a?sym|bip)\b'
    r"|#((set_)?separator|(empty|unset)_field|path|open|close|fields|types)\s)"
)


def split(line: str, delimiter: str, *, quoting: bool = True) -> list[str]:
    """The trimmed fields of one line."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if not quoting or '"' not in line or len(line) > csv.field_size_limit():
        fields = re.split(" +", line) if delimiter == " " else line.split(delimiter)
    else:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [field.strip() for field in fields]


def is_filler(line: str) -> bool:
    return not line.strip().strip(',;|\t "') or bool(re.match(REMARK, line))
