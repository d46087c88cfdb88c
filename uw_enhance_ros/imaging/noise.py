"""Estimates a frame's sensor noise, by which `auto` and `slam` limit their gain.

The mask is that of J. Immerkaer, "Fast noise variance estimation", Computer Vision and Image Understanding 64(2),
pp. 300-302, 1996. Here only the weaker half of its responses is averaged, so that texture counts for little.
"""

import cv2
import numpy as np

from uw_enhance_ros.imaging import sampling
from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.sampling import Roi

SAMPLE_PIXELS = 1024  # The number of 3 x 3 neighbourhoods that are measured. Tuned by eye.
MIN_NOISE = 0.3  # Levels. Derived: rounding to 8 bits alone adds 1 / sqrt(12) = 0.29.
# The 3 x 3 mask cancels shading and straight edges. Dividing by its norm of 6 gives it unit gain for white noise.
_NOISE_MASK = floats([1, -2, 1, -2, 4, -2, 1, -2, 1]) / 6
_LOWER_HALF_MEAN = 0.3247  # Derived: the mean of the lower half of |x|, for a standard normal x.


def estimate_noise(frame: Array, roi: Roi, scene_mask: Array | None) -> Array:
    """Return the (3,) standard deviations of the noise in the `roi` of a BGR frame, in levels.

    `scene_mask` spans the region at any resolution. Where it is 0 there is an overlay, which is left out because its
    flat colour would hide the noise.
    """
    patches = sampling.neighbourhoods(frame, roi, SAMPLE_PIXELS)
    responses = np.abs(np.einsum("i,ij->j", _NOISE_MASK, floats(patches).reshape(9, -1))).reshape(-1, 3).T
    if scene_mask is not None:
        rows, columns = patches.shape[1:3]
        is_scene = cv2.resize(scene_mask, (columns, rows), interpolation=cv2.INTER_NEAREST).ravel()
        if is_scene.any():
            responses = responses.compress(is_scene, 1)
    lower_half = np.sort(responses)[:, : responses.shape[1] // 2 + 1]
    return np.maximum(lower_half.mean(1) / _LOWER_HALF_MEAN, MIN_NOISE)
