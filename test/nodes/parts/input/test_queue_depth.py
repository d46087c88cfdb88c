"""How many frames may wait for the method, given its processing times and the camera's frame period."""

import pytest

from uw_enhance_ros.nodes.parts.input.queue_depth import AdaptiveQueueDepth


def depth_after(costs, period=1 / 30, busy_s=0):
    """Return the queue depth after frames that each took one of the `costs`, in seconds."""
    queue = AdaptiveQueueDepth()
    for number, cost in enumerate(costs):
        queue.depth_at_arrival(number * period, 0)
        queue.record_processing_time(cost)
    return queue.depth_at_arrival(len(costs) * period, busy_s)


@pytest.mark.parametrize(("cost", "depth"), [(0, 3), (0.01, 3), (0.02, 2), (0.03, 1), (0.2, 1)])
def test_frames_wait_only_for_a_method_that_has_time_to_spare(cost, depth):
    assert depth_after([cost] * 40) == depth_after([cost] * 40 + [0.1], busy_s=0.07) == depth


def test_only_the_newest_frame_waits_at_the_start_in_a_flood_for_a_slower_method_and_in_a_hang():
    fast = [0.01] * 40
    assert depth_after(fast[:5]) == depth_after(fast, period=0.002) == 1
    assert depth_after(fast + [0.04] * 8) == depth_after(fast, busy_s=0.3) == 1
