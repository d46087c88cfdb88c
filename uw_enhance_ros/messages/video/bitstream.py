"""Finds out what a video packet is and holds, from its label and its NAL unit headers, without decoding it.

A packet is in the byte stream format of Annex B of ITU-T H.264 and H.265: a start code precedes each NAL unit.
"""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

from uw_enhance_ros.messages.fields import Bytes, MessageError, VideoPacket, quoted
from uw_enhance_ros.messages.video import labels

START_CODE = b"\0\0\0\1"
SHORT_START_CODE = b"\0\0\1"

# Values of nal_unit_type in H.264 (table 7-1)
H264_NAL_TYPE_NON_IDR_SLICE = 1
H264_NAL_TYPE_IDR_SLICE = 5
H264_NAL_TYPE_SEI = 6
H264_NAL_TYPE_SPS = 7
H264_NAL_TYPE_PPS = 8
_H264_SLICE_TYPES = range(H264_NAL_TYPE_NON_IDR_SLICE, H264_NAL_TYPE_IDR_SLICE + 1)
_H264_SEI_RECOVERY_POINT = 6  # The payloadType of that SEI message (D.1)

# Values of nal_unit_type in H.265 (table 7-1)
HEVC_SLICE_TYPES = range(32)
HEVC_IRAP_TYPES = range(16, 24)  # Intra random access points
HEVC_IDR_TYPES = (19, 20)
HEVC_NAL_TYPE_VPS = 32
HEVC_NAL_TYPE_SPS = 33
HEVC_NAL_TYPE_PPS = 34


class Codec(str, enum.Enum):
    """A video codec, by FFmpeg's name for it."""

    H264 = "h264"
    HEVC = "hevc"  # H.265

    def __str__(self) -> str:
        return self.value


class PacketContents(NamedTuple):
    has_picture: bool  # The packet has a slice. If not, its parameter sets or SEI belong to the next packet.
    is_random_access_point: bool  # Decoding can start with this picture.


# A label names the codec or one of its encoders, in many spellings.
_LABELS = {Codec.H264: re.compile("264|avc", re.IGNORECASE), Codec.HEVC: re.compile("265|hevc", re.IGNORECASE)}
# Both patterns capture the first two bytes of a NAL unit. Zeros may precede the first start code.
_NAL_UNIT_START = re.compile(rb"\0\0\x01(..)", re.DOTALL)
_FIRST_NAL_UNIT_START = re.compile(rb"\0\0+\x01(..)", re.DOTALL)
_JPEG_AND_PNG_STARTS = (b"\xff\xd8", b"\x89P")
_MAX_PARAMETER_SET_BYTES = 1024
_CODEC_ADVICE = "Set the camera to H.264 or H.265."
_KEY_FLAG = 1  # FFmpeg's AV_PKT_FLAG_KEY
SLICE_TYPES = {Codec.H264: _H264_SLICE_TYPES, Codec.HEVC: HEVC_SLICE_TYPES}
_PARAMETER_SET_TYPES = {
    Codec.H264: (H264_NAL_TYPE_SPS, H264_NAL_TYPE_PPS),
    Codec.HEVC: (HEVC_NAL_TYPE_VPS, HEVC_NAL_TYPE_SPS, HEVC_NAL_TYPE_PPS),
}


def is_video(label: str, data: Bytes) -> bool:
    """Tell whether the data of a CompressedImage is a video packet. The data wins where it contradicts the label."""
    if bytes(data[:2]) in _JPEG_AND_PNG_STARTS:
        return False
    return names_codec(label) or starts_with_nal_unit(data)


def names_codec(label: str) -> bool:
    if any(pattern.search(label) for pattern in _LABELS.values()):
        return True
    return not labels.names_still_format(label) and bool(labels.decoder_for(label))


def starts_with_nal_unit(data: Bytes) -> bool:
    return bool(_FIRST_NAL_UNIT_START.match(data))


def contents_of(packet: VideoPacket) -> PacketContents:
    """Raises MessageError. Of a codec without NAL units, only a flag can show that a packet is a key frame."""
    codec = codec_of(packet)
    return (
        classify(packet.data, codec)
        if isinstance(codec, Codec)
        else PacketContents(True, bool(packet.flags & _KEY_FLAG))
    )


def codec_of(packet: VideoPacket) -> Codec | str:
    """Identify the codec by the label, or else by the first NAL unit. Raises MessageError for any other data.

    For a codec other than H.264 and H.265, the result is the name of FFmpeg's decoder.
    """
    labelled = next((codec for codec, label in _LABELS.items() if label.search(packet.format)), None)
    if not labelled and (decoder := labels.decoder_for(packet.format)):
        return decoder
    start = _FIRST_NAL_UNIT_START.match(packet.data)
    if not start:
        if labelled:
            raise MessageError(f"The {labelled} packet of {len(packet.data)} bytes is damaged, or not in Annex B form.")
        raise MessageError(
            f"Video as {quoted(packet.format)} cannot be read: FFmpeg has no such decoder. {_CODEC_ADVICE}"
        )
    if labelled:
        return labelled
    # In H.265's base layer, forbidden_zero_bit and nuh_layer_id are 0, and nuh_temporal_id_plus1 is 1 (7.3.1.2).
    first_byte, second_byte = start[1]
    return Codec.HEVC if first_byte & 0x81 == 0 and second_byte == 1 else Codec.H264


def nal_units(data: Bytes) -> Iterator[memoryview]:
    """Yield a view from the header of each NAL unit to the end of the packet. No search is made for the unit's end."""
    return (memoryview(data)[start.start(1) :] for start in _NAL_UNIT_START.finditer(data))


def nal_type(nal_unit: Bytes, codec: Codec) -> int:
    """Read nal_unit_type from the unit's header (H.264 7.3.1, H.265 7.3.1.2)."""
    return (nal_unit[0] >> 1) & 0x3F if codec == Codec.HEVC else nal_unit[0] & 0x1F


def first_sps(data: Bytes, codec: Codec) -> bytes:
    """Return the first sequence parameter set that precedes the packet's picture, or no bytes."""
    sps_type = HEVC_NAL_TYPE_SPS if codec == Codec.HEVC else H264_NAL_TYPE_SPS
    return next((each for each in _parameter_sets(data, codec) if nal_type(each, codec) == sps_type), b"")


def parameter_sets(data: Bytes, codec: Codec) -> bytes:
    """Return all parameter sets that precede the packet's picture, in Annex B form."""
    return b"".join(START_CODE + each for each in _parameter_sets(data, codec))


def _parameter_sets(data: Bytes, codec: Codec) -> Iterator[bytes]:
    for nal_unit in nal_units(data):
        unit_type = nal_type(nal_unit, codec)
        if unit_type in SLICE_TYPES[codec]:
            return
        if unit_type in _PARAMETER_SET_TYPES[codec]:
            yield bytes(nal_unit[:_MAX_PARAMETER_SET_BYTES]).partition(SHORT_START_CODE)[0].rstrip(b"\0")


def classify(data: Bytes, codec: Codec) -> PacketContents:
    """Classify a packet by its NAL units up to the first slice."""
    starts_intra_refresh = False
    for nal_unit in nal_units(data):
        unit_type = nal_type(nal_unit, codec)
        if codec == Codec.HEVC:
            if unit_type in HEVC_SLICE_TYPES:
                return PacketContents(True, unit_type in HEVC_IRAP_TYPES)
        elif unit_type in _H264_SLICE_TYPES:
            return PacketContents(True, starts_intra_refresh or unit_type == H264_NAL_TYPE_IDR_SLICE)
        else:
            # A camera with periodic intra refresh sends no IDR pictures, but a recovery point or its SPS instead.
            is_recovery_point = unit_type == H264_NAL_TYPE_SEI and nal_unit[1] == _H264_SEI_RECOVERY_POINT
            starts_intra_refresh |= is_recovery_point or unit_type == H264_NAL_TYPE_SPS
    return PacketContents(False, False)
