"""What an operator can change from the console, in headless Chromium."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from structlog.testing import capture_logs

from gateway.clock import MILLISECOND
from gateway.journal import Reader
from gateway.simulator.faults import Faults
from tests.ops.certificates import HTTP_TLS, issue
from tests.ops.console.pages import all_that_the_page_keeps, click, press, shows, text_of, visit
from tests.ops.live_gateway import INDEX_OPTION, LiveGateway, eventually
from tests.support.browser import console_errors
from tests.support.quickfix_peer import ROOT

pytestmark = pytest.mark.system


def journalled(live):
    events = [event for record in Reader(live.config.state_dir / "journal") for event in record.events]
    bodies = [event.body for event in events if event.kind == "control"]
    assert all(body["by"] == "127.0.0.1" for body in bodies)
    return [{key: it for key, it in body.items() if it and key not in ("time", "by")} for body in bodies]


def test_a_halt_needs_the_token_and_a_yes_and_so_does_resuming(browser, live):
    visit(browser, live)
    with capture_logs() as logs:
        click(browser, "#halt")
        click(browser, "[value=orders]")
        Select(browser.find_element("id", "where")).select_by_value("east")
        shows(browser, "#confirm", "Halt all new orders on east")
        click(browser, "#confirm")  # with no token
        press(browser, "wrong\n")
        shows(browser, "#change", "That is not this gateway's token.")
        assert journalled(live) == []
        press(browser, f"{live.token}\n")
        shows(browser, "#outcome", "Halted all new orders on east. Cancels still pass.")
        assert live.cross(live.east, INDEX_OPTION)[1].text(58).startswith("HALTED")
        assert live.cross(live.west, "ESH7 P5000")[1].text(39) == "0"

        for refusal in (Keys.ESCAPE, Keys.ENTER):
            click(browser, "#banners button")
            shows(browser, "#change", "Resume all new orders on east?")
            assert text_of(browser, "#credentials") == ""
            press(browser, refusal)
            assert (text_of(browser, "#change"), len(journalled(live))) == ("", 1)
        click(browser, "#banners button")
        click(browser, "#confirm")
        shows(browser, "#state", "Live")
    assert live.cross(live.east, INDEX_OPTION)[1].text(39) == "0"
    assert journalled(live) == [
        {"action": "halt", "scope": "orders", "route": "east"},
        {"action": "resume", "route": "east"},
    ]

    errors = console_errors(browser)
    assert ["401" in error for error in errors] == [True]
    journal = b"".join(path.read_bytes() for path in (live.config.state_dir / "journal").iterdir())
    assert "Halted all new orders" in str(logs) and b"resume" in journal
    assert live.token not in f"{logs}{errors}{journal}{all_that_the_page_keeps(browser)}"

    click(browser, "#forget")
    click(browser, "#halt")
    shows(browser, "#change", "API token")
    shows(browser, "#confirm", "Halt crosses everywhere")  # and not the last choice
    press(browser, live.token + Keys.ESCAPE)
    eventually(lambda: live.token not in all_that_the_page_keeps(browser))


def test_a_hold_is_cancelled_by_its_own_button_and_one_that_has_ended_cannot_be(browser, live):
    name = '<img src=x>"\x07'
    other = live.hold(live.west)
    live.hold(live.east, name)
    visit(browser, live)
    click(browser, "#remember")
    press(browser, "wrong\n")
    shows(browser, "#change", "That is not this gateway's token.")
    press(browser, f"{live.token}\n")
    shows(browser, "header", "Forget token")
    click(browser, "#holds li:nth-child(2) button")
    shows(browser, "#change", 'Cancel <img src=x>"\\u{7}? It is held on east, in LOF7 C7000 for')
    click(browser, "#confirm")
    assert "operator" in live.hears(live.east, {548: name, 39: "4"}).text(58)
    assert journalled(live) == [{"action": "cancel", "route": "east", "id": name}]
    shows(browser, "#holds h2", "Held 1")

    click(browser, "#holds button")
    live.post("cancel", route="west", id=other)
    shows(browser, "#change", "This hold has ended.")
    assert not browser.find_element("id", "confirm").is_enabled()
    assert browser.find_elements("css selector", "dialog img, #outcome img") == []
    assert ["401" in error for error in console_errors(browser)] == [True]


def test_a_route_whose_exchange_lost_its_numbers_is_reset_and_trades_again(browser, tmp_path):
    with LiveGateway(tmp_path, faults=Faults(lose_numbers_ns=1500 * MILLISECOND)) as live:
        visit(browser, live, "Route stopped")
        shows(browser, "#banners", "Route west is stopped.")
        shows(browser, "#banners", "Route east is stopped.")
        button = "//*[b='Route east is stopped.']/../button"
        browser.find_element("xpath", button).click()
        shows(browser, "#change", "Bring east back? The exchange has lost or changed its sequence numbers")
        press(browser, f"{live.token}\n")
        shows(browser, "#outcome", "The route is no longer stopped.")
        assert journalled(live) == [{"action": "reset-sequence", "route": "east", "side": "exchange"}]
        shows(browser, "#sessions h2", "3 of 4 up")
        assert live.cross(live.east, INDEX_OPTION)[1].text(39) == "0"

        browser.find_element("xpath", button.replace("east", "west")).click()
        live.post("reset-sequence", route="west", side="exchange")  # by a colleague
        shows(browser, "#change", "This stop has been lifted.")
        assert not browser.find_element("id", "confirm").is_enabled()


def test_a_route_whose_own_numbers_are_behind_is_given_the_number_that_the_exchange_expects(browser, live):
    for _ in range(5):
        live.cross(live.east, INDEX_OPTION)
    live.post("set-sequence", route="east", side="exchange", next_out=2, disconnect=True)
    visit(browser, live, "Route stopped")
    click(browser, "#banners button")
    expected = int(text_of(browser, "#confirm").removeprefix("Set the number to "))
    press(browser, f"{live.token}\n")
    shows(browser, "#state", "Live")
    shows(browser, "#sessions h2", "4 of 4 up")
    assert expected > 6
    assert journalled(live)[1:] == [
        {"action": "set-sequence", "route": "east", "side": "exchange", "next_out": expected}
    ]


def test_it_says_when_a_change_is_refused_is_not_on_record_or_is_in_doubt(browser, live):
    live.post("halt", scope="orders")
    visit(browser, live, "Halted")
    click(browser, "#halt")
    press(browser, f"{live.token}\n")
    shows(browser, "#change", "Nothing was changed: all new orders everywhere are halted already")
    click(browser, "#dismiss")

    live.do(live.service.gateway.journal.close)
    click(browser, "#banners button")
    click(browser, "#confirm")
    shows(browser, "#outcome[data-tone=warn]", "this is not on record yet")

    live.stop_gateway()
    click(browser, "#halt")
    click(browser, "#confirm")
    shows(browser, "#change", "The gateway did not answer. The change may have been made")


def test_a_double_click_does_not_answer_the_question_that_it_opens(browser, live):
    def mouse(selector, count):
        x, y, width, height = map(
            browser.find_element("css selector", selector).rect.get, ("x", "y", "width", "height")
        )
        place = {"x": x + width / 2, "y": y + height / 2, "button": "left", "clickCount": count}
        for kind in ("mousePressed", "mouseReleased"):
            browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": kind, **place})

    visit(browser, live)
    mouse("#halt", 1)
    press(browser, live.token)
    mouse("#confirm", 2)
    assert browser.find_element("id", "change-token").get_property("value") == live.token  # nothing was sent
    mouse("#confirm", 1)
    shows(browser, "#state", "Halted")


def test_it_works_over_tls_and_warns_of_the_certificates_end(browser, tmp_path):
    issue(tmp_path, days=3)
    browser.execute_cdp_cmd("Security.setIgnoreCertificateErrors", {"ignore": True})
    with LiveGateway(tmp_path, HTTP_TLS) as live:
        visit(browser, live, scheme="https")
        shows(browser, "#banners", "listen.http_tls.certificate expires on")
        click(browser, "#halt")
        press(browser, f"{live.token}\n")
        shows(browser, "#state", "Halted")
    browser.execute_cdp_cmd("Security.setIgnoreCertificateErrors", {"ignore": False})


def test_demo_serve_shows_its_traffic_and_outlasts_a_halt(browser, tmp_path):
    output = tmp_path / "output"

    def says(pattern):
        return eventually(lambda: re.search(pattern, output.read_text()), 60)

    with output.open("w") as file:
        environment = {"PYTHONPATH": str(ROOT), "TMPDIR": str(tmp_path)}
        command = [sys.executable, "-m", "gateway", "demo", "--serve"]
        process = subprocess.Popen(command, env=environment, stdout=file, stderr=file)
    try:
        token = Path(says(r"the token in\s+(\S+api-token)")[1]).read_text().strip()
        browser.get(says(r"Console: (\S+)")[1])
        shows(browser, "#sessions h2", "10 of 10 up")
        shows(browser, "#holds", "chicago")
        shows(browser, "#rfqs", "Backs a hold")
        click(browser, "#halt")
        click(browser, "[value=orders]")
        browser.find_element("id", "change-token").send_keys(f"{token}\n")
        shows(browser, "#decisions", "HALTED")
        says("your change has cut this one short")
        click(browser, "#banners button")
        click(browser, "#confirm")
        shows(browser, "#holds li", "Cancel")
        process.terminate()
        assert process.wait(20) == 0
    finally:
        process.kill()
        process.wait()
    assert token not in output.read_text()
