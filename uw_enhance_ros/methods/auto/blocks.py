"""The measurements behind the local steps of `auto`: colour and texture, on a grid of blocks of the thumbnail.

The constants were tuned by eye. benchmarks/vehicle.py measures their effect, on lamp-lit stills that were not held out.
A pair of numbers is a soft threshold: the effect starts at the first, and is complete at the second.
"""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, grey, ramp
from uw_enhance_ros.imaging.thumbnail import Thumbnail

BLOCK_SIDE = 4  # Thumbnail pixels.
CONTRAST_SIGMA = 0.9  # Blocks: the Gaussian neighbourhood over which texture and local contrast are taken.
ILLUMINATION_SIGMA = 1.7  # Blocks: the Gaussian over which the illumination is estimated.
BLUR_RADIUS = 2.5  # Sigmas, beyond which both are truncated.
OVERLAY_WEIGHT = 1e-5  # The weight of a block under an overlay, against 1 for others. It keeps the divisor above 0.

TEXTURE_PER_DARK_DETAIL = 2.5  # Levels of texture amplitude for each level of mean dark detail.
MIN_NOISE = 0.8  # Levels. Compression hides noise, but leaves steps in its place.
TEXTURE_TO_NOISE = (1.1, 2.0)  # The ratio from which fine texture is signal. Noise alone reaches the first.
SHAPES_TO_NOISE = (0.3, 0.7)  # The same for small shapes.
BRIGHT_TO_DARK_DETAIL = (1.8, 2.8)  # The ratio from which detail is taken for marine snow or lettering.
DARK_DETAIL_OFFSET = 0.1  # Levels added to that ratio's divisor.


def grid_shape(thumbnail: Thumbnail) -> tuple[int, int]:
    return maps.reduced_shape(thumbnail.image.shape, BLOCK_SIDE)


def block_colours(thumbnail: Thumbnail) -> Array:
    """Return the blocks' (3, m, n) mean colours in levels. Blocks under an overlay are filled in from around them."""
    shape = grid_shape(thumbnail)
    means = maps.block_means(thumbnail.image, *shape)
    if thumbnail.scene_mask is None:
        return means
    is_scene = maps.block_means(thumbnail.scene_mask[..., None], *shape)[0] > 254  # The mask is 255 all over the block.
    weights = np.where(is_scene, np.float32(1), np.float32(OVERLAY_WEIGHT))
    weighted = np.stack([blur(plane * weights, ILLUMINATION_SIGMA, BLUR_RADIUS) for plane in means])
    return np.where(is_scene, means, weighted / blur(weights, ILLUMINATION_SIGMA, BLUR_RADIUS))


def block_texture(thumbnail: Thumbnail, noise: float) -> Array:
    """Return (2, m, n): the amplitude of fine texture in levels, and the confidence, 0 to 1, that it is not `noise`.

    Texture is measured by what is darker than the local median. Objects cast shadows, whereas marine snow and
    lettering are only ever brighter than their surroundings.
    """
    luma = grey(thumbnail.image)
    median = thumbnail.median_luma
    details = cv2.merge([cv2.subtract(median, luma), cv2.subtract(luma, median), thumbnail.band_pass()])
    means = maps.block_means(details, *grid_shape(thumbnail))
    dark_detail, bright_detail, shapes = (blur(plane, CONTRAST_SIGMA, BLUR_RADIUS) for plane in means)
    texture = TEXTURE_PER_DARK_DETAIL * dark_detail
    noise = max(noise, MIN_NOISE)
    is_signal = np.maximum(ramp(texture / noise, *TEXTURE_TO_NOISE), ramp(shapes / noise, *SHAPES_TO_NOISE))
    is_snow = ramp(bright_detail / (dark_detail + DARK_DETAIL_OFFSET), *BRIGHT_TO_DARK_DETAIL)
    return np.stack([texture, is_signal * (1 - is_snow)])


def blur(plane: Array, sigma: float, radius: float) -> Array:
    """Blur an (m, n) plane by a Gaussian of `sigma` blocks, truncated at `radius` sigmas. Borders are replicated."""
    size = 2 * math.ceil(radius * sigma) + 1
    return cv2.GaussianBlur(plane, (size, size), sigma, borderType=cv2.BORDER_REPLICATE)
