"""The jitter buffer undoes reordering and duplication, counts losses, and tells a restarted camera from a cut link."""

import random

import pytest

from support.rtp import packetize, receive
from uw_enhance_ros.media.network.jitter_buffer import JitterBuffer
from uw_enhance_ros.messages.video.bitstream import START_CODE
from uw_enhance_ros.messages.video.rtp import CLOCK_RATE_HZ, RtpPacket

NON_IDR_SLICE = b"\x41"  # A NAL unit header
FRAMES = [START_CODE + NON_IDR_SLICE + bytes([index + 1]) * 3000 for index in range(6)]  # Each takes three packets.


def test_reordered_and_duplicated_packets_do_no_harm():
    first, *rest = packetize(FRAMES)
    rest += rest[::3]
    random.Random(1).shuffle(rest)
    access_units, packets_lost = receive([first, *rest])
    assert [unit.data for unit in access_units] == FRAMES
    assert all(unit.is_complete for unit in access_units)
    assert packets_lost == 0


@pytest.mark.parametrize("dropped", [[3], [4], [5], [3, 4, 5], [5, 6]], ids=str)
def test_lost_packets_are_counted_and_their_frames_are_marked_incomplete(dropped):
    datagrams = [datagram for index, datagram in enumerate(packetize(FRAMES)) if index not in dropped]
    access_units, packets_lost = receive(datagrams)
    assert packets_lost == len(dropped)
    assert not all(unit.is_complete for unit in access_units)
    for unit in access_units:
        if unit.is_complete:
            assert unit.data in FRAMES
        else:
            assert any(frame.startswith(unit.data) for frame in FRAMES)
    assert [unit.data for unit in access_units[-3:]] == FRAMES[-3:]
    assert access_units[0].is_complete
    assert access_units[-1].is_complete


@pytest.mark.parametrize(
    ("sequence_number", "camera_time", "arrival_time", "continues"),
    [
        pytest.param(0, 0, 11, False, id="the counters start again"),
        pytest.param(20_000, 777, 11, False, id="the counters jump"),
        pytest.param(20_000, 777, 10.1, False, id="a quick restart"),
        pytest.param(9000, 40, 40, True, id="a cut link"),
        pytest.param(98, 10, 10, False, id="a late packet"),
    ],
)
def test_a_restart_with_the_same_ssrc_is_told_from_a_loss(sequence_number, camera_time, arrival_time, continues):
    last = RtpPacket(ssrc=5, sequence_number=100, timestamp=10 * CLOCK_RATE_HZ, marker=True, payload=NON_IDR_SLICE)
    jitter_buffer = JitterBuffer(last)
    jitter_buffer.add(last, now=10)
    assert len(list(jitter_buffer.pop_packets(now=10))) == 1

    packet = last._replace(sequence_number=sequence_number, timestamp=camera_time * CLOCK_RATE_HZ)
    assert jitter_buffer.add(packet, arrival_time) == continues
