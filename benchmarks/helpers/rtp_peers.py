"""A vehicle's camera and a pilot's computer, on loopback. Both cost next to nothing, as they are other machines."""

import contextlib
import random
import socket
import struct
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from helpers.datagrams import ends_frame, packed, unpacked

RATE, KEY_INTERVAL, LOOP = 30, 30, 240  # Frames
_SMALL, _BITS, _CELL = (320, 180), 8, 8


def film(frames: list[np.ndarray]) -> list[list[bytes]]:
    """The datagrams of each frame of a loop, there and back through `frames`, which shows its numbers as stripes."""
    height, width = frames[0].shape[:2]
    cell, rate = _CELL * width // _SMALL[0], 5 * width * height  # 4.6 Mbit/s at 720p
    with tempfile.TemporaryDirectory() as folder:
        words = f"ffmpeg -v error -f rawvideo -pix_fmt bgr24 -s {width}x{height} -r {RATE} -i - -pix_fmt yuv420p"
        words += f" -c:v libx264 -preset veryfast -bf 0 -g {KEY_INTERVAL} -sc_threshold 0 -b:v {rate} {folder}/loop.mp4"
        with subprocess.Popen(words.split(), stdin=subprocess.PIPE) as encoder:
            for number in range(LOOP):
                frame = frames[min(number, LOOP - 1 - number) % len(frames)].copy()
                for bit in range(_BITS):
                    frame[:cell, bit * cell : (bit + 1) * cell] = 255 * (number >> bit & 1)
                encoder.stdin.write(frame.tobytes())
        datagrams = packed(Path(folder, "loop.mp4"))
    ends = [at + 1 for at, datagram in enumerate(datagrams) if ends_frame(datagram)]
    return [datagrams[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def number_of(small: np.ndarray) -> int:
    return sum(1 << bit for bit in range(_BITS) if small[_CELL // 2, bit * _CELL + _CELL // 2] > 128)


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class _Peer(threading.Thread):
    def __enter__(self):
        self.udp, self.ended = socket.socket(type=socket.SOCK_DGRAM), threading.Event()
        self.udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.udp.bind(("127.0.0.1", 0))
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()
        self.join()
        self.udp.close()


class Camera(_Peer):
    """Sends a `film` to its `port` again and again. `loss` is the share of datagrams that do not get there."""

    def __init__(self, loop: list[list[bytes]]) -> None:
        super().__init__()
        self.port, self.loss, self.sent_at, self._loop = free_port(), 0.0, [], loop

    def run(self) -> None:
        chance, count, start = random.Random(0), 0, time.monotonic()
        while not self.ended.wait(start + (number := len(self.sent_at)) / RATE - time.monotonic()):
            self.sent_at.append(time.monotonic())
            for datagram in self._loop[number % LOOP]:
                count += 1
                fields = struct.pack("!HI", count % 2**16, number * 90_000 // RATE % 2**32)
                if chance.random() >= self.loss:
                    self.udp.sendto(datagram[:2] + fields + datagram[8:], ("127.0.0.1", self.port))


class Pilot(_Peer):
    """Notes each datagram and its time, or without `keep` only their count."""

    def __init__(self, *, keep: bool = True) -> None:
        super().__init__()
        self.heard, self.frames, self._keep = [], 0, keep

    @property
    def port(self) -> int:
        return self.udp.getsockname()[1]

    def run(self) -> None:
        self.udp.settimeout(0.2)
        while not self.ended.is_set():
            with contextlib.suppress(TimeoutError):
                datagram = self.udp.recv(1 << 16)
                self.frames += ends_frame(datagram)
                self.heard += [(time.monotonic(), datagram)] * self._keep


def shown(heard: list[tuple[float, bytes]]) -> list[tuple[float, np.ndarray]]:
    """The frames that GStreamer decodes, small and grey, and when each was complete.

    They are paired from the end, so the times hold back to the last frame that it could not decode.
    """
    last = max(at for at, (_, datagram) in enumerate(heard) if ends_frame(datagram))
    form = "video/x-raw,format=GRAY8,width={},height={}".format(*_SMALL)
    decoding = f"avdec_h264 max-threads=1 ! videoscale method=bilinear2 ! videoconvert ! {form}"
    data = unpacked([datagram for _, datagram in heard[: last + 1]], decoding)
    frames = np.frombuffer(data, np.uint8).reshape(-1, *_SMALL[::-1])
    times = list({datagram[4:8]: seconds for seconds, datagram in heard[: last + 1]}.values())  # By their RTP times
    return list(zip(times[-len(frames) :], frames, strict=True))
