"""The manual's links resolve, and its guides agree with the files that they describe."""

import re
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

from gateway.inputs.config import load_config

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


@cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8"))


def anchors(page):
    """The anchor of each heading, as GitHub makes it."""
    titles = [tokens(page)[at + 1] for at, it in enumerate(tokens(page)) if it.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.content.lower()).replace(" ", "-") for title in titles}


def links(page):
    """The file and the anchor of each relative link and image."""
    for token in (child for block in tokens(page) for child in block.children or ()):
        address = token.attrGet("href") or token.attrGet("src")
        if address and not (url := urlsplit(address)).scheme:
            yield (page.parent / unquote(url.path)).resolve() if url.path else page, url.fragment


def test_every_relative_link_and_anchor_resolves():
    broken = [
        f"{page.relative_to(ROOT)}: {target}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    assert set(PAGES) - {target for target, _ in links(README)} == {README}


def test_the_daily_guide_has_every_alert_with_its_severity():
    rules = (ROOT / "deploy/prometheus/alerts.yml").read_text()
    guide = (ROOT / "docs/guides/day-to-day.md").read_text()
    rows = re.findall(r"^\| (\*\*)?`(Crossgate\w+)`", guide, re.MULTILINE)
    stated = {name: "critical" if bold else "warning" for bold, name in rows}
    assert stated == dict(re.findall(r"alert: (\w+).*?severity: (\w+)", rules, re.DOTALL))


def test_the_first_guides_config_loads_in_monitor_mode(tmp_path):
    guide = tokens(ROOT / "docs/guides/go-live.md")
    (path := tmp_path / "crossgate.toml").write_text(next(it.content for it in guide if it.info == "toml"))
    assert load_config(path).rules.mode == "monitor"
