"""Measures of colour."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import LEVELS, Array, bgr, checked, floats, planes
from uw_enhance_ros.imaging.histograms import counts, tails
from uw_enhance_ros.imaging.kernels import kernel
from uw_enhance_ros.metrics.inputs import ratio

_LINEAR = floats(np.where(LEVELS <= 10, LEVELS / 255 / 12.92, ((LEVELS / 255 + 0.055) / 1.055) ** 2.4))
# From linear sRGB, columns R, G, B. D50 is the ICC profile's, adapted by the Bradford transform.
_XYZ_D50 = [[0.43607, 0.38507, 0.14308], [0.22250, 0.71688, 0.06062], [0.01393, 0.09710, 0.71417]]
_XYZ_D65 = [[0.41246, 0.35758, 0.18044], [0.21267, 0.71515, 0.07218], [0.01933, 0.11919, 0.95030]]
_KNEE = 216 / 24389


def lab(frame: Array, to_xyz: list[list[float]] = _XYZ_D65) -> tuple[Array, Array, Array]:
    """L* (0..100), a* and b* of an sRGB frame."""
    x, y, z = _roots(frame, to_xyz)
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)


def _roots(frame: Array, to_xyz: list[list[float]]) -> Array:
    matrix = np.array(to_xyz)[:, ::-1] / np.sum(to_xyz, 1, keepdims=True)
    return lab_roots(bgr(checked(frame)), _LINEAR, floats(matrix))


@kernel(lambda frame, *_: np.empty((3, *frame.shape[:2]), np.float32))
def lab_roots(frame: Array, linear: Array, matrix: Array) -> Array:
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
    x, y, z = _roots(frame, _XYZ_D50)
    # sRGB has no a or b that 8 bits would cut off.
    light = cv2.convertScaleAbs(y, alpha=116 * 2.55, beta=-16 * 2.55)
    a, b = (np.rint(cv2.addWeighted(p, gain, q, -gain, 128)) for p, q, gain in ((x, y, 500), (y, z, 200)))
    chroma = cv2.magnitude(a, b)
    ratios = cv2.mean(chroma)[0] / chroma
    spread = math.sqrt(cv2.norm(1 - ratios * ratios, cv2.NORM_L1) / chroma.size)
    low, high = tails(counts(light)[0], 0.01)
    saturation = cv2.mean(chroma / cv2.magnitude(chroma, floats(light)))[0]
    return float(0.4680 * spread + 0.2745 * (high - low) / 255 + 0.2576 * saturation)


def colour_cast(frame: Array) -> float:
    """K of Li and Guo (2015): the mean of (a*, b*) over its spread. Above 3 is a cast.

    The spread is made of standard deviations, not the variances that the paper prints. It counts
    as at least 0.5, so a flat frame has a finite K.
    """
    x, y, z = _roots(frame, _XYZ_D65)
    mean_a, deviation_a = 500 * np.ravel(cv2.meanStdDev(x - y))
    mean_b, deviation_b = 200 * np.ravel(cv2.meanStdDev(y - z))
    return math.hypot(mean_a, mean_b) / max(math.hypot(deviation_a, deviation_b), 0.5)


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
