"""Frames to test on: simulated ones always, real ones where UW_ENHANCE_TEST_DATA is set."""

import functools
import os
from pathlib import Path

import cv2
import numpy as np
import pytest

from uw_enhance_ros.media.simulation.dive import Dive


def data(name=""):
    root = os.environ.get("UW_ENHANCE_TEST_DATA")
    if not root:
        pytest.skip("UW_ENHANCE_TEST_DATA does not name a folder of real footage")
    return Path(root) / name


def read(path):
    return cv2.imread(str(path))


@functools.cache
def dive(width=160, height=120, turbidity=1.0):
    return Dive(width, height, turbidity=turbidity)


def murky(width=160, height=120, index=0):
    return dive(width, height).frame(index)


def noise(*shape, seed=0):
    return np.random.RandomState(seed).randint(0, 256, shape, np.uint8)


def difference(first, second):
    return np.abs(first.astype(int) - second)
