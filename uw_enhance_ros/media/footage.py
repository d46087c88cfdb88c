"""Reads videos, images and folders of images."""

import math
import re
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
        capture.release()
        if next(self.frames(), None) is None:
            raise MediaError(f"{path} is not a video or image that OpenCV can read. Convert it, to MP4 for one.")
        self.rate = rate if 0 < rate < math.inf else USUAL_RATE
        self.count = int(count) if 0 < count < 1e9 else 0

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
