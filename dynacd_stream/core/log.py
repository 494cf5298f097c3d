"""Log records with an `action`, which programs can rely on."""

import logging
from typing import Any

from dynacd_stream.core.errors import described


class Log:
    """Writes records that share some fields, such as the network's name."""

    def __init__(self, **fields: Any) -> None:
        self._logger, self._fields = logging.getLogger("dynacd_stream.service"), fields

    def info(self, action: str, message: str, **fields: Any) -> None:
        self._write(logging.INFO, action, message, fields)

    def warning(self, action: str, message: str, **fields: Any) -> None:
        self._write(logging.WARNING, action, message, fields)

    def error(self, action: str, message: str, **fields: Any) -> None:
        self._write(logging.ERROR, action, message, fields)

    def bug(self, error: BaseException, message: str | None = None) -> None:
        extra = {"action": "unexpected_error", **self._fields}
        self._logger.error("%s", message or described(error), exc_info=error, extra=extra)

    def _write(self, level: int, action: str, message: str, fields: dict[str, Any]) -> None:
        self._logger.log(level, "%s", message, extra={"action": action, **self._fields, **fields})
