"""Conversion of sRGB frames to CIELAB in floating point, for the colour metrics.

L* = 116 f(Y) - 16, a* = 500 (f(X) - f(Y)) and b* = 200 (f(Y) - f(Z)), with X, Y and Z relative to white. The function
f is the cube root, continued by its tangent near 0.
"""

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import LEVELS, Array, bgr, floats, to_planes
from uw_enhance_ros.metrics.inputs import check_8_bits

_KNEE = 216 / 24389  # (6 / 29)^3: below this, f is linear,
_TANGENT_SLOPE = 841 / 108  # with this slope.


def _from_bgr_relative_to_white(rgb_to_xyz: list[list[float]]) -> Array:
    return floats(np.fliplr(rgb_to_xyz) / np.sum(rgb_to_xyz, 1, keepdims=True))


# The linear light, from 0 to 1, of each of the 256 sRGB levels.
SRGB_TO_LINEAR = floats(np.where(LEVELS <= 10, LEVELS / 255 / 12.92, ((LEVELS / 255 + 0.055) / 1.055) ** 2.4))

# Matrices from linear BGR to XYZ, for two white points. That for D50 is the ICC profile's, with Bradford adaptation.
TO_XYZ_D50 = _from_bgr_relative_to_white(
    [[0.43607, 0.38507, 0.14308], [0.22250, 0.71688, 0.06062], [0.01393, 0.09710, 0.71417]]
)
TO_XYZ_D65 = _from_bgr_relative_to_white(
    [[0.41246, 0.35758, 0.18044], [0.21267, 0.71515, 0.07218], [0.01933, 0.11919, 0.95030]]
)


def lab(frame: Array) -> tuple[Array, Array, Array]:
    """Return L* (0..100), a* and b* of an sRGB frame under D65, each float32 (h, w)."""
    fx, fy, fz = lab_f(bgr(check_8_bits(frame)), SRGB_TO_LINEAR, TO_XYZ_D65)
    return 116 * fy - 16, 500 * (fx - fy), 200 * (fy - fz)


def lab_f(frame: Array, to_linear: Array, to_xyz: Array) -> Array:
    """Return f(X), f(Y) and f(Z) of a BGR frame as (3, h, w), by a (256,) table and a 3 x 3 matrix like those above."""
    xyz = cv2.transform(cv2.LUT(frame, to_linear), to_xyz)
    cube_root = cv2.exp(cv2.log(np.maximum(xyz, _KNEE)) / 3)  # This is several times as fast as np.cbrt.
    return to_planes(cube_root + np.minimum(xyz - _KNEE, 0) * _TANGENT_SLOPE)
