"""The per-pixel part of multi-scale Retinex with colour restoration (MSRCR), for the methods `msrcr` and `imsrcr`.

Retinex compares each pixel with its surround, which is a Gaussian blur of the image. The callers supply the surround,
because they smooth it over time.

D. J. Jobson, Z. Rahman and G. A. Woodell, "A multiscale retinex for bridging the gap between color images and the
human observation of scenes", IEEE Transactions on Image Processing 6(7), pp. 965-976, 1997.
"""

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, from_planes, to_planes
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

MIN_RESPONSE_SPREAD = 0.02  # A response that varies by less holds only rounding noise, and must not be stretched.


def response(frame: Array, log_surround: Array, theta: float) -> Array:
    """Return the (3, h, w) MSRCR response, (ln I - log_surround) ln(theta I / (I_B + I_G + I_R)), with I = frame + 1.

    `log_surround` is a (3, m, n) map: the mean over the scales of the logarithm of the blurred I. The second factor
    restores colour, and a lower `theta` makes it stronger.
    """
    colours = to_planes(frame) + 1
    log_colours = log(colours)
    colour_restoration = log_colours - log(colours.sum(0) / np.float32(theta))
    return (log_colours - maps.to_frame_size(log_surround, frame)) * colour_restoration


@kernel()
def render_retinex(frame: Array, log_surround: Array, gains: Array, offsets: Array, theta: float) -> Array:
    """Return gains * `response` + offsets as a BGR frame. Both are float32 (3,). The map has the frame's width."""
    return from_planes(response(frame, log_surround, theta) * gains[:, None, None] + offsets[:, None, None])


def log(values: Array) -> Array:
    """Return the natural logarithm of a float32 array of any shape, by OpenCV."""
    return cv2.log(values.reshape(-1, values.shape[-1])).reshape(values.shape)
