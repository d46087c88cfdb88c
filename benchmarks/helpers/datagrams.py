"""Uses GStreamer, as an independent implementation, to turn a video into RTP datagrams and back."""

import subprocess
from pathlib import Path

# The H.264 payloader of a BlueOS camera, which repeats the SPS and PPS with every key frame
BLUEOS = "h264parse config-interval=-1 ! rtph264pay aggregate-mode=zero-latency config-interval=-1 pt=96"
CAPS = "application/x-rtp,media=video,clock-rate=90000,encoding-name=H264"
_LENGTH_BYTES = 2  # On a pipe, each datagram follows its big-endian length (RFC 4571, section 2).
_MARKER_BIT = 0x80  # In the second byte of the RTP header (RFC 3550, section 5.1)
_TIMEOUT_S = 600


def gstreamer(pipeline: str) -> list[str]:
    """Returns the command that runs a pipeline."""
    return ["gst-launch-1.0", "-q", *pipeline.split()]


def ends_frame(datagram: bytes) -> bool:
    """Returns the RTP marker bit, which is set on the last datagram of a frame."""
    return bool(datagram[1] & _MARKER_BIT)


def packed(video: Path, payloader: str = BLUEOS) -> list[bytes]:
    """Returns the RTP datagrams that the GStreamer elements in `payloader` make of a video file."""
    pipeline = f"filesrc location={video} ! parsebin ! {payloader} ! rtpstreampay ! fdsink"
    stream = subprocess.check_output(gstreamer(pipeline), timeout=_TIMEOUT_S)
    datagrams = []
    offset = 0
    while offset < len(stream):
        start = offset + _LENGTH_BYTES
        offset = start + int.from_bytes(stream[offset:start], "big")
        datagrams.append(stream[start:offset])
    return datagrams


def unpacked(datagrams: list[bytes], then: str = "video/x-h264,stream-format=byte-stream") -> bytes:
    """Returns the H.264 byte stream in RTP datagrams, or what the GStreamer elements in `then` make of it."""
    stream = b"".join(len(datagram).to_bytes(_LENGTH_BYTES, "big") + datagram for datagram in datagrams)
    stream_caps = CAPS.replace("x-rtp", "x-rtp-stream")
    pipeline = f"fdsrc ! {stream_caps} ! rtpstreamdepay ! rtph264depay ! {then} ! fdsink sync=false"
    return subprocess.check_output(gstreamer(pipeline), input=stream, timeout=_TIMEOUT_S)
