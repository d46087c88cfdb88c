"""Noise filters."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.kernels import kernel


@kernel()
def bilateral(frame: Array, radius: int, sigma_colour: float) -> Array:
    """Bilateral filter of a BGR frame over a disc, with a spatial sigma equal to `radius`.

    The distance between two colours is the sum of their channels' differences.
    """
    if radius == 0:
        return frame.copy()
    # Padded here, because OpenCV's builds differ in how they treat the border.
    padded = cv2.copyMakeBorder(frame, radius, radius, radius, radius, cv2.BORDER_REFLECT)
    smooth = cv2.bilateralFilter(padded, 2 * radius + 1, sigma_colour, radius)
    return smooth[radius:-radius, radius:-radius].copy()


@kernel()
def denoise(frame: Array, sigma: float, steps: int, k: float) -> Array:
    """A 3 x 3 Gaussian, Perona-Malik diffusion with conduction exp(-(gradient / k)^2), and a 3 x 3 median.

    Each step moves a quarter of the flow between the four neighbours, the most that is stable.
    They are one function since the diffusion moves less than a level, which rounding would lose.
    """
    side = math.exp(-0.5 / sigma**2)
    taps = floats([side, 1, side]) / np.float32(1 + 2 * side)
    image = cv2.sepFilter2D(frame, cv2.CV_32F, taps, taps, borderType=cv2.BORDER_REFLECT)

    def flow(difference: Array) -> Array:
        if difference.size:
            exponent = cv2.multiply(difference, difference, scale=-1 / k**2)
            return cv2.multiply(cv2.exp(np.maximum(exponent, -30)), difference, scale=0.25)
        return difference

    for _ in range(steps):
        down, across = flow(image[1:] - image[:-1]), flow(image[:, 1:] - image[:, :-1])
        image[:-1] += down
        image[1:] -= down
        image[:, :-1] += across
        image[:, 1:] -= across
    return cv2.medianBlur(to_bytes(image), 3)
