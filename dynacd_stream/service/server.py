"""The HTTP server, in a thread of its own."""

import os
import socket
import threading

import uvicorn
from starlette.types import ASGIApp

from dynacd_stream.core.errors import InputError
from dynacd_stream.service.access import Address

_LAST_REQUESTS_SECONDS = 3


class Server:
    """Binds at once, so that a taken port stops the daemon before it starts on anything."""

    def __init__(self, address: Address) -> None:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        try:
            self._socket = socket.create_server(address, family=family)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
            raise InputError(f"cannot listen on {address}: {cause}") from None
        except TypeError:
            raise InputError(f"cannot listen on {address}: not a host name") from None
        # asyncio leaves this off on a socket that it did not make, which delays each answer.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.address = address._replace(port=self._socket.getsockname()[1])

    def start(self, app: ASGIApp) -> None:
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=_LAST_REQUESTS_SECONDS,
        )
        self._server = uvicorn.Server(config)
        self.thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="dynacd-http", daemon=True
        )
        self.thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
