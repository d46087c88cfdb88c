"""Frames to test on. Simulated ones are always there, and real ones where UW_ENHANCE_TEST_DATA names their folder."""

import functools
import os
from pathlib import Path

import cv2
import numpy as np
import pytest

from uw_enhance_ros.imaging.arrays import to_bytes
from uw_enhance_ros.media.simulation.dive import Dive


def data(name=""):
    """Return the path of a file or folder of the real footage. Without that footage, skip the calling test."""
    root = os.environ.get("UW_ENHANCE_TEST_DATA")
    if not root:
        pytest.skip("UW_ENHANCE_TEST_DATA does not name a folder of real footage")
    return Path(root) / name


def read(path):
    """Read an image file as a BGR frame."""
    return cv2.imread(str(path))


@functools.cache
def dive(width=160, height=120, turbidity=1.0):
    """Return a simulated dive. Its `frame(n)` is seen through water, and its `truth(n)` is the same view without."""
    return Dive(width, height, turbidity=turbidity)


def murky(width=160, height=120, index=0):
    """Return a BGR frame of the simulated dive: a seabed with a blue-green cast and low contrast."""
    return dive(width, height).frame(index)


def lamp_beam():
    """Return the (360, 640, 1) brightness of a lamp's beam, from 0 to 1, which peaks below the frame's centre."""
    y, x = np.mgrid[:360, :640] / 640
    return np.exp(-((x - 0.5) ** 2 + (y - 0.4) ** 2) / 0.4**2)[..., None]


def gravel():
    """Return a fine (360, 640, 1) texture, as a reflectance around 1."""
    return 1 + cv2.GaussianBlur(np.random.RandomState(0).randn(360, 640), (0, 0), 2)[..., None] * 0.5


def lamp_lit_gravel():
    """Return a BGR frame of 640 x 360: greenish gravel under a lamp's beam."""
    return to_bytes((0.15 + lamp_beam()) * gravel() * [135, 160, 130])


def noise(*shape, seed=0):
    """Return uniform uint8 noise, which is the same for the same seed."""
    return np.random.RandomState(seed).randint(0, 256, shape, np.uint8)


def difference(first, second):
    """Return the absolute difference in levels, without the wrap-around of uint8."""
    return np.abs(first.astype(int) - second)


def with_bright_object(frame):
    """Return a copy of a BGR frame of 320 x 240 in which something large and bright has come into view."""
    changed = frame.copy()
    changed[60:150, 40:150] = (250, 245, 160)
    return changed
