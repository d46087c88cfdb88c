"""Cameras and viewers made of GStreamer, which shares no code with our RTP."""

import functools
import shutil
import socket
import subprocess
from pathlib import Path

import cv2
import pytest

from helpers.datagrams import BLUEOS, CAPS, gstreamer
from support.pictures import murky, read
from support.waiting import wait_for

PYTHON = "/usr/bin/python3"  # The one that has GStreamer's bindings
QGROUNDCONTROL = "rtpjitterbuffer latency=50 ! parsebin"
COCKPIT = "rtph264depay ! h264parse ! video/x-h264,profile=constrained-baseline"
X264 = "x264enc tune=zerolatency speed-preset=veryfast threads=1 key-int-max=8"
X265 = "x265enc tune=zerolatency speed-preset=ultrafast key-int-max=8 option-string=pools=none"
SCENE = murky(320, 240)


def require():
    if not shutil.which("gst-launch-1.0"):
        pytest.skip("needs GStreamer")


def launch(pipeline):
    require()
    return gstreamer(pipeline)


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def sensor(folder, frame=SCENE):
    """The start of a pipeline that shows one picture at 15 Hz."""
    cv2.imwrite(str(path := folder / f"scene{frame.shape[1]}.png"), frame)
    form = "video/x-raw,format=I420,framerate=15/1,colorimetry=bt709"
    return f"filesrc location={path} ! pngdec ! imagefreeze is-live=true ! videoconvert ! {form}"


def rtp_camera(folder, port, frame=SCENE, coding=f"{X264} ! {BLUEOS}", host="127.0.0.1"):
    return launch(f"{sensor(folder, frame)} ! {coding} ! udpsink host={host} port={port}")


def rtsp_camera(folder, port, coding=f"{X264} ! rtph264pay", protocol="TCP", login=()):
    if not _has_rtsp_server():
        pytest.skip("needs python3-gi and gir1.2-gst-rtsp-server-1.0")
    script = Path(__file__).with_name("rtsp_server.py")
    return [PYTHON, "-I", str(script), str(port), f"{sensor(folder)} ! {coding}", protocol, *login]


@functools.cache
def _has_rtsp_server():
    probe = [PYTHON, "-I", "-c", "import gi; gi.require_version('GstRtspServer', '1.0')"]
    return Path(PYTHON).exists() and not subprocess.run(probe, capture_output=True).returncode


class Viewer:
    """A ground station that stores what it would show. Start its `command`."""

    def __init__(self, folder, station=COCKPIT):
        self.port = free_port()
        self.url, self._folder = f"rtp://127.0.0.1:{self.port}", folder / f"shown{self.port}"
        self._folder.mkdir()
        self.command = launch(
            f"udpsrc address=127.0.0.1 port={self.port} caps={CAPS} ! {station} ! avdec_h264 max-threads=1 ! "
            f"videoconvert ! video/x-raw,format=RGB ! pngenc compression-level=0 ! "
            f"multifilesink sync=false location={self._folder}/%06d.png"
        )

    def latest(self):
        """None before the first picture."""
        paths = sorted(self._folder.iterdir())[:-1]  # The last may be half written.
        return read(paths[-1]) if paths else None

    def shows(self, expected):
        return resembles(self.latest(), expected)

    def wait_for(self, expected):
        wait_for(lambda: self.shows(expected), "the viewer to show the picture", interval=0.1)


def resembles(frame, expected):
    """Within what H.264 costs, and the 4 levels by which GStreamer's conversion to RGB darkens."""
    if frame is None or frame.shape != expected.shape:
        return False
    cast = max(abs(a - b) for a, b in zip(cv2.mean(frame), cv2.mean(expected), strict=True))
    return cv2.PSNR(frame, expected) > 29 and cast < 5
