import json
from urllib.parse import urlencode

import pytest

from benchmarks import office
from dynacd_stream import Monitor
from dynacd_stream.core.text import clip
from dynacd_stream.evaluation import demo
from dynacd_stream.service.pages.report import store_report
from tests.service.harness import wait_for
from tests.service.pages.site import FORMULA, LONG, QUOTES, SCRIPT, TOKEN

pytestmark = pytest.mark.slow

ADDRESSES = [
    "",
    "?" + urlencode({"node": QUOTES}),
    "pair?" + urlencode({"a": SCRIPT, "b": FORMULA}),
    "pair?" + urlencode({"a": QUOTES, "b": LONG}),
    "pair?" + urlencode({"a": SCRIPT, "b": LONG * 9}),
    "communities",
    "map",
    "node?" + urlencode({"name": SCRIPT}),
    "node?" + urlencode({"name": LONG}),
    "?" + urlencode({"search": "<script>"}),
]


@pytest.fixture
def phone(browser):
    """Fails its test if a page loads anything, opens a dialog, or breaks the security policy."""
    page, trouble = browser.new_page(viewport={"width": 375, "height": 700}), []
    page.on("request", lambda r: r.is_navigation_request() or trouble.append(r.url))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda message: "404" in message.text or trouble.append(message.text))
    yield page
    page.close()
    assert trouble == []


def heading(page):
    return page.locator("h1:visible a > bdi").all_inner_texts()


def assert_sound(page):
    assert page.locator("script, img, [onerror]").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 375


@pytest.mark.parametrize("address", ADDRESSES, ids=range(len(ADDRESSES)))
def test_names_stay_text_and_fit_a_phone(phone, site, address):
    phone.goto(f"{site.base_url}{address}", timeout=300_000)
    assert_sound(phone)


def test_links_and_forms_work_under_a_prefix(phone, site):
    phone.goto(str(site.base_url))
    phone.get_by_text("Filter and sort").click()
    phone.get_by_label("Priority").select_option("")
    phone.get_by_label("Node", exact=True).fill(QUOTES)
    phone.get_by_role("button", name="Filter").click()
    assert phone.get_by_label("Node", exact=True).input_value() == QUOTES
    phone.locator("a.subject").click()
    assert heading(phone) == [QUOTES, clip(LONG, 60)]
    phone.locator(".share a").first.click()
    assert phone.locator(".community:target").is_visible()
    phone.get_by_role("link", name="Overview").click()
    phone.get_by_label("One node").fill(FORMULA)
    phone.get_by_label("The other").fill(SCRIPT)
    phone.get_by_role("button", name="Explain").click()
    assert heading(phone) == [SCRIPT, FORMULA]
    assert phone.url.startswith(f"{site.base_url}pair?")


def test_the_page_follows_the_colour_scheme(phone, site):
    phone.goto(str(site.base_url))
    reds = []
    for scheme in ("light", "dark"):
        phone.emulate_media(color_scheme=scheme)
        colour = phone.evaluate("getComputedStyle(document.body).backgroundColor")
        reds.append(int(colour.removeprefix("rgb(").split(",")[0]))
    assert reds[0] > 200 > 50 > reds[1]


def test_a_report_shows_one_view_at_a_time(phone, filled, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(store_report(filled), encoding="utf-8")
    phone.goto(path.as_uri())
    for link, title in [
        (f"a.subject:has-text('{SCRIPT}'):has-text('{FORMULA}')", SCRIPT),
        (".share a:visible", "4 communities"),
        ("nav a", "to review"),
    ]:
        phone.locator(link).first.click()
        assert title in phone.locator("h1:visible").inner_text()
        assert_sound(phone)


def test_from_a_hooks_link_to_a_verdict_on_the_demos_scan(phone, dynacd, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    for name, text in list(demo.dumps().items())[6:17]:
        (inbox / name).write_text(text)
    (labels := tmp_path / "labels.csv").write_text("node,owner\nshipping-*,Logistics\n")
    sent, db = tmp_path / "sent.jsonl", tmp_path / "store.db"
    settings = {"TOKEN": TOKEN, "NODE_LABELS": str(labels), "N_COMMUNITIES": "8"}
    settings |= {"HOOKS__H__KIND": "file", "HOOKS__H__PATH": str(sent)}
    environment = {f"DYNACD_{name}": value for name, value in settings.items()}
    dynacd("--db", db, "run", "--inbox", inbox, "--listen", "0", env=environment)

    def scans():
        lines = sent.read_text().split("\n")[:-1] if sent.exists() else []
        return [each for each in map(json.loads, lines) if each["signal"] == "scan"]

    [message] = wait_for(scans)
    assert message["source_labels"] == {"owner": "Logistics"}
    phone.goto(message["url"])
    assert phone.locator("h1").inner_text() == "shipping-preview"
    assert "shipping-preview (Logistics) reached" in phone.locator(".focus").inner_text()
    new = phone.locator(".share .offer a > bdi").all_inner_texts()
    assert set(new) >= {target for _, target in demo.PLANTS[0].edges}
    assert phone.locator(".incident h3.side-1").inner_text() == f"{len(new)} new"
    assert_sound(phone)

    card = phone.locator(".focus")
    card.get_by_label("Comment").fill(f"a stolen key\n{SCRIPT}")
    card.get_by_label("Your name").fill("on-call")
    card.get_by_label("Token").fill(TOKEN)
    card.get_by_label("Token").press("Enter")
    card.get_by_role("button", name="Real").click()
    assert "on-call marked it as real" in card.inner_text()
    assert SCRIPT in card.inner_text()
    assert_sound(phone)

    phone.get_by_role("link", name="Overview").click()
    assert phone.locator(f"a.subject[href*='{message['id']}']").count() == 0
    assert phone.locator("tr:has-text('node, scan') b").inner_text() == "100%"
    # The token is not asked for again.
    phone.locator(".cases .facts").first.click()
    phone.get_by_role("button", name="False alarm").first.click()
    assert "on-call marked it as a false alarm" in phone.get_by_role("status").inner_text()
    phone.get_by_role("button", name="Sign out").click()
    phone.get_by_role("link", name="Reviewed").click()
    assert phone.get_by_label("Token").count() > 0
    with Monitor(db) as monitor:
        assert [alert.id for alert in monitor.alerts(review="real")] == [message["id"]]
        assert len(monitor.alerts(review="false")) == 1


def test_from_a_hooks_link_to_the_ports_of_an_intrusion(phone, dynacd, tmp_path):
    *first_hops, last_hop = office.INTRUSION
    hops = [*first_hops, last_hop._replace(hour=last_hop.hour + 4, user=SCRIPT)]
    office.write(tmp_path, hops)
    sent = tmp_path / "sent.jsonl"
    settings = {"PERIOD": "1d", "WEIGHT": "bytes", "CONTEXT": "dst_port,user"}
    settings |= {"NODE_LABELS": str(tmp_path / "hosts.csv")}
    settings |= {"HOOKS__H__KIND": "file", "HOOKS__H__PATH": str(sent)}
    environment = {f"DYNACD_{name}": value for name, value in settings.items()}
    arguments = "run", "--inbox", tmp_path / "logs", "--listen", "0"
    dynacd("--db", tmp_path / "store.db", *arguments, env=environment)

    def both_messages():
        lines = sent.read_text().split("\n")[:-1] if sent.exists() else []
        chains = [each for each in map(json.loads, lines) if each["signal"] == "chain"]
        return chains if len(chains) > 1 else None

    first, grown = sorted(wait_for(both_messages), key=lambda each: each["snapshot"])
    phone.goto(first["url"])
    assert phone.locator(".steps > li").count() == 2
    phone.locator("#grown a").click()
    assert grown["id"] in phone.locator(".focus").inner_text()
    assert phone.locator(".route li .label").all_inner_texts() == [
        "design-pc3, design",
        "legal-pc8, legal",
        "research-web, research",
        "payroll-db, payroll",
    ]
    for number, (step, hop) in enumerate(
        zip(phone.locator(".steps > li").all(), hops, strict=True)
    ):
        assert step.locator(".chips dd").all_inner_texts() == [str(hop.port), hop.user]
        assert grown["links"][number]["first"][11:19] in step.inner_text()
        badge, ends = (step.locator(part).bounding_box() for part in (".number", ".ends"))
        assert badge["x"] + badge["width"] <= ends["x"]
    assert "G" in phone.locator(".steps p.muted b").last.inner_text()
    assert_sound(phone)
