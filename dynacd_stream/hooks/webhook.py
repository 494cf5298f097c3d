"""A POST in the manner of the Standard Webhooks specification."""

import base64
import hmac
import json
import time

from dynacd_stream.hooks.destination import Deadline, Destination, Message
from dynacd_stream.hooks.ecs import ecs_document
from dynacd_stream.hooks.messages import event_type
from dynacd_stream.hooks.posting import post


class WebhookHook(Destination):
    def send(self, message: Message, deadline: Deadline) -> None:
        if self.settings.format == "ecs":
            body = json.dumps(ecs_document(message))
        else:
            at = message.get("updated_at", message["raised_at"])
            body = json.dumps({"type": event_type(message), "timestamp": at, "data": message})
        now = str(int(time.time()))
        headers = {"webhook-id": message["id"], "webhook-timestamp": now}
        if key := self.settings.signing_key:
            signature = hmac.digest(key, f"{message['id']}.{now}.{body}".encode(), "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(signature).decode()}"
        post(self.settings.url.get_secret_value(), body.encode(), headers, self.settings, deadline)
