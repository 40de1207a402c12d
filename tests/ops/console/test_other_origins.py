"""A page from a second origin on loopback, in the browser of an operator whose console holds the token."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gateway.ops.http.access import Access
from tests.ops.console.pages import click, press, shows, text_of, visit
from tests.ops.live_gateway import eventually

pytestmark = pytest.mark.system

HALTS = [{"route": None, "scope": "crosses"}]


class Blank(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response_only(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(b"<title>other</title><body>")


@pytest.fixture
def refusals(monkeypatch):
    """The gateway's answer to each request for a change, so that a test can tell that its own arrived."""
    seen, refusal = [], Access.refusal

    def watched(self, request):
        found = refusal(self, request)
        if request.method != "GET":
            seen.append((request.method, found and found.status))
        return found

    monkeypatch.setattr(Access, "refusal", watched)
    return seen


# To a browser, another port is another origin of the same site, and another name is another site.
@pytest.fixture(params=["127.0.0.1", "localhost"])
def page(request, browser, live, refusals):
    """The console has halted crosses in one tab, and the other origin is open in the next."""
    visit(browser, live)
    click(browser, "#halt")
    press(browser, f"{live.token}\n")
    shows(browser, "#state", "Halted")
    assert refusals.pop() == ("POST", None)
    console = browser.current_window_handle
    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as other:
        threading.Thread(target=other.serve_forever, args=(0.01,), daemon=True).start()
        browser.switch_to.new_window("tab")
        browser.get(f"http://{request.param}:{other.server_port}/")
        assert browser.title == "other"
        yield browser
        other.shutdown()
    for handle in set(browser.window_handles) - {console}:
        browser.switch_to.window(handle)
        browser.close()
    browser.switch_to.window(console)
    assert live.get("/api/status").json["halts"] == HALTS


def test_its_scripts_can_neither_read_nor_change_even_with_the_token(page, live, refusals):
    script = """
        const [api, token, done] = arguments;
        const post = { method: "POST", body: "{}", credentials: "include" };
        navigator.sendBeacon(api + "resume", "{}");
        Promise.allSettled([
          fetch(api + "holds"),
          fetch(api + "resume", post),
          fetch(api + "resume", { ...post, mode: "no-cors" }),
          fetch(api + "resume", { ...post, headers: { Authorization: "Bearer " + token } }),
        ]).then((all) => done(all.map((it) => it.status)));
    """
    assert page.execute_async_script(script, f"http://{live.http}/api/", live.token) == ["rejected"] * 4
    eventually(lambda: len(refusals) == 4)
    assert sorted(refusals) == [("OPTIONS", 403), *[("POST", 403)] * 3]


def test_its_form_changes_nothing(page, live, refusals):
    """An empty body would mean "resume everywhere"."""
    script = """
        const form = Object.assign(document.createElement("form"), { method: "POST", action: arguments[0] });
        document.body.appendChild(form).submit();
    """
    page.execute_script(script, f"http://{live.http}/api/resume")
    assert eventually(lambda: refusals) == [("POST", 403)]


def test_it_can_neither_frame_the_console_nor_keep_hold_of_its_window(page, live):
    script = """
        const [src, done] = arguments;
        document.body.append(Object.assign(document.createElement("iframe"), { src, onload: () => done() }));
    """
    page.execute_async_script(script, f"http://{live.http}/")
    page.switch_to.frame(0)
    assert page.find_elements("id", "halt") == []
    page.switch_to.default_content()

    before = set(page.window_handles)
    page.execute_script("window.opened = open(arguments[0])", f"http://{live.http}/")
    eventually(lambda: page.execute_script("return opened.closed"))  # as it looks once they are cut apart
    page.switch_to.window((set(page.window_handles) - before).pop())
    shows(page, "#state", "Halted")
    assert text_of(page, "#forget") == ""  # the other tab's token is not here
