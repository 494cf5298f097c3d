"""A JSON Lines file. It is opened for each line, so it can be rotated at any time."""

import fcntl
import json
import os
import stat

from dynacd_stream.hooks.destination import BlockingDestination, DeliveryError, Message
from dynacd_stream.hooks.ecs import ecs_document


class FileHook(BlockingDestination):
    def write(self, message: Message) -> None:
        assert self.settings.path is not None
        record = ecs_document(message) if self.settings.format == "ecs" else message
        path, line = self.settings.path.expanduser(), json.dumps(record).encode() + b"\n"
        try:
            with path.open("ab") as file:
                # Several networks may share the file.
                fcntl.flock(file, fcntl.LOCK_EX)
                status = os.fstat(file.fileno())
                regular = stat.S_ISREG(status.st_mode)
                if regular and status.st_size:
                    with path.open("rb") as written:
                        # A full disk or a crash may have left half a line.
                        if os.pread(written.fileno(), 1, status.st_size - 1) != b"\n":
                            line = b"\n" + line
                file.write(line)
                file.flush()
                if regular:
                    os.fsync(file.fileno())
        except OSError as error:
            raise DeliveryError(f"{path}: {error.strerror}") from None
