"""Measures that compare two images of one shape."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, grey
from uw_enhance_ros.metrics.inputs import pair


def mse(reference: Array, image: Array) -> float:
    """Mean squared error over all channels, on a scale of 0..255."""
    reference, image = pair(reference, image, "MSE")
    return cv2.norm(reference, image, cv2.NORM_L2SQR) / image.size


def psnr(reference: Array, image: Array) -> float:
    """Peak signal-to-noise ratio over all channels, in dB. Infinite for equal images."""
    error = mse(reference, image)
    return 10 * math.log10(255**2 / error) if error else math.inf


def ssim(reference: Array, image: Array) -> float:
    """Structural similarity as scikit-image's default: 7 x 7 uniform window, mean over channels."""
    mx, my, vx, vy, cxy = _local_moments(*pair(reference, image, "SSIM", 7), np.full(7, 1 / 7))
    c1, c2, unbiased = (0.01 * 255) ** 2, (0.03 * 255) ** 2, 49 / 48
    light = (2 * mx * my + c1) / (mx**2 + my**2 + c1)
    return float(np.mean(light * (2 * unbiased * cxy + c2) / (unbiased * (vx + vy) + c2)))


def pcqi(raw: Array, enhanced: Array) -> float:
    """Patch-based contrast quality index (Wang et al. 2015), as in the authors' version 1.0.

    On grey, 0..255. The order matters: 1 is no change and above 1 is more contrast in `enhanced`.
    """
    x, y = map(grey, pair(raw, enhanced, "PCQI", 11))
    mx, my, vx, vy, cxy = _local_moments(x, y, cv2.getGaussianKernel(11, 1.5))
    vx, vy = np.maximum(vx, 0), np.maximum(vy, 0)
    strength = 4 / np.pi * np.arctan((cxy + 3) / (vx + 3))
    return float(np.mean(strength * (cxy + 3) / (np.sqrt(vx * vy) + 3) * np.exp(-np.abs(mx - my) / 256)))


def _local_moments(x: Array, y: Array, taps: Array) -> tuple[Array, ...]:
    """Means, variances and covariance, where the window lies wholly inside the images."""
    edge = len(taps) // 2
    x, y = x.astype(np.float64), y.astype(np.float64)
    mx, my, xx, yy, xy = (
        cv2.sepFilter2D(v, -1, taps, taps)[edge:-edge, edge:-edge] for v in (x, y, x * x, y * y, x * y)
    )
    return mx, my, xx - mx * mx, yy - my * my, xy - mx * my
