"""Histograms, and the tone tables made from them."""

from typing import Any

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import LEVELS, Array, to_bytes
from uw_enhance_ros.imaging.maps import block_edges
from uw_enhance_ros.kernels import kernel

_BAND_PIXELS = 1 << 18  # Gives threads something to share, and keeps calcHist's float32 counts exact.


def counts(image: Array) -> Array:
    """(channels, 256) counts of a BGR or mono image."""
    bands = min(len(image), 1 + image.shape[0] * image.shape[1] // _BAND_PIXELS)
    return (count_levels if image.ndim == 3 else _counts_by_band)(image, bands).sum(0, np.float64)


def _counts_by_band(image: Array, bands: int) -> Array:
    parts = np.split(image, block_edges(len(image), bands)[1:-1])
    channels = range(np.atleast_3d(image).shape[2])
    return np.array(
        [[cv2.calcHist([p], [c], None, [256], [0, 256]).ravel() for c in channels] for p in parts], np.uint32
    )


@kernel(lambda _, bands: np.empty((bands, 3, 256), np.uint32))
def count_levels(frame: Array, bands: int) -> Array:
    """(bands, 3, 256) counts of a BGR frame, for each band of rows."""
    return _counts_by_band(frame, bands)


def means(image: Array) -> Array:
    """The mean of each channel of a BGR image."""
    return np.array(cv2.mean(image)[:3])


def gains_to(target: float, levels: Array) -> Array:
    """The gains that bring each of `levels` to `target`. A dead channel neither gets nor sets a gain."""
    return np.where((levels >= 0.5) & (target >= 0.5), target / np.maximum(levels, 0.5), 1)


def extremes(image: Array) -> Array:
    """(2, channels): the lowest and highest value of each channel."""
    rows = row_extremes(np.atleast_3d(image)).transpose(1, 2, 0).copy()
    return np.array([rows[0].min(1), rows[1].max(1)], np.float64)


@kernel(lambda image: np.empty((len(image), 2, image.shape[2]), np.uint8))
def row_extremes(image: Array) -> Array:
    """(h, 2, channels): the same for each row."""
    return np.dstack([np.c_[plane.min(1), plane.max(1)] for plane in cv2.split(image)])


def tails(histogram: Array, share: float) -> Array:
    """(2, channels): the levels that leave at most `share` of the pixels below and above."""
    running = histogram.cumsum(-1)
    total = running[..., -1:]
    low, high = (running <= share * total).sum(-1), (running < (1 - share) * total).sum(-1)
    return np.array([low, high], np.float64)


def stretch(values: Any, low: Any, high: Any, new_low: Any = 0.0, new_high: Any = 255.0) -> Array:
    """Map low..high linearly onto new_low..new_high. An empty range leaves the values alone."""
    empty = np.asarray(high - low < 1e-3)
    gain = (new_high - new_low) / np.where(empty, 1, high - low)
    return np.where(empty, values, (values - low) * gain + new_low)


def stretch_tables(limits: Array, new_low: Any = 0.0, new_high: Any = 255.0) -> Array:
    """(channels, 256) tables that stretch each channel from its (2, channels) `limits`."""
    low, high, new_low, new_high = (np.reshape(v, (-1, 1)) for v in (*limits, new_low, new_high))
    return stretch(LEVELS, low, high, new_low, new_high).clip(0, 255)


def equalise(histogram: Array, levels: Array = LEVELS) -> Array:
    """Tables that flatten each histogram over 0..255. One with a single level keeps `levels`."""
    running = histogram.cumsum(-1)
    darkest = np.where(running > 0, running, np.inf).min(-1, keepdims=True)
    rest = running[..., -1:] - darkest
    return np.where(rest > 0, 255 * (running - darkest) / np.maximum(rest, 1), levels).clip(0, 255)


def look_up(frame: Array, tables: Array) -> Array:
    """Send each channel of a BGR frame through its row of the real (3, 256) `tables`."""
    return through_tables(frame, to_bytes(tables))


@kernel()
def through_tables(frame: Array, tables: Array) -> Array:
    return cv2.LUT(frame, tables.T.reshape(256, 1, 3).copy())
