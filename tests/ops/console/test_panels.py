"""The console, in headless Chromium."""

import pytest

from gateway.inputs.reference import load_reference
from gateway.ops.http import access
from tests.ops.console.pages import all_that_the_page_keeps, click, shows, text_of, visit
from tests.ops.live_gateway import CRUDE_OPTION, INDEX_OPTION, eventually
from tests.support.browser import console_errors

pytestmark = pytest.mark.system


def box(browser, selector):
    return browser.execute_script(
        "return document.querySelector(arguments[0]).getBoundingClientRect()", selector
    )


def test_it_follows_a_cross_from_its_rfq_to_its_end(browser, live):
    visit(browser, live)
    assert text_of(browser, "#sessions h2") == "Sessions 4 of 4 up"
    assert text_of(browser, "#holds") == "Held Nothing is held."

    live.rfq(live.east)
    shows(browser, "#rfqs li", CRUDE_OPTION)
    track, marker = box(browser, ".track"), box(browser, ".now")["right"]
    waits = [box(browser, f"[data-f={lane}] .wait")["width"] / track["width"] for lane in ("first", "second")]
    assert waits == pytest.approx([5.01 / 29.75, 15.01 / 29.75], abs=0.02)
    eventually(lambda: box(browser, ".now")["right"] > marker)

    cross_id, _ = live.cross(live.east, CRUDE_OPTION)
    shows(browser, "#holds li", cross_id)
    shows(browser, "#rfqs li", "Backs a hold")
    left = float(text_of(browser, ".countdown").removesuffix(" s"))
    eventually(lambda: 0 < float(text_of(browser, ".countdown").removesuffix(" s")) < left <= 15.1)

    live.post("halt", scope="crosses", route="east")
    shows(browser, "#banners", "Crosses are halted on east.")
    shows(browser, "#decisions li:first-child", "HALTED the gateway's operator has halted entry")
    shows(browser, "#holds", "Nothing is held.")
    assert (browser.title, "east halted" in text_of(browser, "#sessions")) == ("Halted · Crossgate", True)

    browser.find_element("id", "problems").click()
    eventually(lambda: text_of(browser, "#decisions li .pill") == "rejected")
    assert console_errors(browser) == []
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(it => it.name)")
    assert loaded and all(url.startswith(f"http://{live.http}/") for url in loaded)


def test_the_look_up_says_what_to_send_and_what_the_edition_rests_on(browser, live):
    live.node.reference = load_reference(None, edition="2026-02-23")
    visit(browser, live)
    browser.find_element("id", "symbol").send_keys("OZCH7 C0450\n")
    shows(browser, "#answer", "send 35=R, then 35=s with 549=20")
    shows(browser, "#basis", "rulebooks were not seen. If CME's table differs")


def test_the_look_up_and_a_traders_text_stay_text(browser, live):
    markup = "<img src=x><b>bold</b>"
    visit(browser, live)
    field = browser.find_element("id", "symbol")
    field.send_keys(f"{CRUDE_OPTION}\n")
    shows(browser, "#answer", "R-Cross an RFQ, then one RFC 15 to 30 s later")
    field.clear()
    field.send_keys(f"{markup}\n")
    shows(browser, "#answer", f"{markup} may not be crossed UNKNOWN_INSTRUMENT")
    live.hold(live.east, markup)
    live.cross(live.west, markup, "A\x07B")
    shows(browser, "#holds", markup)
    shows(browser, "#decisions", "west · A\\u{7}B")
    assert markup in text_of(browser, "#decisions li:first-child .symbol").lower()
    assert browser.find_elements("css selector", "main img") == []
    assert console_errors(browser) == []


@pytest.mark.parametrize("width", [360, 800, 1240, 1920])
def test_nothing_runs_off_the_page_in_either_scheme(browser, live, width):
    live.hold(live.east, "W" * 300)
    live.cross(live.west, "M" * 300)
    metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    visit(browser, live)
    for scheme, panel in (("dark", "rgb(24, 29, 27)"), ("light", "rgb(255, 255, 255)")):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        assert browser.execute_script("return getComputedStyle(holds).backgroundColor") == panel
    boxes = "[...document.querySelectorAll('html, .panel, ul')]"
    assert browser.execute_script(f"return {boxes}.filter(it => it.scrollWidth > it.clientWidth)") == []
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_beyond_loopback_it_asks_for_the_token_and_keeps_it_nowhere(browser, live, monkeypatch):
    monkeypatch.setattr(access, "is_local", lambda peer, headers: False)
    cross_id, _ = live.cross(live.east, INDEX_OPTION)
    visit(browser, live, "Locked")
    assert cross_id not in browser.page_source
    field = browser.find_element("id", "token")
    field.send_keys("wrong\n")
    shows(browser, "#unlock", "That is not this gateway's token.")
    field.send_keys(f"{live.token}\n")
    shows(browser, "#decisions", cross_id)
    assert live.token not in all_that_the_page_keeps(browser)
    click(browser, "#forget")
    shows(browser, "#state", "Locked")
    assert text_of(browser, "#halt, #unlock-problem, main") == ""


def test_it_tells_of_the_cluster_a_standby_and_a_gateway_that_has_gone(browser, live):
    visit(browser, live)
    live.node.cluster = lambda: {"summary": "b stands by for a", "healthy": True}
    live.do(live.node.detach)
    shows(browser, "#state", "Standby")
    assert text_of(browser, "#cluster") == "Cluster: b stands by for a"
    assert text_of(browser, "#halt") == ""
    live.stop_gateway()
    shows(browser, "#banners", "The gateway does not answer. What is shown is from")
