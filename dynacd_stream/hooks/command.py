"""A program that reads one message, as JSON, on stdin."""

import json
import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress

from dynacd_stream.hooks.destination import (
    GLANCE_SECONDS,
    Deadline,
    DeliveryError,
    Destination,
    Message,
)

_NOT_INHERITED = ("DYNACD_HOOKS__", "DYNACD_TOKEN", "NOTIFY_SOCKET")
_DETAIL_BYTES = 500


class CommandHook(Destination):
    def send(self, message: Message, deadline: Deadline) -> None:
        status, said = run(self.settings.command, message, deadline)
        if status:
            how = f"exited with status {status}" if status > 0 else f"died of signal {-status}"
            raise DeliveryError(f"the command {how}", detail=said)


def run(arguments: Sequence[str], given: Message, deadline: Deadline) -> tuple[int, str]:
    """The exit status and the end of stderr. At the deadline, its children are killed with it."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_NOT_INHERITED)}
    try:
        # Files, because a pipe would block on a program that does not read, or leaves a child.
        with tempfile.TemporaryFile() as stdin, tempfile.TemporaryFile() as stderr:
            stdin.write(json.dumps(given).encode() + b"\n")
            stdin.seek(0)
            process = subprocess.Popen(
                arguments,
                stdin=stdin,
                stdout=subprocess.DEVNULL,
                stderr=stderr,
                env=environment,
                start_new_session=True,
            )
            status = _wait(process, deadline)
            stderr.seek(max(stderr.seek(0, os.SEEK_END) - _DETAIL_BYTES, 0))
            return status, stderr.read(_DETAIL_BYTES).decode(errors="replace").strip()
    except OSError as error:
        raise DeliveryError(f"the command cannot be run: {error.strerror}") from None


def _wait(process: subprocess.Popen[bytes], deadline: Deadline) -> int:
    try:
        while True:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(GLANCE_SECONDS)
            deadline.check()
    finally:
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
