"""Where the server listens, and who may ask it for what."""

import base64
import hmac
import ipaddress
import re
from contextlib import suppress
from typing import NamedTuple, Self

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dynacd_stream.core.errors import InputError

_HEALTH_CHECKS = ("/healthz", "/readyz")
_READS = ("GET", "HEAD")
# The key, in a health check's scope, of whether its sender may read the other addresses too.
MAY_READ = "dynacd.may_read"
# A browser cannot send a bearer token, so the pages check this post themselves.
FORM_PATH = "/review"
_HOST_AND_PORT = re.compile(r"(\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:\[\]]*))(:(?P<port>[0-9]{1,5}))?")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """HOST:PORT, [IPv6]:PORT, or a port alone, which is on loopback."""
        match = _HOST_AND_PORT.fullmatch(text if ":" in text else f":{text}")
        if not match or not match["port"] or int(match["port"]) > 65535:
            raise InputError(f"listen: {text!r} is not a PORT, HOST:PORT or [IPv6]:PORT")
        return cls(match["ipv6"] or match["name"] or "127.0.0.1", int(match["port"]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return _is_loopback(self.host)

    @property
    def is_specific(self) -> bool:
        """False for 0.0.0.0 and ::, to which no link can lead."""
        with suppress(ValueError):
            return not ipaddress.ip_address(self.host).is_unspecified
        return True


class Guard:
    """Lets a request through, or answers it before any of its body is read.

    Args:
        open_reads: Whether reading needs no token, as on loopback.
        public_host: A name, beside those of loopback, by which open reads may come.
    """

    def __init__(
        self, app: ASGIApp, token: str | None, open_reads: bool, public_host: str | None
    ) -> None:
        self._app, self._open_reads, self._public_host = app, open_reads, public_host
        self._token = token.encode(errors="surrogateescape") if token else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.setdefault("X-Content-Type-Options", "nosniff")
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if scope.get("method") in _READS and scope["path"] in _HEALTH_CHECKS:
            # Anyone gets an answer, but only those who may read are shown addresses in it.
            scope[MAY_READ], refusal = refusal is None, None
        await (refusal or self._app)(scope, receive, send_marked)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        headers = Headers(scope=scope)
        is_read = scope["method"] in _READS or scope["path"] == FORM_PATH
        if self._has_token(headers.get("authorization", ""), is_read):
            return None
        if is_read and self._open_reads:
            # A web page can point its own name at 127.0.0.1, but the Host header still shows it.
            match = _HOST_AND_PORT.fullmatch(headers.get("host", "localhost").lower())
            host = (match["ipv6"] or match["name"]) if match else ""
            if _is_loopback(host) or host == self._public_host:
                return None
            detail = "unknown Host: use localhost, or set public_url to this address"
            return JSONResponse({"detail": detail}, 403)
        if self._token is None:
            detail = "writes are off until the daemon has a token: set DYNACD_TOKEN"
            return JSONResponse({"detail": detail}, 403)
        challenge = 'Basic realm="dynacd", Bearer' if is_read else "Bearer"
        detail = "send the token, as Authorization: Bearer TOKEN"
        return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": challenge})

    def _has_token(self, authorization: str, is_read: bool) -> bool:
        offered = credentials(authorization)
        # A browser adds Basic credentials by itself, even to a post that another site makes.
        if self._token is None or (offered.is_basic and not is_read):
            return False
        return hmac.compare_digest(offered.token, self._token)


class Credentials(NamedTuple):
    token: bytes = b""
    user: str = ""
    is_basic: bool = False


def credentials(authorization: str) -> Credentials:
    scheme, _, rest = authorization.encode("latin-1").partition(b" ")
    if scheme.lower() == b"bearer":
        return Credentials(rest.strip())
    if scheme.lower() == b"basic":
        with suppress(ValueError):
            user, _, password = base64.b64decode(rest).partition(b":")
            return Credentials(password, user.decode(errors="replace"), is_basic=True)
    return Credentials()


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"
