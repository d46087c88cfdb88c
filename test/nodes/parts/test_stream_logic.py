"""The parts of the nodes that need no ROS."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.allocator import run_untuned
from uw_enhance_ros.kernels import allocator
from uw_enhance_ros.nodes.parts.diagnostics import health, throttled_logger
from uw_enhance_ros.nodes.parts.input.loss import Losses
from uw_enhance_ros.nodes.parts.input.pairing import Pairer
from uw_enhance_ros.nodes.parts.input.queue_depth import Slack
from uw_enhance_ros.nodes.parts.output.throttle import Throttle

RANDOM = np.random.RandomState(0)
STEADY = 10 + np.arange(120) / 30


def share_lost(images, infos=()):
    detector = Losses(told=False)
    for stamp in infos:
        detector.info(stamp)
    for stamp in images:
        detector.image(stamp)
    return detector.share(0)


@pytest.mark.parametrize(
    "stamps",
    [
        STEADY,
        STEADY + RANDOM.randn(120) * 0.003,
        10 + RANDOM.uniform(0.01, 0.1, 120).cumsum(),
        np.zeros(120),
        np.r_[STEADY, STEADY],
        np.r_[STEADY, STEADY + 60],
        STEADY[::6],
        np.delete(STEADY, np.s_[::3]),
        STEADY[(np.arange(100) * 1.2).astype(int)],
    ],
    ids=["steady", "jitter", "uneven", "zero", "looping", "paused", "a sixth", "two in three", "five in six"],
)
def test_a_whole_stream_shows_no_loss(stamps):
    assert share_lost(stamps) == share_lost(stamps, stamps) == share_lost(stamps, STEADY) == 0


def test_info_on_a_clock_of_its_own_shows_no_loss():
    assert share_lost(STEADY[::6], STEADY + 0.001) == 0


@pytest.mark.parametrize("share", [0.1, 0.3, 0.7])
def test_random_loss_is_measured_from_stamps(share):
    kept = STEADY[np.random.RandomState(1).rand(120) > share]
    assert share_lost(kept) == pytest.approx(1 - len(kept) / 120, abs=0.04)


def test_frames_that_lack_their_info_too_were_never_sent():
    kept = STEADY[np.random.RandomState(1).rand(120) > 0.3]
    assert share_lost(kept, kept) == 0 and share_lost(kept, STEADY) == share_lost(kept) > 0.2


def test_what_the_middleware_reports_wins_over_the_stamps_also_behind_a_slow_camera():
    losses, shares = Losses(told=True), []
    for stamp in STEADY[np.random.RandomState(1).rand(120) > 0.3]:
        losses.image(stamp)
    assert losses.share(0) == 0
    for second in range(60):
        if second % 6 == 0:
            losses.image(second)
        shares.append(losses.share(int(second % 6 == 3)))
    assert shares[-1] == 0.5


class Log(list):
    warning = error = list.append


def test_a_fault_is_logged_once_then_counted_and_anew_once_it_had_ended(monkeypatch):
    log, now = Log(), [0.0]
    monkeypatch.setattr(throttled_logger, "time", SimpleNamespace(monotonic=lambda: now[0]))
    faults = throttled_logger.Journal(log)
    for frame in range(30 * 100):
        now[0] = frame / 30
        faults.note(f"Only {frame} bytes.", 1)
    for now[0] in (120, 181):
        faults.sum_up()
    faults.note("Only 7 bytes.", 1)
    assert log == [
        "Only 0 bytes.",
        "1799 more frames in the last 60 s: Only 1799 bytes.",
        "1200 more frames in the last 60 s: Only 2999 bytes.",
        "Only 7 bytes.",
    ]


def test_faults_that_never_repeat_do_not_fill_the_log_either():
    faults = throttled_logger.Journal(log := Log())
    for length in range(500):
        faults.note("x" * length + "!", 1)
    assert 1 < len(log) < 10


@pytest.mark.parametrize(
    "gaps",
    [[5.0] * 60, [10.0] * 30, [0.03, 0.03, 0.03, 2.5] * 100, RANDOM.uniform(0.01, 1.9, 300), RANDOM.uniform(2, 4, 100)],
    ids=["slow", "slower", "bursts", "uneven", "slow and uneven"],
)
def test_silence_goes_by_the_cameras_own_pace(monkeypatch, gaps):
    now = [0.0]
    monkeypatch.setattr(health, "time", SimpleNamespace(monotonic=lambda: now[0]))
    pulse, alarms = health.Pulse(), 0
    for gap in gaps:
        pulse.beat()
        now[0] += gap
        alarms += bool(pulse.silence(may_be_slow=True))
    assert alarms == 0
    now[0] += 3 * max(gaps)
    assert pulse.silence(may_be_slow=True) and not pulse.silence(100, may_be_slow=True)


def test_a_sender_that_is_gone_gets_no_allowance_and_teaches_none(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(health, "time", SimpleNamespace(monotonic=lambda: now[0]))
    pulse = health.Pulse()
    for gap in [*[0.1] * 10, 12, 0.1, 12, 0.1]:
        pulse.beat()
        if gap > 1:
            pulse.interrupt()
        now[0] += gap
    now[0] += 3
    assert pulse.silence(may_be_slow=True) and pulse.silence(60) and not pulse.silence(60, may_be_slow=True)


@pytest.mark.parametrize(
    ("latencies", "warned"),
    [([0.5], False), ([0.01] * 9 + [0.3] * 3, False), ([0.11] * 6, True), ([0.01, 0.2] * 30, True), ([1.1], True)],
)
def test_a_hiccup_is_within_the_latency_budget_but_a_habit_or_a_stall_is_not(latencies, warned):
    counts = health.Health()
    for latency in latencies:
        counts.time(latency, None)
    assert bool(counts.report(1, 100)[1]) == warned


@pytest.mark.parametrize(
    "end", [lambda h: h.count("published"), lambda h: h.count("idle"), health.Health.forget_faults]
)
def test_a_fault_stays_in_view_until_a_good_frame_follows(end):
    counts = health.Health()
    counts.count("rejected", 1, "No good.")
    assert all(counts.report(1, 0)[1] for _ in range(10))
    end(counts)
    assert not counts.report(1, 0)[1]


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 9))))
def test_every_frame_is_paired_dropped_or_among_the_few_that_wait(arrivals):
    pairer, settled = Pairer(3), 0
    for count, (side, stamp) in enumerate(arrivals, 1):
        pair, dropped = pairer.add(side, stamp, (side, stamp), tolerance=1)
        settled += dropped + 2 * bool(pair)
        assert count - settled == sum(map(len, pairer._waiting)) <= 6
        assert not pair or ((pair[0][0], pair[1][0]) == (0, 1) and abs(pair[0][1] - pair[1][1]) <= 1)


def test_cameras_without_stamps_do_not_stay_a_frame_apart():
    pairer = Pairer(5)
    pairer.add(0, 0, "orphan")
    pairer.add(0, 0, "left")
    assert pairer.add(1, 0, "right") == (("left", "right"), 1)


@pytest.mark.parametrize(("camera", "limit"), [(30, 10), (30, 12), (30, 30), (30, 0), (5, 30)])
def test_a_throttle_keeps_to_its_rate_behind_an_uneven_camera(camera, limit):
    throttle, times = (
        Throttle(),
        (np.arange(20 * camera) + np.random.RandomState(0).uniform(0, 0.4, 20 * camera)) / camera,
    )
    assert sum(throttle.passes(limit, now) for now in times) == pytest.approx(20 * min(limit or camera, camera), abs=2)


def room_after(costs, period=1 / 30, busy_for=0):
    slack = Slack()
    for number, cost in enumerate(costs):
        slack.room(number * period, 0)
        slack.spent(cost)
    return slack.room(len(costs) * period, busy_for)


@pytest.mark.parametrize(("cost", "room"), [(0, 3), (0.01, 3), (0.02, 2), (0.03, 1), (0.2, 1)])
def test_frames_wait_only_for_a_method_that_has_time_to_spare(cost, room):
    assert room_after([cost] * 40) == room_after([cost] * 40 + [0.1], busy_for=0.07) == room


def test_only_the_newest_frame_waits_at_the_start_in_a_flood_for_a_slower_method_and_in_a_hang():
    fast = [0.01] * 40
    assert room_after(fast[:5]) == room_after(fast, period=0.002) == 1
    assert room_after(fast + [0.04] * 8) == room_after(fast, busy_for=0.3) == 1


@pytest.mark.parametrize("bursts", [(), (100,), (100, 102)], ids=str)
def test_a_steady_stream_keeps_its_memory_and_no_burst_passes_for_its_level(monkeypatch, bursts):
    second, extra, releases = 0, [], []
    monkeypatch.setattr(allocator, "time", SimpleNamespace(monotonic=lambda: second))
    monkeypatch.setattr(allocator, "_private_bytes", lambda: 50_000_000 + sum(extra))
    monkeypatch.setattr(allocator, "release", lambda: releases.append(second) or extra.clear())
    tidier = allocator.Tidier()
    for second in range(0, 600, 2):
        extra += [20_000_000] * (second in bursts)
        tidier.tend()
    assert not extra and max(releases) < max(bursts, default=0) + 70


def test_the_memory_of_a_burst_is_given_back():
    code = """
import time, numpy, psutil
from uw_enhance_ros.kernels import allocator
allocator.reuse_frames()
tidier, used, deadline = allocator.Tidier(), lambda: psutil.Process().memory_info().rss / 1e6, time.monotonic() + 20
while tidier._settled is None:
    tidier.tend()
    time.sleep(0.05)
before = used()
burst = [numpy.ones(3_000_000, "u1") for _ in range(10)]
del burst
assert used() > before + 20
while used() > before + 5:
    assert time.monotonic() < deadline
    tidier.tend()
    time.sleep(0.05)
"""
    run_untuned(code)


def test_an_executable_asks_for_no_huge_pages_on_its_heap():
    code = """
from uw_enhance_ros.nodes.parts import executables
def spin(*_):
    import numpy
    frame = numpy.ones((1080, 1920, 3), "u1")
    del frame
    heap = open("/proc/self/smaps").read().split("[heap]")[1:]
    assert heap and not any("hg" in part.split("VmFlags:")[1].splitlines()[0].split() for part in heap)
executables._spin = spin
executables.enhance_node()
"""
    run_untuned(code)
