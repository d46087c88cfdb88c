"""A small copy of a frame without text, marine snow or overlays, from which `auto` and `slam` take their statistics.

The constants were tuned by eye, and it is not known on which footage. The model of `auto` is fitted on thumbnails, so
run `benchmarks/fit_auto.py --write` after changing any of them.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import sampling
from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, floats, grey
from uw_enhance_ros.imaging.overlays import find_overlays
from uw_enhance_ros.imaging.sampling import Roi
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

THUMBNAIL_PIXELS = 128 * 96
SPECK_THRESHOLD = 0.5  # A pixel that differs from the local median by this fraction of the luma range is text or snow.
BAND_PASS_WINDOW = 7  # Thumbnail pixels: the side of the box filter that `Thumbnail.band_pass` subtracts.
STRUCTURE_BLOCK = 4  # Thumbnail pixels: the side of the blocks on which `Thumbnail.coarse_structure` is measured.


class Thumbnail(NamedTuple):
    image: Array  # uint8 BGR (m, n, 3), with specks replaced by the local median.
    scene_mask: Array | None  # uint8 (m, n): 255 on the scene and 0 on overlays. It is None if there are no overlays.
    median_luma: Array  # uint8 (m, n): the luma after a 5 x 5 median filter, which removes fine texture.

    def band_pass(self) -> Array:
        """Return uint8 (m, n): the distance of `median_luma` from its local mean, which shows small shapes."""
        return cv2.absdiff(self.median_luma, cv2.blur(self.median_luma, (BAND_PASS_WINDOW, BAND_PASS_WINDOW)))

    def coarse_structure(self) -> float:
        """Return the RMS of the Laplacian of the luma's block means, in levels, which shows large shapes.

        The Laplacian cancels smooth shading, so open water scores about 0 however it is lit.
        """
        block = STRUCTURE_BLOCK
        rows, columns = (side // block for side in self.median_luma.shape)
        if min(rows, columns) < 3:  # The Laplacian needs 3 x 3 blocks.
            return float(self.median_luma.std())
        cropped = floats(self.median_luma[: block * rows, : block * columns])
        block_means = cv2.resize(cropped, (columns, rows), interpolation=cv2.INTER_AREA)
        laplacian = cv2.Laplacian(block_means, -1)[1:-1, 1:-1]
        if self.scene_mask is not None:
            # A value counts only if none of its 3 x 3 blocks touches an overlay.
            is_clear = cv2.erode(self.scene_mask, np.ones((3 * block + 1, 3 * block + 1), np.uint8))
            first_centre = block + block // 2
            laplacian = laplacian[is_clear[first_centre::block, first_centre::block][: rows - 2, : columns - 2] > 0]
        return math.sqrt(float(np.square(laplacian).sum()) / max(laplacian.size, 1))


def find_scene_mask(frame: Array, roi: Roi) -> Array | None:
    """Return the `Thumbnail.scene_mask` for the region of interest of a BGR frame."""
    overlays = find_overlays(median_5x5(_sample(frame, roi)))
    return None if overlays is None else ~overlays


def make_thumbnail(frame: Array, roi: Roi, scene_mask: Array | None) -> Thumbnail:
    """Sample the region of interest of a BGR frame, and remove its specks. `find_scene_mask` gives the mask."""
    image = _sample(frame, roi)
    median = median_5x5(image)
    median_luma = grey(median)
    darkest, brightest = cv2.minMaxLoc(median_luma, scene_mask)[:2]
    max_difference = int(SPECK_THRESHOLD * (brightest - darkest))
    is_kept = cv2.inRange(cv2.absdiff(image, median), (0,) * 3, (max_difference,) * 3)
    despeckled = cv2.copyTo(image, is_kept, median)
    return Thumbnail(despeckled, scene_mask, median_luma)


@kernel()
def median_5x5(image: Array) -> Array:
    """Apply a 5 x 5 median filter to each channel of a BGR image. The borders are replicated."""
    return cv2.medianBlur(image, 5)


def _sample(frame: Array, roi: Roi) -> Array:
    return at_least_two_pixels(sampling.sample(frame, roi, THUMBNAIL_PIXELS))
