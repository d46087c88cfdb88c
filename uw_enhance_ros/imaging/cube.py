"""Any mapping from colour to colour, folded into a 33 x 33 x 33 table."""

import functools

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.kernels import kernel

SIDE = 33
_RUN = 16384  # Pixels at a time: they stay in the cache, and within remap's size limit.


@functools.cache
def nodes() -> Array:
    """The BGR colours, 0..255, at which to evaluate a mapping: float32 (33 * 33, 33, 3)."""
    axis = np.minimum(np.arange(SIDE) * 8, 255)
    return floats(np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1).reshape(-1, SIDE, 3))


@kernel()
def through_cube(frame: Array, cube: Array) -> Array:
    """Interpolate trilinearly in `cube`, the mapping's values (0..255) at `nodes()`."""
    position = floats(np.r_[np.arange(255) / 8, SIDE - 1])
    pixels = frame.reshape(1, -1, 3)
    out = np.empty_like(pixels)
    for start in range(0, pixels.shape[1], _RUN):
        b, g, r = cv2.split(cv2.LUT(pixels[:, start : start + _RUN], position))
        slab = np.minimum(np.floor(b), SIDE - 2)
        near, far = (cv2.remap(cube, r, (slab + step) * SIDE + g, cv2.INTER_LINEAR) for step in (0, 1))
        out[:, start : start + _RUN] = to_bytes(near + (far - near) * cv2.merge([b - slab] * 3))
    return out.reshape(frame.shape)
