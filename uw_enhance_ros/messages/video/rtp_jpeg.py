"""Unpacks JPEG frames from RTP packets (RFC 2435).

The packets carry a frame's entropy-coded data, and a few numbers from which the receiver rebuilds the JPEG headers
(ITU-T T.81, annex B). The standard tables that this takes are read from a JPEG that OpenCV writes.
"""

import functools
import struct

import cv2
import numpy as np

from uw_enhance_ros.messages.video import rtp
from uw_enhance_ros.messages.video.rtp import AccessUnit, RtpPacket

_MAIN_HEADER = struct.Struct("!IBBBB")  # Type-specific byte and fragment offset, type, Q, width / 8, height / 8 (3.1)
_RESTART_HEADER = struct.Struct("!HH")  # The restart interval, and the packet's place among those intervals (3.1.7)
_TABLE_HEADER = struct.Struct("!BBH")  # Zero, precision, and the length of the quantization tables that follow (3.1.8)
_OFFSET_MASK = 0xFFFFFF
_HAS_RESTART_MARKERS = 64  # A bit of the type
_LUMA_SAMPLING = {0: 0x21, 1: 0x22}  # Horizontal and vertical factor, for the types 4:2:2 and 4:2:0 (4.1)
_FIRST_Q_WITH_TABLES = 128  # A lower Q is a quality, with the same tables as libjpeg's (4.2).
_TABLE_BYTES = 64

# The markers of T.81, table B.1
_SOI, _EOI = b"\xff\xd8", b"\xff\xd9"
_SOF0, _DHT, _SOS, _DQT, _DRI = 0xC0, 0xC4, 0xDA, 0xDB, 0xDD
_SCAN_HEADER = bytes([3, 1, 0x00, 2, 0x11, 3, 0x11, 0, 63, 0])  # Three components with their Huffman tables; baseline


class JpegDepacketizer:
    """Joins the packets of one SSRC, which must come in order. A frame that cannot be rebuilt has no data."""

    def __init__(self) -> None:
        self._headers = b""  # Empty unless all packets of the present frame have been usable
        self._scan = bytearray()
        self._tables_by_q: dict[int, bytes] = {}  # A sender need not repeat these in each frame.

    def add(self, packet: RtpPacket, *, after_gap: bool) -> list[AccessUnit]:
        """Take the next packet, and return the frame that it ends, if any. `after_gap` says that packets were lost."""
        if after_gap or len(self._scan) > rtp.MAX_FRAME_BYTES:
            self._headers = b""
        try:
            self._append(packet.payload)
        except (struct.error, KeyError):  # The packet is too short, or its type or its tables are unknown.
            self._headers = b""
        if not packet.marker:
            return []
        headers, self._headers = self._headers, b""
        data = headers + self._scan.removesuffix(_EOI) + _EOI if headers else b""
        return [AccessUnit(packet.timestamp, data, is_complete=bool(data))]

    def flush(self) -> list[AccessUnit]:
        """No frame waits for later packets, because RFC 2435 requires the marker bit."""
        return []

    def _append(self, payload: bytes) -> None:
        offset, jpeg_type, q, width_blocks, height_blocks = _MAIN_HEADER.unpack_from(payload)
        start = _MAIN_HEADER.size
        restart_interval = 0
        if jpeg_type & _HAS_RESTART_MARKERS:
            restart_interval, _ = _RESTART_HEADER.unpack_from(payload, start)
            start += _RESTART_HEADER.size
        if offset & _OFFSET_MASK == 0:
            if q < _FIRST_Q_WITH_TABLES:
                tables = _libjpeg_segments(q, _DQT)
            else:
                _, _, length = _TABLE_HEADER.unpack_from(payload, start)
                start += _TABLE_HEADER.size + length
                if length:
                    self._tables_by_q[q] = _quantization_segment(payload[start - length : start])
                tables = self._tables_by_q[q]
            luma_sampling = _LUMA_SAMPLING[jpeg_type & ~_HAS_RESTART_MARKERS]
            self._headers = _headers(8 * width_blocks, 8 * height_blocks, luma_sampling, tables, restart_interval)
            self._scan.clear()
        if self._headers:
            self._scan += payload[start:]


def _headers(width: int, height: int, luma_sampling: int, quantization_segments: bytes, restart_interval: int) -> bytes:
    """Return all of a JPEG file that precedes its entropy-coded data."""
    components = bytes([3, 1, luma_sampling, 0, 2, 0x11, 1, 3, 0x11, 1])  # Each has a number, factors and a table.
    return b"".join(
        [
            _SOI,
            quantization_segments,
            _segment(_SOF0, struct.pack("!BHH", 8, height, width) + components),
            _libjpeg_segments(50, _DHT),  # These are the tables of T.81, annex K.3, at any quality.
            _segment(_DRI, struct.pack("!H", restart_interval)),
            _segment(_SOS, _SCAN_HEADER),
        ]
    )


def _quantization_segment(tables: bytes) -> bytes:
    """`tables` has 8-bit values: those for luma and then those for chroma, or one table for both."""
    luma = tables[:_TABLE_BYTES]
    return _segment(_DQT, b"\0" + luma + b"\1" + (tables[_TABLE_BYTES : 2 * _TABLE_BYTES] or luma))


@functools.cache
def _libjpeg_segments(quality: int, marker: int) -> bytes:
    """Return the segments with this marker that libjpeg writes for a colour picture of this quality."""
    file = cv2.imencode(".jpg", np.zeros((8, 8, 3), np.uint8), [cv2.IMWRITE_JPEG_QUALITY, min(quality, 99)])[
        1
    ].tobytes()
    found, start = b"", len(_SOI)
    while file[start + 1] != _SOS:
        end = start + 2 + int.from_bytes(file[start + 2 : start + 4], "big")
        if file[start + 1] == marker:
            found += file[start:end]
        start = end
    return found


def _segment(marker: int, body: bytes) -> bytes:
    return struct.pack("!BBH", 0xFF, marker, len(body) + 2) + body
