"""Packs H.264 frames into RTP packets and unpacks them: RFC 3550, and packetization mode 1 of RFC 6184.

This module only converts bytes. The sockets and the jitter buffer are in `media.network`. FFmpeg can do RTP too, but it
needs an SDP file and a second port, holds each frame until the next begins, and does not report what was lost.
"""

import secrets
import struct
from collections.abc import Iterator
from typing import NamedTuple

from uw_enhance_ros.messages.video.bitstream import SHORT_START_CODE, START_CODE

CLOCK_RATE_HZ = 90_000  # Of the timestamp (RFC 6184, 5.1)
PAYLOAD_TYPE = 96  # The first dynamic payload type. It is the one that is sent, and any dynamic one is accepted.
MAX_PACKET_BYTES = 1200  # A packet of this size passes through a VPN without being fragmented.
SEQUENCE_NUMBER_MODULUS = 1 << 16
TIMESTAMP_MODULUS = 1 << 32

# The fixed header (RFC 3550, 5.1): flags, marker and payload type, sequence number, timestamp, SSRC
_HEADER = struct.Struct("!BBHII")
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

# A payload starts with a NAL unit header (RFC 6184, 5.3): the forbidden bit F, two bits of NRI, and the type.
_FORBIDDEN_BIT = 0x80
_F_AND_NRI_MASK = 0xE0
_NAL_TYPE_MASK = 0x1F
NAL_TYPE_STAP_A = 24  # A single-time aggregation packet holds several NAL units (5.7.1).
NAL_TYPE_FU_A = 28  # A fragmentation unit holds a part of one NAL unit (5.8).
_ACCEPTED_NAL_TYPES = {1, *range(5, 16), 20, NAL_TYPE_STAP_A, NAL_TYPE_FU_A}  # Others suggest another codec.
_STAP_A_SIZE_BYTES = 2
_FU_A_HEADER_BYTES = 2  # The FU indicator and the FU header
_FU_START_BIT = 0x80
_FU_END_BIT = 0x40
_MAX_ACCESS_UNIT_BYTES = 8 << 20


class RtpPacket(NamedTuple):
    ssrc: int  # It identifies the sender's stream.
    sequence_number: int
    timestamp: int  # All packets of a frame have the same one.
    marker: bool  # This is the last packet of its frame.
    payload: bytes


class AccessUnit(NamedTuple):
    """The NAL units of one frame."""

    timestamp: int
    data: bytes  # In Annex B form
    is_complete: bool  # No packet has gone missing since the previous access unit.


def is_rtcp(datagram: bytes) -> bool:
    """Recognise RTCP, which some senders put on the same port as RTP (RFC 5761, 4)."""
    if len(datagram) < _MIN_RTCP_BYTES:
        return False
    return datagram[0] & _VERSION_MASK == _VERSION_2 and datagram[1] in _RTCP_PACKET_TYPES


def parse(datagram: bytes) -> RtpPacket | None:
    """Parse a UDP datagram. Return None unless it is RTP whose payload can be H.264."""
    if len(datagram) <= _HEADER.size:
        return None
    flags, marker_and_type, sequence_number, timestamp, ssrc = _HEADER.unpack_from(datagram)
    if flags & _VERSION_MASK != _VERSION_2 or marker_and_type & _PAYLOAD_TYPE_MASK < PAYLOAD_TYPE:
        return None
    start = _HEADER.size + _WORD_BYTES * (flags & _CSRC_COUNT_MASK)
    if flags & _EXTENSION_BIT:  # Its first word ends with the number of words that follow (5.3.1).
        extension_words = int.from_bytes(datagram[start + 2 : start + _WORD_BYTES], "big")
        start += _WORD_BYTES * (1 + extension_words)
    padding_bytes = datagram[-1] if flags & _PADDING_BIT else 0
    payload = datagram[start : max(0, len(datagram) - padding_bytes)]
    if payload and (payload[0] & _FORBIDDEN_BIT or payload[0] & _NAL_TYPE_MASK not in _ACCEPTED_NAL_TYPES):
        return None
    return RtpPacket(ssrc, sequence_number, timestamp, bool(marker_and_type & _MARKER_BIT), payload)


class Depacketizer:
    """Joins the packets of one SSRC, which must come in order, into access units.

    Where a fragment of a NAL unit is missing, the part before the gap is kept, since a decoder can use it.
    """

    def __init__(self) -> None:
        self._data = bytearray()
        self._timestamp = 0
        self._is_complete = True
        self._is_in_fragmented_unit = False

    def add(self, packet: RtpPacket, *, after_gap: bool) -> list[AccessUnit]:
        """Take the next packet, and return the access units that it ends. `after_gap` says that packets were lost."""
        if after_gap:
            self._is_complete = False
            self._is_in_fragmented_unit = False
        finished = []
        # A new timestamp also ends a frame, as its marker may be lost or never set.
        if packet.timestamp != self._timestamp or len(self._data) > _MAX_ACCESS_UNIT_BYTES:
            finished += self._finish()
            self._timestamp = packet.timestamp
            if after_gap:  # The lost packets can have belonged to either frame.
                self._is_complete = False
        if packet.payload:
            self._append(packet.payload)
        if packet.marker:
            finished += self._finish()
        return finished

    def _append(self, payload: bytes) -> None:
        nal_type = payload[0] & _NAL_TYPE_MASK
        if nal_type == NAL_TYPE_STAP_A:
            self._append_stap_a(payload)
        elif nal_type == NAL_TYPE_FU_A:
            self._append_fu_a(payload)
        else:
            self._data += START_CODE + payload

    def _append_stap_a(self, payload: bytes) -> None:
        """After the header's byte, each NAL unit follows its own size."""
        offset = 1
        while offset + _STAP_A_SIZE_BYTES < len(payload):
            start = offset + _STAP_A_SIZE_BYTES
            end = start + int.from_bytes(payload[offset:start], "big")
            self._data += START_CODE + payload[start:end]
            offset = end

    def _append_fu_a(self, payload: bytes) -> None:
        if len(payload) < _FU_A_HEADER_BYTES:
            return
        fu_indicator, fu_header = payload[:_FU_A_HEADER_BYTES]
        if fu_header & _FU_START_BIT:
            nal_header = (fu_indicator & _F_AND_NRI_MASK) | (fu_header & _NAL_TYPE_MASK)
            self._data += START_CODE + bytes([nal_header])
            self._is_in_fragmented_unit = True
        if self._is_in_fragmented_unit:
            self._data += payload[_FU_A_HEADER_BYTES:]
        if fu_header & _FU_END_BIT:
            self._is_in_fragmented_unit = False

    def _finish(self) -> list[AccessUnit]:
        if not self._data:
            return []
        access_unit = AccessUnit(self._timestamp, bytes(self._data), self._is_complete)
        self._data = bytearray()
        self._is_complete = True
        self._is_in_fragmented_unit = False
        return [access_unit]


class Packetizer:
    """Splits the frames of one stream into RTP packets. The SSRC and the first counts are random (RFC 3550, 5.1)."""

    def __init__(self) -> None:
        self._ssrc = secrets.randbits(32)
        self._sequence_number = secrets.randbits(15)
        self._timestamp_offset = secrets.randbits(31)

    def packetize(self, access_unit: bytes, seconds: float) -> list[bytes]:
        """Return the datagrams for a frame in Annex B form, whose time is `seconds` on any steady clock."""
        nal_units = (nal_unit.rstrip(b"\0") for nal_unit in access_unit.split(SHORT_START_CODE))
        payloads = [payload for nal_unit in nal_units if nal_unit for payload in _payloads(nal_unit)]
        timestamp = (self._timestamp_offset + round(seconds * CLOCK_RATE_HZ)) % TIMESTAMP_MODULUS
        datagrams = []
        for count, payload in enumerate(payloads, 1):
            self._sequence_number = (self._sequence_number + 1) % SEQUENCE_NUMBER_MODULUS
            marker = _MARKER_BIT if count == len(payloads) else 0
            header = _HEADER.pack(_VERSION_2, marker | PAYLOAD_TYPE, self._sequence_number, timestamp, self._ssrc)
            datagrams.append(header + payload)
        return datagrams


def _payloads(nal_unit: bytes) -> Iterator[bytes]:
    """Yield the NAL unit itself if it fits into one packet, and otherwise its FU-A fragments."""
    max_payload_bytes = MAX_PACKET_BYTES - _HEADER.size
    if len(nal_unit) <= max_payload_bytes:
        yield nal_unit
        return
    nal_header, body = nal_unit[0], nal_unit[1:]
    fu_indicator = (nal_header & _F_AND_NRI_MASK) | NAL_TYPE_FU_A
    fragment_bytes = max_payload_bytes - _FU_A_HEADER_BYTES
    for start in range(0, len(body), fragment_bytes):
        fu_header = nal_header & _NAL_TYPE_MASK
        if start == 0:
            fu_header |= _FU_START_BIT
        if start + fragment_bytes >= len(body):
            fu_header |= _FU_END_BIT
        yield bytes([fu_indicator, fu_header]) + body[start : start + fragment_bytes]
