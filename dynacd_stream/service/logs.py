"""Logs on stderr, as text or JSON."""

import json
import logging
import sys
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, SecretStr

from dynacd_stream.core.text import blanked, printable

_STANDARD_KEYS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
# Blanking a shorter text wherever it occurs would wreck the log, and so give the text away.
_SHORTEST_BLANKED = 8


class Formatter(logging.Formatter):
    """No message is meant to hold a secret; blanking them covers libraries and tracebacks."""

    def __init__(self, as_json: bool, secrets: Iterable[str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = {secret for secret in secrets if len(secret) >= _SHORTEST_BLANKED}

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {
            "time": moment.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "action": "library",
            "message": record.getMessage().strip(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD_KEYS},
        }
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        fields = {key: self._blank(value) for key, value in fields.items()}
        if self._as_json:
            return json.dumps(fields)
        network = f" [{fields['network']}]" if "network" in fields else ""
        head = f"{fields['time']} {record.levelname} {fields['action']}{network}"
        traceback = [f"    {line}" for line in fields.get("traceback", "").split("\n") if line]
        return "\n".join(map(printable, [f"{head} {fields['message']}", *traceback]))

    def _blank(self, value: Any) -> Any:
        is_plain = isinstance(value, int | float | None)
        return value if is_plain else blanked(str(value), self._secrets)


def configure(log_format: str, secrets: Iterable[str]) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Formatter(log_format == "json", secrets))
    # Below this level httpx logs each URL, and a webhook's URL is a secret.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("dynacd_stream").setLevel(logging.INFO)
    logging.captureWarnings(True)


def secrets_in(value: object) -> Iterator[str]:
    """Every secret in some settings, however deep."""
    match value:
        case SecretStr():
            yield value.get_secret_value()
        case BaseModel():
            yield from secrets_in(dict(value))
        case dict():
            yield from secrets_in(list(value.values()))
        case list() | tuple():
            for item in value:
                yield from secrets_in(item)
