"""Pairing the frames of two stereo cameras by their stamps."""

from hypothesis import given
from hypothesis import strategies as st

from uw_enhance_ros.nodes.parts.input.pairing import StampSynchronizer


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 9))))
def test_every_frame_is_paired_dropped_or_among_the_few_that_wait(arrivals):
    synchronizer, settled = StampSynchronizer(3), 0
    for count, (stream, stamp) in enumerate(arrivals, 1):
        pair, dropped = synchronizer.add(stream, stamp, (stream, stamp), tolerance_ns=1)
        settled += dropped + 2 * bool(pair)
        assert count - settled == sum(map(len, synchronizer._queues)) <= 6
        assert not pair or ((pair[0][0], pair[1][0]) == (0, 1) and abs(pair[0][1] - pair[1][1]) <= 1)


def test_cameras_without_stamps_do_not_stay_a_frame_apart():
    synchronizer = StampSynchronizer(5)
    synchronizer.add(0, 0, "orphan")
    synchronizer.add(0, 0, "left")
    assert synchronizer.add(1, 0, "right") == (("left", "right"), 1)
