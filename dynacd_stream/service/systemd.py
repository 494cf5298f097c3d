"""Readiness and the watchdog, by systemd's notification protocol."""

import os
import socket
from contextlib import suppress


def notify(*assignments: str) -> None:
    """Does nothing unless systemd is listening."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto("\n".join(assignments).encode(), address)
