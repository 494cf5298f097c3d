from urllib.parse import urlencode

import pytest

from dynacd_stream.service.pages.report import store_report
from tests.service.pages.site import FORMULA, LONG, QUOTES, SCRIPT

ADDRESSES = [
    "",
    "?" + urlencode({"node": QUOTES}),
    "pair?" + urlencode({"a": SCRIPT, "b": FORMULA}),
    "pair?" + urlencode({"a": QUOTES, "b": LONG}),
    "pair?" + urlencode({"a": SCRIPT, "b": LONG * 9}),
    "communities",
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


def assert_sound(page):
    assert page.locator("script, img, [onerror]").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 375


@pytest.mark.parametrize("address", ADDRESSES, ids=range(len(ADDRESSES)))
def test_names_stay_text_and_fit_a_phone(phone, site, address):
    phone.goto(f"{site.base_url}{address}", timeout=300_000)
    assert_sound(phone)


def test_links_and_forms_work_under_a_prefix(phone, site):
    phone.goto(str(site.base_url))
    phone.get_by_label("Node", exact=True).fill(QUOTES)
    phone.get_by_role("button", name="Filter").click()
    assert phone.get_by_label("Node", exact=True).input_value() == QUOTES
    phone.locator("a.pair").click()
    assert phone.locator("h1").inner_text().startswith(f"{QUOTES} → long")
    phone.locator(".share a").first.click()
    assert phone.locator(".community:target").is_visible()
    phone.get_by_role("link", name="Overview").click()
    phone.get_by_label("One node").fill(FORMULA)
    phone.get_by_label("The other").fill(SCRIPT)
    phone.get_by_role("button", name="Explain").click()
    assert phone.locator("h1").inner_text() == f"{SCRIPT} → {FORMULA}"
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
    for link, heading in [
        (f"a.pair:has-text('{FORMULA}')", f"{SCRIPT} → {FORMULA}"),
        (".share a:visible", "4 communities"),
        ("nav a", "The feed is healthy"),
    ]:
        phone.locator(link).first.click()
        assert phone.locator("h1:visible").all_inner_texts() == [heading]
        assert_sound(phone)
