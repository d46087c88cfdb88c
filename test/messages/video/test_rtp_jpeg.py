"""A JPEG that is sent as RFC 2435 describes comes out with the same pixels."""

import struct

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.pictures import murky
from uw_enhance_ros.messages.video.rtp import RtpPacket
from uw_enhance_ros.messages.video.rtp_jpeg import JpegDepacketizer

QUALITY = 80
SCAN_HEADER_BYTES = 14
TYPE_420, TYPE_420_WITH_RESTART_MARKERS = 1, 65


def encoded(restart_interval=0):
    options = [cv2.IMWRITE_JPEG_QUALITY, QUALITY, cv2.IMWRITE_JPEG_RST_INTERVAL, restart_interval]
    return cv2.imencode(".jpg", murky(320, 240), options)[1].tobytes()


def decoded(file):
    return cv2.imdecode(np.frombuffer(file, np.uint8), cv2.IMREAD_COLOR)


def packets_of(file, q=QUALITY, restart_interval=0, *, with_tables=True):
    scan = file[file.index(b"\xff\xda") + SCAN_HEADER_BYTES :]
    tables = b"".join(part[3:67] for part in file.split(b"\xff\xdb")[1:3]) if with_tables else b""
    packets = []
    for offset in range(0, len(scan), 500):
        jpeg_type = TYPE_420_WITH_RESTART_MARKERS if restart_interval else TYPE_420
        header = struct.pack("!IBBBB", offset, jpeg_type, q, 320 // 8, 240 // 8)
        if restart_interval:
            header += struct.pack("!HH", restart_interval, 0xFFFF)
        if q >= 128 and offset == 0:
            header += struct.pack("!I", len(tables)) + tables
        packets.append(RtpPacket(1, len(packets), 7, offset + 500 >= len(scan), header + scan[offset : offset + 500]))
    return packets


def frames_of(packets, gap_before=None):
    depacketizer = JpegDepacketizer()
    return [frame for n, packet in enumerate(packets) for frame in depacketizer.add(packet, after_gap=n == gap_before)]


@pytest.mark.parametrize("restart_interval", [0, 5])
@pytest.mark.parametrize("q", [QUALITY, 255], ids=["standard tables", "tables in the packet"])
def test_the_pixels_are_those_of_the_cameras_file(q, restart_interval):
    file = encoded(restart_interval)
    (frame,) = frames_of(packets_of(file, q, restart_interval))
    assert frame.is_complete
    np.testing.assert_array_equal(decoded(frame.data), decoded(file))


def test_tables_that_are_sent_once_serve_the_later_frames():
    with_tables, without = packets_of(encoded(), 200), packets_of(encoded(), 200, with_tables=False)
    before, first, second = frames_of(without + with_tables + without)
    assert not before.is_complete
    assert first.is_complete and second == first


@pytest.mark.parametrize("lost", [0, 1])
def test_a_loss_costs_only_its_own_frame(lost):
    packets = packets_of(encoded())
    frames = frames_of(packets[:lost] + packets[lost + 1 :] + packets, gap_before=lost)
    assert [(frame.is_complete, bool(frame.data)) for frame in frames] == [(False, False), (True, True)]


@given(st.lists(st.binary(max_size=30).map(lambda rest: bytes(4) + rest), max_size=5))
def test_arbitrary_payloads_do_not_spoil_the_next_frame(payloads):
    packets = packets_of(encoded())
    assert frames_of([*(RtpPacket(1, 0, 0, True, each) for each in payloads), *packets])[-1:] == frames_of(packets)
