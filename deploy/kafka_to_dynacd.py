"""Post a Kafka topic of JSON messages to the daemon: BROKERS TOPIC URL [SECONDS]."""

import os
import sys
from collections import defaultdict

import httpx
from confluent_kafka import Consumer, KafkaException, Message

MOST_MESSAGES = 200_000


def forward(consumer: Consumer, daemon: httpx.Client, seconds: float) -> None:
    """Each partition is posted apart, as the daemon knows a repeat by the order of its rows."""
    by_partition: dict[int | None, list[Message]] = defaultdict(list)
    for message in consumer.consume(MOST_MESSAGES, timeout=seconds):
        if message.error():
            raise KafkaException(message.error())
        by_partition[message.partition()].append(message)
    for messages in by_partition.values():
        lines = (each.value().replace(b"\n", b" ") + b"\n" for each in messages if each.value())
        answer = daemon.post("/api/v1/snapshots", content=b"".join(lines))
        # After any failure the offset stays, so a restart of this script posts the rows again.
        if answer.is_error:
            raise SystemExit(f"the daemon answered {answer.status_code}: {answer.text}")
        consumer.commit(messages[-1], asynchronous=False)


def main(brokers: str, topic: str, url: str, seconds: str = "60") -> None:
    settings = {"group.id": "dynacd", "enable.auto.commit": False, "auto.offset.reset": "earliest"}
    consumer = Consumer({"bootstrap.servers": brokers, **settings})
    consumer.subscribe([topic])
    token = {"Authorization": f"Bearer {os.environ['DYNACD_TOKEN']}"}
    try:
        with httpx.Client(base_url=url, headers=token, timeout=240) as daemon:
            while True:
                forward(consumer, daemon, float(seconds))
    finally:
        consumer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
