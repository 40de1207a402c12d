from pathlib import Path

import pytest

from gateway.replay.report import html as report
from tests.replay.support import Log, crossgate_replay

SAMPLE = Path(__file__).parents[3] / "examples/sample.log"
MARKUP = '"><img src=x onerror=document.title=1></details><script>document.title=2</script>'


def page_of(*arguments):
    return crossgate_replay(*arguments, "--format", "html").stdout


def hostile_log(folder):
    log = Log(firm=MARKUP)
    log.rfq(1, MARKUP)
    log.cross(2, MARKUP, extra="554=hunter2|")
    log.cross(3, "X2", MARKUP)
    return log.save(folder / "<b>.log")


def test_markup_is_escaped_and_passwords_are_masked(tmp_path):
    page = page_of(hostile_log(tmp_path))
    assert "&lt;img src=x" in page and "<img" not in page and "<b>.log" not in page
    assert "554=***" in page and "hunter2" not in page


def test_a_long_report_counts_everything_and_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(report, "MAX_CARDS_PER_VERDICT", 2)
    page = page_of(SAMPLE)
    assert page.count("<details") == 5
    assert "leaves out 6" in page and "<b>6</b> Violations" in page


@pytest.fixture(scope="module")
def driver():
    from tests.support.browser import chromium

    with chromium() as driver:
        yield driver


@pytest.fixture
def show(driver, tmp_path):
    from tests.support.browser import console_errors

    def load(*arguments):
        (path := tmp_path / "report.html").write_text(page_of(*arguments), "utf-8")
        driver.get(path.as_uri())
        return lambda selector: [
            it for it in driver.find_elements("css selector", selector) if it.is_displayed()
        ]

    yield load
    assert console_errors(driver) == []
    assert driver.execute_script("return performance.getEntriesByType('resource').length") == 0


def texts(elements):
    return [element.text for element in elements]


@pytest.mark.system
def test_totals_and_filters(show):
    find = show(SAMPLE)
    assert texts(find(".totals b")) == ["4", "6", "0", "1"]
    find(".totals .violation")[0].click()
    assert texts(find(".id")) == ["CRUDE-1", "GAS-1", "GOLD-1", "BEANS-2", "WHEAT-1", "INDEX-2"]
    find("#search")[0].send_keys("q105")
    assert texts(find(".id")) == ["BEANS-2"]
    find("#protocol option[value=G]")[0].click()
    assert (find(".id"), texts(find("#nothing"))) == ([], ["Nothing matches these filters."])


@pytest.mark.system
def test_the_worst_is_open_and_a_violation_has_its_timeline_notice_and_lines(show, driver):
    find = show(SAMPLE)
    assert texts(find("[open] .verdict")) == ["traded"]
    find("[open] summary")[0].click()
    find(".cross.violation summary")[0].click()
    entry, window = (
        driver.find_element("css selector", f"[open] .timeline .{it}") for it in ("entry", "window")
    )
    assert 0 < entry.rect["x"] < entry.rect["x"] + entry.rect["width"] < window.rect["x"]
    assert texts(find("[open] .timeline")) == [
        "RFQ\nWindow opens at 15 s\ncloses at 30 s\nEntered at 9.243 s"
    ]
    assert "CME Rulebook chapter 5, August 2026" in texts(find("dd"))
    assert [text.rpartition("/")[2] for text in texts(find("figcaption"))] == [
        "sample.log:19",
        "sample.log:22",
    ]
    assert "|548=CRUDE-1|" in find("code")[1].text


@pytest.mark.system
def test_an_undeclared_pair_has_a_timeline_and_its_log_lines(show):
    find = show(SAMPLE)
    find(".totals .alert")[0].click()
    find("#expand")[0].click()
    (timeline,) = texts(find(".timeline"))
    assert timeline.startswith("First order\nExposed long enough at 5 s\nTraded with the second at ")
    assert texts(find("figcaption b")) == ["Order", "Order", "Fill", "Fill"]
    assert texts(find("dd"))[:2] == ["With each other", "Differ"]


@pytest.mark.system
def test_a_hold_and_its_release_are_one_row(show):
    find = show(SAMPLE, "--enforce")
    find(".totals .held")[0].click()
    find("#expand")[0].click()
    assert texts(find(".id")) == ["CRUDE-1"]
    assert texts(find(".entered")) == ["Released at 15.01 s, held for 5.767 s"]


@pytest.mark.system
def test_markup_in_ids_stays_text(show, driver, tmp_path):
    find = show(hostile_log(tmp_path))
    find("#expand")[0].click()
    assert texts(find(".id")) == [MARKUP, "X2"]
    assert MARKUP in texts(find("dd"))
    assert driver.title == "Cross audit · Crossgate"
    assert driver.execute_script("return [document.images.length, document.scripts.length]") == [0, 1]
