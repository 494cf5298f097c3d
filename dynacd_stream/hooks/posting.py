"""One HTTP POST, within a total time limit, that keeps its URL to itself."""

import asyncio
import logging
import os
import socket
import ssl
from collections.abc import Mapping
from contextvars import ContextVar
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache

import httpx

from dynacd_stream import __version__
from dynacd_stream.hooks.destination import GLANCE_SECONDS, Deadline, DeliveryError
from dynacd_stream.settings import HookSettings

# These refuse the message itself. A 401 or a 404 is more often a receiver in mid-deployment.
_FINAL = {400, 410, 413, 415, 422}
_LONGEST_PAUSE_SECONDS = 86_400

# httpx logs every URL, and httpcore every host. The rest of the program keeps those logs.
_posting = ContextVar("posting", default=False)
for _name in ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy"):
    logging.getLogger(_name).addFilter(lambda _record: not _posting.get())


def post(
    url: str, body: bytes, headers: Mapping[str, str], settings: HookSettings, deadline: Deadline
) -> None:
    sent = httpx.Headers({"user-agent": f"dynacd-stream/{__version__}"})
    sent.update({name: value.get_secret_value() for name, value in settings.headers.items()})
    sent.update({"content-type": "application/json", **headers})
    # Not asyncio.run, which would wait for a name lookup that hangs.
    loop = asyncio.new_event_loop()
    try:
        response = loop.run_until_complete(_by(deadline, url, body, sent))
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        raise DeliveryError(_cause(error)) from None
    finally:
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()
    if not response.is_success:
        status = response.status_code
        cause = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
        raise DeliveryError(
            cause + ("; redirects are not followed" if response.is_redirect else ""),
            final=status in _FINAL,
            retry_after=_pause(response.headers.get("retry-after", "")),
        )


async def _by(deadline: Deadline, url: str, body: bytes, headers: httpx.Headers) -> httpx.Response:
    """httpx's own limits start anew with each byte, so a slow drip would never meet them."""
    _posting.set(True)
    exchange = asyncio.create_task(_exchange(url, body, headers))
    while not exchange.done():
        if deadline.passed:
            exchange.cancel()
        await asyncio.wait([exchange], timeout=GLANCE_SECONDS)
    if exchange.cancelled():
        deadline.check()
    return exchange.result()


async def _exchange(url: str, body: bytes, headers: httpx.Headers) -> httpx.Response:
    """The answer's body is never read: it could be endless, or echo a secret."""
    async with (
        httpx.AsyncClient(verify=_trust(), timeout=None, follow_redirects=False) as client,
        client.stream("POST", url, content=body, headers=headers) as response,
    ):
        return response


@cache
def _trust() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _cause(error: BaseException) -> str:
    """In words that quote neither the URL nor the receiver."""
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, ssl.SSLError):
            return f"TLS failed: {link.reason or type(link).__name__}"
        if isinstance(link, socket.gaierror):
            return "the host's name cannot be resolved"
        if isinstance(link, OSError) and link.errno:
            return os.strerror(link.errno).lower()
        grouped = link.exceptions[0] if isinstance(link, BaseExceptionGroup) else None
        link = grouped or link.__cause__ or link.__context__
    return f"no HTTP answer ({type(error).__name__})"


def _pause(retry_after: str) -> float:
    """The header holds either seconds or a date."""
    try:
        if retry_after.isdecimal():
            seconds = float(retry_after)
        else:
            moment = parsedate_to_datetime(retry_after)
            moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
            seconds = (moment - datetime.now(UTC)).total_seconds()
    except (ValueError, OverflowError):
        return 0
    return min(max(seconds, 0), _LONGEST_PAUSE_SECONDS)
