"""The pages: served by the daemon, or written as one file by `dynacd report`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastapi import APIRouter

    from dynacd_stream.monitor import Monitor


def router(
    monitors: Mapping[str, "Monitor"],
    default: str,
    token: str | None = None,
    public_host: str | None = None,
) -> "APIRouter":
    """The site for these networks, which is read-only without a token.

    FastAPI is imported only here, since a report has no need.
    """
    from dynacd_stream.service.pages.routes import site_router

    return site_router(monitors, default, token, public_host)
