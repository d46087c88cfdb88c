"""Histograms and other per-channel statistics of uint8 images, and the lookup tables (LUTs) made from them."""

from typing import Any

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import LEVELS, Array, to_bytes
from uw_enhance_ros.imaging.maps import block_edges
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

# Histograms are counted in bands of this many pixels. That gives each thread its own work, and keeps the float32
# counts of cv2.calcHist exact.
_BAND_PIXELS = 1 << 18
_DEAD_CHANNEL_LEVEL = 0.5  # A channel below this level carries no signal.
_MIN_RANGE = 1e-3  # A narrower range counts as empty.


def histogram(image: Array) -> Array:
    """Return the float64 (channels, 256) counts of a BGR or mono image."""
    bands = min(len(image), 1 + image.shape[0] * image.shape[1] // _BAND_PIXELS)
    count = band_histograms if image.ndim == 3 else _opencv_band_histograms
    return count(image, bands).sum(0, np.float64)


@kernel(lambda _frame, bands: np.empty((bands, 3, 256), np.uint32))
def band_histograms(frame: Array, bands: int) -> Array:
    """Split a BGR frame into `bands` of rows, and return their (bands, 3, 256) counts."""
    return _opencv_band_histograms(frame, bands)


def _opencv_band_histograms(image: Array, bands: int) -> Array:
    channels = range(np.atleast_3d(image).shape[2])
    counts = [
        [cv2.calcHist([band], [channel], None, [256], [0, 256]).ravel() for channel in channels]
        for band in np.split(image, block_edges(len(image), bands)[1:-1])
    ]
    return np.array(counts, np.uint32)


def channel_means(image: Array) -> Array:
    """Return the (3,) means of a three-channel image."""
    return np.array(cv2.mean(image)[:3])


def channel_extremes(image: Array) -> Array:
    """Return (2, channels): each channel's minimum, and then its maximum."""
    minima, maxima = row_extremes(np.atleast_3d(image)).transpose(1, 2, 0).copy()
    return np.array([minima.min(1), maxima.max(1)], np.float64)


@kernel(lambda image: np.empty((len(image), 2, image.shape[2]), np.uint8))
def row_extremes(image: Array) -> Array:
    """Return (h, 2, channels): the minimum and the maximum of each row and channel of an (h, w, channels) image."""
    return np.dstack([np.c_[plane.min(1), plane.max(1)] for plane in cv2.split(image)])


def histogram_limits(counts: Array, tail: float) -> Array:
    """Return (2, ...): the levels with at most the fraction `tail` of the (..., 256) `counts` below, and above."""
    cumulative = counts.cumsum(-1)
    total = cumulative[..., -1:]
    low = (cumulative <= tail * total).sum(-1)
    high = (cumulative < (1 - tail) * total).sum(-1)
    return np.array([low, high], np.float64)


def quantile_limits(values: Array, tail: float) -> Array:
    """Return (2, k): the quantiles at `tail` and at 1 - `tail` of each row of the real (k, n) `values`."""
    low_rank = int(tail * values.shape[1])
    high_rank = values.shape[1] - 1 - low_rank
    return np.array([np.partition(values, rank)[:, rank] for rank in (low_rank, high_rank)])


def gains_to(target: float, levels: Array) -> Array:
    """Return the gains `target` / `levels`. The gain is 1 where either level is that of a dead channel."""
    has_signal = (levels >= _DEAD_CHANNEL_LEVEL) & (target >= _DEAD_CHANNEL_LEVEL)
    return np.where(has_signal, target / np.maximum(levels, _DEAD_CHANNEL_LEVEL), 1)


def stretch(values: Any, low: Any, high: Any, new_low: Any = 0.0, new_high: Any = 255.0) -> Array:
    """Map low..high linearly onto new_low..new_high, without clipping. An empty range leaves the values alone."""
    is_empty = np.asarray(high - low < _MIN_RANGE)
    gain = (new_high - new_low) / np.where(is_empty, 1, high - low)
    return np.where(is_empty, values, (values - low) * gain + new_low)


def stretch_coefficients(low: Any, high: Any, new_high: Any = 255.0) -> tuple[Any, Any]:
    """Return the gain and the offset of the `stretch` of low..high onto 0..new_high."""
    offset = stretch(0, low, high, 0, new_high)
    return stretch(1, low, high, 0, new_high) - offset, offset


def stretch_luts(limits: Array) -> Array:
    """Return (channels, 256) LUTs that stretch each channel from its (2, channels) `limits` to 0..255."""
    low, high = limits[:, :, None]
    return stretch(LEVELS, low, high).clip(0, 255)


def equalisation_luts(counts: Array, levels: Array = LEVELS) -> Array:
    """Return LUTs that equalise (..., bins) `counts`: 255 (cdf - cdf_min) / (total - cdf_min).

    `levels` are the values of the bins. A histogram with only one occupied bin gets these, clipped, as its LUT.
    """
    cdf = counts.cumsum(-1)
    cdf_min = np.where(cdf > 0, cdf, np.inf).min(-1, keepdims=True)
    remaining = cdf[..., -1:] - cdf_min
    return np.where(remaining > 0, 255 * (cdf - cdf_min) / np.maximum(remaining, 1), levels).clip(0, 255)


def apply_luts(frame: Array, luts: Array) -> Array:
    """Map each channel of a BGR frame through its row of the real (3, 256) `luts`, rounded to 8 bits."""
    return apply_byte_luts(frame, to_bytes(luts))


@kernel()
def apply_byte_luts(frame: Array, luts: Array) -> Array:
    """Map each channel of a BGR frame through its row of the uint8 (3, 256) `luts`."""
    return cv2.LUT(frame, luts.T.reshape(256, 1, 3).copy())
