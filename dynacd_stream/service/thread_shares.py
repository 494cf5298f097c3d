"""Give each network its own share of the HTTP threads, so that a slow one cannot take them all."""

import asyncio
from collections.abc import AsyncIterator, Sequence

from anyio.to_thread import current_default_thread_limiter
from fastapi import Request

from dynacd_stream.core.errors import BusyError

THREADS_A_NETWORK = 16
_LONGEST_WAIT_SECONDS = 60


class ThreadShares:
    def __init__(self, networks: Sequence[str], default: str) -> None:
        self._shares = {name: asyncio.Semaphore(THREADS_A_NETWORK) for name in networks}
        self._default = self._shares[default]

    async def take(self, request: Request) -> AsyncIterator[None]:
        """A dependency. A request waits here, without a thread, while its network's are in use."""
        if request.method not in ("GET", "HEAD"):
            # Dumps are taken one at a time already, and reviews never wait for the model.
            yield
            return
        # Each network needs one more for its dumps, and the spare share is for reviews.
        threads = (THREADS_A_NETWORK + 1) * (len(self._shares) + 1)
        current_default_thread_limiter().total_tokens = threads
        share = self._shares.get(request.query_params.get("network", ""), self._default)
        try:
            async with asyncio.timeout(_LONGEST_WAIT_SECONDS):
                await share.acquire()
        except TimeoutError:
            raise BusyError("this network has too many requests in progress") from None
        try:
            yield
        finally:
            share.release()
