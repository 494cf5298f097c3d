import json
import logging

from dynacd_stream.service.logs import Formatter, secrets_in
from dynacd_stream.settings import NetworkSettings

URL = "https://example.org/hooks/unguessable"


def record():
    error = RuntimeError(f"cannot reach {URL}\x1b[2J")
    fields = {"msg": "one\nforged line", "levelname": "ERROR", "network": "mail"}
    return logging.makeLogRecord(fields | {"exc_info": (RuntimeError, error, None)})


def secrets():
    return secrets_in({"mail": NetworkSettings(hooks={"a": {"kind": "webhook", "url": URL}})})


def test_text_has_no_secret_no_control_character_and_no_forged_line():
    head, traceback = Formatter(False, secrets()).format(record()).split("\n")
    assert head.endswith("ERROR library [mail] one\\nforged line")
    assert traceback == "    RuntimeError: cannot reach ***\\x1b[2J"


def test_json_is_one_line_with_an_action():
    line = Formatter(True, secrets()).format(record())
    assert line.isprintable()
    assert URL not in line
    assert json.loads(line).keys() == {"time", "level", "action", "message", "network", "traceback"}
