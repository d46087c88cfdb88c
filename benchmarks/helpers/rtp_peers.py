"""A vehicle's RTP camera and a pilot's RTP receiver, as threads on loopback.

In the field both are other machines, so here they must cost next to nothing: the camera replays datagrams that were
encoded beforehand, and what the pilot receives is decoded only after the run. Each frame shows its own number as a row
of black and white squares, by which it is recognised at the far end.
"""

import contextlib
import random
import socket
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from helpers.datagrams import ends_frame, packed, unpacked

FRAME_RATE = 30  # Hz
KEY_FRAME_INTERVAL = 30  # Frames
LOOP_FRAMES = 240  # The camera repeats this many frames.
_BITRATE_PER_PIXEL = 5  # Bit/s, which makes 4.6 Mbit/s at 720p
_RTP_CLOCK_RATE = 90_000  # Hz
_THUMBNAIL_WIDTH = 320  # Pixels, of the frames that are decoded after the run
_THUMBNAIL_HEIGHT = 180
_NUMBER_BITS = 8  # Squares in the top left corner, with the lowest bit first
_SQUARE_SIDE = 8  # Pixels of a thumbnail

EncodedLoop = list[list[bytes]]  # The datagrams of each frame


class ReceivedDatagram(NamedTuple):
    time: float  # Seconds of time.monotonic()
    data: bytes


class ReceivedFrame(NamedTuple):
    time: float  # When its last datagram arrived, in seconds of time.monotonic()
    thumbnail: np.ndarray  # Grey

    @property
    def number(self) -> int:
        """The frame's place in the camera's loop, read from its squares."""
        return frame_number(self.thumbnail[_SQUARE_SIDE // 2])


def frame_number(row: Sequence[int]) -> int:
    """Reads a frame's number from one whole row of grey levels that crosses its squares, at any scale."""
    side = _SQUARE_SIDE * len(row) / _THUMBNAIL_WIDTH
    return sum(1 << bit for bit in range(_NUMBER_BITS) if row[int((bit + 0.5) * side)] > 128)


def encode_loop(frames: list[np.ndarray]) -> EncodedLoop:
    """Encodes a loop that plays `frames` forwards and then backwards, so that it repeats without a cut."""
    height, width = frames[0].shape[:2]
    side = _SQUARE_SIDE * width // _THUMBNAIL_WIDTH
    raw_input = f"-f rawvideo -pix_fmt bgr24 -s {width}x{height} -r {FRAME_RATE} -i -"
    encoding = (
        f"-pix_fmt yuv420p -c:v libx264 -preset veryfast -bf 0 -g {KEY_FRAME_INTERVAL} -sc_threshold 0 "
        f"-b:v {_BITRATE_PER_PIXEL * width * height}"
    )
    with tempfile.TemporaryDirectory() as folder:
        video = Path(folder, "loop.mp4")
        command = ["ffmpeg", "-v", "error", *raw_input.split(), *encoding.split(), video]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as encoder:
            for number in range(LOOP_FRAMES):
                frame = frames[min(number, LOOP_FRAMES - 1 - number) % len(frames)].copy()
                for bit in range(_NUMBER_BITS):
                    frame[:side, bit * side : (bit + 1) * side] = 255 if number >> bit & 1 else 0
                encoder.stdin.write(frame.tobytes())
        datagrams = packed(video)
    frame_ends = [index + 1 for index, datagram in enumerate(datagrams) if ends_frame(datagram)]
    return [datagrams[start:end] for start, end in zip([0, *frame_ends], frame_ends, strict=False)]


def decode_received(received: list[ReceivedDatagram]) -> list[ReceivedFrame]:
    """Returns the frames that GStreamer decodes from the datagrams, as thumbnails.

    Frames and times are paired from the end, so the times are right back to the last frame that could not be decoded.
    """
    last_marker = max(index for index, datagram in enumerate(received) if ends_frame(datagram.data))
    received = received[: last_marker + 1]
    caps = f"video/x-raw,format=GRAY8,width={_THUMBNAIL_WIDTH},height={_THUMBNAIL_HEIGHT}"
    decoder = f"avdec_h264 max-threads=1 ! videoscale method=bilinear2 ! videoconvert ! {caps}"
    pixels = unpacked([datagram.data for datagram in received], decoder)
    thumbnails = np.frombuffer(pixels, np.uint8).reshape(-1, _THUMBNAIL_HEIGHT, _THUMBNAIL_WIDTH)
    # Bytes 4 to 7 are the RTP timestamp, which the datagrams of one frame share.
    last_arrivals = {datagram.data[4:8]: datagram.time for datagram in received}
    times = list(last_arrivals.values())[-len(thumbnails) :]
    return [ReceivedFrame(*pair) for pair in zip(times, thumbnails, strict=True)]


def free_port(*, tcp: bool = False) -> int:
    with socket.socket(type=socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class _UdpThread(threading.Thread):
    """A thread with a UDP socket on loopback. It runs for the length of a `with` block."""

    def __enter__(self):
        self._stopping = threading.Event()
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._socket.bind(("127.0.0.1", 0))
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.join()
        self._socket.close()


class RtpCamera(_UdpThread):
    """Sends a loop to `port` again and again."""

    def __init__(self, loop: EncodedLoop) -> None:
        super().__init__()
        self.port = free_port()
        self.loss = 0.0  # The share of the datagrams that are not sent. It may be changed at any time.
        self.send_times: list[float] = []  # Of each frame, in seconds of time.monotonic()
        self._loop = loop

    def run(self) -> None:
        rng = random.Random(0)
        sequence_number = 0
        start = time.monotonic()
        while not self._stopping.wait(start + len(self.send_times) / FRAME_RATE - time.monotonic()):
            number = len(self.send_times)
            timestamp = number * _RTP_CLOCK_RATE // FRAME_RATE % 2**32
            self.send_times.append(time.monotonic())
            for datagram in self._loop[number % LOOP_FRAMES]:
                # These two fields, bytes 2 to 7 of the header, must keep counting when the loop starts again.
                sequence_number = (sequence_number + 1) % 2**16
                renumbered = datagram[:2] + struct.pack("!HI", sequence_number, timestamp) + datagram[8:]
                if rng.random() >= self.loss:
                    self._socket.sendto(renumbered, ("127.0.0.1", self.port))


class RtpPilot(_UdpThread):
    """Counts the frames that arrive at `port`. With `keep_datagrams` it also keeps them, with their times."""

    def __init__(self, *, keep_datagrams: bool = True) -> None:
        super().__init__()
        self.frame_count = 0
        self.received: list[ReceivedDatagram] = []
        self._keep_datagrams = keep_datagrams

    @property
    def port(self) -> int:
        return self._socket.getsockname()[1]

    def run(self) -> None:
        self._socket.settimeout(0.2)
        while not self._stopping.is_set():
            with contextlib.suppress(TimeoutError):
                data = self._socket.recv(1 << 16)
                if ends_frame(data):
                    self.frame_count += 1
                if self._keep_datagrams:
                    self.received.append(ReceivedDatagram(time.monotonic(), data))
