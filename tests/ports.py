"""Loopback ports for servers that are started later, again, or never."""

import atexit
import socket
import sys


def reserved_port():
    """A port that refuses connections until a server is started on it.

    Linux gives a bound port to nobody who asks for any free one, such as a test in another process.
    It still lets a server with SO_REUSEADDR listen there. Other systems do not, so they release it.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port = holder.getsockname()[1]
    if sys.platform == "linux":
        atexit.register(holder.close)
    else:
        holder.close()
    return port
