"""Has GStreamer make RTP datagrams of a video, and take them apart again."""

import subprocess
from pathlib import Path

BLUEOS = "h264parse config-interval=-1 ! rtph264pay aggregate-mode=zero-latency config-interval=-1 pt=96"
CAPS = "application/x-rtp,media=video,clock-rate=90000,encoding-name=H264"


def gstreamer(pipeline: str) -> list[str]:
    return ["gst-launch-1.0", "-q", *pipeline.split()]


def ends_frame(datagram: bytes) -> bool:
    return bool(datagram[1] & 0x80)


def packed(video: Path, payloader: str = BLUEOS) -> list[bytes]:
    pipeline = f"filesrc location={video} ! parsebin ! {payloader} ! rtpstreampay ! fdsink"
    data, datagrams, at = subprocess.check_output(gstreamer(pipeline), timeout=600), [], 0
    while at < len(data):
        end = at + 2 + int.from_bytes(data[at : at + 2], "big")
        datagrams.append(data[at + 2 : end])
        at = end
    return datagrams


def unpacked(datagrams: list[bytes], then: str = "video/x-h264,stream-format=byte-stream") -> bytes:
    """Bare H.264, or what the elements in `then` make of it."""
    framed = b"".join(len(datagram).to_bytes(2, "big") + datagram for datagram in datagrams)
    pipeline = f"fdsrc ! {CAPS.replace('x-rtp', 'x-rtp-stream')} ! rtpstreamdepay ! rtph264depay ! {then} ! fdsink"
    return subprocess.check_output(gstreamer(pipeline + " sync=false"), input=framed, timeout=600)
