"""Step 1 of `auto`: describes the water by colour statistics, from which the model predicts a correction.

The constants were tuned by eye, in part on the UIEB and LSUI pairs that the model is fitted to. Its features depend on
them, so run `benchmarks/fit_auto.py --write` after changing any of them.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, ramp
from uw_enhance_ros.imaging.noise import MIN_NOISE, LumaNoise
from uw_enhance_ros.imaging.thumbnail import Thumbnail

RANGE_TAIL = 0.004  # The fraction of the scene that a channel's range omits at each end.
MOMENT_STRIDE = 3  # The mean and the covariance are taken from every third pixel of the thumbnail.
NOISE_PER_STRUCTURE = 0.6  # The levels of apparent noise that each level of fine structure accounts for.
STRUCTURE_PER_NOISE = 0.7  # The levels of coarse structure that one level of luma noise can produce by itself,
MIN_STRUCTURE = 0.75  # and those that the steps between 8-bit levels can.
FULL_SIGNAL = 1.5  # Levels of structure beyond those. With this much, a frame is a scene and not open water.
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
    noise: float  # Levels: the standard deviation of the luma's noise.
    noise_correlation: float  # Between neighbouring pixels.
    green_clipped: float  # The fraction of the scene in which green alone is clipped.
    signal: float  # Levels: the coarse structure that neither noise nor rounding explains.
    top_red_excess: float  # The mean red of the frame's upper half, minus that of its lower half.
    exposure: float = 1.0  # The gain that all of the above have been given.

    def exposed(self, gain: float) -> "Water":
        """Return the statistics that the frame would have under this gain, if nothing clipped."""
        scaled = {name: gain * value for name, value in self._asdict().items()}
        return Water(**scaled)._replace(
            covariance=gain**2 * self.covariance,
            noise_correlation=self.noise_correlation,
            green_clipped=self.green_clipped,
        )

    @property
    def structure_weight(self) -> float:
        """0 for open water, where gain would show only noise, rising to 1 for a scene with shapes in it."""
        return ramp(self.signal, 0, FULL_SIGNAL)

    def variance(self, weights: Array) -> float:
        """Return the variance, over the scene, of the sum of B, G and R with these (3,) `weights`."""
        return float(weights @ self.covariance @ weights)

    def features(self) -> Array:
        """Return the model's 22 inputs."""
        deviations = np.sqrt(self.covariance.diagonal()) + DEVIATION_OFFSET
        correlations = (self.covariance / np.outer(deviations, deviations))[[0, 0, 1], [1, 2, 2]]  # BG, BR and GR
        chroma_deviations = np.sqrt(np.abs((_TO_CHROMA @ self.covariance * _TO_CHROMA).sum(1))) + DEVIATION_OFFSET
        structure = self.fine_structure + FINE_STRUCTURE_OFFSET, self.coarse_structure + COARSE_STRUCTURE_OFFSET
        log_amplitudes = np.log([*deviations, *chroma_deviations, *structure])
        return np.concatenate([self.mean, self.low, np.sqrt(self.low), self.high, correlations, log_amplitudes])


def describe_water(thumbnail: Thumbnail, apparent_noise: LumaNoise) -> Water:
    """Measure the thumbnail outside its overlays.

    `apparent_noise` is measured on the full frame. In a sharp picture it is mostly texture.
    """
    mask = thumbnail.scene_mask
    fine_structure = cv2.mean(thumbnail.band_pass(), mask)[0]
    noise = math.sqrt(max(apparent_noise.deviation**2 - (NOISE_PER_STRUCTURE * fine_structure) ** 2, MIN_NOISE**2))
    pixels = thumbnail.image.reshape(-1, 3)[::MOMENT_STRIDE]
    if mask is not None:
        pixels = pixels.compress(mask.ravel()[::MOMENT_STRIDE], 0)
    colours = floats(pixels.T)
    blue, green, red = colours
    green_clipped = float(((green >= CLIPPED_LEVEL) & (np.maximum(blue, red) < UNCLIPPED_LEVEL)).mean())
    mean = colours.mean(1, keepdims=True)
    colours -= mean
    low, high = np.transpose([channel_range(thumbnail.image, channel, mask) for channel in range(3)]) / 255
    structure = thumbnail.coarse_structure()
    structure_above_noise = math.sqrt(max(structure**2 - (STRUCTURE_PER_NOISE * noise) ** 2, 0))
    return Water(
        mean=mean.ravel().astype(float) / 255,
        covariance=np.einsum("in,jn->ij", colours, colours).astype(float) / (255**2 * colours.shape[1]),
        low=low,
        high=high,
        fine_structure=fine_structure,
        coarse_structure=structure,
        noise=noise,
        noise_correlation=apparent_noise.correlation,
        green_clipped=green_clipped,
        signal=max(structure_above_noise - MIN_STRUCTURE, 0),
        top_red_excess=_top_red_excess(thumbnail.image),
    )


def _top_red_excess(image: Array) -> float:
    """Overlays count here, because a plain sky with a sharp horizon can be taken for one."""
    top, bottom = (cv2.mean(half)[2] for half in np.array_split(image, 2))
    return (top - bottom) / 255


def channel_range(image: Array, channel: int, mask: Array | None) -> Array:
    """Return the two levels with `RANGE_TAIL` of a uint8 channel below and above, interpolated within their bins."""
    cumulative = cv2.calcHist([image], [channel], mask, [256], [0, 256]).ravel().cumsum()
    total = cumulative[-1]
    return np.interp([RANGE_TAIL * total, (1 - RANGE_TAIL) * total], cumulative, _UPPER_BIN_EDGES)
