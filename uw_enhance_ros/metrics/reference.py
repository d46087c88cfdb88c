"""Full-reference metrics, which compare two images of one shape: MSE, PSNR, SSIM and PCQI."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, grey
from uw_enhance_ros.metrics.inputs import check_pair

_SSIM_WINDOW = 7  # Pixels.
_SSIM_C1 = (0.01 * 255) ** 2
_SSIM_C2 = (0.03 * 255) ** 2
_PCQI_WINDOW = 11  # Pixels.
_PCQI_SIGMA = 1.5  # Pixels.
_PCQI_C = 3  # Square levels. This keeps the ratios stable in flat patches.


class _Moments(NamedTuple):
    """The moments of two images x and y in a window around each pixel."""

    mean_x: Array
    mean_y: Array
    variance_x: Array
    variance_y: Array
    covariance: Array


def mse(reference: Array, image: Array) -> float:
    """Mean squared error over all channels, on a scale of 0..255."""
    reference, image = check_pair(reference, image, "MSE")
    return cv2.norm(reference, image, cv2.NORM_L2SQR) / image.size


def psnr(reference: Array, image: Array) -> float:
    """Peak signal-to-noise ratio over all channels, 10 log10(255^2 / MSE), in dB. It is infinite for equal images."""
    error = mse(reference, image)
    return 10 * math.log10(255**2 / error) if error else math.inf


def ssim(reference: Array, image: Array) -> float:
    """Structural similarity with scikit-image's defaults: a uniform window of 7 x 7, and the mean over all channels."""
    x, y = check_pair(reference, image, "SSIM", _SSIM_WINDOW)
    mean_x, mean_y, variance_x, variance_y, covariance = _local_moments(x, y, np.full(_SSIM_WINDOW, 1 / _SSIM_WINDOW))
    bessel = _SSIM_WINDOW**2 / (_SSIM_WINDOW**2 - 1)  # This makes the variances those of a sample.
    luminance = (2 * mean_x * mean_y + _SSIM_C1) / (mean_x**2 + mean_y**2 + _SSIM_C1)
    similarity = luminance * (2 * bessel * covariance + _SSIM_C2) / (bessel * (variance_x + variance_y) + _SSIM_C2)
    return float(np.mean(similarity))


def pcqi(raw: Array, enhanced: Array) -> float:
    """Patch-based contrast quality index (Wang, Ma, Yeganeh, Wang and Lin 2015), as in the authors' version 1.0.

    It is the mean over all patches of the grey images of three factors: the change of contrast, the similarity of
    structure, and that of mean intensity. The order matters: 1 is no change, and above 1 `enhanced` has more contrast.
    """
    x, y = map(grey, check_pair(raw, enhanced, "PCQI", _PCQI_WINDOW))
    moments = _local_moments(x, y, cv2.getGaussianKernel(_PCQI_WINDOW, _PCQI_SIGMA))
    variance_x = np.maximum(moments.variance_x, 0)
    variance_y = np.maximum(moments.variance_y, 0)
    covariance = moments.covariance + _PCQI_C
    contrast = 4 / np.pi * np.arctan(covariance / (variance_x + _PCQI_C))
    contrast_and_structure = contrast * covariance / (np.sqrt(variance_x * variance_y) + _PCQI_C)
    intensity = np.exp(-np.abs(moments.mean_x - moments.mean_y) / 256)
    return float(np.mean(contrast_and_structure * intensity))


def _local_moments(x: Array, y: Array, taps: Array) -> _Moments:
    """Return the float64 moments under the separable window `taps`, wherever it lies wholly inside the images."""
    radius = len(taps) // 2

    def local_mean(image: Array) -> Array:
        return cv2.sepFilter2D(image, -1, taps, taps)[radius:-radius, radius:-radius]

    x, y = x.astype(np.float64), y.astype(np.float64)
    mean_x, mean_y = local_mean(x), local_mean(y)
    return _Moments(
        mean_x=mean_x,
        mean_y=mean_y,
        variance_x=local_mean(x * x) - mean_x * mean_x,
        variance_y=local_mean(y * y) - mean_y * mean_y,
        covariance=local_mean(x * y) - mean_x * mean_y,
    )
