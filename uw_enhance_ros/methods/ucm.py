"""Unsupervised colour correction (Iqbal 2010): balance, one-sided stretches, then HSI."""

from dataclasses import dataclass

import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array
from uw_enhance_ros.imaging.hsi import stretch_hsi
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_divisor, as_range


@dataclass(frozen=True)
class Parameters:
    tail: float = parameter(0.002, "Share of pixels that the RGB stretch gives up at each end.", (0, 0.2))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    counts = histograms.counts(scene.region(frame))
    means = scene.smoothed("means", counts @ LEVELS / counts.sum(1), as_divisor)
    gains = histograms.gains_to(means.max(), means)[:, None]  # The dominant channel stays.
    low, high = np.minimum(gains * scene.smoothed("ends", histograms.tails(counts, p.tail), as_range)[:, :, None], 255)
    # Blue is stretched downwards only, green both ways and red upwards only.
    new_low, new_high = np.array([[0], [0], low[2]]), np.array([high[0], [255], [255]])
    tables = histograms.stretch((gains * LEVELS).clip(low, high), low, high, new_low, new_high)
    return stretch_hsi(histograms.look_up(frame, tables), scene)
