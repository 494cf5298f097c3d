"""A POST in the manner of the Standard Webhooks specification."""

import base64
import hmac
import json
import time

from dynacd_stream.hooks.destination import Deadline, Destination, Message
from dynacd_stream.hooks.posting import post

_TYPES = {"summary": "alert.summary", "test": "hook.test"}


class WebhookHook(Destination):
    def send(self, message: Message, deadline: Deadline) -> None:
        kind = _TYPES.get(message["kind"], "alert.raised")
        body = json.dumps({"type": kind, "timestamp": message["raised_at"], "data": message})
        now = str(int(time.time()))
        headers = {"webhook-id": message["id"], "webhook-timestamp": now}
        if key := self.settings.signing_key:
            signature = hmac.digest(key, f"{message['id']}.{now}.{body}".encode(), "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(signature).decode()}"
        post(self.settings.url.get_secret_value(), body.encode(), headers, self.settings, deadline)
