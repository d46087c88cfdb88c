"""The timeout after which a camera counts as stopped, on a clock that the tests control."""

from types import SimpleNamespace

import numpy as np
import pytest

from uw_enhance_ros.nodes.parts.diagnostics.watchdog import Watchdog

RANDOM = np.random.RandomState(0)


@pytest.fixture
def now(monkeypatch):
    """A list whose one element is the watchdog's clock, in seconds."""
    clock = [0.0]
    monkeypatch.setattr(f"{Watchdog.__module__}.time", SimpleNamespace(monotonic=lambda: clock[0]))
    return clock


@pytest.mark.parametrize(
    "gaps",
    [[5.0] * 60, [10.0] * 30, [0.03, 0.03, 0.03, 2.5] * 100, RANDOM.uniform(0.01, 1.9, 300), RANDOM.uniform(2, 4, 100)],
    ids=["slow", "slower", "bursts", "uneven", "slow and uneven"],
)
def test_the_timeout_adapts_to_the_cameras_frame_rate(now, gaps):
    watchdog, alarms = Watchdog(), 0
    for gap in gaps:
        watchdog.feed()
        now[0] += gap
        alarms += bool(watchdog.silence_s(may_be_slow=True))
    assert alarms == 0
    now[0] += 3 * max(gaps)
    assert watchdog.silence_s(may_be_slow=True) and not watchdog.silence_s(100, may_be_slow=True)


def test_a_sender_that_is_gone_gets_the_short_timeout_and_its_absence_does_not_lengthen_it(now):
    watchdog = Watchdog()
    for gap in [*[0.1] * 10, 12, 0.1, 12, 0.1]:
        watchdog.feed()
        if gap > 1:
            watchdog.discard_gap()
        now[0] += gap
    now[0] += 3
    assert (
        watchdog.silence_s(may_be_slow=True) and watchdog.silence_s(60) and not watchdog.silence_s(60, may_be_slow=True)
    )
