"""Unsupervised colour correction (Iqbal 2010): balance, one-sided stretches, then HSI.

A baseline: K. Iqbal, M. Odetayo, A. James, R. Abdul Salam and A. Z. Talib, "Enhancing the low quality images using
unsupervised colour correction method", IEEE International Conference on Systems, Man and Cybernetics, pp. 1703-1709,
2010, doi:10.1109/ICSMC.2010.5642311.
"""

from dataclasses import dataclass

import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    tail: float = parameter(0.002, "Share of pixels that the RGB stretch gives up at each end.", (0, 0.2))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    # The two weaker channels are scaled to the mean of the dominant one.
    counts = histograms.histogram(scene.region(frame))
    means = scene.smoothed("means", counts @ LEVELS / counts.sum(1), sensitivity.of_divisor)
    gains = histograms.gains_to(means.max(), means)[:, None]

    # Blue is stretched downwards only, green both ways, and red upwards only.
    limits = scene.smoothed("limits", histograms.histogram_limits(counts, parameters.tail), sensitivity.of_range)
    low, high = np.minimum(gains * limits[:, :, None], 255)
    new_low = np.array([[0], [0], low[2]])
    new_high = np.array([high[0], [255], [255]])
    luts = histograms.stretch((gains * LEVELS).clip(low, high), low, high, new_low, new_high)
    return shared_steps.stretch_hsi(histograms.apply_luts(frame, luts), scene)
