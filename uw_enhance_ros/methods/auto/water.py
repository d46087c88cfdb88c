"""Step 1 of `auto`: describes the water by colour statistics, from which the model predicts a correction.

The constants were tuned by eye, in part on the UIEB and LSUI pairs that the model is fitted to. Its features depend on
them, so run `benchmarks/fit_auto.py --write` after changing any of them.
"""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, ramp
from uw_enhance_ros.imaging.thumbnail import Thumbnail

RANGE_TAIL = 0.004  # The fraction of the scene that a channel's range omits at each end.
MOMENT_STRIDE = 3  # The mean and the covariance are taken from every third pixel of the thumbnail.
STRUCTURE_RANGE = (1.0, 3.5)  # Levels of coarse structure: open water up to the first, and a scene from the second on.
STRUCTURE_PER_NOISE = 0.4  # The levels of coarse structure that one level of noise produces by itself.
CLIPPED_LEVEL = 250  # Green alone is clipped where it reaches this level,
UNCLIPPED_LEVEL = 200  # while blue and red are below this one.

# These are added to features before their logarithm is taken, so that values near 0 do not dominate.
DEVIATION_OFFSET = 0.01  # On the scale of 0..1.
FINE_STRUCTURE_OFFSET = 0.7  # Levels.
COARSE_STRUCTURE_OFFSET = 2  # Levels.

_TO_CHROMA = np.array([[1.0, -1, 0], [0, -1, 1]])  # From BGR to B - G and R - G.
_UPPER_BIN_EDGES = np.arange(256) + 0.5


class Water(NamedTuple):
    """The statistics of a scene. Colours are in BGR order, on a scale of 0..1."""

    mean: Array  # (3,)
    covariance: Array  # (3, 3)
    low: Array  # (3,): the lower end of each channel's range,
    high: Array  # and the upper end.
    fine_structure: float  # Levels: the mean amplitude of small shapes.
    coarse_structure: float  # Levels: the RMS amplitude of large shapes.
    noise: float  # Levels: the standard deviation of green's noise.
    green_clipped: float  # The fraction of the scene in which green alone is clipped.

    @property
    def structure_weight(self) -> float:
        """0 for open water, where gain would show only noise, rising to 1 for a scene with shapes in it."""
        return ramp(self.coarse_structure - STRUCTURE_PER_NOISE * self.noise, *STRUCTURE_RANGE)

    def features(self) -> Array:
        """Return the model's 22 inputs."""
        deviations = np.sqrt(self.covariance.diagonal()) + DEVIATION_OFFSET
        correlations = (self.covariance / np.outer(deviations, deviations))[[0, 0, 1], [1, 2, 2]]  # BG, BR and GR
        chroma_deviations = np.sqrt(np.abs((_TO_CHROMA @ self.covariance * _TO_CHROMA).sum(1))) + DEVIATION_OFFSET
        structure = self.fine_structure + FINE_STRUCTURE_OFFSET, self.coarse_structure + COARSE_STRUCTURE_OFFSET
        log_amplitudes = np.log([*deviations, *chroma_deviations, *structure])
        return np.concatenate([self.mean, self.low, np.sqrt(self.low), self.high, correlations, log_amplitudes])


def describe_water(thumbnail: Thumbnail, noise: float) -> Water:
    """Measure the thumbnail outside its overlays. `noise` is in levels, as measured on the full frame."""
    mask = thumbnail.scene_mask
    pixels = thumbnail.image.reshape(-1, 3)[::MOMENT_STRIDE]
    if mask is not None:
        pixels = pixels.compress(mask.ravel()[::MOMENT_STRIDE], 0)
    colours = floats(pixels.T)
    blue, green, red = colours
    green_clipped = float(((green >= CLIPPED_LEVEL) & (np.maximum(blue, red) < UNCLIPPED_LEVEL)).mean())
    mean = colours.mean(1, keepdims=True)
    colours -= mean
    low, high = np.transpose([channel_range(thumbnail.image, channel, mask) for channel in range(3)]) / 255
    return Water(
        mean=mean.ravel().astype(float) / 255,
        covariance=np.einsum("in,jn->ij", colours, colours).astype(float) / (255**2 * colours.shape[1]),
        low=low,
        high=high,
        fine_structure=cv2.mean(thumbnail.band_pass(), mask)[0],
        coarse_structure=thumbnail.coarse_structure(),
        noise=noise,
        green_clipped=green_clipped,
    )


def channel_range(image: Array, channel: int, mask: Array | None) -> Array:
    """Return the two levels with `RANGE_TAIL` of a uint8 channel below and above, interpolated within their bins."""
    cumulative = cv2.calcHist([image], [channel], mask, [256], [0, 256]).ravel().cumsum()
    total = cumulative[-1]
    return np.interp([RANGE_TAIL * total, (1 - RANGE_TAIL) * total], cumulative, _UPPER_BIN_EDGES)
