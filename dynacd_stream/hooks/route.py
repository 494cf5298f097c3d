"""The way from the outbox to one hook, a round at a time."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, cast

from dynacd_stream.core.text import counted, printable
from dynacd_stream.hooks import messages
from dynacd_stream.hooks.destination import (
    Deadline,
    DeliveryError,
    Destination,
    Message,
    destination_for,
    unforeseen,
)
from dynacd_stream.settings import HookSettings
from dynacd_stream.store import updates
from dynacd_stream.store.database import Database
from dynacd_stream.store.hook_queue import HookQueue, Item
from dynacd_stream.store.networks import Network

if TYPE_CHECKING:
    from dynacd_stream.hooks.alertmanager import AlertmanagerHook

log = logging.getLogger("dynacd_stream.hooks")
log.addHandler(logging.NullHandler())

# "busy" is another process's claim, and "paused" is the receiver's Retry-After.
Result = Literal["done", "failed", "busy", "paused"]
_RESENT_AT_ONCE = 200


class Route:
    """No transaction that could block a writer is open while a receiver is waited for."""

    def __init__(
        self,
        database: Database,
        network: str,
        name: str,
        settings: HookSettings,
        base_url: str | None,
    ) -> None:
        self.name = name
        self._database, self._network = database, network
        self._settings, self._base_url = settings, base_url
        self._resends = settings.kind == "alertmanager"
        self._next_resend = Deadline(0)
        # Sent, but the store failed to note it. A full disk must not repeat it at every round.
        self._unrecorded: str | None = None

    def round(self, network: Network, end: Deadline, *, feed_only: bool = False) -> Result:
        """Send what is due, up to the first failure."""
        queue = HookQueue(network, self.name)
        result = self._send(queue, end, feed_only)
        while result == "done" and not feed_only and self._queue_updates(queue):
            result = self._send(queue, end, feed_only)
        return result

    def test(self) -> None:
        """Send a trial message, past the outbox."""
        trial = messages.linked(messages.trial(self._network), self._base_url)
        self._attempt(lambda deadline: self._destination.send(trial, deadline), Deadline())

    def report(self, level: int, action: str, text: str, **facts: object) -> None:
        extra = {"action": action, "network": self._network, "hook": self.name, **facts}
        log.log(level, "%s", printable(f"hook {self.name}: {text}"), extra=extra)

    @cached_property
    def _destination(self) -> Destination:
        return destination_for(self._settings)

    def _send(self, queue: HookQueue, end: Deadline, feed_only: bool) -> Result:
        if idle := self._nothing_to_do(queue, feed_only):
            return idle
        with queue.claim(self._database) as claimed:
            if not claimed:
                return "busy"
            # The last holder of the claim may have changed things since the first look.
            if idle := self._nothing_to_do(queue, feed_only):
                return idle
            self._drop_unwanted(queue)
            self._summarise(queue, feed_only)
            with self._database.reading() as connection:
                due = queue.due(connection, feed_only=feed_only)
            sent = all(not end.passed and self._deliver(queue, item, end) for item in due)
            resent = not end.passed and self._resend(queue, end)
        return "done" if sent and resent else "failed"

    def _nothing_to_do(self, queue: HookQueue, feed_only: bool) -> Result | None:
        with self._database.reading() as connection:
            pause = queue.backlog(connection).paused_until
            if pause and pause > datetime.now(UTC):
                return "paused"
            if queue.backlog(connection, feed_only=feed_only).pending:
                return None
            early = not self._next_resend.passed
            stale = self._resends and queue.any_standing(connection, over_only=early)
        return None if stale else "done"

    def _queue_updates(self, queue: HookQueue) -> bool:
        """Returns whether there were any."""
        kinds, high_only = self._settings.updates, self._settings.min_priority == "high"
        if not kinds:
            return False
        with self._database.reading() as connection:
            found = updates.unqueued(
                connection, queue, kinds, datetime.now(UTC), high_only=high_only
            )
        if found:
            with self._database.writing() as connection:
                updates.enqueue(connection, queue, found)
        return bool(found)

    def _drop_unwanted(self, queue: HookQueue) -> None:
        """Here, as a command that queues for the daemon's hooks does not know their settings."""
        if self._settings.min_priority == "high":
            with self._database.reading() as connection:
                unwanted = queue.low(connection)
            if unwanted:
                with self._database.writing() as connection:
                    queue.drop(connection, unwanted)

    def _summarise(self, queue: HookQueue, feed_only: bool) -> None:
        cap, now = self._settings.max_alerts, datetime.now(UTC)
        with self._database.reading() as connection:
            # However low the cap, trouble with the feed is spelled out.
            ids = queue.beyond(connection, max(cap, 1), feed=True)
            ids += [] if feed_only else queue.beyond(connection, cap, feed=False)
            if not ids:
                return
            summary = messages.summary(queue.awaiting_summary(connection, ids), now)
        with self._database.writing() as connection:
            queue.summarise(connection, ids, summary, now)

    def _deliver(self, queue: HookQueue, item: Item, end: Deadline) -> bool:
        """Send one message. Returns whether to go on to the next."""
        message = self._message(item)
        id = message["id"]
        try:
            if id != self._unrecorded:
                self._attempt(lambda deadline: self._destination.send(message, deadline), end)
        except DeliveryError as error:
            self._note_failure(queue, id, error)
            return error.final
        self._unrecorded = id
        is_alert = message["kind"] != "summary" and "update" not in message
        awaits_end = is_alert and "resolved" in self._settings.updates
        standing = awaits_end or (self._resends and item.firing)
        with self._database.writing() as connection:
            queue.delivered(connection, id, datetime.now(UTC), standing)
        self._unrecorded = None
        self.report(logging.INFO, "delivered", f"delivered {id}", alert=id)
        return True

    def _note_failure(self, queue: HookQueue, id: str, error: DeliveryError) -> None:
        now, cause = datetime.now(UTC), printable(error)
        self.report(logging.WARNING, "delivery_failed", f"{id} not delivered: {cause}", alert=id)
        with self._database.writing() as connection:
            if error.final:
                queue.refused(connection, id, now, cause)
                lost = 1
            else:
                queue.missed(connection, id, now, cause, now + timedelta(seconds=error.retry_after))
                lost = queue.give_up(connection, now - self._settings.give_up_after)
        if lost:
            text = f"gave up on {counted(lost, 'message')}; `dynacd alerts redeliver` tries again"
            self.report(logging.ERROR, "delivery_abandoned", text, count=lost)

    def _resend(self, queue: HookQueue, end: Deadline) -> bool:
        if not self._resends:
            return True
        following = Deadline.after(self._settings.resend_every.total_seconds())
        with self._database.reading() as connection:
            standing = [self._message(item) for item in queue.standing(connection)]
        resend = cast("AlertmanagerHook", self._destination).resend
        for first in range(0, len(standing), _RESENT_AT_ONCE):
            batch = standing[first : first + _RESENT_AT_ONCE]
            try:
                self._attempt(partial(resend, batch), end)
            except DeliveryError as error:
                self.report(logging.WARNING, "resend_failed", f"alerts not resent: {error}")
                return False
            if over := [message["id"] for message in batch if message["state"] != "firing"]:
                with self._database.writing() as connection:
                    queue.ended(connection, over)
        self._next_resend = following
        return True

    def _message(self, item: Item) -> Message:
        # A summary may have been stored before the newest keys were added.
        message = messages.linked(messages.BLANK | item.content, self._base_url)
        if message["kind"] == "summary" and not item.firing:
            message["state"] = "resolved"
        return message

    def _attempt(self, send: Callable[[Deadline], None], end: Deadline) -> None:
        try:
            send(Deadline.after(self._settings.timeout.total_seconds(), end))
        except DeliveryError:
            raise
        except Exception as error:
            raise unforeseen(error) from None
