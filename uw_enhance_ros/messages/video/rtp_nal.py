"""Unpacks H.264 and H.265 frames from RTP packets, and packs H.264 into them.

The payload formats are RFC 6184, in packetization mode 1, and RFC 7798, without decoding order numbers. Both send a NAL
unit alone, aggregated with others, or in fragments. They differ in the NAL unit header, which has one or two bytes.
"""

import secrets
from collections.abc import Iterator
from typing import NamedTuple

from uw_enhance_ros.messages.video import bitstream, rtp
from uw_enhance_ros.messages.video.bitstream import SHORT_START_CODE, START_CODE, Codec
from uw_enhance_ros.messages.video.rtp import AccessUnit, RtpPacket

MAX_PACKET_BYTES = 1200  # A packet of this size passes through a VPN without being fragmented.


class _Syntax(NamedTuple):
    header_bytes: int  # Of a NAL unit, and of a payload
    type_mask: int  # nal_unit_type is (first byte >> type_shift) & type_mask.
    type_shift: int
    single_types: range  # A receiver must ignore the types that are neither these nor the next two.
    aggregation_type: int  # The packet holds several NAL units.
    fragmentation_type: int  # The packet holds a part of one NAL unit.


NAL_TYPE_STAP_A = 24  # RFC 6184, 5.7.1
NAL_TYPE_FU_A = 28  # RFC 6184, 5.8
NAL_TYPE_AP = 48  # RFC 7798, 4.4.2
NAL_TYPE_FU = 49  # RFC 7798, 4.4.3
_SYNTAXES = {
    Codec.H264: _Syntax(1, 0x1F, 0, range(1, 24), NAL_TYPE_STAP_A, NAL_TYPE_FU_A),
    Codec.HEVC: _Syntax(2, 0x3F, 1, range(48), NAL_TYPE_AP, NAL_TYPE_FU),
}
_SIZE_BYTES = 2  # Before each NAL unit of an aggregation packet
_FU_START_BIT = 0x80
_FU_END_BIT = 0x40
# A frame's first slice header begins with a 1 bit. That is the Exp-Golomb code for a first_mb_in_slice of 0 in H.264,
# and first_slice_segment_in_pic_flag in H.265.
_FIRST_SLICE_BIT = b"\x80"


class Depacketizer:
    """Joins the packets of one SSRC, which must come in order, into access units.

    A frame ends where the next begins. The marker bit tells that one frame interval sooner, but some cameras set it on
    every slice. So it is relied on only once it has been right for a whole frame, and never after it has been wrong.

    Where a fragment of a NAL unit is missing, the part before the gap is kept, since a decoder can use it.
    """

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._syntax = _SYNTAXES[codec]
        self._data = bytearray()
        self._timestamp = 0
        self._is_complete = True
        self._is_in_fragmented_unit = False
        self._has_slice = False
        self._has_first_slice = False
        self._slices_end: int | None = None  # Where in the data other NAL units begin to follow the last slice
        self._last_had_marker = False
        self._marker_ends_frame: bool | None = None  # None until the stream has shown it
        self._finished: list[AccessUnit] = []

    def add(self, packet: RtpPacket, *, after_gap: bool) -> list[AccessUnit]:
        """Take the next packet, and return the access units that it ends. `after_gap` says that packets were lost."""
        if after_gap:
            if packet.timestamp != self._timestamp and self._last_had_marker and self._marker_ends_frame is None:
                self._finish()
            self._is_complete = False
            self._is_in_fragmented_unit = False
            self._last_had_marker = False
        if packet.timestamp != self._timestamp or len(self._data) > rtp.MAX_FRAME_BYTES:
            self._begin_next_frame()
            self._timestamp = packet.timestamp
            if after_gap:  # The lost packets can have belonged to either frame.
                self._is_complete = False
        if packet.payload:
            self._append(packet.payload)
        self._last_had_marker = packet.marker
        return self.flush() if self._marker_ends_frame else self._take_finished()

    def flush(self) -> list[AccessUnit]:
        """End the frame if its last packet had the marker bit. Call this when no more packets have come for a while."""
        if self._last_had_marker and self._has_slice:
            self._finish()
        return self._take_finished()

    def _take_finished(self) -> list[AccessUnit]:
        finished, self._finished = self._finished, []
        return finished

    def _append(self, payload: bytes) -> None:
        nal_type = bitstream.nal_type(payload, self._codec)
        if nal_type == self._syntax.fragmentation_type:
            self._append_fragment(payload)
        elif nal_type == self._syntax.aggregation_type:
            self._append_aggregation(payload)
        elif nal_type in self._syntax.single_types:
            self._begin_nal_unit(payload)

    def _begin_nal_unit(self, start: bytes) -> None:
        """Append a NAL unit or its first fragment, and notice whether it begins a frame (H.264 7.4.1.2.3)."""
        if not start:
            return
        is_slice = bitstream.nal_type(start, self._codec) in bitstream.SLICE_TYPES[self._codec]
        is_first_slice = is_slice and start[self._syntax.header_bytes :] >= _FIRST_SLICE_BIT
        if is_first_slice and self._has_slice:  # This is needed only where the timestamp stands still.
            end = self._slices_end or len(self._data)
            self._data, parameter_sets = self._data[:end], self._data[end:]
            self._begin_next_frame()
            self._data = parameter_sets
        elif is_slice and not is_first_slice and self._last_had_marker:
            self._marker_ends_frame = False
        self._slices_end = (self._slices_end or len(self._data)) if self._has_slice and not is_slice else None
        self._has_slice |= is_slice
        self._has_first_slice |= is_first_slice
        self._data += START_CODE + start

    def _append_aggregation(self, payload: bytes) -> None:
        offset = self._syntax.header_bytes
        while offset + _SIZE_BYTES < len(payload):
            start = offset + _SIZE_BYTES
            end = start + int.from_bytes(payload[offset:start], "big")
            self._begin_nal_unit(payload[start:end])
            offset = end

    def _append_fragment(self, payload: bytes) -> None:
        """The payload's header is the NAL unit's but for its type, which is in the FU header that follows."""
        header_bytes, type_mask, type_shift, *_ = self._syntax
        if len(payload) <= header_bytes:
            return
        fu_header, fragment = payload[header_bytes], payload[header_bytes + 1 :]
        if fu_header & _FU_START_BIT:
            first_byte = (payload[0] & ~(type_mask << type_shift)) | ((fu_header & type_mask) << type_shift)
            self._begin_nal_unit(bytes([first_byte]) + payload[1:header_bytes] + fragment)
            self._is_in_fragmented_unit = True
        elif self._is_in_fragmented_unit:
            self._data += fragment
        if fu_header & _FU_END_BIT:
            self._is_in_fragmented_unit = False

    def _begin_next_frame(self) -> None:
        if self._marker_ends_frame is None and self._has_first_slice and self._last_had_marker:
            self._marker_ends_frame = True
        self._last_had_marker = False
        self._finish()

    def _finish(self) -> None:
        if self._data:
            self._finished.append(AccessUnit(self._timestamp, bytes(self._data), self._is_complete))
            self._data = bytearray()
            self._is_complete = True
            self._is_in_fragmented_unit = self._has_slice = self._has_first_slice = False


class Packetizer:
    """Splits H.264 frames into the packets of one SSRC. That and the first counts are random (RFC 3550, 5.1)."""

    def __init__(self) -> None:
        self._ssrc = secrets.randbits(32)
        self._sequence_number = secrets.randbits(15)
        self._timestamp_offset = secrets.randbits(31)

    def packetize(self, access_unit: bytes, seconds: float) -> list[bytes]:
        """Return the datagrams for a frame in Annex B form, whose time is `seconds` on any steady clock."""
        nal_units = (nal_unit.rstrip(b"\0") for nal_unit in access_unit.split(SHORT_START_CODE))
        payloads = [payload for nal_unit in nal_units if nal_unit for payload in _payloads(nal_unit)]
        timestamp = (self._timestamp_offset + round(seconds * rtp.CLOCK_RATE_HZ)) % rtp.TIMESTAMP_MODULUS
        datagrams = []
        for count, payload in enumerate(payloads, 1):
            self._sequence_number = (self._sequence_number + 1) % rtp.SEQUENCE_NUMBER_MODULUS
            marker = count == len(payloads)
            datagrams.append(rtp.serialize(RtpPacket(self._ssrc, self._sequence_number, timestamp, marker, payload)))
        return datagrams


def _payloads(nal_unit: bytes) -> Iterator[bytes]:
    """Yield the NAL unit itself if it fits into one packet, and otherwise its FU-A fragments."""
    max_payload_bytes = MAX_PACKET_BYTES - rtp.HEADER_BYTES
    if len(nal_unit) <= max_payload_bytes:
        yield nal_unit
        return
    nal_header, body = nal_unit[0], nal_unit[1:]
    type_mask = _SYNTAXES[Codec.H264].type_mask
    fu_indicator = (nal_header & ~type_mask) | NAL_TYPE_FU_A
    fragment_bytes = max_payload_bytes - 2  # The FU indicator and the FU header take a byte each.
    for start in range(0, len(body), fragment_bytes):
        fu_header = nal_header & type_mask
        if start == 0:
            fu_header |= _FU_START_BIT
        if start + fragment_bytes >= len(body):
            fu_header |= _FU_END_BIT
        yield bytes([fu_indicator, fu_header]) + body[start : start + fragment_bytes]
