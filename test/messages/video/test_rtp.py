"""Our RTP packetizer and depacketizer agree with GStreamer's, and with RFC 3550 and RFC 6184."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.datagrams import BLUEOS, packed, unpacked
from support import ffmpeg, gstreamer
from support.pictures import difference
from support.rtp import packetize, receive
from uw_enhance_ros.messages.fields import Header, VideoPacket
from uw_enhance_ros.messages.video import rtp, rtp_nal
from uw_enhance_ros.messages.video.bitstream import START_CODE, Codec

# NAL unit headers
IDR_SLICE = b"\x65"
NON_IDR_SLICE = b"\x41"
PAYLOAD_TYPE_MASK = 0x7F  # In the second byte of the RTP header, below the marker bit
RTP_HEADER_BYTES = 12


def datagram_of(sequence_number, timestamp, payload):
    """Make a packet of version 2 and payload type 96, without the marker bit."""
    return struct.pack("!BBHI4s", 0x80, 96, sequence_number, timestamp, b"ssrc") + payload


@pytest.mark.parametrize(
    "payloader",
    [
        BLUEOS,
        "rtph264pay config-interval=1 aggregate-mode=none mtu=200 pt=111",
        "rtph264pay config-interval=-1 aggregate-mode=max-stap seqnum-offset=65530 timestamp-offset=4294960000",
    ],
    ids=["BlueOS", "small fragments", "aggregation, with counters that wrap"],
)
def test_gstreamers_packets_decode_to_the_pictures_that_were_sent(tmp_path, payloader):
    video = ffmpeg.film(tmp_path / "camera.mp4", *ffmpeg.X264, "-bf", "0", "-g", "8", "-slices", "3", "-crf", "12")
    gstreamer.require()
    access_units, packets_lost = receive(packed(video, payloader))
    assert [unit.is_complete for unit in access_units] == [True] * 20
    assert packets_lost == 0

    from uw_enhance_ros.messages.video.live_decoder import LiveDecoder  # It needs PyAV, unlike the other tests here.

    decoder = LiveDecoder()
    packets = [VideoPacket(Header(), "h264", unit.data) for unit in access_units]
    frames = [frame for packet in packets for _, frame in decoder.decode(packet, None)]
    assert not any(frame.damaged for frame in frames)
    assert difference(np.array([frame.pixels for frame in frames]), ffmpeg.frames(video)).mean() < 1.5


def test_gstreamer_depacketizes_our_packets_to_the_same_pictures(tmp_path):
    datagrams = packetize(ffmpeg.access_units(tmp_path, "h264", "-slices", "2"))
    assert max(map(len, datagrams)) == rtp_nal.MAX_PACKET_BYTES
    assert {datagram[1] & PAYLOAD_TYPE_MASK for datagram in datagrams} == {96}

    gstreamer.require()
    received = tmp_path / "received.h264"
    received.write_bytes(unpacked(datagrams))
    np.testing.assert_array_equal(ffmpeg.frames(received), ffmpeg.frames(tmp_path / "camera.h264"))


# One packet holds 1188 bytes of a NAL unit, and two fragments hold 2373.
@pytest.mark.parametrize("size", [2, 1187, 1188, 1189, 2372, 2373, 2374, 100_000])
def test_a_nal_unit_of_any_size_survives_the_round_trip(size):
    frame = START_CODE + IDR_SLICE + b"\7" * (size - 1)
    access_units, _ = receive(packetize([frame]))
    assert [unit.data for unit in access_units] == [frame]


def test_a_new_timestamp_ends_a_frame_whose_sender_sets_no_marker():
    frames = [START_CODE + NON_IDR_SLICE + bytes([index + 1]) * 3000 for index in range(6)]
    unmarked = [data[:1] + bytes([data[1] & PAYLOAD_TYPE_MASK]) + data[2:] for data in packetize(frames)]
    access_units, _ = receive(unmarked)
    assert [unit.data for unit in access_units] == frames[:-1]


@pytest.mark.parametrize("timestamps", ["advance", "stand still"])
@pytest.mark.parametrize("markers", ["on each frame", "on each NAL unit"])
def test_frames_are_whole_wherever_the_marker_is_set(tmp_path, markers, timestamps):
    frames = ffmpeg.access_units(tmp_path, "h264", "-slices", "3", "-bf", "0")
    packets = list(map(rtp.parse, packetize(frames)))
    expected, _ = receive(map(rtp.serialize, packets))
    if markers == "on each NAL unit":
        packets = [each._replace(marker=each.payload[0] & 31 != 28 or bool(each.payload[1] & 64)) for each in packets]
    if timestamps == "stand still":
        packets = [each._replace(timestamp=7) for each in packets]
    access_units, _ = receive(map(rtp.serialize, packets))
    assert len(access_units) == len(frames)
    assert [(unit.data, unit.is_complete) for unit in access_units] == [(unit.data, True) for unit in expected]


def test_a_marker_that_has_proved_right_ends_its_frame_at_once(tmp_path):
    depacketizer = rtp_nal.Depacketizer(Codec.H264)
    packets = list(map(rtp.parse, packetize(ffmpeg.access_units(tmp_path, "h264", "-slices", "3", "-bf", "0"))))
    ends_a_frame = [bool(depacketizer.add(packet, after_gap=False)) for packet in packets]
    markers = [packet.marker for packet in packets]
    second_frame = markers.index(True) + 1
    assert ends_a_frame[second_frame + 1 :] == markers[second_frame + 1 :]


@pytest.mark.parametrize("nal_type", [0, 30, 31])
def test_a_nal_unit_of_an_undefined_type_is_skipped_and_is_no_loss(nal_type):
    frames = [START_CODE + NON_IDR_SLICE + bytes([index + 128]) * 3000 for index in range(4)]
    access_units, packets_lost = receive(packetize([frame + START_CODE + bytes([nal_type, 1]) for frame in frames]))
    assert [(unit.data, unit.is_complete) for unit in access_units] == [(frame, True) for frame in frames]
    assert packets_lost == 0


def test_a_csrc_list_a_header_extension_and_padding_are_not_part_of_the_payload():
    (plain,) = packetize([START_CODE + NON_IDR_SLICE + b"abc"])
    flags = b"\xb1"  # Version 2, with padding, an extension and one CSRC
    extension = b"\xbe\xde\0\1more"
    padding = b"\0\0\3"
    extended = flags + plain[1:RTP_HEADER_BYTES] + b"csrc" + extension + plain[RTP_HEADER_BYTES:] + padding
    assert rtp.parse(plain) is not None
    assert rtp.parse(extended) == rtp.parse(plain)


@pytest.mark.parametrize(
    "datagram",
    [b"", b"\x47" + bytes(187), b"\x80\xc8" + bytes(26)],
    ids=["empty", "MPEG-TS", "RTCP"],
)
def test_a_datagram_that_is_not_rtp_is_rejected(datagram):
    assert rtp.parse(datagram) is None


@given(st.lists(st.tuples(st.integers(0, 65535), st.integers(0, 2), st.binary(max_size=12)), max_size=20))
def test_arbitrary_payloads_grow_by_no_more_than_their_start_codes(packets):
    datagrams = [datagram_of(0, 0, NON_IDR_SLICE), *(datagram_of(*fields) for fields in packets)]
    access_units, _ = receive(datagrams)
    assert all(unit.data.startswith(START_CODE) for unit in access_units)
    payload_bytes = len(NON_IDR_SLICE) + sum(len(payload) for *_, payload in packets)
    assert sum(len(unit.data) for unit in access_units) <= (1 + len(START_CODE)) * payload_bytes
