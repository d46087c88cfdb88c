"""3D lookup tables: a costly colour transform is evaluated at 33 x 33 x 33 nodes, and interpolated for each pixel."""

import functools

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

NODE_SPACING = 8  # Levels between nodes. The C loop's fixed-point weights are built on this value.
NODES_PER_AXIS = 256 // NODE_SPACING + 1
_CHUNK_PIXELS = 16384  # This many pixels stay in the CPU cache, and within the size limit of cv2.remap.


@functools.cache
def nodes() -> Array:
    """Return the BGR colours (0..255) at which to evaluate a transform, as a float32 image of (33 * 33, 33, 3)."""
    axis = np.minimum(np.arange(NODES_PER_AXIS) * NODE_SPACING, 255)
    return floats(np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1).reshape(-1, NODES_PER_AXIS, 3))


@kernel()
def apply_lut3d(frame: Array, lut: Array) -> Array:
    """Transform a BGR frame by trilinear interpolation in `lut`, the transform's values (0..255) at `nodes()`."""
    node_position = floats(np.r_[np.arange(255) / NODE_SPACING, NODES_PER_AXIS - 1])
    pixels = frame.reshape(1, -1, 3)
    result = np.empty_like(pixels)
    for start in range(0, pixels.shape[1], _CHUNK_PIXELS):
        chunk = np.s_[:, start : start + _CHUNK_PIXELS]
        blue, green, red = cv2.split(cv2.LUT(pixels[chunk], node_position))
        # cv2.remap interpolates in green and red, within each of the two slices of constant blue around the colour.
        blue_slice = np.minimum(np.floor(blue), NODES_PER_AXIS - 2)
        below = cv2.remap(lut, red, blue_slice * NODES_PER_AXIS + green, cv2.INTER_LINEAR)
        above = cv2.remap(lut, red, (blue_slice + 1) * NODES_PER_AXIS + green, cv2.INTER_LINEAR)
        result[chunk] = to_bytes(below + (above - below) * cv2.merge([blue - blue_slice] * 3))
    return result.reshape(frame.shape)
