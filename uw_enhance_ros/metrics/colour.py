"""Colour metrics that need no reference image: UCIQE, colour cast and colourfulness."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, bgr, floats, to_bytes, to_planes
from uw_enhance_ros.imaging.histograms import histogram, histogram_limits
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.metrics.cielab import SRGB_TO_LINEAR, TO_XYZ_D50, TO_XYZ_D65, lab_f
from uw_enhance_ros.metrics.inputs import check_8_bits, ratio

_UCIQE_TAIL = 0.01  # The fraction of the pixels that UCIQE's lightness contrast omits at each end.
_MIN_CAST_SPREAD = 0.5  # CIELAB units.
_AB_SCALES = (500, 200)  # The factors in CIELAB's a* and b*.


def uciqe(frame: Array) -> float:
    """UCIQE (Yang and Sowmya 2015) in the convention of the widely used MATLAB file.

    The score is 0.4680 chroma spread + 0.2745 lightness contrast + 0.2576 mean saturation. That file works in 8-bit
    CIELAB (D50) with the offset of 128 left in a and b, which gives the published range of about 0.3 to 0.7. A flat
    frame has a contrast of 0. Higher is better, but darkness raises the score too.
    """
    lab = lab_bytes(bgr(check_8_bits(frame)), SRGB_TO_LINEAR, TO_XYZ_D50)
    mean_chroma = chroma_means(lab, 0)[:, 0].mean(dtype=np.float64)
    _, saturation, chroma_variation = chroma_means(lab, mean_chroma).mean(0, np.float64)
    darkest, brightest = histogram_limits(histogram(lab[0])[0], _UCIQE_TAIL)
    return float(0.4680 * math.sqrt(chroma_variation) + 0.2745 * (brightest - darkest) / 255 + 0.2576 * saturation)


@kernel(lambda frame, *_: np.empty((3, *frame.shape[:2]), np.uint8))
def lab_bytes(frame: Array, to_linear: Array, to_xyz: Array) -> Array:
    """Convert a BGR frame to planar 8-bit CIELAB: 2.55 L*, a* + 128 and b* + 128. The arguments are `lab_f`'s."""
    fx, fy, fz = lab_f(frame, to_linear, to_xyz)
    return to_bytes(np.stack([2.55 * (116 * fy - 16), 500 * (fx - fy) + 128, 200 * (fy - fz) + 128]))


@kernel(lambda lab, _mean_chroma: np.empty((lab.shape[1], 3), np.float32))
def chroma_means(lab: Array, mean_chroma: float) -> Array:
    """Return (h, 3), three means over each row of the result of `lab_bytes`.

    They are of the chroma C = sqrt(a^2 + b^2), of the saturation C / sqrt(C^2 + L^2), and of |1 - (mean_chroma / C)^2|.
    """
    lightness, a, b = floats(lab)
    squared_chroma = np.maximum(a * a + b * b, 1)
    saturation = np.sqrt(squared_chroma / (squared_chroma + lightness * lightness))
    variation = np.abs(1 - float(mean_chroma) ** 2 / squared_chroma)
    return floats(np.mean([np.sqrt(squared_chroma), saturation, variation], 2).T)


def colour_cast(frame: Array) -> float:
    """K of Li and Guo (2015): the length of the mean of (a*, b*), over the spread around it. Above 3 is a cast.

    The spread is made of standard deviations, not of the variances that the paper prints. It counts as at least 0.5,
    so a flat frame has a finite K.
    """
    moments = cast_moments(bgr(check_8_bits(frame)), SRGB_TO_LINEAR, TO_XYZ_D65).mean(0, np.float64)
    means, mean_squares = moments.reshape(2, 2)
    deviations = np.sqrt(np.maximum(mean_squares - means**2, 0))
    return math.hypot(*(means * _AB_SCALES)) / max(math.hypot(*(deviations * _AB_SCALES)), _MIN_CAST_SPREAD)


@kernel(lambda frame, *_: np.empty((len(frame), 4), np.float32))
def cast_moments(frame: Array, to_linear: Array, to_xyz: Array) -> Array:
    """Return (h, 4): each row's means of a* / 500 and b* / 200, and of their squares. The arguments are `lab_f`'s."""
    fx, fy, fz = lab_f(frame, to_linear, to_xyz)
    a = fx - fy
    b = fy - fz
    return floats(np.mean([a, b, a**2, b**2], 2).T)


def opponent_colours(frame: Array) -> tuple[Array, Array]:
    """Return R - G and (R + G) / 2 - B, each float32 (h, w), in levels."""
    blue, green, red = to_planes(bgr(check_8_bits(frame)))
    return red - green, (red + green) / 2 - blue


def colourfulness(frame: Array) -> float:
    """Hasler and Suesstrunk's colourfulness: |standard deviation| + 0.3 |mean| of the two opponent colours.

    Those are R - G and (R + G) / 2 - B on a scale of 0..255, signed and untrimmed.
    """
    means, deviations = np.reshape([cv2.meanStdDev(plane) for plane in opponent_colours(frame)], (2, 2)).T
    return math.hypot(*deviations) + 0.3 * math.hypot(*means)


def cef(raw: Array, enhanced: Array) -> float:
    """Colour enhancement factor: the colourfulness of `enhanced` over that of `raw`."""
    return ratio(colourfulness(enhanced), colourfulness(raw))
