"""The one address that the pages post to."""

import asyncio
import re
from collections.abc import Mapping
from urllib.parse import parse_qsl

from fastapi import HTTPException, Request
from fastapi.responses import RedirectResponse, Response
from starlette.requests import ClientDisconnect

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.text import clip
from dynacd_stream.monitor.reviewing import Reviewer, reviewing
from dynacd_stream.service.pages.visit import HEADERS, Visit
from dynacd_stream.settings.times import parse_duration
from dynacd_stream.store.silences import Silence

Form = Mapping[str, str]

_MOST_BYTES, _PATIENCE_SECONDS = 100_000, 30
_OWN_PAGE = re.compile(r"(\./|node|pair|alert|silences|learned)\?[\w%&=+.~-]*", re.ASCII)


async def received(request: Request) -> Form:
    """Anyone on loopback can send this much, so little is waited for."""
    body = b""
    try:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            async for chunk in request.stream():
                if len(body := body + chunk) > _MOST_BYTES:
                    raise HTTPException(413, "the form is too large")
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the form stopped short") from None
    return dict(parse_qsl(body.decode(errors="replace")))


def act(visit: Visit, form: Form) -> Response:
    """A refused form comes back with what was typed into it."""
    request, sessions = visit.request, visit.sessions
    if sessions is None:
        advice = "the pages are read-only until the daemon has a token: set DYNACD_TOKEN"
        return visit.notice(403, "Nothing was changed", advice)
    if refusal := sessions.refusal(request, form):
        # Another site's form is not offered again, or one click would carry it out.
        offered = form if form.get("token") and sessions.is_from_here(request) else None
        return visit.notice(403, "Nothing was changed", refusal, form=offered)

    back = form["back"] if _OWN_PAGE.fullmatch(form.get("back", "")) else visit.links.overview()
    response = RedirectResponse(back, 303, HEADERS)
    if form.get("action") == "sign_out":
        sessions.end(request, response)
        return response
    try:
        with reviewing(visit.monitor, form.get("author", ""), form.get("comment")) as reviewer:
            _do(reviewer, form)
    except InputError as error:
        return visit.notice(400, "Nothing was changed", error, form=form)
    sessions.begin(request, response, reviewer.author)
    return response


def _do(reviewer: Reviewer, form: Form) -> None:
    """`alert` holds an id, or several with spaces."""
    action, ids = form.get("action", ""), form.get("alert", "").split()
    duration = parse_duration(form["duration"]) if "duration" in form else None
    subject = Silence(form.get("node", ""), form.get("other_node"), is_pattern="is_pattern" in form)
    match action, ids:
        case "ack", [_, *_]:
            reviewer.acknowledge(ids)
        case "real" | "false", [_, *_]:
            reviewer.mark(ids, "real" if action == "real" else "false")
        case "reopen", [_, *_]:
            reviewer.reopen(ids)
        case "comment", [alert_id]:
            reviewer.remark(alert_id)
        case "silence", [alert_id]:
            reviewer.silence_alert(alert_id, duration)
        case "silence", []:
            reviewer.silence(subject, duration)
        case "unsilence", []:
            reviewer.unsilence(subject)
        case _:
            raise InputError(f"{clip(action)!r} is nothing that can be done here")
