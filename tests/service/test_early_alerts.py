"""An open period's logs, through a real daemon that is killed between them."""

import pytest

from dynacd_stream import Monitor
from tests.monitor.test_early import TODAY, day, routine, scan
from tests.service.harness import Receiver, names_in, wait_for


def drop_log(inbox, number, hour, rows):
    lines = [f"{day(number)}T{hour:02}:00:00Z,{a},{b},{weight}\n" for a, b, weight in rows]
    (inbox / ".incoming").write_text("".join(["time,source,target,weight\n", *lines]))
    (inbox / ".incoming").rename(inbox / f"flows-{number:02}-{hour:02}.csv")


@pytest.mark.slow
def test_an_early_alert_is_sent_once_whatever_is_killed(dynacd, db_url, inbox):
    victims, today = scan("a1", 60), routine(TODAY)
    for number in range(TODAY):
        drop_log(inbox, number, 12, routine(number))
    logs = [(TODAY, 10, today[:300] + victims[:30]), (TODAY, 11, today[300:] + victims[30:])]
    with Receiver() as receiver, Monitor(db_url) as monitor:
        hook = {"DYNACD_HOOKS__A__KIND": "webhook", "DYNACD_HOOKS__A__URL": receiver.url}

        def sent():
            return [b["data"] for _, b in receiver.accepted if b["data"]["kind"] == "node"]

        for log in [*logs, (TODAY + 1, 0, routine(TODAY + 1)[:50])]:
            drop_log(inbox, *log)
            daemon = dynacd("--db", db_url, "run", "--inbox", inbox, "--period", "1d", env=hook)
            wait_for(lambda: not names_in(inbox) and sent())
            wait_for(lambda: not monitor.status()["deliveries"]["a"]["pending"])
            daemon.kill()
        [message], [alert] = sent(), monitor.alerts(kind="node")
        assert (message["early"], message["source"], message["id"]) == (True, "a1", alert.id)
        assert len(message["partners"]) < 40 < 60 <= len(alert.partners)
        assert (alert.state, monitor.check()) == ("firing", [])
