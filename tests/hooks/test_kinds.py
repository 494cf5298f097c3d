"""Each kind of hook against the real thing at its other end."""

import base64
import json
import logging
import os
import sys
from datetime import timedelta
from email.utils import format_datetime
from pathlib import Path

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from dynacd_stream.hooks import apprise, messages
from dynacd_stream.hooks.destination import Deadline, DeliveryError, destination_for
from dynacd_stream.settings import HookSettings
from dynacd_stream.store import deliveries
from tests.hooks.parts import eventually, now, pair_alert
from tests.ports import reserved_port

SECRET = "whsec_" + base64.b64encode(b"k" * 32).decode()
AWKWARD = pair_alert("<b>é&x=$(id)", "two\r\nlines")
MESSAGE = messages.linked(AWKWARD.to_dict(), "http://127.0.0.1/ui/")


def send(settings, deadline=None):
    destination_for(HookSettings(**settings)).send(MESSAGE, deadline or Deadline.after(60))


def failure(settings, deadline=None):
    with pytest.raises(DeliveryError) as caught:
        send(settings, deadline)
    return caught.value


def python(code, *arguments):
    return {"kind": "command", "command": [sys.executable, "-c", code, *map(str, arguments)]}


def test_links_escape_names_and_lead_to_the_pair_or_the_network():
    assert MESSAGE["url"] == (
        "http://127.0.0.1/ui/pair?network=default&a=%3Cb%3E%C3%A9%26x%3D%24%28id%29&b=two%0D%0Alines"
    )
    summary = messages.summary([AWKWARD], now())
    assert (
        messages.linked(summary, "http://127.0.0.1")["url"] == "http://127.0.0.1/?network=default"
    )
    assert messages.linked(summary, None)["url"] is None


def test_the_standard_webhooks_verifier_accepts_the_signature(receiver):
    send(receiver.hook(secret=SECRET, headers={"Authorization": "Bearer x"}))
    [request] = receiver.requests
    payload = Webhook(SECRET).verify(request.body, request.headers)
    assert payload == {"type": "alert.raised", "timestamp": MESSAGE["raised_at"], "data": MESSAGE}
    assert request.headers["webhook-id"] == AWKWARD.id
    assert request.headers["authorization"] == "Bearer x"
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET).verify(request.body + b" ", request.headers)


@pytest.mark.parametrize("kind", ["webhook", "apprise"])
def test_redirects_are_not_followed(receiver, kind):
    receiver.answer, receiver.answer_headers = 307, {"location": receiver.url + "/elsewhere"}
    url = receiver.url.replace("http", "json") if kind == "apprise" else receiver.url
    failure({"kind": kind, "url": url})
    assert [request.path for request in receiver.requests] == ["/hunter2"]


@pytest.mark.parametrize("answer", ["hang", "drip"])
def test_a_slow_receiver_meets_a_total_time_limit(receiver, answer):
    receiver.answer = answer
    assert str(failure(receiver.hook(), Deadline.after(0.4))) == "timed out"


def test_the_body_of_an_answer_is_not_read(receiver):
    receiver.answer_headers = {"content-length": "1000000000"}
    send(receiver.hook())
    assert receiver.ids() == [AWKWARD.id]


def test_retry_after_is_seconds_or_a_date(receiver):
    receiver.answer = 503
    in_an_hour = format_datetime(now() + timedelta(hours=1), usegmt=True)
    for header, seconds in [("70", 70), (in_an_hour, 3600), ("soon", 0), ("9" * 400, 86_400)]:
        receiver.answer_headers = {"retry-after": header}
        assert failure(receiver.hook()).retry_after == pytest.approx(seconds, rel=0.05)


def test_urls_reach_neither_logs_nor_stored_errors(lite, receiver, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    receiver.answer = 500
    with_password = receiver.url.replace("//", "//me:hunter2@")
    lite.configure(
        failing={"kind": "webhook", "url": with_password},
        closed={"kind": "webhook", "url": f"http://127.0.0.1:{reserved_port()}/hunter2"},
        plain={"kind": "webhook", "url": with_password.replace("http", "https")},
        chat={"kind": "apprise", "url": with_password.replace("http", "json"), "timeout": 60},
        program=python("import sys; sys.exit('hunter2')"),
    )
    [id] = lite.fire()
    assert lite.drain(60) == 5
    errors = {row["hook"]: row["error"] for row in lite.do(deliveries.of_alert, id)}
    assert errors["failing"] == "HTTP 500 Internal Server Error"
    assert errors["closed"] == "connection refused"
    assert errors["plain"].startswith("TLS failed")
    assert errors["program"] == "the command exited with status 1"
    assert "delivery_failed" in [getattr(record, "action", None) for record in caplog.records]
    seen = f"{errors} {caplog.text} {capfd.readouterr()} {lite.settings!r}"
    assert "hunter2" not in seen
    assert "127.0.0.1" not in seen


def test_apprise_gets_plain_text(receiver):
    send({"kind": "apprise", "url": receiver.url.replace("http", "json")})
    sent = receiver.requests[0].json
    assert sent["title"] == r"dynacd default: <b>é&x=$(id) → two\r\nlines, q 0.90"
    assert sent["message"].splitlines() == ["Odd.", f"Id {AWKWARD.id}, snapshot s1", MESSAGE["url"]]
    assert "not understand" in str(failure({"kind": "apprise", "url": "not a url"}))


@pytest.mark.parametrize("service", ["discord", "mattermost"])
def test_names_stay_text_in_chat(receiver, monkeypatch, service):
    from apprise.plugins.discord import NotifyDiscord

    monkeypatch.setattr(NotifyDiscord, "notify_url", receiver.url)
    monkeypatch.setattr(apprise, "run", lambda _, given, __: (apprise.notify(**given), ""))
    urls = {
        "discord": f"discord://{'1' * 24}/{'t' * 64}",
        "mattermost": receiver.url.replace("http", "mmost"),
    }
    alert = pair_alert("@everyone", "[x](url)")._replace(reason="- <@&1> and a_b@example.org")
    message = messages.linked(alert.to_dict(), "http://127.0.0.1/my_ui")
    hook = destination_for(HookSettings(kind="apprise", url=urls[service]))
    hook.send(message | {"target_labels": {"owner": "**@here**"}}, Deadline())
    [sent] = [request.json.get("content") or request.json["text"] for request in receiver.requests]
    assert sent.replace("\u200b", "·").splitlines() == [
        r"dynacd default: @·everyone → \[x\](url) (\*\*@·here\*\*), q 0.90",
        r"\- \<@·&1\> and a\_b@example.org",
        r"\[x\](url): owner \*\*@·here\*\*",
        f"Id {alert.id}, snapshot s1",
        message["url"],
    ]


def test_a_command_reads_json_with_no_shell_and_no_secrets_of_other_hooks(tmp_path, monkeypatch):
    monkeypatch.setenv("DYNACD_HOOKS__OTHER__SECRET", SECRET)
    out = tmp_path / "$HOME; *"
    code = (
        "import json, os, sys; json.dump([json.load(sys.stdin), list(os.environ)], "
        "open(sys.argv[1], 'w'))"
    )
    send(python(code, out))
    message, variables = json.loads(out.read_text())
    assert message == MESSAGE
    assert "PATH" in variables
    assert "DYNACD_HOOKS__OTHER__SECRET" not in variables
    assert failure(python("exit('oh dear')")).detail == "oh dear"
    assert "No such file" in str(failure({"kind": "command", "command": [str(tmp_path / "no")]}))


def test_a_command_that_overruns_is_killed_with_its_children(tmp_path):
    note = tmp_path / "pid"

    class OnceStarted(Deadline):
        passed = property(lambda self: note.exists() and note.read_text().endswith("\n"))

    command = ["sh", "-c", 'sleep 600 & echo $! > "$0"; wait', str(note)]
    assert str(failure({"kind": "command", "command": command}, OnceStarted())) == "timed out"

    def gone():
        try:
            return ") Z" in Path(f"/proc/{int(note.read_text())}/stat").read_text()
        except OSError:
            return True

    eventually(gone)


def test_a_file_gets_whole_lines_after_a_torn_one_and_after_rotation(tmp_path):
    path = tmp_path / "alerts.jsonl"
    path.write_text('{"id": "to')
    send({"kind": "file", "path": path})
    assert json.loads(path.read_text().splitlines()[1]) == MESSAGE
    path.rename(tmp_path / "old")
    send({"kind": "file", "path": path})
    assert json.loads(path.read_text()) == MESSAGE
    assert "No such file" in str(failure({"kind": "file", "path": tmp_path / "no" / "folder"}))


def test_a_write_that_blocks_times_out_and_is_not_piled_upon(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    hook = destination_for(HookSettings(kind="file", path=pipe))
    for cause in ("timed out$", "earlier call"):
        with pytest.raises(DeliveryError, match=cause):
            hook.send(MESSAGE, Deadline.after(0.1))
    assert json.loads(pipe.read_text()) == MESSAGE


def test_a_python_hook_is_found_through_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "own_hook.py").write_text(
        "def note(message, into):\n    open(into, 'w').write(message['id'])\n"
        "async def fail(message):\n    raise SystemExit('hunter2')\n"
    )
    (info := tmp_path / "own_hook-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: own-hook\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[dynacd_stream.hooks]\nnote = own_hook:note\nfail = own_hook:fail\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    send({"kind": "python", "entry_point": "note", "options": {"into": tmp_path / "out"}})
    assert (tmp_path / "out").read_text() == AWKWARD.id
    error = failure({"kind": "python", "entry_point": "fail"})
    assert (str(error), error.detail) == ("raised SystemExit", "hunter2")
    assert "installed: fail, note" in str(failure({"kind": "python", "entry_point": "other"}))
