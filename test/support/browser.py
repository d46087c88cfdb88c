"""Drives a headless Chromium through Selenium, for the tests of web pages and of video playback."""

import contextlib
import os
import shutil

import pytest

_FLAGS = (
    "--headless",
    "--no-first-run",
    "--disable-gpu",
    # These keep the browser from reaching any other computer.
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
)


@contextlib.contextmanager
def chromium():
    """Gives a WebDriver that records the browser's console. Skips the test if Selenium or Chromium is missing."""
    webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium")
    browser_path = shutil.which("chromium")
    driver_path = shutil.which("chromedriver")
    if not (browser_path and driver_path):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser_path
    for flag in _FLAGS:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium refuses to start as root without this.
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver_path)) as driver:
        yield driver
