"""The CSV files that the pages offer.

Each is read whole first, so that a slow download holds no connection and a failure cuts none short.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice

from fastapi.responses import Response, StreamingResponse

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.node_labels import Labels
from dynacd_stream.core.text import spreadsheet_safe
from dynacd_stream.monitor.searching import find_alerts
from dynacd_stream.service.pages.overview import has_snapshots
from dynacd_stream.service.pages.visit import HEADERS, Visit
from dynacd_stream.store import reviews

_ROWS_AT_ONCE = 1000


def alerts_csv(visit: Visit) -> Response:
    wanted, found = visit.search(), []
    if has_snapshots(visit.monitor):
        with visit.monitor.reading() as (connection, network):
            found = list(find_alerts(connection, network, wanted, visit.table).alerts)
    return _download("alerts.csv", Alert._fields, found)


def verdicts_csv(visit: Visit) -> Response:
    rows = []
    if has_snapshots(visit.monitor):
        with visit.monitor.reading() as (connection, network):
            rows = [row.values() for row in reviews.verdicts(connection, network)]
    return _download("verdicts.csv", reviews.VERDICT_COLUMNS, rows)


def _download(name: str, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> Response:
    headers = HEADERS | {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(_chunks([columns, *rows]), headers=headers, media_type="text/csv")


def _chunks(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    cells = (map(_cell, row) for row in rows)
    while batch := list(islice(cells, _ROWS_AT_ONCE)):
        text = io.StringIO()
        csv.writer(text).writerows(batch)
        yield text.getvalue()


def _cell(value: object) -> object:
    match value:
        case datetime():
            return value.isoformat(timespec="seconds")
        case tuple():
            return spreadsheet_safe(", ".join(map(str, value)))
        case str() | Labels():
            return spreadsheet_safe(str(value))
    return value
