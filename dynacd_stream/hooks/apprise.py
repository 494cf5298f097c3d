"""Slack, e-mail and the rest, through Apprise, as plain text.

Apprise has no total time limit and logs its URLs, so it runs in a process of its own.
"""

import json
import os
import sys
from importlib.util import find_spec

from dynacd_stream.core.errors import MissingExtraError
from dynacd_stream.core.text import printable
from dynacd_stream.hooks import chat
from dynacd_stream.hooks.command import run
from dynacd_stream.hooks.destination import Deadline, DeliveryError, Destination, Message
from dynacd_stream.hooks.messages import headline, links_behind, pairs_inside
from dynacd_stream.hooks.trust import private_authorities

_UNKNOWN_URL = 3


class AppriseHook(Destination):
    def send(self, message: Message, deadline: Deadline) -> None:
        if find_spec("apprise") is None:
            raise DeliveryError(str(MissingExtraError("An Apprise hook", "apprise")))
        private_authorities()  # Apprise would not say what is wrong with them.
        snapshot = f", snapshot {message['snapshot']}" if message["snapshot"] else ""
        lines = [
            message["reason"],
            *links_behind(message),
            pairs_inside(message),
            *(_labels_of(message, end) for end in ("source", "target")),
            f"Id {message['id']}{snapshot}",
        ]
        notification = {
            "url": self.settings.url.get_secret_value(),
            "title": headline(message),
            "lines": [printable(line) for line in lines if line],
            "link": message["url"],
        }
        status, _ = run([sys.executable, "-P", "-m", __name__], notification, deadline)
        if status == _UNKNOWN_URL:
            raise DeliveryError("Apprise does not understand the url")
        if status:
            raise DeliveryError("Apprise could not notify; `apprise -vv -b test URL` shows why")


def _labels_of(message: Message, end: str) -> str:
    labels = message.get(f"{end}_labels") or {}
    listed = ", ".join(f"{column} {text}" for column, text in labels.items() if text)
    return listed and f"{message[end]}: {listed}"


def notify(url: str, title: str, lines: list[str], link: str | None) -> int:
    """Returns the process's exit status."""
    import apprise

    asset = apprise.AppriseAsset()
    asset.http_redirects = False
    services = apprise.Apprise(asset=asset)
    if not services.add(url):
        return _UNKNOWN_URL
    kind, text, sent = apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT, True
    for service in services:
        name = type(service).__module__.removeprefix("apprise.plugins.").partition(".")[0]
        apprise_escapes = service.resolve_format(text) == apprise.NotifyFormat.MARKDOWN
        texts = [title, *lines]
        if name in chat.HAVE_MENTIONS or apprise_escapes:
            texts = list(map(chat.without_mentions, texts))
        if name in chat.RENDER_MARKDOWN and not apprise_escapes:
            texts = list(map(chat.without_markup, texts))
        body, sender = "\n".join(filter(None, [*texts[1:], link])), apprise.Apprise(service, asset)
        sent &= bool(sender.notify(body, texts[0], notify_type=kind, body_format=text))
    return 0 if sent else 1


if __name__ == "__main__":
    # Apprise posts with requests, which has a variable of its own for a private CA.
    if trusted := os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR"):
        os.environ.setdefault("REQUESTS_CA_BUNDLE", trusted)
    sys.exit(notify(**json.load(sys.stdin)))
