"""Adaptive gray world for colour, differential histogram equalisation for intensity.

S.-L. Wong, R. Paramesran and A. Taguchi, "Underwater image enhancement by adaptive gray world and differential
gray-levels histogram equalization", Advances in Electrical and Computer Engineering 18(2), pp. 109-116, 2018.

Each channel is divided by a blend of its global and its local mean, which gives the chromaticity. The intensity is
equalised by a histogram that weights each pixel by its gradient. Equation numbers are the paper's.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array, floats, from_planes, to_planes
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    alpha: float = parameter(0.5, "Weight of the global mean against the local one; 1 is plain gray world.", (0, 1))
    radius: int = parameter(10, "L: the local mean spans 2L + 1 pixels each way.", (1, 100))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    means = scene.cached_smoothed(
        "means", lambda: histograms.channel_means(scene.sample(frame)), sensitivity.of_divisor
    )  # Eq. 4
    intensity_lut = scene.cached_smoothed("intensity_lut", lambda: _intensity_lut(scene.region(frame)))
    return adaptive_gray_world(frame, floats(means), floats(intensity_lut), parameters.alpha, parameters.radius)


def _intensity_lut(image: Array) -> Array:
    """Eq. 13: return the (256,) table that equalises the differential histogram. A flat image gets the identity.

    This needs every pixel, not a sample, because a few strong edges can carry much of the histogram.
    """
    cumulative = differential_histograms(image).sum(0, np.float64).cumsum()
    return 255 * cumulative / cumulative[-1] if cumulative[-1] else LEVELS


@kernel(lambda frame: np.empty((len(frame), 256), np.uint32))
def differential_histograms(frame: Array) -> Array:
    """Eq. 11: return (h, 256), the sum of the gradient magnitudes at each level of intensity, for each row."""
    intensity = to_planes(frame).sum(0) / 3  # Eq. 2
    horizontal = cv2.Sobel(intensity, -1, 1, 0, borderType=cv2.BORDER_REFLECT)
    vertical = cv2.Sobel(intensity, -1, 0, 1, borderType=cv2.BORDER_REFLECT)
    magnitudes = np.rint(cv2.magnitude(vertical, horizontal))  # Eq. 12
    bins = cv2.convertScaleAbs(intensity) + 256 * np.arange(len(frame))[:, None]
    return np.bincount(bins.ravel(), magnitudes.ravel(), 256 * len(frame)).reshape(-1, 256).astype(np.uint32)


@kernel()
def adaptive_gray_world(frame: Array, means: Array, intensity_lut: Array, alpha: float, radius: int) -> Array:
    """Return the frame with the chromaticity of adaptive gray world, and the intensity that the (256,) table gives.

    `means` are the (3,) global means in levels, and `alpha` is their weight against the means over a window of
    2 `radius` + 1 pixels.
    """
    colours = to_planes(frame)
    window = (2 * radius + 1, 2 * radius + 1)
    local_means = to_planes(cv2.boxFilter(frame, cv2.CV_32F, window, borderType=cv2.BORDER_REFLECT))  # Eq. 7
    blended_means = alpha * means[:, None, None] + (1 - alpha) * local_means  # Eq. 8
    # The two small terms avoid 0 / 0: a dead channel stays dead, and a black pixel is neutral.
    balanced = colours / np.maximum(blended_means, 1e-3) + 1e-6  # Eq. 9
    intensity = cv2.LUT(cv2.convertScaleAbs(colours.sum(0), alpha=1 / 3), intensity_lut)  # Eq. 14
    return from_planes(balanced * (3 * intensity / balanced.sum(0)))  # Eq. 10 and 15
