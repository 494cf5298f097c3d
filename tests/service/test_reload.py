import json
import signal

import pytest

from dynacd_stream import Monitor
from tests.networks import day, edge_lists
from tests.service.harness import Receiver, drop, names_in, wait_for


@pytest.mark.slow
def test_sighup_puts_good_settings_in_force_and_refuses_bad_ones(dynacd, sqlite_url, tmp_path):
    config, archive = tmp_path / "dynacd.toml", tmp_path / "alerts.jsonl"

    labels = tmp_path / "labels.csv"

    def configure(inbox, more):
        config.write_text(f'inbox = "{tmp_path / inbox}"\nn_communities = 4\n{more}')

    def feed(inbox, numbers):
        for number in numbers:
            drop(tmp_path / inbox, f"{day(number)}.csv", edge_lists()[number])
        wait_for(lambda: not names_in(tmp_path / inbox))
        with Monitor(sqlite_url) as store:
            return store.status()["settings"]["threshold"]

    configure("old", f'[hooks.archive]\nkind = "file"\npath = "{archive}"')
    daemon = dynacd("--db", sqlite_url, "--config", config, "run")
    daemon.wait_for_log("ready")

    configure("new", "threshold = 7")
    daemon.process.send_signal(signal.SIGHUP)
    assert "threshold" in daemon.wait_for_log("reload_refused")["message"]
    configure("new", f'threshold = 0.4\nnode_labels = "{labels}"')
    daemon.process.send_signal(signal.SIGHUP)
    assert "labels.csv" in daemon.wait_for_log("reload_refused", 2)["message"]
    assert feed("old", range(2)) == 0.5

    with Receiver() as receiver:
        hook = f'[hooks.pager]\nkind = "webhook"\nurl = "{receiver.url}"'
        configure("new", f'threshold = 0.45\nlisten = 1\nnode_labels = "{labels}"\n{hook}')
        labels.write_text("node,owner\nn*,ops\n")
        daemon.process.send_signal(signal.SIGHUP)
        changed = daemon.wait_for_log("reloaded")["message"]
        assert changed == "changed: hooks, inbox, node_labels, threshold"
        assert "listen" in daemon.wait_for_log("restart_needed")["message"]
        assert feed("new", range(2, 8)) == 0.45
        wait_for(lambda: daemon.alerts and len(receiver.ids) == len(daemon.alerts))
    assert daemon.stop() == 0
    assert receiver.accepted[0][1]["data"]["source_labels"] == {"owner": "ops"}
    assert not archive.exists()
    assert receiver.url not in json.dumps(daemon.stderr)
