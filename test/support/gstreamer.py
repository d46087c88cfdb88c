"""Builds the commands for network cameras and viewers made of GStreamer, which shares no code with our RTP.

A function that needs a missing part of GStreamer skips the test.
"""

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

SYSTEM_PYTHON = "/usr/bin/python3"  # It has GStreamer's bindings, unlike a virtual environment.
# The elements with which each ground station turns RTP into H.264
QGROUNDCONTROL = "rtpjitterbuffer latency=50 ! parsebin"
COCKPIT = "rtph264depay ! h264parse ! video/x-h264,profile=constrained-baseline"
# A camera's encoders
X264 = "x264enc tune=zerolatency speed-preset=veryfast threads=1 key-int-max=8"
X265 = "x265enc tune=zerolatency speed-preset=ultrafast key-int-max=8 option-string=pools=none"
MJPEG = "jpegenc quality=95 ! rtpjpegpay"  # With its payloader
SCENE = murky(320, 240)  # What the cameras show by default

_MIN_PSNR_DB = 29  # This allows for the loss of H.264.
_MAX_MEAN_SHIFT = 5  # Levels. GStreamer's conversion to RGB darkens a picture by 4.


def require():
    if not shutil.which("gst-launch-1.0"):
        pytest.skip("needs GStreamer")


def launch(pipeline):
    """Return the command that runs a pipeline."""
    require()
    return gstreamer(pipeline)


def free_port(kind=socket.SOCK_DGRAM):
    """Find a port on the loopback interface that is not in use at present."""
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    """Tell whether a TCP server on the loopback interface accepts connections."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def sensor(folder, frame=SCENE, coding=""):
    """Return the start of a pipeline that repeats one frame live at 15 Hz. The frame is stored in `folder`."""
    path = folder / f"scene{frame.shape[1]}.png"
    cv2.imwrite(str(path), frame)
    colorimetry = "1:4:7:1" if coding == MJPEG else "bt709"  # JPEG has the full range and the matrix of BT.601.
    caps = f"video/x-raw,format=I420,framerate=15/1,colorimetry={colorimetry}"
    return f"filesrc location={path} ! pngdec ! imagefreeze is-live=true ! videoconvert ! {caps}"


def rtp_camera(folder, port, frame=SCENE, coding=f"{X264} ! {BLUEOS}", host="127.0.0.1"):
    """Return the command for a camera that sends to a UDP port. `coding` is its encoder and its RTP payloader."""
    return launch(f"{sensor(folder, frame, coding)} ! {coding} ! udpsink host={host} port={port}")


def rtsp_camera(folder, port, coding=f"{X264} ! rtph264pay", protocol="TCP", login=()):
    """Return the command for a camera at rtsp://127.0.0.1:PORT/eye. `login` is empty, or a user and a password."""
    if not _has_rtsp_server():
        pytest.skip("needs python3-gi and gir1.2-gst-rtsp-server-1.0")
    script = Path(__file__).with_name("rtsp_server.py")
    return [
        SYSTEM_PYTHON,
        "-I",
        str(script),
        str(port),
        f"{sensor(folder, SCENE, coding)} ! {coding}",
        protocol,
        *login,
    ]


@functools.cache
def _has_rtsp_server():
    command = [SYSTEM_PYTHON, "-I", "-c", "import gi; gi.require_version('GstRtspServer', '1.0')"]
    return Path(SYSTEM_PYTHON).exists() and subprocess.run(command, capture_output=True).returncode == 0


class Viewer:
    """A ground station that listens at `url`, and stores each frame as a PNG. The test has to start its `command`."""

    def __init__(self, folder, station=COCKPIT):
        self.port = free_port()
        self.url = f"rtp://127.0.0.1:{self.port}"
        self._folder = folder / f"shown{self.port}"
        self._folder.mkdir()
        self.command = launch(
            f"udpsrc address=127.0.0.1 port={self.port} caps={CAPS} ! {station} ! avdec_h264 max-threads=1 ! "
            f"videoconvert ! video/x-raw,format=RGB ! pngenc compression-level=0 ! "
            f"multifilesink sync=false location={self._folder}/%06d.png"
        )

    def latest(self):
        """Return the latest frame, or None before the first."""
        paths = sorted(self._folder.iterdir())[:-1]  # The last file may be half written.
        return read(paths[-1]) if paths else None

    def shows(self, expected):
        return resembles(self.latest(), expected)

    def wait_for(self, expected):
        wait_for(lambda: self.shows(expected), "the viewer to show the picture", interval=0.1)


def matroska_recorder(port, path):
    """Return the command for a ground station that records as QGroundControl does. It ends at a change of caps."""
    pipeline = f"udpsrc address=127.0.0.1 port={port} caps={CAPS} ! rtph264depay ! h264parse ! matroskamux"
    return launch(f"{pipeline} ! filesink buffer-mode=unbuffered location={path}")


def resembles(frame, expected):
    """Tell whether a frame, which may be None, is the expected one after a trip through H.264 and GStreamer."""
    if frame is None or frame.shape != expected.shape:
        return False
    mean_shift = max(abs(a - b) for a, b in zip(cv2.mean(frame), cv2.mean(expected), strict=True))
    return cv2.PSNR(frame, expected) > _MIN_PSNR_DB and mean_shift < _MAX_MEAN_SHIFT
