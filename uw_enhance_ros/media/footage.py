"""Reads videos, images and folders of images."""

import math
import os
import re
import subprocess
import sys
from collections.abc import Generator, Iterator
from pathlib import Path

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.errors import MediaError

IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".bmp", ".webp", ".ppm", ".pgm")
USUAL_RATE = 30.0
_MOST_MISSES = 300  # OpenCV answers a damaged frame as it does the end.


def natural_key(path: Path) -> tuple[list[int | str], str]:
    """Sorts frame2 before frame10, in any letter case."""
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], str(path)


def is_image(path: Path) -> bool:
    """By name. Hidden files, such as the ._ twins that macOS leaves, are not."""
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".") and path.is_file()


def images_in(folder: Path) -> list[Path]:
    found = sorted(filter(is_image, folder.iterdir()), key=natural_key)
    if not found:
        raise MediaError(f"{folder} holds no images ({', '.join(IMAGE_SUFFIXES)}). Subfolders are not searched.")
    return found


def decode_file(path: Path, flags: int) -> Array:
    data = np.fromfile(path, np.uint8)
    try:
        image = cv2.imdecode(data, flags) if data.size else None
    except cv2.error:
        image = None
    if image is None:
        raise MediaError(f"{path} cannot be decoded: it is damaged, or not an image.")
    return image


class Video:
    def __init__(self, path: Path) -> None:
        self.path = path
        capture = self._open()
        rate, count = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        sides = capture.get(cv2.CAP_PROP_SAR_NUM), capture.get(cv2.CAP_PROP_SAR_DEN)
        capture.release()
        if next(self.frames(), None) is None:
            raise MediaError(
                f"{path} is not a video or image that OpenCV can read. If its recording was cut off, repair it; "
                "otherwise convert it with ffmpeg."
            )
        _check_interlacing(path)
        self.pixel_aspect = sides[0] / sides[1] if min(sides) > 0 else 1.0
        self.rate = rate if 0 < rate < math.inf else USUAL_RATE
        self.count = int(count) if 0 < count < 1e9 else 0

    def average_rate(self) -> float:
        """By the frames' own times, where they show that the stated rate does not hold. Reads the whole file."""
        capture = self._open()
        capture.set(cv2.CAP_PROP_FORMAT, -1)  # Packets, not decoded
        times = [capture.get(cv2.CAP_PROP_POS_MSEC) / 1000 for _ in iter(capture.grab, False)]
        capture.release()
        seconds, expected = max(times, default=0) - min(times, default=0), (len(times) - 1) / self.rate
        differs = abs(seconds - expected) > max(0.02 * expected, 4 / self.rate)
        return (len(times) - 1) / seconds if seconds > 0 and differs else self.rate

    def _open(self) -> cv2.VideoCapture:
        # An absolute path, so that no name is taken for a URL or a pipeline.
        return cv2.VideoCapture(str(self.path.absolute()), cv2.CAP_FFMPEG)

    def frames(self) -> Generator[Array, None, None]:
        """Goes on after a damaged stretch."""
        capture, misses = self._open(), 0
        try:
            while misses < _MOST_MISSES:
                done, frame = capture.read()
                misses = 0 if done else misses + 1
                if done:
                    yield frame
        finally:
            capture.release()


def _check_interlacing(path: Path) -> None:
    """Some OpenCV releases hand out stale memory for an interlaced frame, and only FFmpeg's log tells."""
    if not (4, 13) <= tuple(map(int, cv2.__version__.split(".")[:2])) < (5, 1):
        return
    code = "import cv2, sys; cv2.VideoCapture(sys.argv[1], cv2.CAP_FFMPEG).read()"
    environment = {**os.environ, "OPENCV_FFMPEG_LOGLEVEL": "16"}
    probe = subprocess.run([sys.executable, "-c", code, path.absolute()], env=environment, capture_output=True)
    if b"Cannot convert interlaced" in probe.stdout + probe.stderr:
        raise MediaError(
            f"{path} is interlaced, which OpenCV {cv2.__version__} cannot decode. Deinterlace it first: "
            "ffmpeg -i INPUT -vf yadif OUTPUT.mp4"
        )


class Stills:
    """Images as frames: upright, at 8 bits. One that cannot be decoded is noted and left out."""

    rate = USUAL_RATE

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.count = len(paths)
        self.unreadable: set[Path] = set()
        if next(self.frames(), None) is None:
            raise MediaError(f"{paths[0]} cannot be decoded: it is damaged, or not an image.")

    def frames(self) -> Iterator[Array]:
        for path in self.paths:
            try:
                yield decode_file(path, cv2.IMREAD_ANYCOLOR)
            except (MediaError, OSError):
                self.unreadable.add(path)


def open_footage(path: Path) -> Video | Stills:
    if not path.exists():
        raise MediaError(f"{path} does not exist. Check the path.")
    if path.is_dir():
        return Stills(images_in(path))
    return Stills([path]) if path.suffix.lower() in IMAGE_SUFFIXES else Video(path)
