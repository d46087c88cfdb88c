"""Of all that reaches a port, the first video is followed, and nothing else disturbs it."""

import random

import pytest

from support.rtp import packetize
from uw_enhance_ros.media.network import payload_formats
from uw_enhance_ros.media.network.sender_selector import SenderSelector
from uw_enhance_ros.messages.video import rtp
from uw_enhance_ros.messages.video.bitstream import START_CODE

PACKETS_PER_SECOND = 1000


def video(frames):
    """Return the datagrams of frames that take 30 packets each."""
    return packetize([START_CODE + b"\x41" + bytes([128 + index % 100]) * 35_000 for index in range(frames)])


def audio(count, payload_type=96):
    rng = random.Random(0)
    return [rtp.RtpPacket(9, n % 65536, 960 * n, False, rng.randbytes(80), payload_type) for n in range(count)]


def follow(datagrams):
    """Return the selector, the datagrams that it passes on, and the number that it counts as lost."""
    selector, ordered = SenderSelector(), []
    for index, datagram in enumerate(datagrams):
        now = index / PACKETS_PER_SECOND
        if datagram:  # None stands for a pause.
            selector.add(datagram, "camera", now)
        if selector.sender:
            ordered += selector.sender.jitter_buffer.pop_packets(now)
    return selector, [rtp.serialize(packet) for packet, _ in ordered], sum(lost for _, lost in ordered)


@pytest.mark.parametrize("pause", [0, 700], ids=["in the stream", "in a pause"])
@pytest.mark.parametrize("age", [10, 1500, 5000])
def test_late_duplicates_are_dropped_and_nothing_is_counted_lost(age, pause):
    sent = video(200)
    duplicates = sent[5400 - age :][:3]
    _, passed, lost = follow([*sent[:5400], *[None] * pause, *duplicates, *sent[5400:]])
    assert passed == sent
    assert lost == 0


@pytest.mark.parametrize("pause", [0, 2000])
def test_a_camera_that_restarts_with_the_same_numbers_is_followed_from_its_first_packet(pause):
    sent = video(60)
    _, passed, lost = follow([*sent, *[None] * pause, *sent])
    assert passed == sent * 2
    assert lost == 0


@pytest.mark.parametrize("payload_type", [0, 96, 111])
def test_audio_that_comes_first_neither_locks_the_video_out_nor_counts_as_a_camera(payload_type):
    sound, sent = list(map(rtp.serialize, audio(1600, payload_type))), video(20)
    mixed = [datagram for pair in zip(sound[1000:], sent, strict=True) for datagram in pair]
    selector, passed, lost = follow([*sound[:1000], *mixed])
    assert passed == sent
    assert lost == 0
    assert selector.second_camera_seen_at < 0


def test_an_hour_of_compressed_audio_is_never_taken_for_video():
    packets = audio(50 * 3600)
    assert not any(map(payload_formats.identify, packets[1:], packets))
