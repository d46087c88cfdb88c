"""Recognises the video format of an RTP stream from its packets, since a camera that sends to a port gives no SDP.

A dynamic payload type says nothing about the codec, and compressed audio can begin with any bytes. So only patterns
count that random data practically never has. Until one has been seen, a stream is not taken for video.
"""

import enum
import re

from uw_enhance_ros.messages.video.rtp import PAYLOAD_TYPE, RtpPacket

_TS_PACKET_BYTES = 188
_TS_SYNC_BYTE = 0x47


class PayloadFormat(enum.Enum):
    H264 = enum.auto()  # RFC 6184
    H265 = enum.auto()  # RFC 7798
    JPEG = enum.auto()  # RFC 2435
    MPEG_TS = enum.auto()  # RFC 2250


STATIC_PAYLOAD_TYPES = {PayloadFormat.JPEG: 26, PayloadFormat.MPEG_TS: 33}  # RFC 3551, 6

# A NAL unit header of an SPS, and one of the usual values of profile_idc
_H264_SPS = rb"[\x27\x47\x67][\x42\x4d\x58\x64\x6e\x7a\xf4]"
# A NAL unit header of a VPS, and its first fields, which end with 16 reserved 1 bits
_H265_VPS = rb"\x40\x01\x0c.\xff\xff"
# One packet is enough if it aggregates parameter sets, each after its size, perhaps behind an access unit delimiter.
_ONE_PACKET = {
    PayloadFormat.H264: re.compile(rb"[\x18\x38\x58\x78](\0\x02\x09.)?\0." + _H264_SPS, re.DOTALL),
    PayloadFormat.H265: re.compile(rb"(\x60\x01(\0\x03\x46\x01.)?\0.)?" + _H265_VPS, re.DOTALL),
}
# These are matched against the first eight bytes of two packets in a row that have the same timestamp.
_TWO_PACKETS = {
    # An SPS, or two fragments of a slice, of which the first has the start bit
    PayloadFormat.H264: re.compile(_H264_SPS + rb"|([\x1c\x3c\x5c\x7c])[\x81\x85].{6}\1[\x01\x05\x41\x45]", re.DOTALL),
    PayloadFormat.H265: re.compile(rb"\x62\x01[\x80-\x95].{5}\x62\x01[\x00-\x15\x40-\x55]", re.DOTALL),
    # The fragment offset 0 and then another, both with the same type, quality, width and height
    PayloadFormat.JPEG: re.compile(rb"\0\0\0\0([\x00\x01\x40\x41][^\0]{3})\0...\1", re.DOTALL),
}
_COMPARED_BYTES = 8


def identify(packet: RtpPacket, previous: RtpPacket | None) -> PayloadFormat | None:
    """Return the format that a packet proves, alone or together with the `previous` one of its sender."""
    if packet.payload_type < PAYLOAD_TYPE:
        return next((each for each, number in STATIC_PAYLOAD_TYPES.items() if number == packet.payload_type), None)
    if len(packet.payload) > _TS_PACKET_BYTES and is_transport_stream(packet.payload):
        return PayloadFormat.MPEG_TS
    found = [each for each, pattern in _ONE_PACKET.items() if pattern.match(packet.payload)]
    if previous and previous.timestamp == packet.timestamp:
        starts = previous.payload[:_COMPARED_BYTES] + packet.payload[:_COMPARED_BYTES]
        found += [each for each, pattern in _TWO_PACKETS.items() if pattern.match(starts)]
    return found[0] if found else None


def is_transport_stream(data: bytes) -> bool:
    """Tell whether `data` begins with a whole MPEG-TS packet, and each further one follows at once (ITU-T H.222.0)."""
    return len(data) >= _TS_PACKET_BYTES and set(data[::_TS_PACKET_BYTES]) == {_TS_SYNC_BYTE}
