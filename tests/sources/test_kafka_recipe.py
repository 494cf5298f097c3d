import json
import os
import subprocess
import sys

import pytest
from confluent_kafka import Producer

from dynacd_stream import Monitor
from tests.conftest import ROOT
from tests.service.harness import PATIENCE, wait_for


@pytest.mark.slow
def test_a_topic_reaches_the_daemon_whole_after_a_refused_post(dynacd, sqlite_url):
    # This starts librdkafka's own broker on loopback.
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    [broker] = producer.list_topics(timeout=PATIENCE).brokers.values()
    for number in range(40):
        row = {"ts": f"2024-03-01T10:{number:02}:00Z", "src": "a", "dst": f"n{number % 4}"}
        producer.produce("flows", json.dumps(row, indent=1), partition=number % 3)
    assert producer.flush(PATIENCE) == 0
    flags = "--listen", "127.0.0.1:0", "--period", "1d"
    daemon = dynacd("--db", sqlite_url, "run", *flags, env={"DYNACD_TOKEN": "right"})
    url = f"http://127.0.0.1:{daemon.wait_for_log('listening')['port']}"
    daemon.wait_for_log("ready")
    recipe = ROOT / "deploy" / "kafka_to_dynacd.py"
    command = [sys.executable, recipe, f"{broker.host}:{broker.port}", "flows", url, "1"]

    options = {"capture_output": True, "timeout": PATIENCE}
    refused = subprocess.run(command, env=os.environ | {"DYNACD_TOKEN": "wrong"}, **options)
    assert b"the daemon answered 401" in refused.stderr
    with subprocess.Popen(command, env=os.environ | {"DYNACD_TOKEN": "right"}) as running:
        try:
            with Monitor(sqlite_url) as monitor:
                wait_for(lambda: [row["weight"] for row in monitor.pairs()] == [10] * 4)
        finally:
            running.kill()
