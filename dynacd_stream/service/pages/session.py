"""Who may post a form. The token is typed once, and a signed cookie stands for it after that.

A browser sends cookies and Basic credentials with other sites' requests too. So those count only
together with the `proof` in the form, which no other site can read.
"""

import base64
import hmac
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from fastapi import Request, Response

from dynacd_stream.service.access import credentials

_LASTS_SECONDS = 30 * 86_400


class Login(NamedTuple):
    """`proof` is None until the token has been shown."""

    author: str = ""
    proof: str | None = None
    has_cookie: bool = False


class Sessions:
    """They hold no state, so they outlast a restart, and all end when the token changes."""

    def __init__(self, token: str, public_host: str | None) -> None:
        self._token, self._public_host = token.encode(errors="surrogateescape"), public_host
        # Daemons on one host share cookies, whatever their ports.
        self._cookie = f"dynacd-{self._signed('cookie')[:6]}"

    def of(self, request: Request) -> Login:
        claim, _, signature = request.cookies.get(self._cookie, "").rpartition(".")
        if _are_equal(signature, self._signed(f"session {claim}")):
            ends, author = claim.split(".")
            if time.time() < int(ends):
                return Login(base64.b16decode(author).decode(), self._signed("form"), True)
        offered = credentials(request.headers.get("authorization", ""))
        if hmac.compare_digest(offered.token, self._token):
            return Login(offered.user, self._signed("form"))
        return Login()

    def refusal(self, request: Request, form: Mapping[str, str]) -> str | None:
        """Why this post may not act, if it may not."""
        if not self.is_from_here(request):
            return "this form came from another site. If a proxy is in between, set public_url"
        if typed := form.get("token", "").strip():
            is_right = hmac.compare_digest(typed.encode(), self._token)
            return None if is_right else "that is not this daemon's token"
        proof = self.of(request).proof
        if proof and _are_equal(form.get("proof", ""), proof):
            return None
        return "the form is out of date: send it again" if proof else "this needs the token"

    def begin(self, request: Request, response: Response, author: str) -> None:
        claim = f"{int(time.time()) + _LASTS_SECONDS}.{base64.b16encode(author.encode()).decode()}"
        value = f"{claim}.{self._signed(f'session {claim}')}"
        self._set(request, response, value, _LASTS_SECONDS)

    def end(self, request: Request, response: Response) -> None:
        self._set(request, response, "", 0)

    def _set(self, request: Request, response: Response, value: str, seconds: int) -> None:
        """With no path, the browser takes the site's own, under whatever prefix."""
        is_https = request.headers.get("origin", "").startswith("https:")
        response.set_cookie(
            self._cookie, value, seconds, path=None, secure=is_https, httponly=True, samesite="lax"
        )

    def is_from_here(self, request: Request) -> bool:
        headers = request.headers
        if "sec-fetch-site" in headers:
            return headers["sec-fetch-site"] in ("same-origin", "none")
        # Over plain HTTP, browsers send only the origin.
        if "origin" not in headers:
            return True
        with suppress(ValueError):
            origin = urlsplit(headers["origin"])
            is_public = self._public_host is not None and origin.hostname == self._public_host
            return is_public or origin.netloc == headers.get("host")
        return False

    def _signed(self, text: str) -> str:
        return hmac.new(self._token, text.encode(errors="replace"), "sha256").hexdigest()


def _are_equal(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())
