"""Edge-preserving noise filters for BGR frames."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

_DIFFUSION_TIME_STEP = 0.25  # The largest stable step of the explicit scheme with four neighbours.
_MIN_EXPONENT = -30  # exp() of less than this is as good as 0, and would lead to slow denormal numbers.


@kernel()
def bilateral(frame: Array, radius: int, sigma_colour: float) -> Array:
    """Apply a bilateral filter over a disc of `radius` pixels. A radius of 0 returns a copy.

    A neighbour's weight is exp(-r^2 / (2 radius^2) - d^2 / (2 sigma_colour^2)), where r is its distance in pixels, and
    d is the sum of the absolute differences of the three channels, in levels.
    """
    if radius == 0:
        return frame.copy()
    # The frame is padded here because OpenCV's builds differ in how they treat the border.
    padded = cv2.copyMakeBorder(frame, radius, radius, radius, radius, cv2.BORDER_REFLECT)
    filtered = cv2.bilateralFilter(padded, 2 * radius + 1, sigma_colour, radius)
    return filtered[radius:-radius, radius:-radius].copy()


@kernel()
def denoise(frame: Array, sigma: float, steps: int, k: float) -> Array:
    """Apply a 3 x 3 Gaussian of `sigma` pixels, `steps` steps of anisotropic diffusion, and a 3 x 3 median.

    The diffusion's conductance is exp(-(gradient / k)^2), with `k` in levels. The three filters are one function
    because a diffusion step changes a pixel by less than a level, which rounding in between would lose.

    P. Perona and J. Malik, "Scale-space and edge detection using anisotropic diffusion", IEEE Transactions on Pattern
    Analysis and Machine Intelligence 12(7), pp. 629-639, 1990.
    """
    side_tap = math.exp(-0.5 / sigma**2)
    taps = floats([side_tap, 1, side_tap]) / np.float32(1 + 2 * side_tap)
    image = cv2.sepFilter2D(frame, cv2.CV_32F, taps, taps, borderType=cv2.BORDER_REFLECT)
    for _ in range(steps):
        vertical = _flux(image[1:] - image[:-1], k)
        horizontal = _flux(image[:, 1:] - image[:, :-1], k)
        image[:-1] += vertical
        image[1:] -= vertical
        image[:, :-1] += horizontal
        image[:, 1:] -= horizontal
    return cv2.medianBlur(to_bytes(image), 3)


def _flux(gradient: Array, k: float) -> Array:
    """Return the levels that flow between neighbours in one diffusion step."""
    if not gradient.size:  # The frame is one pixel wide or high.
        return gradient
    exponent = cv2.multiply(gradient, gradient, scale=-1 / k**2)
    conductance = cv2.exp(np.maximum(exponent, _MIN_EXPONENT))
    return cv2.multiply(conductance, gradient, scale=_DIFFUSION_TIME_STEP)
