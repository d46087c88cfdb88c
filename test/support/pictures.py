"""Frames to test on. Simulated ones are always there, and real ones where UW_ENHANCE_TEST_DATA names their folder."""

import functools
import os
from pathlib import Path

import cv2
import numpy as np
import pytest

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


def noise(*shape, seed=0):
    """Return uniform uint8 noise, which is the same for the same seed."""
    return np.random.RandomState(seed).randint(0, 256, shape, np.uint8)


def difference(first, second):
    """Return the absolute difference in levels, without the wrap-around of uint8."""
    return np.abs(first.astype(int) - second)
