"""The warnings that follow from a node's frame counters and latencies."""

import pytest

from uw_enhance_ros.nodes.parts.diagnostics.frame_statistics import FrameCount, FrameStatistics


@pytest.mark.parametrize(
    ("latencies_s", "warned"),
    [([0.5], False), ([0.01] * 9 + [0.3] * 3, False), ([0.11] * 6, True), ([0.01, 0.2] * 30, True), ([1.1], True)],
)
def test_a_few_late_frames_are_within_the_latency_budget_but_many_or_a_stall_are_not(latencies_s, warned):
    statistics = FrameStatistics()
    for latency_s in latencies_s:
        statistics.record_timing(latency_s, None)
    _, findings = statistics.report([], latency_budget_ms=100)
    assert bool(findings) == warned


@pytest.mark.parametrize(
    "resolve",
    [lambda s: s.count(FrameCount.PUBLISHED), lambda s: s.count(FrameCount.IDLE), FrameStatistics.clear_faults],
    ids=["published", "idle", "cleared"],
)
def test_a_fault_is_reported_until_a_good_frame_follows(resolve):
    statistics = FrameStatistics()
    statistics.count(FrameCount.REJECTED, 1, "No good.")
    assert all(statistics.report([])[1] for _ in range(10))
    resolve(statistics)
    assert not statistics.report([])[1]
