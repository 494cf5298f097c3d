"""One request for one network's pages."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, get_args

from fastapi import Request
from fastapi.responses import HTMLResponse, Response

from dynacd_stream.core.alert import AlertState, Kind, Priority
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.core.text import clip
from dynacd_stream.monitor import Monitor
from dynacd_stream.monitor.labelling import labels_in_force
from dynacd_stream.monitor.searching import PARAMETERS, Search
from dynacd_stream.service.pages.cases import Casebook
from dynacd_stream.service.pages.links import SiteLinks
from dynacd_stream.service.pages.rendering import POLICY, render
from dynacd_stream.service.pages.session import Sessions
from dynacd_stream.store.alert_search import Order
from dynacd_stream.store.alerts import Progress

CHOICES = {
    "review": get_args(Progress),
    "priority": get_args(Priority),
    "sort": get_args(Order),
    "state": get_args(AlertState),
    "kind": get_args(Kind),
    "signal": tuple(SIGNALS),
}
HEADERS = {
    "Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    # Any stricter, and a form's post would not name its origin.
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Visit:
    """`sessions` is None for a daemon without a token, whose pages are read-only."""

    def __init__(
        self, request: Request, monitor: Monitor, served: list[str], sessions: Sessions | None
    ) -> None:
        self.request, self.monitor, self.sessions = request, monitor, sessions
        self.links, self.table = SiteLinks(monitor.network), labels_in_force(monitor.settings)
        self._frame = {
            "network": monitor.network,
            "networks": served,
            "links": self.links,
            "table": self.table,
            "session": sessions and sessions.of(request),
        }

    def page(self, template: str, status: int = 200, **values: Any) -> Response:
        return HTMLResponse(render(template, **self._frame, **values), status, HEADERS)

    def notice(self, status: int, title: str, text: object, **values: Any) -> Response:
        return self.page("notice.html", status, title=title, text=str(text), **values)

    def value(self, name: str) -> str | None:
        """A form sends its empty fields too."""
        value, choices = self.request.query_params.get(name) or None, CHOICES.get(name)
        if value and choices and value not in choices:
            raise InputError(f"{name} is one of {', '.join(choices)}, not {clip(value)!r}")
        if value and "\0" in value:
            raise InputError(f"{name} cannot hold a NUL character")
        return value

    def search(self) -> Search:
        return Search.of({name: self.value(name) for name in PARAMETERS})

    @contextmanager
    def casebook(self) -> Iterator[Casebook]:
        with self.monitor.reading() as (connection, network):
            yield Casebook(connection, network, self.table)
