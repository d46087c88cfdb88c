"""Contrast-limited adaptive histogram equalisation, with tile tables that can be steadied."""

import itertools

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.imaging.maps import block_edges
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.temporal.scene import Scene

_PIXELS_PER_TILE = 2048
_LEAST_PIXELS = 1 << 16
_MOST_SHARED_TILES = 2  # Along a side. Tiles this large see much the same in both cameras of a pair.


def clahe(image: Array, scene: Scene, *, grid: int, clip: float, before: Array | None = None) -> Array:
    """Equalise each channel of a uint8 image over `grid` x `grid` tiles.

    `clip` is on OpenCV's scale: a multiple of the height of a flat histogram. `before` holds
    (channels, 256) uint8 tables to apply first, which then cost no pass of their own. Tiles belong
    to their place in the frame, so the region of interest does not move them.
    """

    def measure() -> Array:
        sample = Scene().sample(image, max(_LEAST_PIXELS, grid * grid * _PIXELS_PER_TILE))
        histograms = _tile_histograms(np.atleast_3d(sample), grid)
        if before is None:
            return _limited_equalisation(histograms, clip).astype(np.float64)
        tables = _limited_equalisation(_moved(histograms, before), clip)
        return np.take_along_axis(tables, before[None, None].astype(np.intp), -1)

    tables = scene.cached_smoothed("tiles", measure, local=grid > _MOST_SHARED_TILES)
    return blend_tiles(np.atleast_3d(image), floats(tables)).reshape(image.shape)


def _tile_histograms(image: Array, grid: int) -> Array:
    """(tile rows, tile columns, channels, 256)."""
    height, width, channels = image.shape
    y, x = block_edges(height, min(grid, height)), block_edges(width, min(grid, width))
    found = [
        cv2.calcHist([image[top:bottom, left:right]], [channel], None, [256], [0, 256])
        for top, bottom in itertools.pairwise(y.tolist())
        for left, right in itertools.pairwise(x.tolist())
        for channel in range(channels)
    ]
    return np.reshape(found, (len(y) - 1, len(x) - 1, channels, 256))


def _moved(histograms: Array, tables: Array) -> Array:
    """The histograms as they would be after `tables`."""
    first = np.arange(0, histograms.size, 256).reshape(*histograms.shape[:-1], 1)
    moved = np.bincount((first + tables).ravel(), histograms.ravel(), histograms.size)
    return moved.reshape(histograms.shape)


def _limited_equalisation(histograms: Array, clip: float) -> Array:
    """Cut each histogram at the limit, spread the excess evenly, and accumulate."""
    shares = np.minimum(histograms / histograms.sum(-1, keepdims=True), clip / 256)
    shares += (1 - shares.sum(-1, keepdims=True)) / 256
    return 255 * shares.cumsum(-1)


@kernel()
def blend_tiles(image: Array, tables: Array) -> Array:
    """Look (h, w, k) up in (rows, columns, k, 256) tables, bilinearly between the tiles' centres."""
    out = np.empty_like(image)
    luts = np.ascontiguousarray(tables.swapaxes(2, 3))[:, :, :, None]
    channels = image.shape[2]
    for rows, top, bottom, down in _cells(image.shape[0], tables.shape[0]):
        for columns, left, right, across in _cells(image.shape[1], tables.shape[1]):
            cell = image[rows, columns]
            a, b, c, d = (
                cv2.LUT(cell, luts[y, x]).reshape(len(cell), -1) for y in (top, bottom) for x in (left, right)
            )
            weight = across.repeat(channels)
            upper, lower = a + (b - a) * weight, c + (d - c) * weight
            out[rows, columns] = to_bytes(upper + (lower - upper) * down[:, None]).reshape(cell.shape)
    return out


def _cells(length: int, tiles: int) -> list[tuple[slice, int, int, Array]]:
    """The runs between tile centres: each with the tiles on its two sides and the second's weights."""
    position = floats(((np.arange(length) + 0.5) * tiles / length - 0.5).clip(0, tiles - 1))
    edges = [*np.searchsorted(position, range(max(1, tiles - 1))).tolist(), length]
    return [
        (slice(start, stop), tile, min(tile + 1, tiles - 1), position[start:stop] - tile)
        for tile, (start, stop) in enumerate(itertools.pairwise(edges))
        if stop > start
    ]
