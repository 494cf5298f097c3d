import re

import pytest

from dynacd_stream import Monitor, Snapshot
from dynacd_stream.monitor import alerting
from dynacd_stream.service.pages.report import store_report
from dynacd_stream.store import alerts, networks
from tests.made_up import BURST, FEED, INSIDE, ODD, OLD, SCAN, fill, queue, states
from tests.networks import day
from tests.service.pages.site import SCRIPT, TOKEN, serving, words


@pytest.fixture
def monitor(sqlite_url):
    with Monitor(sqlite_url) as monitor:
        yield fill(monitor)


@pytest.fixture
def site(monitor):
    with serving({"default": monitor}) as client:
        yield client


def listed(response):
    return re.findall(r"Alert <code>(\w+)", response.text)


def post(site, headers=None, **fields):
    form = {"author": "on-call", "alert": SCAN, "action": "real"} | fields
    return site.post("review", data=form, headers=headers)


def proof(response):
    return re.search(r'name="proof" value="(\w+)"', response.text)[1]


def test_the_overview_leads_with_the_queue_and_folds_pairs(db_url):
    with Monitor(db_url) as monitor, serving({"default": fill(monitor)}) as site:
        page = site.get("")
        assert words(page).startswith("4 alerts to review")
        assert "1 pair alert inside it 10.1.0.7 → web-1" in words(page)
        for address, ids in {
            "": [FEED, SCAN, BURST, OLD],
            "?sort=score": [FEED, OLD, SCAN, BURST],
            "?review=": [FEED, SCAN, BURST, ODD, OLD],
            "?priority=low": [INSIDE, ODD],
            "?search=0.1.0": [SCAN],
            "?search=WEB": [BURST, INSIDE, ODD],
            "?since=24h&kind=node": [SCAN],
        }.items():
            assert listed(site.get(address)) == ids, address
        assert "Nodes: web-1" in words(site.get("?search=WEB"))
        following = re.search(r'alert=(\w+)" rel="next"', site.get("node?name=10.1.0.7").text)
        assert following[1] == BURST


def test_trouble_and_the_other_networks_are_shown(db_url):
    hooks = {"pager": {"kind": "command", "command": ["false"]}}
    with Monitor(db_url, "mail", hooks=hooks) as mail, Monitor(db_url, "web") as web:
        fill(mail), web.report_refusal(day(0), "web's own cause")
        for n in (2, 3):
            mail.report_refusal(day(n), f"cause {n} {SCRIPT}")
        mail.ingest(Snapshot.from_edges(day(2), [("a", "b")]))
        with mail.database.writing() as connection:
            alerting.redeliver(connection, networks.get(connection, "mail"), mail.settings, [SCAN])
        mail.deliver(0.5)
        with serving({"mail": mail, "web": web, "idle": Monitor(db_url, "idle")}) as site:
            page, empty = words(site.get("")), words(site.get("?network=web"))
    assert re.search(rf"1 refused dump {day(3)} .*UTC ?cause 3 {re.escape(SCRIPT)} Hook", page)
    assert "Hook pager is failing The last error: the command exited with status 1" in page
    assert re.search(r"All networks .* mail \d .* web 1 trouble none yet idle", page)
    assert "web's own cause" in empty


def test_a_form_needs_the_token_once_and_then_the_cookie_and_its_proof(monitor, site):
    assert post(site).status_code == 403
    wrong = post(site, token="guess", comment="worth keeping")
    assert (wrong.status_code, ">worth keeping</textarea>" in wrong.text) == (403, True)
    assert post(site, token=TOKEN, author=" ").status_code == 400
    assert (states(monitor)[SCAN], dict(site.cookies)) == ("firing", {})

    right = post(site, token=TOKEN, back="https://elsewhere.example/")
    assert (right.status_code, right.headers["location"]) == (303, "./?network=default")
    assert TOKEN not in right.headers["set-cookie"] + site.get("").text
    signed = {"alert": f"{BURST} {OLD}", "action": "ack", "proof": proof(site.get(""))}
    assert post(site, **signed | {"proof": "é"}).status_code == 403
    for foreign in ({"Origin": "http://other.example"}, {"Origin": "null"}):
        for headers in (foreign, foreign | {"Sec-Fetch-Site": "same-site"}):
            refused = post(site, headers, **signed, token=TOKEN)
            assert (refused.status_code, "Try again" in refused.text) == (403, False)
    [(name, value)] = site.cookies.items()
    assert post(site, {"Cookie": f"{name}=9{value}"}, **signed).status_code == 403
    assert queue(monitor) == [FEED, BURST, OLD]
    assert post(site, **signed).status_code == 303
    assert queue(monitor) == [FEED]


def test_basic_credentials_need_the_proof_too(monitor, site):
    site.auth = ("on-call", TOKEN)
    page = site.get("")
    assert ('value="on-call"' in page.text, 'name="token"' in page.text) == (True, False)
    assert post(site).status_code == 403
    assert post(site, proof=proof(page)).status_code == 303
    assert states(monitor)[SCAN] == "real"


def test_without_a_token_the_pages_are_read_only(monitor):
    with serving({"default": monitor}, token=None) as site:
        assert 'method="post"' not in site.get("").text + site.get("silences").text
        assert "set DYNACD_TOKEN" in words(post(site, token=""))
    assert states(monitor)[SCAN] == "firing"


def test_silences_and_verdicts_from_the_pages(monitor, site):
    subject = {"token": TOKEN, "alert": "", "node": "db?", "is_pattern": "on"}
    post(site, action="silence", duration="1d", comment=SCRIPT, **subject)
    post(site, token=TOKEN, action="silence", alert=OLD)
    post(site, token=TOKEN, action="false", author="@x", comment="=1+1")
    assert (states(monitor)[ODD], queue(monitor)) == ("silenced", [FEED])
    page = site.get("silences")
    assert (SCRIPT in words(page), SCRIPT in page.text) == (True, False)
    post(site, action="unsilence", **subject)
    assert states(monitor)[ODD] == "firing"
    assert re.search(r"false,'@x,.*,'=1\+1", site.get("verdicts.csv").text)
    for fields in ({"action": "burn"}, {"alert": "0"}, {"action": "silence", "alert": FEED}):
        assert post(site, token=TOKEN, **fields).status_code == 400
    assert post(site, comment="x" * 200_000).status_code == 413


def test_a_verdict_is_withdrawn_from_its_alert_or_from_what_it_taught(monitor, site):
    before = queue(monitor)
    assert 'value="reopen"' not in site.get("").text
    post(site, token=TOKEN, action="false", alert=f"{SCAN} {BURST}")
    assert 'value="reopen"' in site.get(f"node?name=10.1.0.7&alert={SCAN}").text
    page = site.get("learned")
    assert words(page).startswith("2 lessons from verdicts")
    assert re.findall(r'name="alert" value="(\w+)"', page.text) == [SCAN, BURST]

    undone = post(site, token=TOKEN, action="reopen", back="learned?network=default")
    assert undone.headers["location"] == "learned?network=default"
    assert words(site.get("learned")).startswith("1 lesson from verdicts")
    post(site, token=TOKEN, action="reopen", alert=BURST)
    assert (queue(monitor), states(monitor)[INSIDE]) == (before, "firing")
    assert "on-call reopened it" in words(site.get(""))


def test_undoing_a_signals_lesson_reopens_all_that_taught_it(monitor, site):
    [scan] = monitor.alerts(signal="scan")
    scans = [scan._replace(id=f"{n:016}", source=f"host-{n}") for n in range(25)]
    with monitor.database.writing() as connection:
        alerts.add(connection, networks.get(connection, "default"), [(a, None) for a in scans])
    post(site, token=TOKEN, action="false", alert=" ".join(each.id for each in scans))
    page = site.get("learned")
    assert "scan 20 of its last 20 verdicts are false" in words(page)
    ids = re.search(r'name="alert" value="([\w ]+)"', page.text)[1]
    post(site, token=TOKEN, action="reopen", alert=ids)
    assert words(site.get("learned")).startswith("No lessons")


def test_a_pairs_chance_is_not_taken_for_its_score(monitor, site):
    [odd] = monitor.alerts(node="db*")
    sure = odd._replace(id="9" * 16, q=0.97, score=0.55, parent=SCAN)
    with monitor.database.writing() as connection:
        alerts.add(connection, networks.get(connection, "default"), [(sure, None)])
    assert "db* → web-1 Q 0.97" in words(site.get(""))


def test_an_alert_on_the_network_has_a_page_of_its_own(monitor, site):
    [scan] = monitor.alerts(signal="scan")
    slump = scan._replace(id="7" * 16, kind="network", signal="slump", source=None)
    slump = slump._replace(reason="The network carries 2 links.", partners=("web-1", SCRIPT))
    with monitor.database.writing() as connection:
        alerts.add(connection, networks.get(connection, "default"), [(slump, None)])
    assert "slump The network carries 2 links." in words(site.get(""))
    address = f"alert?network=default&id={slump.id}"
    page = site.get(address)
    assert f"web-1 {SCRIPT}" in words(page)
    assert SCRIPT not in page.text
    assert 'value="silence"' not in page.text.partition('id="earlier"')[0]
    assert post(site, token=TOKEN, alert=slump.id, back=address).headers["location"] == address
    assert "Nodes that it covers" in store_report(monitor)
