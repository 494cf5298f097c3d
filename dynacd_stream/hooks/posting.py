"""One HTTP POST, within a total time limit, that keeps its URL to itself."""

import asyncio
import logging
import os
import socket
import ssl
from collections.abc import Coroutine, Mapping
from contextvars import ContextVar
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache

import httpx

from dynacd_stream import __version__
from dynacd_stream.hooks.destination import GLANCE_SECONDS, Deadline, DeliveryError
from dynacd_stream.hooks.proxies import proxy_for
from dynacd_stream.hooks.trust import private_authorities
from dynacd_stream.settings import HookSettings

# These refuse the message itself. A 401 or a 404 is more often a receiver in mid-deployment.
_FINAL = {400, 410, 413, 415, 422}
# OpenSSL's codes for a certificate that is self-signed, or whose chain leads to no known root.
_UNKNOWN_ISSUER = range(18, 22)
_LONGEST_PAUSE_SECONDS = 86_400

# httpx logs every URL, and httpcore every host. The rest of the program keeps those logs.
_posting = ContextVar("posting", default=False)
_LOGGERS = "httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy", "httpcore.socks"
for _name in _LOGGERS:
    logging.getLogger(_name).addFilter(lambda _record: not _posting.get())


def post(
    url: str, body: bytes, headers: Mapping[str, str], settings: HookSettings, deadline: Deadline
) -> None:
    sent = httpx.Headers({"user-agent": f"dynacd-stream/{__version__}"})
    sent.update({name: value.get_secret_value() for name, value in settings.headers.items()})
    sent.update({"content-type": "application/json", **headers})
    # Not asyncio.run, which would wait for a name lookup that hangs.
    loop, proxy = asyncio.new_event_loop(), None
    try:
        proxy = proxy_for(httpx.URL(url))
        loop.run_until_complete(_by(deadline, _exchange(url, body, sent, proxy)))
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        way = ", by way of the proxy; NO_PROXY exempts a host" if proxy else ""
        raise DeliveryError(_cause(error) + way) from None
    finally:
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()


async def _by(deadline: Deadline, work: Coroutine[None, None, None]) -> None:
    """Enforce a total time limit. httpx's timeouts restart with each byte that arrives."""
    _posting.set(True)
    exchange = asyncio.create_task(work)
    while not exchange.done():
        if deadline.passed:
            exchange.cancel()
        await asyncio.wait([exchange], timeout=GLANCE_SECONDS)
    if exchange.cancelled():
        deadline.check()
    exchange.result()


async def _exchange(
    url: str, body: bytes, headers: httpx.Headers, proxy: httpx.Proxy | None
) -> None:
    """The answer's body is never read: it could be endless, or echo a secret."""
    trust = private_authorities() or _public_authorities()
    async with (
        httpx.AsyncClient(verify=trust, proxy=proxy, trust_env=False, timeout=None) as client,
        client.stream("POST", url, content=body, headers=headers) as response,
    ):
        if not response.is_success:
            raise _refusal(response)


@cache
def _public_authorities() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _refusal(response: httpx.Response) -> DeliveryError:
    status = response.status_code
    cause = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
    return DeliveryError(
        cause + ("; redirects are not followed" if response.is_redirect else ""),
        final=status in _FINAL,
        retry_after=_pause(response.headers.get("retry-after", "")),
    )


def _cause(error: BaseException) -> str:
    """In words that quote neither the URL nor the receiver."""
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, ssl.SSLCertVerificationError) and link.verify_code in _UNKNOWN_ISSUER:
            return "TLS failed: the certificate's issuer is not trusted; see SSL_CERT_FILE"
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
