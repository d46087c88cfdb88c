"""Contrast-limited adaptive histogram equalisation (CLAHE), in two steps.

`tile_luts` computes a lookup table (LUT) for each tile, and `interpolate_tile_luts` applies them. OpenCV's CLAHE does
both in one call, which leaves no way to smooth the tables over time.

K. Zuiderveld, "Contrast limited adaptive histogram equalization", Graphics Gems IV, pp. 474-485, Academic Press, 1994.
"""

import itertools
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.imaging.maps import block_edges
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.


class _Interval(NamedTuple):
    """The rows, or the columns, between the centres of two neighbouring tiles."""

    pixels: slice
    first_tile: int
    second_tile: int
    weights: Array  # The second tile's weight at each pixel, from 0 to 1.


def tile_luts(image: Array, grid: int, clip_limit: float, input_luts: Array | None = None) -> Array:
    """Return (tile rows, tile columns, channels, 256) LUTs that equalise a uint8 image over `grid` x `grid` tiles.

    `clip_limit` is on OpenCV's scale: a multiple of the height of a flat histogram. `input_luts` are uint8
    (channels, 256) tables to apply before CLAHE. They are folded into the result, and so need no pass of their own.
    """
    histograms = _tile_histograms(np.atleast_3d(image), grid)
    if input_luts is None:
        return _clipped_equalisation(histograms, clip_limit).astype(np.float64)
    luts = _clipped_equalisation(_remap_histograms(histograms, input_luts), clip_limit)
    return np.take_along_axis(luts, input_luts[None, None].astype(np.intp), -1)


@kernel()
def interpolate_tile_luts(image: Array, luts: Array) -> Array:
    """Map a uint8 (h, w, k) image through float32 (rows, columns, k, 256) LUTs, bilinearly between tile centres."""
    result = np.empty_like(image)
    opencv_luts = np.ascontiguousarray(luts.swapaxes(2, 3))[:, :, :, None]
    channels = image.shape[2]
    for rows in _intervals(image.shape[0], luts.shape[0]):
        for columns in _intervals(image.shape[1], luts.shape[1]):
            block = image[rows.pixels, columns.pixels]
            top_left, top_right, bottom_left, bottom_right = (
                cv2.LUT(block, opencv_luts[y, x]).reshape(len(block), -1)
                for y in (rows.first_tile, rows.second_tile)
                for x in (columns.first_tile, columns.second_tile)
            )
            weights = columns.weights.repeat(channels)
            top = top_left + (top_right - top_left) * weights
            bottom = bottom_left + (bottom_right - bottom_left) * weights
            blended = top + (bottom - top) * rows.weights[:, None]
            result[rows.pixels, columns.pixels] = to_bytes(blended).reshape(block.shape)
    return result


def _tile_histograms(image: Array, grid: int) -> Array:
    """Return (tile rows, tile columns, channels, 256) counts. A tiny image gets at most one tile for each pixel."""
    height, width, channels = image.shape
    y_edges = block_edges(height, min(grid, height))
    x_edges = block_edges(width, min(grid, width))
    histograms = [
        cv2.calcHist([image[top:bottom, left:right]], [channel], None, [256], [0, 256])
        for top, bottom in itertools.pairwise(y_edges.tolist())
        for left, right in itertools.pairwise(x_edges.tolist())
        for channel in range(channels)
    ]
    return np.reshape(histograms, (len(y_edges) - 1, len(x_edges) - 1, channels, 256))


def _remap_histograms(histograms: Array, luts: Array) -> Array:
    """Return the histograms that the tiles would have after the (channels, 256) `luts`."""
    offsets = np.arange(0, histograms.size, 256).reshape(*histograms.shape[:-1], 1)
    remapped = np.bincount((offsets + luts).ravel(), histograms.ravel(), histograms.size)
    return remapped.reshape(histograms.shape)


def _clipped_equalisation(histograms: Array, clip_limit: float) -> Array:
    """Clip each histogram, spread the excess evenly over its bins, and return 255 times the cumulative sum."""
    density = np.minimum(histograms / histograms.sum(-1, keepdims=True), clip_limit / 256)
    density += (1 - density.sum(-1, keepdims=True)) / 256
    return 255 * density.cumsum(-1)


def _intervals(length: int, tiles: int) -> list[_Interval]:
    """Split an axis of `length` pixels at the centres of its `tiles`. The outer half tiles join their neighbours."""
    position = floats(((np.arange(length) + 0.5) * tiles / length - 0.5).clip(0, tiles - 1))
    edges = [*np.searchsorted(position, range(max(1, tiles - 1))).tolist(), length]
    return [
        _Interval(slice(start, stop), tile, min(tile + 1, tiles - 1), position[start:stop] - tile)
        for tile, (start, stop) in enumerate(itertools.pairwise(edges))
        if stop > start
    ]
