"""Hooks as an operator meets them."""

import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner
from standardwebhooks import Webhook

from dynacd_stream.cli import main
from dynacd_stream.core.errors import InputError
from dynacd_stream.settings import HookSettings, load_settings
from tests.hooks.parts import heard_of
from tests.networks import day, write_dumps

MANUAL = Path(__file__).parents[2] / "docs" / "hooks.md"


@pytest.fixture
def dynacd(tmp_path, sqlite_url, receiver):
    config = tmp_path / "dynacd.toml"
    config.write_text(
        f'db = "{sqlite_url}"\npublic_url = "http://127.0.0.1:8"\nn_communities = 4\n'
        f'[hooks.h]\nkind = "webhook"\nurl = "{receiver.url}"\nmax_alerts = 2\n'
    )

    def run(*arguments, status=0):
        arguments = ["--config", str(config), *map(str, arguments)]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == status, result.output
        assert "hunter2" not in result.output
        return json.loads(result.stdout) if "json" in arguments else result.output

    return run


def test_ingest_and_accept_deliver_and_say_what_is_left(dynacd, receiver, tmp_path):
    dumps = write_dumps(tmp_path / "dumps")
    receiver.answer = 503
    assert "left for the daemon or the next run (HTTP 503" in dynacd("ingest", *dumps[:6])
    receiver.answer = 200
    assert "Hook h" not in dynacd("ingest", *dumps[6:])
    raised = dynacd("alerts", "list", "--format", "json")
    assert len(raised) > 2
    assert heard_of(receiver.accepted()) == sorted(alert["id"] for alert in raised)
    assert all(message["url"].startswith("http://127.0.0.1:8/") for message in receiver.accepted())

    (cut := tmp_path / f"{day(8)}.csv").write_text("source,target\nn1,n2\n")
    receiver.answer = 503
    dynacd("ingest", cut)
    receiver.answer = 200
    dynacd("snapshots", "accept", day(8), "no-such", status=1)
    assert [m["state"] for m in receiver.accepted() if m["kind"] == "feed"] == ["resolved"]


def test_backfill_notifies_nobody(dynacd, receiver, tmp_path):
    dynacd("ingest", "--backfill", *write_dumps(tmp_path / "dumps"))
    assert dynacd("pairs", "--format", "json")
    assert not receiver.requests


def test_hooks_are_listed_and_tested_before_there_is_a_store(
    dynacd, receiver, monkeypatch, tmp_path
):
    monkeypatch.setenv("DYNACD_HOOKS__H__SECRET", "whsec_c2VjcmV0")
    assert dynacd("hooks", "list", "--format", "json")[0]["kind"] == "webhook"
    assert dynacd("hooks", "test") == "h: delivered\n"
    [request] = receiver.requests
    assert Webhook("whsec_c2VjcmV0").verify(request.body, request.headers)["type"] == "hook.test"
    receiver.answer = 401
    assert "h: failed: HTTP 401" in dynacd("hooks", "test", "h", status=1)
    assert "there are: h" in dynacd("hooks", "test", "other", status=1)
    assert not (tmp_path / "store.db").exists()


def test_show_redeliver_and_discard(dynacd, lite, receiver):
    lite.configure(h=receiver.hook(), retired=receiver.hook())
    ids, receiver.answer = lite.fire(3), 400
    assert "3 messages kept for" in dynacd("alerts", "redeliver", status=1)
    assert "HTTP 400" in dynacd("alerts", "show", ids[0][:6])
    [covered, _] = dynacd("alerts", "show", ids[2], "--format", "json")["deliveries"]
    assert (covered["state"], bool(covered["summary"])) == ("failed", True)
    rows = dynacd("hooks", "list", "--format", "json")
    assert [(r["kind"], r["pending"], r["failed"]) for r in rows] == [
        ("webhook", 0, 3),
        (None, 3, 0),
    ]
    receiver.answer = 200
    dynacd("alerts", "redeliver", "--hook", "h")
    assert heard_of(receiver.accepted()) == sorted(ids)
    assert "Discarded 3" in dynacd("hooks", "discard", "retired")
    assert lite.tally("retired") == {}
    assert "has no alert" in dynacd("alerts", "redeliver", "nope", status=1)
    assert "no hook named" in dynacd("alerts", "redeliver", "--hook", "nope", status=1)


def test_ack_silence_and_unsilence(dynacd, lite):
    first, second, third = lite.fire(3)
    dynacd("alerts", "ack", first, "nope", status=1)
    assert lite.states()[first] == "firing"
    dynacd("alerts", "ack", first[:8])
    dynacd("alerts", "silence", second, "--for", "2h", "--comment", "known")
    assert lite.states() == {first: "acknowledged", second: "silenced", third: "firing"}
    [silence] = dynacd("alerts", "silences", "--format", "json")
    assert (silence["node"], silence["other_node"], silence["comment"]) == ("hub", "n1", "known")
    assert "1 alert began firing" in dynacd("alerts", "unsilence", "n1", "hub")
    assert "has no silence" in dynacd("alerts", "unsilence", "n1", "hub", status=1)
    assert "no node named 'typo'" in dynacd("alerts", "silence", "typo")
    assert "not a duration" in dynacd("alerts", "silence", "hub", "--for", "soon", status=2)
    dynacd("alerts", "ack", status=2)
    assert "Acknowledged 2" in dynacd("alerts", "ack", "--all")


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('kind = "pigeon"', "hooks.h.kind: Input should be 'webhook'"),
        ('kind = "webhook"', "needs url"),
        ('kind = "webhook"\nurl = "hunter2"', "url must look like"),
        ('kind = "webhook"\nurl = "http://127.0.0.1:hunter2"', "url must look like"),
        ('kind = "webhook"\nsecret = "hunter2!"', "hooks.h.secret: must be whsec_"),
        ('kind = "webhook"\nheaders.A = "hunter2\\n"', "one line of ASCII"),
        ('kind = "alertmanager"\nlabels.kind = "x"', "set from the alert"),
        ('kind = "command"\ncommand = "echo hunter2"', "no shell"),
        ('kind = "file"\npath = "a"\nurl = "hunter2"', "kind file has no url"),
        ('kind = "file"\npath = "a"\ntimeout = 0', "not a duration"),
        ('kind = "file"\npth = "a"', "hooks.h.pth: unknown setting"),
    ],
)
def test_bad_settings_are_named_but_not_quoted(tmp_path, table, complaint):
    (config := tmp_path / "c.toml").write_text(f"[hooks.h]\n{table}\n")
    with pytest.raises(InputError, match=complaint) as caught:
        load_settings(config)
    assert "hunter2" not in str(caught.value).removeprefix(str(config))


def test_the_manual_names_every_setting_and_its_examples_load(tmp_path):
    text = MANUAL.read_text()
    assert [name for name in HookSettings.model_fields if f"`{name}`" not in text] == []
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    (config := tmp_path / "c.toml").write_text("".join(e for e in examples if "[hooks." in e))
    assert len({hook.kind for hook in load_settings(config).current.hooks.values()}) == 6
