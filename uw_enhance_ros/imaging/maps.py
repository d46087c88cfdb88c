"""Low-resolution maps of quantities that vary smoothly over a frame, such as a blurred image or a local gain.

A map is float32 (k, m, n): k planes, each of which spans the whole frame. Maps are computed at low resolution, and
are upsampled only inside the pixel loops. Most loops take a map that `to_frame_width` has upsampled horizontally,
and interpolate between its rows themselves.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_planes
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

MAX_REMAP_SIDE = 16384  # Pixels. cv2.remap refuses images that are much larger.
_GAUSSIAN_RADIUS = 3.5  # Sigmas, beyond which a Gaussian is truncated.

# `gaussian_blurs` picks each map's resolution by its sigma, in the map's own pixels.
_FINEST_SIGMA = 1.3  # The finest map is downsampled until its sigma is about this.
_HALVING_SIGMA = 5  # A map whose sigma reaches this is halved in size,
_MIN_HALVING_SIDE = 16  # unless one of its sides is already shorter than this.
_MIN_VARIANCE = 0.01  # Square pixels of the frame. This keeps the remaining blur's sigma positive.


def reduced_shape(shape: tuple[int, ...], factor: float) -> tuple[int, int]:
    """Return the rows and columns of an image of `shape` that is downsampled by `factor`, or by 1 if that is less."""
    factor = max(factor, 1.0, max(shape[:2]) / MAX_REMAP_SIDE)
    return max(1, round(shape[0] / factor)), max(1, round(shape[1] / factor))


def block_edges(length: int, blocks: int) -> Array:
    """Return the `blocks` + 1 boundaries that split `length` pixels into nearly equal blocks."""
    return (np.arange(blocks + 1) * length + blocks // 2) // blocks


@kernel(lambda image, rows, columns: np.empty((image.shape[2], rows, columns), np.float32))
def block_means(image: Array, rows: int, columns: int) -> Array:
    """Return the (k, rows, columns) means of a uint8 (h, w, k) image over nearly equal blocks of whole pixels."""
    y_edges = block_edges(image.shape[0], rows)
    x_edges = block_edges(image.shape[1], columns)
    column_sums = [
        cv2.reduce(image[top:bottom], 0, cv2.REDUCE_SUM, dtype=cv2.CV_32F)
        for top, bottom in itertools.pairwise(y_edges)
    ]
    sums = np.add.reduceat(np.reshape(column_sums, (rows, *image.shape[1:])), x_edges[:-1], axis=1)
    return to_planes(sums) / floats(np.outer(np.diff(y_edges), np.diff(x_edges)))


def resize(maps: Array, rows: int, columns: int, interpolation: int = cv2.INTER_LINEAR) -> Array:
    """Resize each plane. A map that already has this size is returned as it is."""
    if maps.shape[1:] == (rows, columns):
        return maps
    result = np.empty((len(maps), rows, columns), np.float32)
    for plane, target in zip(maps, result, strict=True):
        cv2.resize(plane, (columns, rows), target, interpolation=interpolation)
    return result


def to_frame_size(maps: Array, frame: Array) -> Array:
    """Upsample a map bilinearly to (k, h, w)."""
    return resize(maps, frame.shape[0], frame.shape[1])


def to_frame_width(maps: Array, frame: Array) -> Array:
    """Upsample a map horizontally to (k, m, w), the form in which most pixel loops take it."""
    return resize_rows(maps.reshape(-1, maps.shape[2]), frame.shape[1]).reshape(*maps.shape[:2], -1)


@kernel(lambda rows, width: np.empty((len(rows), width), np.float32))
def resize_rows(rows: Array, width: int) -> Array:
    """Upsample each row of a float32 (m, n) array linearly to `width`."""
    return cv2.resize(rows, (width, len(rows)))


def interpolate_row(maps: Array, y: int, height: int) -> Array:
    """Return (k, n): the row `y` that the map would have if it were upsampled to `height` rows."""
    last = maps.shape[1] - 1
    position = min(max((y + 0.5) * (last + 1) / height - 0.5, 0), last)
    upper = maps[:, int(position)]
    lower = maps[:, min(int(position) + 1, last)]
    return upper + (lower - upper) * (position % 1)


@kernel()
def separable_filter(maps: Array, x_taps: Array, y_taps: Array) -> Array:
    """Correlate each plane with a separable filter of odd size. The borders are mirrored."""
    return np.stack([cv2.sepFilter2D(plane, -1, x_taps, y_taps, borderType=cv2.BORDER_REFLECT) for plane in maps])


def blur(maps: Array, sigma: float) -> Array:
    """Blur each plane with a Gaussian of `sigma` map pixels. The borders are mirrored."""
    taps = _gaussian_taps(sigma)
    return separable_filter(maps, taps, taps)


@functools.lru_cache(maxsize=16)
def _gaussian_taps(sigma: float) -> Array:
    return cv2.getGaussianKernel(2 * math.ceil(_GAUSSIAN_RADIUS * sigma) + 1, sigma, cv2.CV_32F).ravel()


def gaussian_blurs(image: Array, sigmas: Sequence[float]) -> list[Array]:
    """Blur a uint8 image by each of `sigmas`, in pixels. Wider blurs are returned as maps of lower resolution."""
    finest_shape = reduced_shape(image.shape, math.floor(min(sigmas) / _FINEST_SIGMA))
    source = block_means(np.atleast_3d(image), *finest_shape)
    blurs = {}
    for sigma in sorted(sigmas):
        factor = image.shape[1] / source.shape[2]
        while sigma / factor >= _HALVING_SIGMA and min(source.shape[1:]) >= _MIN_HALVING_SIDE:
            source = resize(source, *reduced_shape(source.shape[1:], 2))
            factor = image.shape[1] / source.shape[2]
        # Averaging into blocks and upsampling again already blur, with a variance of (factor^2 - 1) / 4.
        remaining_variance = max(sigma**2 - (factor**2 - 1) / 4, _MIN_VARIANCE)
        blurs[sigma] = blur(source, math.sqrt(remaining_variance) / factor)
    return [blurs[sigma] for sigma in sigmas]


def average(maps: Sequence[Array]) -> Array:
    """Return the mean of maps of different resolutions, at the highest of them."""
    total, *larger_maps = sorted(maps, key=np.size)
    for larger in larger_maps:
        total = resize(total, *larger.shape[1:]) + larger
    return total / np.float32(len(maps))
