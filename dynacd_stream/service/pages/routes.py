"""The site's addresses. Whatever goes wrong, the answer is a page that says what."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse, Response

from dynacd_stream.core.errors import InputError, NotFoundError, StoreError
from dynacd_stream.core.text import clip, printable
from dynacd_stream.monitor import Monitor
from dynacd_stream.monitor.searching import PARAMETERS, Search, find_nodes, node_named
from dynacd_stream.service.access import FORM_PATH
from dynacd_stream.service.pages import exports, forms
from dynacd_stream.service.pages.cases import Case, Casebook
from dynacd_stream.service.pages.communities import communities_view
from dynacd_stream.service.pages.learned import learned_view
from dynacd_stream.service.pages.network_map import map_view, position_of
from dynacd_stream.service.pages.node import node_view
from dynacd_stream.service.pages.overview import has_snapshots, overview, surroundings
from dynacd_stream.service.pages.pair import pair_view
from dynacd_stream.service.pages.session import Sessions
from dynacd_stream.service.pages.visit import CHOICES, Visit
from dynacd_stream.store import alerts, nodes, silences

log = logging.getLogger(__name__)

View = Callable[[Visit], Response]
_NODES_OFFERED = 8


def site_router(
    monitors: Mapping[str, Monitor], default: str, token: str | None, public_host: str | None
) -> APIRouter:
    """The site for these networks, which is read-only without a token."""
    sessions = Sessions(token, public_host) if token else None

    def answer(view: View, request: Request) -> Response:
        asked = request.query_params.get("network") or default
        name = asked if asked in monitors else default
        visit = Visit(request, monitors[name], sorted(monitors), sessions)
        if asked != name:
            known = f"this daemon watches {', '.join(sorted(monitors))}, not {clip(asked)!r}"
            return visit.notice(404, "No such network", known)
        try:
            is_a_tab = view in (_map, _communities, _silences, _learned)
            if is_a_tab and not has_snapshots(visit.monitor):
                return visit.page("empty.html", view=None)
            return view(visit)
        except InputError as error:
            return visit.notice(400, "That address is not understood", error)
        except StoreError as error:
            log.warning("A page failed: %s", printable(error), extra={"action": "page_failed"})
            advice = "the daemon's log gives the cause. Try again in a moment"
            what = "written" if request.method == "POST" else "read"
            return visit.notice(503, f"The database cannot be {what}", advice)

    async def post(request: Request) -> Response:
        view = partial(forms.act, form=await forms.received(request))
        return await run_in_threadpool(answer, view, request)

    router = APIRouter(include_in_schema=False)
    views = {
        "/": _overview,
        "/node": _node,
        "/pair": _pair,
        "/alert": _alert,
        "/map": _map,
        "/communities": _communities,
        "/silences": _silences,
        "/learned": _learned,
        "/alerts.csv": exports.alerts_csv,
        "/verdicts.csv": exports.verdicts_csv,
    }
    for path, view in views.items():
        router.add_api_route(path, partial(answer, view), methods=["GET", "HEAD"])
    router.add_api_route(FORM_PATH, post, methods=["POST"])
    return router


def _overview(visit: Visit) -> Response:
    wanted, page = visit.search(), visit.value("page") or "1"
    if not (page.isdecimal() and len(page) < 10 and int(page) > 0):
        raise InputError(f"page is a whole number from 1 up, not {clip(page)!r}")
    if not set(visit.request.query_params) & set(PARAMETERS) - {"sort"}:
        wanted = wanted._replace(which=alerts.QUEUE)
    if not has_snapshots(visit.monitor):
        return visit.page("empty.html", view=surroundings(visit.monitor))
    view = overview(visit.monitor)
    with visit.casebook() as book:
        return visit.page(
            "overview.html",
            view=view,
            listing=book.listing(wanted, int(page)),
            choices=CHOICES,
            done=_named_case(book, visit.value("done")),
            found=_similar_nodes(book, wanted.search) if wanted.search else [],
        )


def _node(visit: Visit) -> Response:
    name, snapshot = visit.value("name"), visit.value("snapshot")
    if name is None:
        raise InputError("a node's page needs its name, as in node?name=NAME")
    if not has_snapshots(visit.monitor):
        return visit.page("empty.html", 404, view=None)
    with visit.casebook() as book:
        name = node_named(book.connection, book.network, name, book.table)
        listing = book.of_node(name)
        if not (listing.cases or nodes.ids_of(book.connection, book.network.id, [name])):
            text = f"this network has no node named {clip(name)!r}"
            return visit.notice(404, "No such node", text, found=_similar_nodes(book, name))
        case = _named_case(book, visit.value("alert"))
        if not (case and name in (case.alert.source, case.alert.target, *case.alert.partners)):
            case = _case_to_show(listing.cases, snapshot)
        case, following = case and book.in_full(case), book.next_to_review(case)
        files = book.files()
    view, alert = None, case and case.alert
    # A node that has left the window leaves just its alerts to show.
    with suppress(InputError):
        view = node_view(visit.monitor.fitted(), name, alert.snapshot if alert else snapshot, alert)
    return visit.page(
        "node.html",
        name=name,
        view=view,
        case=case,
        listing=listing,
        following=following,
        files=files,
    )


def _pair(visit: Visit) -> Response:
    first, second = visit.value("a"), visit.value("b")
    if first is None or second is None or first == second:
        raise InputError("a pair needs two different nodes, as in pair?a=NAME&b=NAME")
    if not has_snapshots(visit.monitor):
        return visit.page("empty.html", 404, view=None)
    with visit.casebook() as book:
        first, second = (
            node_named(book.connection, book.network, end, book.table) for end in (first, second)
        )
        cases, asked = book.of_pair(first, second), visit.value("alert")
        case = next((each for each in cases if each.alert.id == asked), cases[0] if cases else None)
        case, following = case and book.in_full(case), book.next_to_review(case)
        files = book.files()
    try:
        view = pair_view(visit.monitor.fitted(), first, second, visit.table)
    except InputError as error:
        if not cases:
            return visit.notice(404, "Nothing is known of this pair", error)
        view = None
    return visit.page(
        "pair.html", view=view, case=case, cases=cases, following=following, files=files
    )


def _alert(visit: Visit) -> Response:
    """Any alert by its id. One about a node or a pair is shown on their page."""
    if not has_snapshots(visit.monitor):
        return visit.page("empty.html", 404, view=None)
    with visit.casebook() as book:
        if (case := _named_case(book, visit.value("id"))) is None:
            return visit.notice(404, "No such alert", "it may have been pruned")
        if case.alert.source is not None or case.alert.kind == "feed":
            return RedirectResponse(visit.links.alert(case.alert) or "./", 303)
        following, directed = book.next_to_review(case), book.network.directed is not False
        return visit.page(
            "alert.html", case=book.in_full(case), following=following, directed=directed
        )


def _map(visit: Visit) -> Response:
    try:
        fitted = visit.monitor.fitted()
    except InputError as error:
        return visit.notice(200, "No map yet", error)
    at = position_of(fitted, visit.value("snapshot"))
    with visit.casebook() as book:
        which = alerts.Filter(snapshot=fitted.labels[at])
        listing, drawn = book.listing(Search(which)), book.most_urgent(fitted.labels[at])
        n_high = alerts.high_by_snapshot(book.connection, book.network)
    return visit.page("map.html", view=map_view(fitted, at, drawn, n_high), listing=listing)


def _communities(visit: Visit) -> Response:
    try:
        fitted = visit.monitor.fitted()
    except InputError as error:
        return visit.notice(200, "No communities yet", error)
    return visit.page("communities.html", view=communities_view(fitted))


def _silences(visit: Visit) -> Response:
    with visit.monitor.reading() as (connection, network):
        in_force = silences.active(connection, network.id, datetime.now(UTC))
    return visit.page("silences.html", in_force=in_force, ignore=visit.monitor.settings.ignore)


def _learned(visit: Visit) -> Response:
    with visit.casebook() as book:
        view, directed = learned_view(book), book.network.directed is not False
    return visit.page("learned.html", view=view, directed=directed)


def _named_case(book: Casebook, alert_id: str | None) -> Case | None:
    """An old link may name an alert that has been pruned."""
    with suppress(NotFoundError):
        return book.case(alert_id) if alert_id else None
    return None


def _case_to_show(cases: list[Case], snapshot: str | None) -> Case | None:
    """The node's own alert in this snapshot, or with none given the newest that awaits review."""
    own = (case for case in cases if case.alert.kind == "node")
    if snapshot:
        return next((case for case in own if case.alert.snapshot == snapshot), None)
    return next((case for case in own if case.alert.is_pending), None)


def _similar_nodes(book: Casebook, text: str) -> list[str]:
    return find_nodes(book.connection, book.network, text, book.table, _NODES_OFFERED)
