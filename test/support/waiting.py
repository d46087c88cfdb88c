"""Waiting for a condition with a deadline, which the tests do instead of sleeping."""

import time


def wait_for(condition, what, timeout=30, interval=0.005):
    """Poll until the condition is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}"
        time.sleep(interval)
    return value
