"""Estimates a frame's sensor noise, by which `auto` and `slam` choose their gain and their blur.

The mask is that of J. Immerkaer, "Fast noise variance estimation", Computer Vision and Image Understanding 64(2),
pp. 300-302, 1996. Here only the weaker half of its responses is averaged, so that texture counts for little.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import sampling
from uw_enhance_ros.imaging.arrays import LUMA_WEIGHTS, Array, floats
from uw_enhance_ros.imaging.sampling import Roi

SAMPLE_PIXELS = 1024  # The number of 3 x 3 neighbourhoods that are measured. Tuned by eye.
MIN_NOISE = 0.3  # Levels. Derived: rounding to 8 bits alone adds 1 / sqrt(12) = 0.29.
# Above MIN_NOISE, the wide mask counts for up to this many times the narrow one. More is texture. Tuned by eye.
MAX_HIDDEN_NOISE = 1.7
# The 3 x 3 mask cancels shading and straight edges. Dividing by its norm of 6 gives it unit gain for white noise.
_NOISE_MASK = floats([1, -2, 1, -2, 4, -2, 1, -2, 1]) / 6
_LOWER_HALF_MEAN = 0.3247  # Derived: the mean of the lower half of |x|, for a standard normal x.


class LumaNoise(NamedTuple):
    deviation: float  # Levels.
    correlation: float  # The correlation coefficient of the noise in two neighbouring pixels.


class Blur(NamedTuple):
    """A separable Gaussian of five taps: outer, inner, centre, inner, outer."""

    outer_tap: float
    inner_tap: float

    @classmethod
    def with_sigma(cls, sigma: float) -> "Blur":
        """Return the Gaussian of `sigma` pixels, truncated to five taps."""
        outer, inner = (math.exp(-0.5 * (distance / sigma) ** 2) for distance in (2, 1))
        total = 1 + 2 * (outer + inner)
        return cls(outer / total, inner / total)

    @classmethod
    def with_noise_gain(cls, noise_gain: float, correlation: float) -> "Blur":
        """Return the Gaussian with this factor on noise of this neighbour `correlation`, or else the widest one.

        From a factor of 1 on, it changes nothing.
        """
        if noise_gain >= 1:
            return cls(0.0, 0.0)
        gains = _NOISE_GAINS + correlation * _CORRELATION_GAINS
        return cls.with_sigma(float(np.interp(noise_gain, gains, _SIGMAS)))

    @property
    def noise_gain(self) -> float:
        """The factor on the deviation of white noise. For a separable filter, that is the sum of its squared taps."""
        centre = 1 - 2 * (self.outer_tap + self.inner_tap)
        return centre**2 + 2 * (self.outer_tap**2 + self.inner_tap**2)

    @property
    def correlation_gain(self) -> float:
        """What a neighbour correlation of 1 adds to that factor: twice the sum of the products of adjacent taps."""
        centre = 1 - 2 * (self.outer_tap + self.inner_tap)
        return 4 * self.inner_tap * (centre + self.outer_tap)

    def taps(self) -> Array:
        return floats([*self, 1 - 2 * sum(self), *self[::-1]])


_SIGMAS = np.linspace(1.5, 0.2, 40)  # Pixels. Beyond the first, five taps are little more than a box filter.
_NOISE_GAINS = np.array([Blur.with_sigma(sigma).noise_gain for sigma in _SIGMAS])
_CORRELATION_GAINS = np.array([Blur.with_sigma(sigma).correlation_gain for sigma in _SIGMAS])
WIDEST_BLUR = Blur.with_sigma(_SIGMAS[0])


def estimate_noise(frame: Array, roi: Roi, scene_mask: Array | None) -> Array:
    """Return the (3,) standard deviations of the noise in the `roi` of a BGR frame, in levels.

    `scene_mask` spans the region at any resolution. Where it is 0 there is an overlay, which is left out because its
    flat colour would hide the noise.
    """
    return _deviations(_responses(frame, roi, scene_mask, spacing=1))


def estimate_luma_noise(frame: Array, roi: Roi, scene_mask: Array | None, weights: Array = LUMA_WEIGHTS) -> LumaNoise:
    """Measure the noise in the sum of B, G and R with these (3,) `weights`.

    Demosaicing makes the noise of neighbouring pixels alike, which hides it from the mask, but not from a corner
    detector. So the mask is also applied with its pixels two apart. For a correlation c between neighbours, the
    narrow mask finds (6 - 8 c) / 6 of what the wide one does.
    """
    near, far = (_deviations(floats(weights)[None] @ _responses(frame, roi, scene_mask, spacing)) for spacing in (1, 2))
    deviation = np.clip(far, near, MIN_NOISE + MAX_HIDDEN_NOISE * (near - MIN_NOISE))
    return LumaNoise(deviation.item(), 6 / 8 * (1 - near / deviation).item())


def _responses(frame: Array, roi: Roi, scene_mask: Array | None, spacing: int) -> Array:
    """Return (3, n): the mask's response in each channel, at the sampled places that are not under an overlay."""
    patches = sampling.neighbourhoods(frame, roi, SAMPLE_PIXELS, spacing)
    responses = np.einsum("i,ij->j", _NOISE_MASK, floats(patches).reshape(9, -1)).reshape(-1, 3).T
    if scene_mask is not None:
        rows, columns = patches.shape[1:3]
        is_scene = cv2.resize(scene_mask, (columns, rows), interpolation=cv2.INTER_NEAREST).ravel()
        if is_scene.any():
            return responses.compress(is_scene, 1)
    return responses


def _deviations(responses: Array) -> Array:
    lower_half = np.sort(np.abs(responses))[:, : responses.shape[1] // 2 + 1]
    return np.maximum(lower_half.mean(1) / _LOWER_HALF_MEAN, MIN_NOISE)
