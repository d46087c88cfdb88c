"""Adaptive gray world for colour, differential histogram equalisation for intensity.

Wong, Paramesran and Taguchi, "Underwater Image Enhancement by Adaptive Gray World and Differential
Gray-Levels Histogram Equalization".
"""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array, floats, from_planes, planes
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_divisor


@dataclass(frozen=True)
class Parameters:
    alpha: float = parameter(0.5, "Weight of the global mean against the local one; 1 is plain gray world.", (0, 1))
    radius: int = parameter(10, "L: the local mean spans 2L + 1 pixels each way.", (1, 100))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    means = scene.cached_smoothed("means", lambda: histograms.means(scene.sample(frame)), as_divisor)  # eq. 4
    curve = scene.cached_smoothed("curve", lambda: _curve(frame, scene))
    return adaptive_gray_world(frame, floats(means), floats(curve), p.alpha, p.radius)


def _curve(frame: Array, scene: Scene) -> Array:
    # Every pixel: a few strong edges can carry much of this histogram.
    running = differential_histograms(scene.region(frame)).sum(0, np.float64).cumsum()
    return 255 * running / running[-1] if running[-1] else LEVELS  # eq. 13; a flat frame stays


@kernel(lambda frame: np.empty((len(frame), 256), np.uint32))
def differential_histograms(frame: Array) -> Array:
    """For each row, the strength of its edges by level of intensity."""
    intensity = planes(frame).sum(0) / 3  # eq. 2
    gradient = (cv2.Sobel(intensity, -1, x, 1 - x, borderType=cv2.BORDER_REFLECT) for x in (0, 1))
    edges = np.rint(cv2.magnitude(*gradient))  # eq. 12
    bins = cv2.convertScaleAbs(intensity) + 256 * np.arange(len(frame))[:, None]
    return np.bincount(bins.ravel(), edges.ravel(), 256 * len(frame)).reshape(-1, 256).astype(np.uint32)  # eq. 11


@kernel()
def adaptive_gray_world(frame: Array, means: Array, curve: Array, alpha: float, radius: int) -> Array:
    """The chromaticity of adaptive gray world, at the intensity that `curve` gives."""
    colours = planes(frame)
    window = (2 * radius + 1, 2 * radius + 1)
    local = planes(cv2.boxFilter(frame, cv2.CV_32F, window, borderType=cv2.BORDER_REFLECT))  # eq. 7
    compensation = alpha * means[:, None, None] + (1 - alpha) * local  # eq. 8
    # The small terms keep a dead channel dead and a black pixel neutral.
    balanced = colours / np.maximum(compensation, 1e-3) + 1e-6  # eq. 9
    intensity = cv2.LUT(cv2.convertScaleAbs(colours.sum(0), alpha=1 / 3), curve)  # eq. 14
    return from_planes(balanced * (3 * intensity / balanced.sum(0)))  # eq. 10 and 15
