"""Headless Chromium for tests of pages. Tests that use it are marked `system`."""

import os
import shutil
import tempfile
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.chrome.service import Service

# The last four keep Chromium from calling home.
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--hide-scrollbars",
    "--no-first-run",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


def _on_path(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, f"{names[0]} is not on PATH: install the packages chromium and chromium-driver"
    return found


@contextmanager
def chromium(width=1280, height=900):
    """A Selenium driver on a new, empty profile."""
    options = webdriver.ChromeOptions()
    options.binary_location = _on_path("chromium", "chromium-browser", "google-chrome")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        for flag in (*FLAGS, f"--user-data-dir={profile}", f"--window-size={width},{height}"):
            options.add_argument(flag)
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")  # Chromium will not start as root without it
        # Naming the driver keeps Selenium from trying to download one.
        with webdriver.Chrome(options, Service(_on_path("chromedriver"))) as driver:
            yield driver


def console_errors(driver):
    """Script errors, failed loads and policy violations since the last call."""
    return [entry["message"] for entry in driver.get_log("browser") if entry["level"] == "SEVERE"]
