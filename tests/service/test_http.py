"""The real server, on loopback, in this process."""

import gzip
import json
import socket
from contextlib import ExitStack

import httpx
import pytest

from dynacd_stream import Monitor
from dynacd_stream.service import api, worker
from dynacd_stream.service.access import Address
from dynacd_stream.service.app import make_app
from dynacd_stream.service.metrics import Metrics
from dynacd_stream.service.server import Server
from dynacd_stream.settings import ServiceSettings
from tests.incidents import WHEN, calm, with_incident
from tests.made_up import BURST, FEED, ODD, OLD, SCAN, fill
from tests.networks import day, edge_lists
from tests.service.harness import PATIENCE, wait_for

TOKEN = "a-secret-token"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
SNAPSHOTS, DUMP = "/api/v1/snapshots", b"source,target\na,b\n"
READS = ["/", "/metrics", "/openapi.json", "/api/v1/status", "/api/v1/pairs", "/api/v1/alerts"]


@pytest.fixture
def serve(sqlite_url):
    """`as_if` is the address whose rules apply. The socket is always on loopback."""
    with ExitStack() as stack:

        def serve(url=sqlite_url, token=TOKEN, as_if="127.0.0.1:0", rename=(), **service):
            metrics = Metrics(["mail"])
            monitor = stack.enter_context(Monitor(url, "mail", n_communities=4, rename=rename))
            running = worker.Worker(monitor, metrics, None, once=False)
            settings, server = ServiceSettings(**service), Server(Address.parse("0"))
            server.start(
                make_app({"mail": running}, metrics, settings, Address.parse(as_if), token)
            )
            running.thread.start()
            for part in (running, server):
                stack.callback(part.thread.join, PATIENCE)
                stack.callback(part.stop)
            base = f"http://{server.address}"
            client = httpx.Client(base_url=base, trust_env=False, timeout=PATIENCE)
            stack.enter_context(client)
            wait_for(lambda: client.get("/readyz").is_success)
            return client

        yield serve


def post(client, body=DUMP, headers=BEARER, **parameters):
    return client.post(SNAPSHOTS, content=body, params=parameters, headers=headers)


def test_a_post_takes_records_and_gets_the_networks_rules_for_names(serve):
    client = serve(rename=[r":\d+$=", "A=a"])
    rows = [{"from": "A:1", "to": "1"}, {"from": "1", "to": "1"}]
    body = json.dumps({"rows": rows, "errors": [{}]})
    assert post(client, body, records="rows", bipartite=True).is_success
    nodes = {row["node"] for row in client.get("/api/v1/nodes").json()}
    assert nodes == {"left:a", "left:1", "right:1"}


def test_a_post_cannot_bring_a_regex_of_its_own(serve):
    client = serve()
    answer = post(client, rename="(a+)+$=")
    assert (answer.status_code, answer.json()) == (422, {"detail": "rename: unknown parameter"})
    assert client.get(SNAPSHOTS).json() == []


def test_posted_dumps_raise_alerts_that_can_be_read_back(serve, db_url, capsys):
    client, raised = serve(db_url), []
    for number, edges in enumerate(edge_lists()):
        text = "who;whom\n" + "".join(f"{source};{target}\n" for source, target in edges)
        options = {"name": f"mail-{day(number)}.csv.gz", "source": "who", "target": "whom"}
        [outcome] = post(client, gzip.compress(text.encode()), **options).json()["snapshots"]
        assert (outcome["snapshot"], outcome["state"]) == (day(number), "applied")
        raised += outcome["alerts"]
    assert list(map(json.loads, capsys.readouterr().out.splitlines())) == raised != []
    listed = client.get("/api/v1/alerts", params={"network": "mail"})
    assert {alert["id"] for alert in listed.json()} == {alert["id"] for alert in raised}
    assert listed.headers["X-Total-Count"] == str(len(raised))
    top = client.get("/api/v1/pairs?by=misfit&limit=3").json()
    assert [row["misfit"] for row in top] == sorted((row["misfit"] for row in top), reverse=True)
    assert client.get("/api/v1/pairs?by=misfit&limit=2&offset=1").json() == top[1:]
    assert client.get("/api/v1/status").json()["snapshots"] == 8
    assert [row["snapshot"] for row in client.get(f"{SNAPSHOTS}?limit=1").json()] == [day(7)]
    assert 'snapshots_total{network="mail",state="applied"} 8.0' in client.get("/metrics").text
    wait_for(lambda: 'dynacd_window_nodes{network="mail"} 80.0' in client.get("/metrics").text)


def test_a_repeat_changes_nothing_and_other_content_needs_replace(serve):
    client, other = serve(), DUMP + b"b,c\n"
    states = [post(client, label="1").json()["snapshots"][0]["state"] for _ in range(2)]
    assert states == ["applied", "unchanged"]
    refused = post(client, other, label="1")
    assert (refused.status_code, "other content" in refused.json()["detail"]) == (422, True)
    assert post(client, other, label="1", replace=True).json()["snapshots"][0]["edges"] == 2


def test_bad_requests_are_told_why(serve):
    client = serve()
    answers = [
        (post(client, b"\x1f\x8b cut"), 422, "gzip"),
        (post(client, lable="1"), 422, "lable: unknown parameter"),
        (post(client, period="fortnight"), 422, "period: "),
        (post(client, network="web"), 404, "no network named 'web'"),
        (client.post(SNAPSHOTS, files={"f": DUMP}, headers=BEARER), 415, "--data-binary"),
        (client.get("/api/v1/pairs?limit=0"), 422, "limit: "),
        (client.get("/api/v1/alerts?before=9999-12-31T23:59:59-12:00"), 422, "outside the years"),
        (client.get("/api/v1/alerts?since=0001-01-01T00:00%2B12:00"), 422, "outside the years"),
        (client.get("/api/v1/alerts?node=%00"), 422, "node: "),
    ]
    for answer, status, cause in answers:
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text
    assert client.get(SNAPSHOTS).json() == []


def test_writes_always_need_the_bearer_token(serve):
    client = serve()
    for wrong in ("", "Bearer", f"Bearer {TOKEN}x", "Bearer é", TOKEN):
        assert post(client, headers={b"Authorization": wrong.encode()}).status_code == 401
    assert client.post(SNAPSHOTS, content=DUMP, auth=("", TOKEN)).status_code == 401
    assert client.get(SNAPSHOTS).json() == []


def test_with_no_token_loopback_is_read_only_and_only_by_its_own_names(serve):
    client = serve(token=None, public_url="https://dynacd.example.org/")
    assert {post(client, headers=h).status_code for h in ({}, {"Authorization": "Bearer"})} == {403}
    assert {client.get(path).status_code for path in READS} == {200}
    hosts = {"localhost:80": 200, "[::1]:80": 200, "dynacd.example.org": 200}
    hosts |= {"rebound.example": 403, "127.0.0.1.example:80": 403, "a:b:c": 403}
    assert {h: client.get("/", headers={"Host": h}).status_code for h in hosts} == hosts


def test_on_other_addresses_only_the_health_checks_are_open(serve):
    client = serve(as_if="0.0.0.0:0")
    assert {client.get(path).status_code for path in ("/healthz", "/readyz")} == {200}
    assert {client.get(path).status_code for path in [*READS, "/nowhere"]} == {401}
    assert client.get("/").headers["WWW-Authenticate"].startswith("Basic")
    assert {client.get(path, headers=BEARER).status_code for path in READS} == {200}
    assert {client.get(path, auth=("me", TOKEN)).status_code for path in READS} == {200}
    assert client.get("/", auth=(TOKEN, "")).status_code == 401
    assert client.get("/", headers={"Authorization": "Basic ?"}).status_code == 401


@pytest.mark.parametrize(
    ("rest", "status"),
    [
        (b"Content-Length: 2000000\r\n\r\n", b"413"),
        (b"Transfer-Encoding: chunked\r\n\r\n200000\r\n" + b"a" * (2**20 + 1), b"413"),
        (b"Content-Length: 100\r\n\r\n" + DUMP, b"408"),
    ],
    ids=["declared too large", "grows too large", "stops short"],
)
def test_a_bad_body_is_refused_before_its_end(serve, monkeypatch, rest, status):
    monkeypatch.setattr(api, "SILENT_CLIENT_SECONDS", 0.2 if status == b"408" else PATIENCE)
    client = serve(max_body_mb=1)
    head = f"POST {SNAPSHOTS} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n"
    with socket.create_connection(("127.0.0.1", client.base_url.port), PATIENCE) as connection:
        connection.sendall(head.encode() + rest)
        assert connection.recv(4096).split()[1] == status
    assert client.get(SNAPSHOTS).json() == []


def test_health_fails_when_the_loop_stalls(serve, monkeypatch):
    client = serve()
    assert client.get("/healthz").status_code == 200
    monkeypatch.setattr(worker, "STALL_SECONDS", 0)
    assert client.get("/healthz").status_code == 503


def test_openapi_lists_the_reading_options_and_no_page_loads_from_elsewhere(serve):
    client = serve()
    operation = client.get("/openapi.json").json()["paths"][SNAPSHOTS]["post"]
    assert {"label", "period", "network"} <= {each["name"] for each in operation["parameters"]}
    assert {client.get(path).status_code for path in ("/docs", "/redoc")} == {404}


def test_a_scan_shows_in_the_api_and_on_the_pages(serve):
    client = serve()
    assert client.get("/api/v1/nodes").json() == []
    for number, dump in enumerate(with_incident("small scan", calm(weighted=True))[: WHEN + 1]):
        body = "source,target,weight\n" + "".join(f"{a},{b},{w}\n" for (a, b), w in dump.items())
        client.post(SNAPSHOTS, params={"label": day(number)}, content=body, headers=BEARER)
    [scan] = client.get("/api/v1/alerts", params={"priority": "high"}).json()
    inside = client.get("/api/v1/alerts", params={"parent": scan["id"]}).json()
    assert (scan["signal"], {each["source"] for each in inside}) == ("scan", {"n0"})
    nodes = client.get("/api/v1/nodes", params={"limit": 1})
    assert (nodes.json()[0]["node"], nodes.headers["X-Total-Count"]) == ("n0", "200")
    assert client.get("/api/v1/explain?node=n0").json()["weights"][-1] == scan["weight"]
    assert client.get("/api/v1/explain?node=n5&other=n10").json()["directions"][0]["weights"]
    assert scan["reason"] in client.get("/?node=n0&priority=high").text
    assert ">Weight</th>" in client.get("/pair?a=n5&b=n10").text
    assert "n101, n102" in client.get("/alerts.csv?kind=node").text


def test_posted_parts_add_up_until_their_marker_comes(serve):
    client, other = serve(), b"source,target\nb,c\n"
    bodies = {"a.csv": DUMP, "b.csv": other, "again.csv": other, "_SUCCESS": b""}
    answers = [post(client, body, name=f"dt=2024-03-01/{name}") for name, body in bodies.items()]
    assert [(o["state"], o["edges"]) for a in answers for o in a.json()["snapshots"]] == [
        ("open", 1),
        ("open", 2),
        ("unchanged", 2),
        ("applied", 2),
    ]
    assert post(client, b"\x1f\x8b cut").status_code == 422
    assert "gzip" in client.get("/api/v1/status").json()["refused"]


def test_alerts_are_reviewed_and_silenced_with_the_token(serve, db_url):
    with Monitor(db_url, "mail") as monitor:
        fill(monitor)
    client, ack = serve(db_url), f"/api/v1/alerts/{BURST}/ack"

    def act(alert, action, **body):
        return client.post(f"/api/v1/alerts/{alert}/{action}", json=body, headers=BEARER)

    def queue():
        return [
            row["id"] for row in client.get("/api/v1/alerts?priority=high&review=pending").json()
        ]

    assert {client.post(ack).status_code, client.post(ack, auth=("", TOKEN)).status_code} == {401}
    assert client.post("/review", data={"alert": BURST, "action": "ack"}).status_code == 403
    assert client.post(ack, headers=BEARER).json()["state"] == "acknowledged"
    act(SCAN[:8], "comment", comment="looking")
    marked = act(SCAN, "verdict", verdict="real", author="bot").json()
    assert [(r["action"], r["author"]) for r in marked["reviews"]] == [
        ("commented", "api"),
        ("real", "bot"),
    ]
    assert act(OLD, "silence", duration="2h").json()["state"] == "silenced"
    assert queue() == [FEED]
    assert [row["id"] for row in client.get("/api/v1/verdicts").json()] == [SCAN]
    assert client.get("/api/v1/status").json()["verdicts"] == [
        {"kind": "node", "signal": "scan", "real": 1, "false": 0, "share_real": 1}
    ]

    act(BURST, "verdict", verdict="false")
    assert [row["alert"] for row in client.get("/api/v1/learned").json()] == [BURST]
    reopened = act(BURST, "reopen").json()
    assert (reopened["verdict"], reopened["reviews"][-1]["action"]) == (None, "reopened")
    assert (queue(), client.get("/api/v1/learned").json()) == ([FEED, BURST], [])

    subject, silences = {"node": "db?", "is_pattern": True}, "/api/v1/silences"
    assert client.post(silences, json=subject, headers=BEARER).json()["until"] is None
    assert client.get(f"/api/v1/alerts/{ODD}").json()["state"] == "silenced"
    ends = [client.delete(silences, params=subject, headers=h) for h in ({}, BEARER, BEARER)]
    assert [each.status_code for each in ends] == [401, 204, 404]
    assert [row["node"] for row in client.get(silences).json()] == ["Émile"]
    for answer, status, cause in [
        (act("0000", "ack"), 404, "has no alert"),
        (act("%00", "ack"), 404, "has no alert"),
        (act(SCAN, "verdict", verdict="maybe"), 422, "verdict: "),
        (act(SCAN, "comment", comment="\0"), 422, "no NUL"),
        (act(SCAN, "silence", duration="soon"), 422, "not a duration"),
        (client.post(ack, content="author=me", headers=BEARER), 422, "application/json"),
    ]:
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text


def test_a_sender_cannot_raise_the_limits(serve):
    answer = serve().post(f"{SNAPSHOTS}?max_rows=99", content=DUMP, headers=BEARER)
    assert (answer.status_code, answer.json()) == (422, {"detail": "max_rows: unknown parameter"})
