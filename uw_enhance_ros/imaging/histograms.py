"""Histograms, and the tone tables made from them."""

from typing import Any

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import LEVELS, Array, to_bytes

_EXACT_PIXELS = 1 << 24  # calcHist counts in float32.


def counts(image: Array, mask: Array | None = None) -> Array:
    """(channels, 256) counts of a uint8 image."""
    channels = range(image.shape[2] if image.ndim == 3 else 1)
    rows = max(1, _EXACT_PIXELS // image.shape[1])
    total = np.zeros((len(channels), 256))
    for top in range(0, len(image), rows):
        part = slice(top, top + rows)
        within = None if mask is None else mask[part]
        for channel in channels:
            total[channel] += cv2.calcHist([image[part]], [channel], within, [256], [0, 256]).ravel()
    return total


def means(image: Array) -> Array:
    """The mean of each channel of a BGR image."""
    return np.array(cv2.mean(image)[:3])


def extremes(image: Array) -> Array:
    """(2, channels): the lowest and highest value of each channel."""
    rows = image.reshape(len(image), -1)
    low, high = (by_column.reshape(image.shape[1], -1).T.copy() for by_column in (rows.min(0), rows.max(0)))
    return np.array([low.min(1), high.max(1)], np.float64)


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
    return cv2.LUT(frame, to_bytes(tables).T.reshape(256, 1, 3).copy())
