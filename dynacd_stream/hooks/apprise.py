"""Slack, e-mail and the rest, through Apprise, as plain text.

Apprise has no total time limit and logs its URLs, so it runs in a process of its own.
"""

import json
import sys
from importlib.util import find_spec

from dynacd_stream.core.errors import MissingExtraError
from dynacd_stream.core.text import printable
from dynacd_stream.hooks.command import run
from dynacd_stream.hooks.destination import Deadline, DeliveryError, Destination, Message
from dynacd_stream.hooks.messages import headline, pairs_inside

_UNKNOWN_URL = 3


class AppriseHook(Destination):
    def send(self, message: Message, deadline: Deadline) -> None:
        if find_spec("apprise") is None:
            raise DeliveryError(str(MissingExtraError("An Apprise hook", "apprise")))
        snapshot = f", snapshot {message['snapshot']}" if message["snapshot"] else ""
        lines = [
            message["reason"],
            pairs_inside(message),
            f"Id {message['id']}{snapshot}",
            message["url"],
        ]
        notification = {
            "url": self.settings.url.get_secret_value(),
            "title": headline(message),
            "body": "\n".join(printable(line) for line in lines if line),
        }
        status, _ = run([sys.executable, "-P", "-m", __name__], notification, deadline)
        if status == _UNKNOWN_URL:
            raise DeliveryError("Apprise does not understand the url")
        if status:
            raise DeliveryError("Apprise could not notify; `apprise -vv -b test URL` shows why")


def _notify(url: str, title: str, body: str) -> int:
    import apprise

    asset = apprise.AppriseAsset()
    asset.http_redirects = False
    sender = apprise.Apprise(asset=asset)
    if not sender.add(url):
        return _UNKNOWN_URL
    kind, text = apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT
    return 0 if sender.notify(body, title, notify_type=kind, body_format=text) else 1


if __name__ == "__main__":
    sys.exit(_notify(**json.load(sys.stdin)))
