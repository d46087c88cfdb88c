"""Measures of colour."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import LEVELS, Array, bgr, checked, floats, planes, to_bytes
from uw_enhance_ros.imaging.histograms import counts, tails
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.metrics.inputs import ratio

_LINEAR = floats(np.where(LEVELS <= 10, LEVELS / 255 / 12.92, ((LEVELS / 255 + 0.055) / 1.055) ** 2.4))
# From linear sRGB, columns R, G, B. D50 is the ICC profile's, adapted by the Bradford transform.
_D50 = [[0.43607, 0.38507, 0.14308], [0.22250, 0.71688, 0.06062], [0.01393, 0.09710, 0.71417]]
_D65 = [[0.41246, 0.35758, 0.18044], [0.21267, 0.71515, 0.07218], [0.01933, 0.11919, 0.95030]]
_XYZ_D50, _XYZ_D65 = (floats(np.fliplr(m) / np.sum(m, 1, keepdims=True)) for m in (_D50, _D65))  # From BGR; white is 1.
_KNEE = 216 / 24389


def lab(frame: Array) -> tuple[Array, Array, Array]:
    """L* (0..100), a* and b* of an sRGB frame."""
    x, y, z = _roots(bgr(checked(frame)), _LINEAR, _XYZ_D65)
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)


def _roots(frame: Array, linear: Array, matrix: Array) -> Array:
    """The planes f(X), f(Y) and f(Z) that CIELAB is made of."""
    xyz = cv2.transform(cv2.LUT(frame, linear), matrix)
    # The cube root, several times faster than NumPy's. Below the knee, its tangent takes over.
    root = cv2.exp(cv2.log(np.maximum(xyz, _KNEE)) / 3)
    return planes(root + np.minimum(xyz - _KNEE, 0) * (841 / 108))


def uciqe(frame: Array) -> float:
    """UCIQE (Yang and Sowmya 2015) in the convention of the widely used MATLAB file.

    That is 8-bit CIELAB (D50) with the offset of 128 left in a and b, and gives the published range
    of about 0.3 to 0.7. A flat frame has a contrast of 0. Higher is better, but darkness scores too.
    """
    colours = lab_bytes(bgr(checked(frame)), _LINEAR, _XYZ_D50)
    chroma = chroma_means(colours, 0)[:, 0].mean(dtype=np.float64)
    _, saturation, spread = chroma_means(colours, chroma).mean(0, np.float64)
    low, high = tails(counts(colours[0])[0], 0.01)
    return float(0.4680 * math.sqrt(spread) + 0.2745 * (high - low) / 255 + 0.2576 * saturation)


@kernel(lambda frame, *_: np.empty((3, *frame.shape[:2]), np.uint8))
def lab_bytes(frame: Array, linear: Array, matrix: Array) -> Array:
    x, y, z = _roots(frame, linear, matrix)
    return to_bytes(np.stack([2.55 * (116 * y - 16), 500 * (x - y) + 128, 200 * (y - z) + 128]))


@kernel(lambda colours, _: np.empty((colours.shape[1], 3), np.float32))
def chroma_means(colours: Array, mean: float) -> Array:
    """For each row of `lab_bytes`: its chroma, its saturation, and how far its chroma is from the `mean`."""
    light, a, b = floats(colours)
    square = np.maximum(a * a + b * b, 1)
    values = np.sqrt(square), np.sqrt(square / (square + light * light)), np.abs(1 - float(mean) ** 2 / square)
    return floats(np.mean(values, 2).T)


def colour_cast(frame: Array) -> float:
    """K of Li and Guo (2015): the mean of (a*, b*) over its spread. Above 3 is a cast.

    The spread is made of standard deviations, not the variances that the paper prints. It counts
    as at least 0.5, so a flat frame has a finite K.
    """
    means, squares = cast_moments(bgr(checked(frame)), _LINEAR, _XYZ_D65).mean(0, np.float64).reshape(2, 2)
    deviations = np.sqrt(np.maximum(squares - means**2, 0))
    return math.hypot(*(means * [500, 200])) / max(math.hypot(*(deviations * [500, 200])), 0.5)


@kernel(lambda frame, *_: np.empty((len(frame), 4), np.float32))
def cast_moments(frame: Array, linear: Array, matrix: Array) -> Array:
    """For each row: the means of a* / 500 and b* / 200, and of their squares."""
    x, y, z = _roots(frame, linear, matrix)
    return floats(np.mean([x - y, y - z, (x - y) ** 2, (y - z) ** 2], 2).T)


def opponents(frame: Array) -> tuple[Array, Array]:
    """R - G and (R + G) / 2 - B."""
    blue, green, red = planes(bgr(checked(frame)))
    return red - green, (red + green) / 2 - blue


def colourfulness(frame: Array) -> float:
    """Hasler and Suesstrunk's measure, on signed and untrimmed opponent colours, 0..255."""
    means, deviations = np.reshape([cv2.meanStdDev(v) for v in opponents(frame)], (2, 2)).T
    return math.hypot(*deviations) + 0.3 * math.hypot(*means)


def cef(raw: Array, enhanced: Array) -> float:
    """Colour enhancement factor: colourfulness after over colourfulness before."""
    return ratio(colourfulness(enhanced), colourfulness(raw))
