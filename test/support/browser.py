"""A headless Chromium, for the tests of web pages and of video playback."""

import pytest

from helpers import chromium as browser


def chromium():
    """Return a WebDriver for a `with` block. Skips the test if Selenium or Chromium is missing."""
    pytest.importorskip("selenium.webdriver", reason="needs selenium")
    if not browser.is_installed():
        pytest.skip("needs chromium and chromedriver")
    return browser.start()
