"""Unused columns that could be a weight or context, judged by the first rows."""

import re

from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.columns.roles import Roles
from dynacd_stream.readers.table import Table
from dynacd_stream.settings import ReadOptions

_AMOUNT = re.compile(r"byte|octet|packet|pkts|size|amount|volume|total|count$|flows|calls|duration")
_FEWEST_ROWS, _MOST_SUGGESTED = 10, 4


def suggested_flags(table: Table, roles: Roles, options: ReadOptions) -> str:
    """The flags to add, or nothing. A role that the user has decided on gets no suggestion."""
    amounts, categories = [], []
    for position, name in enumerate(table.header or ()):
        values = [each for each in table.examples(position) if not vocabulary.is_unset(each)]
        if position in roles.used() or len(values) < _FEWEST_ROWS:
            continue
        if _AMOUNT.search(vocabulary.key(name)) and vocabulary.mostly(values, vocabulary.NUMBER):
            amounts.append(table.flag_value(position))
        elif 1 < len(set(values)) <= len(values) / 2 and not vocabulary.are_moments(values):
            categories.append(table.flag_value(position))
    flags = []
    if amounts and options.weight is None and not (roles.weight or roles.wide):
        flags.append(f"--weight {'bytes' if roles.flow_log else amounts[0]}")
    if categories and options.context is None:
        flags.append(f"--context {','.join(categories[:_MOST_SUGGESTED])}")
    return " ".join(flags)
