"""Step 3 of `survey`, for the water: estimates the backscatter from the darkest things that have passed through view.

Backscatter is added to whatever lies behind it, so nothing at a place in the frame can be darker than it. Most of it
arises near the lamp. It therefore changes much less with the altitude than the seabed's light does.

A seabed without any dark thing looks just like a veiled one. So only a limited part of the light is taken for
backscatter, and less while few frames are known or nothing dark has been seen.

The constants were tuned by eye, on the tuning surveys of benchmarks/survey.py.
"""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, floats, ramp

DARKEST_REFLECTANCE = 0.3  # The darkest things are not black, but have this much of the usual seabed's pixel value.
AGEING = 0.0015  # A keyframe's darkest values count as brighter by this fraction for each keyframe of distance.
MISFIRE_LEVEL = 0.4  # A keyframe below this fraction of the median one was taken without the lamp, and is left out.
OPENING_SIDE = 9  # Blocks. A dark thing is expected in every square of this size.
SMOOTHING_SIGMA = 2.0  # Blocks
MARGIN = 0.2  # The contrast is taken to be higher than estimated by 1 / (1 - MARGIN), so that less is subtracted.

# Contrast is 1 minus the backscatter's fraction of the light.
MIN_CONTRAST = (0.8, 0.45)  # The limit for the clearest channel: with one keyframe, and with
ENOUGH_KEYFRAMES = 10  # this many.
DARK_DEPTH = (0.12, 0.3)  # The limit falls from 1 as the darkest things fall this far below the usual seabed.
MIN_CHANNEL_RATIO = 0.7  # No channel has less than this fraction of the clearest one's contrast.

_OPENING = np.ones((OPENING_SIDE, OPENING_SIDE), np.uint8)


class Backscatter(NamedTuple):
    levels: Array  # (k, m, n), as fractions of white
    min_contrast: float = 1.0  # Of the clearest channel

    def contrast(self, log_light: Array) -> Array:
        """Return (k, m, n): the fraction of the usual seabed's light, exp(`log_light`), that is not backscatter."""
        contrast = np.maximum((1 - self.levels * np.exp(-log_light)) / (1 - MARGIN), 0.05)
        clearest = contrast.max(0)
        # All channels are raised alike, so that what remains of the backscatter has the seabed's colour.
        raising = np.maximum(self.min_contrast / clearest, 1)
        return np.minimum(raising * np.maximum(contrast, MIN_CHANNEL_RATIO * clearest), 1)


def estimate(darkest: Array, lights: Array, current: int) -> Backscatter:
    """Take each keyframe's darkest values and its light, both (keyframes, k, m, n), and estimate for `current`."""
    levels = lights.mean((1, 2, 3))
    ageing = floats(1 + AGEING * np.abs(np.arange(len(darkest)) - current))
    ageing[levels < MISFIRE_LEVEL * np.sort(levels)[len(levels) // 2]] = np.inf
    light = lights.mean(0)
    fractions = (darkest * ageing[:, None, None, None] - DARKEST_REFLECTANCE * lights).min(0) / light
    opened = np.stack([cv2.morphologyEx(plane, cv2.MORPH_OPEN, _OPENING) for plane in np.maximum(fractions, 0)])
    envelope = maps.blur(opened, SMOOTHING_SIGMA) * light / (1 - DARKEST_REFLECTANCE)
    depth = 1 - float((darkest / lights).min(0).mean())
    limit = MIN_CONTRAST[0] + (MIN_CONTRAST[1] - MIN_CONTRAST[0]) * ramp(len(darkest), 1, ENOUGH_KEYFRAMES)
    return Backscatter(envelope, 1 + (limit - 1) * ramp(depth, *DARK_DEPTH))
