"""The site's addresses. Whatever goes wrong, the answer is a page that says what."""

import csv
import io
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, get_args

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, Response, StreamingResponse

from dynacd_stream.core.alert import Alert, AlertState, Kind, Priority
from dynacd_stream.core.errors import InputError, StoreError
from dynacd_stream.core.text import printable, spreadsheet_safe
from dynacd_stream.monitor import Monitor
from dynacd_stream.service.pages.communities import communities_view
from dynacd_stream.service.pages.links import SiteLinks
from dynacd_stream.service.pages.overview import has_snapshots, overview
from dynacd_stream.service.pages.pair import pair_alerts, pair_view
from dynacd_stream.service.pages.rendering import POLICY, clip, render
from dynacd_stream.store import alerts

log = logging.getLogger(__name__)

_CHOICES = {"state": get_args(AlertState), "kind": get_args(Kind), "priority": get_args(Priority)}
_CSV_BATCH = 1000
_HEADERS = {
    "Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class _Visit:
    """One request for one network."""

    def __init__(self, monitor: Monitor, name: str, names: list[str], request: Request) -> None:
        self.monitor, self._query = monitor, request.query_params
        self._frame = {"network": name, "networks": names, "links": SiteLinks(name)}

    def page(self, template: str, status: int = 200, **values: Any) -> Response:
        text = render(template, **self._frame, **values)
        return HTMLResponse(text, status, _HEADERS)

    def notice(self, status: int, title: str, text: object) -> Response:
        return self.page("notice.html", status, title=title, text=str(text))

    def value(self, name: str) -> str | None:
        """A form sends its empty fields too."""
        value, choices = self._query.get(name) or None, _CHOICES.get(name)
        if value and choices and value not in choices:
            raise InputError(f"{name} is one of {', '.join(choices)}, not {clip(value)!r}")
        if value and "\0" in value:
            raise InputError(f"{name} cannot hold a NUL character")
        return value

    def alert_filter(self) -> alerts.Filter:
        return alerts.Filter(**{n: self.value(n) for n in alerts.Filter._fields})


def site_router(monitors: Mapping[str, Monitor], default: str) -> APIRouter:
    def endpoint(view: Callable[[_Visit], Response]) -> Callable[[Request], Response]:
        def answer(request: Request) -> Response:
            asked = request.query_params.get("network") or default
            name = asked if asked in monitors else default
            visit = _Visit(monitors[name], name, sorted(monitors), request)
            if asked != name:
                known = f"this daemon watches {', '.join(sorted(monitors))}, not {clip(asked)!r}"
                return visit.notice(404, "No such network", known)
            try:
                return view(visit)
            except InputError as error:
                return visit.notice(400, "That address is not understood", error)
            except StoreError as error:
                log.warning("A page failed: %s", printable(error), extra={"action": "page_failed"})
                advice = "the daemon's log gives the cause. Try again in a moment"
                return visit.notice(503, "The database cannot be read", advice)

        return answer

    router = APIRouter(include_in_schema=False)
    views = {"/": _overview, "/pair": _pair, "/communities": _communities, "/alerts.csv": _csv}
    for path, view in views.items():
        router.add_api_route(path, endpoint(view), methods=["GET", "HEAD"])
    return router


def _overview(visit: _Visit) -> Response:
    which, page = visit.alert_filter(), visit.value("page") or "1"
    if not (page.isdecimal() and len(page) < 10 and int(page) > 0):
        raise InputError(f"page is a whole number from 1 up, not {clip(page)!r}")
    if not has_snapshots(visit.monitor):
        return visit.page("empty.html")
    view = overview(visit.monitor, which, int(page))
    return visit.page("overview.html", view=view, choices=_CHOICES)


def _pair(visit: _Visit) -> Response:
    first, second = visit.value("a"), visit.value("b")
    if first is None or second is None or first == second:
        raise InputError("a pair needs two different nodes, as in pair?a=NAME&b=NAME")
    if not has_snapshots(visit.monitor):
        return visit.page("empty.html", 404)
    stored = pair_alerts(visit.monitor, first, second)
    try:
        view = pair_view(visit.monitor.fitted(), first, second)
    except InputError as error:
        if not stored:
            return visit.notice(404, "Nothing is known of this pair", error)
        view = None
    return visit.page("pair.html", view=view, stored=stored)


def _communities(visit: _Visit) -> Response:
    if not has_snapshots(visit.monitor):
        return visit.page("empty.html")
    try:
        fitted = visit.monitor.fitted()
    except InputError as error:
        return visit.notice(200, "No communities yet", error)
    return visit.page("communities.html", view=communities_view(fitted))


def _csv(visit: _Visit) -> Response:
    which, found = visit.alert_filter(), []
    if has_snapshots(visit.monitor):
        # Read whole, so that a slow download holds no connection and a failure cuts no file short.
        with visit.monitor.reading() as (connection, network):
            found = list(alerts.listing(connection, network, which))
    headers = _HEADERS | {"Content-Disposition": 'attachment; filename="alerts.csv"'}
    return StreamingResponse(_csv_chunks(found), headers=headers, media_type="text/csv")


def _csv_chunks(found: Iterable[Alert]) -> Iterator[str]:
    rows = (
        [spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row.values()]
        for row in (each.to_dict() | {"partners": ", ".join(each.partners)} for each in found)
    )
    batch = [list(Alert._fields)]
    while batch:
        text = io.StringIO()
        csv.writer(text).writerows(batch)
        yield text.getvalue()
        batch = list(islice(rows, _CSV_BATCH))
