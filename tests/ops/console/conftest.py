import pytest

from tests.ops.live_gateway import LiveGateway
from tests.support.browser import chromium, console_errors


@pytest.fixture(scope="module")
def browser():
    with chromium(1440, 900) as driver:
        yield driver


@pytest.fixture
def live(tmp_path, browser):
    with LiveGateway(tmp_path) as live:
        console_errors(browser)
        yield live
        browser.get("about:blank")
