"""Parses and builds RTP packets (RFC 3550). `rtp_nal` and `rtp_jpeg` deal with their payloads.

These modules only convert bytes. The sockets and the jitter buffer are in `media.network`. FFmpeg can do RTP too, but
it needs an SDP file and a second port, holds each frame until the next begins, and does not report what was lost. Nor
can it be fed through PyAV: after 280 kB it writes an RTCP report into the read-only file, and never returns.
"""

import struct
from typing import NamedTuple

CLOCK_RATE_HZ = 90_000  # Of the timestamp (RFC 6184, 5.1)
PAYLOAD_TYPE = 96  # The first dynamic payload type. It is the one that is sent.
MAX_FRAME_BYTES = 8 << 20  # A depacketizer collects no more than this for one frame.
SEQUENCE_NUMBER_MODULUS = 1 << 16
TIMESTAMP_MODULUS = 1 << 32

# The fixed header (RFC 3550, 5.1): flags, marker and payload type, sequence number, timestamp, SSRC
_HEADER = struct.Struct("!BBHII")
HEADER_BYTES = _HEADER.size
_VERSION_MASK = 0xC0
_VERSION_2 = 0x80
_PADDING_BIT = 0x20
_EXTENSION_BIT = 0x10
_CSRC_COUNT_MASK = 0x0F
_MARKER_BIT = 0x80
_PAYLOAD_TYPE_MASK = 0x7F
_WORD_BYTES = 4  # The size of a CSRC, and the unit of a header extension's length
_RTCP_PACKET_TYPES = range(200, 208)
_MIN_RTCP_BYTES = 8


class RtpPacket(NamedTuple):
    ssrc: int  # It identifies the sender's stream.
    sequence_number: int
    timestamp: int  # All packets of a frame have the same one.
    marker: bool  # This is the last packet of its frame.
    payload: bytes
    payload_type: int = PAYLOAD_TYPE


class AccessUnit(NamedTuple):
    """One coded frame."""

    timestamp: int
    data: bytes  # NAL units in Annex B form, or a JPEG file
    is_complete: bool  # No packet has gone missing since the previous access unit.


def is_rtcp(datagram: bytes) -> bool:
    """Recognise RTCP, which some senders put on the same port as RTP (RFC 5761, 4)."""
    if len(datagram) < _MIN_RTCP_BYTES:
        return False
    return datagram[0] & _VERSION_MASK == _VERSION_2 and datagram[1] in _RTCP_PACKET_TYPES


def parse(datagram: bytes) -> RtpPacket | None:
    """Parse a UDP datagram. Return None unless it is RTP."""
    if len(datagram) <= HEADER_BYTES:
        return None
    flags, marker_and_type, sequence_number, timestamp, ssrc = _HEADER.unpack_from(datagram)
    if flags & _VERSION_MASK != _VERSION_2 or marker_and_type in _RTCP_PACKET_TYPES:
        return None
    start = HEADER_BYTES + _WORD_BYTES * (flags & _CSRC_COUNT_MASK)
    if flags & _EXTENSION_BIT:  # Its first word ends with the number of words that follow (5.3.1).
        extension_words = int.from_bytes(datagram[start + 2 : start + _WORD_BYTES], "big")
        start += _WORD_BYTES * (1 + extension_words)
    padding_bytes = datagram[-1] if flags & _PADDING_BIT else 0
    payload = datagram[start : max(0, len(datagram) - padding_bytes)]
    marker = marker_and_type >= _MARKER_BIT
    return RtpPacket(ssrc, sequence_number, timestamp, marker, payload, marker_and_type & _PAYLOAD_TYPE_MASK)


def serialize(packet: RtpPacket) -> bytes:
    """Return the datagram of a packet."""
    marker_and_type = packet.payload_type | (_MARKER_BIT if packet.marker else 0)
    header = _HEADER.pack(_VERSION_2, marker_and_type, packet.sequence_number, packet.timestamp, packet.ssrc)
    return header + packet.payload
