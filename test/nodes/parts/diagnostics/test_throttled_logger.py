"""A fault that recurs on every frame must not fill the log."""

from types import SimpleNamespace

from uw_enhance_ros.nodes.parts.diagnostics import throttled_logger


class Log(list):
    """Collects the lines that a logger is given."""

    warning = error = list.append


def test_a_fault_is_logged_once_then_counted_and_logged_again_if_it_returns(monkeypatch):
    log, now = Log(), [0.0]
    monkeypatch.setattr(throttled_logger, "time", SimpleNamespace(monotonic=lambda: now[0]))
    logger = throttled_logger.ThrottledLogger(log)
    for frame in range(30 * 100):
        now[0] = frame / 30
        logger.log(f"Only {frame} bytes.", 1)
    for now[0] in (120, 181):
        logger.flush()
    logger.log("Only 7 bytes.", 1)
    assert log == [
        "Only 0 bytes.",
        "1799 more frames in the last 60 s: Only 1799 bytes.",
        "1200 more frames in the last 60 s: Only 2999 bytes.",
        "Only 7 bytes.",
    ]


def test_faults_that_never_repeat_do_not_fill_the_log_either():
    logger = throttled_logger.ThrottledLogger(log := Log())
    for length in range(500):
        logger.log("x" * length + "!", 1)
    assert 1 < len(log) < 10
