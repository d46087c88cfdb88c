"""Keeps the fully transparent pixels of a picture, such as the margin of a mosaic, from having any effect on it.

The methods know no alpha. So they get the smallest rectangle around the visible pixels, in which the transparent ones
are replaced by mirror images of the visible ones. Those have the same statistics, and make no edge.
"""

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, fitted_size

_MAX_MAP_SIDE = 1024  # Pixels: the resolution at which the mirror images are laid out
_MAX_REFLECTIONS = 8


def with_key_as_alpha(pixels: Array, key: float) -> Array:
    """Give (h, w, 1 or 3) an alpha channel that hides the pixels whose channels all equal `key`, if there are any."""
    is_visible = (pixels != key).any(axis=2)
    if is_visible.all():
        return pixels
    return np.dstack([pixels, is_visible.astype(pixels.dtype) * pixels.dtype.type(np.iinfo(pixels.dtype).max)])


class VisiblePart:
    """The part of a picture that its (h, w) `alpha` leaves visible. Some pixels must be visible, and some not."""

    def __init__(self, pixels: Array, alpha: Array) -> None:
        self.pixels = pixels
        left, top, width, height = cv2.boundingRect((alpha > 0).astype(np.uint8))
        self._box = slice(top, top + height), slice(left, left + width)
        self._is_visible = alpha[self._box] > 0

    def filled(self) -> Array:
        """Return (rows, columns, channels) of the rectangle, without any value of a transparent pixel."""
        inside, is_visible = self.pixels[self._box], self._is_visible
        if is_visible.all():
            return inside
        # A mirror image may just miss the visible part, and then finds this colour.
        cleared = np.where(is_visible[..., None], inside, inside[is_visible].mean(0).astype(inside.dtype))
        height, width = is_visible.shape
        small = cv2.resize(
            is_visible.view(np.uint8), fitted_size(is_visible, _MAX_MAP_SIDE), interpolation=cv2.INTER_NEAREST
        )
        if not small.any():
            return cleared
        source_rows, source_columns = _mirror_sources(small)
        rows, columns = np.arange(height) * len(small) // height, np.arange(width) * small.shape[1] // width
        result = cleared.copy()
        for y, row in enumerate(rows):
            (x,) = np.nonzero(~is_visible[y])
            shift_y = (source_rows[row, columns[x]] - row) * height // len(small)
            shift_x = (source_columns[row, columns[x]] - columns[x]) * width // small.shape[1]
            result[y, x] = cleared[(y + shift_y).clip(0, height - 1), (x + shift_x).clip(0, width - 1)]
        return result

    def restored(self, frame: Array, original: Array) -> Array:
        """Return a copy of the full-size `original`, with the visible pixels of the rectangle `frame`."""
        result = original.copy()
        np.copyto(result[self._box], frame, where=self._is_visible if frame.ndim == 2 else self._is_visible[..., None])
        return result


def _mirror_sources(is_visible: Array) -> tuple[Array, Array]:
    """Return the row and the column of a visible pixel for each pixel of a uint8 mask."""
    labels = cv2.distanceTransformWithLabels(1 - is_visible, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL)[1]
    visible = np.nonzero(is_visible)  # The labels count the visible pixels from 1, in this order.
    nearest_rows, nearest_columns = (each[labels.astype(np.intp) - 1] for each in visible)
    rows, columns = np.indices(is_visible.shape)
    for _ in range(_MAX_REFLECTIONS):  # Each is about the nearest visible pixel, and so leaves a visible one alone.
        rows, columns = (
            (2 * nearest_rows[rows, columns] - rows).clip(0, len(is_visible) - 1),
            (2 * nearest_columns[rows, columns] - columns).clip(0, is_visible.shape[1] - 1),
        )
    return nearest_rows[rows, columns], nearest_columns[rows, columns]
