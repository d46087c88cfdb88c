import contextlib
import os
import shutil

import pytest


@contextlib.contextmanager
def chromium():
    webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium")
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = (f"--disable-{what}" for what in ("background-networking", "component-update", "sync", "quic", "gpu"))
    flags = ["--headless", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND", *quiet]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):  # Chromium does not start as root with it.
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver
