"""Reads coded frames through FFmpeg: from an RTSP session, or from MPEG-TS that our own socket has received.

FFmpeg holds each frame of H.264 and H.265 until the next begins, so this adds one frame of delay, and two in MPEG-TS.
"""

from collections.abc import Iterator
from typing import Any

import av

from uw_enhance_ros.media.network.receiver import JPEG, LinkError, ReceivedFrame
from uw_enhance_ros.messages.video import bitstream
from uw_enhance_ros.messages.video.bitstream import Codec

_FORMATS = {"h264": Codec.H264, "hevc": Codec.HEVC, "mjpeg": JPEG}  # By FFmpeg's name for the codec
_RETRY_DELAY_AFTER_BAD_CODEC_S = 5.0
_TRANSPORT_STREAM_OPTIONS = {"analyzeduration": "1"}  # Microseconds: opening ends soon after the programme's tables.


def demux(container: Any) -> Iterator[ReceivedFrame]:
    """Yield the frames of the first video stream in an open av container. Raises LinkError for another codec."""
    streams = container.streams.video
    context = streams[0].codec_context if streams else None
    codec_name = context.name if context else "no video"
    if not context or codec_name not in _FORMATS:
        text = f"The camera sends {codec_name}. Set it to H.264, H.265 or MJPEG."
        raise LinkError(text, _RETRY_DELAY_AFTER_BAD_CODEC_S)
    # Some cameras state their parameter sets only in the SDP, so these are put before each key frame that lacks them.
    parameter_sets = bytes(context.extradata or b"")
    for packet in container.demux(streams[0]):
        if packet.size:
            seconds = None if packet.pts is None else float(packet.pts * packet.time_base)
            data = bytes(packet)
            if packet.is_keyframe and codec_name != "mjpeg" and not bitstream.first_sps(data, Codec(codec_name)):
                data = parameter_sets + data
            yield ReceivedFrame(_FORMATS[codec_name], data, seconds, is_complete=not packet.is_corrupt)


def demux_transport_stream(chunks: Iterator[bytes]) -> Iterator[ReceivedFrame]:
    """Yield the frames in MPEG-TS, which comes in chunks of any size. Raises LinkError."""
    try:
        with av.open(_ChunkReader(chunks), "r", "mpegts", _TRANSPORT_STREAM_OPTIONS) as container:
            yield from demux(container)
    except av.FFmpegError as error:
        raise LinkError(f"The stream broke off ({error.strerror}). Check the camera and its link.") from None


class _ChunkReader:
    """A file that gives FFmpeg one chunk for each read."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = b""

    def read(self, size: int) -> bytes:
        chunk = self._rest or next(self._chunks, b"")
        self._rest = chunk[size:]
        return chunk[:size]
