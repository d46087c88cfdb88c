"""Finds the real footage that UW_ENHANCE_TEST_DATA points to, and gives the speed benchmarks their frames."""

import itertools
import os
from pathlib import Path

import cv2
import numpy as np

from uw_enhance_ros.media.footage import open_footage
from uw_enhance_ros.media.simulation.dive import Dive

SIZES = {"480p": (640, 480), "720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}  # Width and height
_REEF_WIDTH, _REEF_HEIGHT = SIZES["720p"]


def has_real_footage() -> bool:
    return bool(os.environ.get("UW_ENHANCE_TEST_DATA"))


def data_path(name: str) -> Path:
    """Returns the path of a file or folder of the real footage, whose layout docs/quality.md describes."""
    if not has_real_footage():
        raise SystemExit("This needs real footage: set UW_ENHANCE_TEST_DATA, as docs/quality.md describes.")
    return Path(os.environ["UW_ENHANCE_TEST_DATA"]) / name


def sample_frames(size: tuple[int, int], count: int) -> list[np.ndarray]:
    """Returns the first frames of the reef clip, or of the simulated dive if there is no real footage.

    They are BGR, and are resized to `size`, which is (width, height).
    """
    if has_real_footage():
        frames = open_footage(data_path("video/reef.mp4")).frames()
    else:
        frames = map(Dive(_REEF_WIDTH, _REEF_HEIGHT).frame, range(count))
    interpolation = cv2.INTER_AREA if size[0] < _REEF_WIDTH else cv2.INTER_CUBIC
    return [cv2.resize(frame, size, interpolation=interpolation) for frame in itertools.islice(frames, count)]
