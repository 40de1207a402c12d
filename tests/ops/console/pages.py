"""Reading and working the console as its user does."""

from tests.ops.live_gateway import eventually


def visit(browser, live, state="Live", scheme="http"):
    browser.get(f"{scheme}://{live.http}/")
    shows(browser, "#state", state)


def text_of(browser, selector):
    """Only what is in view."""
    script = "return [...document.querySelectorAll(arguments[0])].filter(it => it.checkVisibility())"
    return " ".join(browser.execute_script(f"{script}.map(it => it.innerText).join(' ')", selector).split())


def shows(browser, selector, wanted):
    eventually(lambda: wanted in text_of(browser, selector))


def click(browser, selector):
    eventually(lambda: [it for it in browser.find_elements("css selector", selector) if it.is_displayed()])[
        0
    ].click()


def press(browser, keys):
    """Wherever the focus is."""
    browser.switch_to.active_element.send_keys(keys)


def all_that_the_page_keeps(browser):
    return browser.page_source + browser.execute_script(
        "return JSON.stringify([location.href, document.cookie, localStorage, sessionStorage, history.state,"
        " [...document.querySelectorAll('input')].map(it => it.value), performance.getEntries()])"
    )
