"""Smooth maps: made at reduced size, and enlarged only inside the pixel loops.

A map is float32 (k, m, n): k planes that each span the whole frame. Kernels take it at_least_two_pixels to
the frame's width, and blend its rows themselves.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, planes
from uw_enhance_ros.kernels import kernel

MIRROR = cv2.BORDER_REFLECT


def reduced_shape(shape: tuple[int, ...], factor: float) -> tuple[int, int]:
    """Rows and columns of a frame of `shape` made `factor` times smaller."""
    factor = max(factor, 1.0, max(shape[:2]) / 16384)  # cv2.remap takes nothing much larger.
    return max(1, round(shape[0] / factor)), max(1, round(shape[1] / factor))


def _reduced(image: Array, rows: int, columns: int) -> Array:
    return np.empty((image.shape[2], rows, columns), np.float32)


@kernel(_reduced)
def block_means(image: Array, rows: int, columns: int) -> Array:
    """A map of the means of uint8 (h, w, k) over a grid of nearly equal blocks of whole pixels."""
    y, x = block_edges(image.shape[0], rows), block_edges(image.shape[1], columns)
    bands = [cv2.reduce(image[a:b], 0, cv2.REDUCE_SUM, dtype=cv2.CV_32F) for a, b in itertools.pairwise(y)]
    sums = np.add.reduceat(np.reshape(bands, (rows, *image.shape[1:])), x[:-1], axis=1)
    return planes(sums) / floats(np.outer(np.diff(y), np.diff(x)))


def block_edges(length: int, blocks: int) -> Array:
    """Where each of `blocks` nearly equal runs starts, and where the last ends."""
    return (np.arange(blocks + 1) * length + blocks // 2) // blocks


def reduce(image: Array, factor: float) -> Array:
    """A map of a uint8 image, `factor` times smaller."""
    return block_means(np.atleast_3d(image), *reduced_shape(image.shape, factor))


def resize(maps: Array, rows: int, columns: int, how: int = cv2.INTER_LINEAR) -> Array:
    if maps.shape[1:] == (rows, columns):
        return maps
    out = np.empty((len(maps), rows, columns), np.float32)
    for plane, target in zip(maps, out, strict=True):
        cv2.resize(plane, (columns, rows), target, interpolation=how)
    return out


def widen(maps: Array, frame: Array) -> Array:
    """The form in which kernels take a map."""
    return stretched_rows(maps.reshape(-1, maps.shape[2]), frame.shape[1]).reshape(*maps.shape[:2], -1)


@kernel(lambda rows, width: np.empty((len(rows), width), np.float32))
def stretched_rows(rows: Array, width: int) -> Array:
    return cv2.resize(rows, (width, len(rows)))


def enlarge(maps: Array, frame: Array) -> Array:
    """The map at the size of the frame."""
    return resize(maps, frame.shape[0], frame.shape[1])


def row(maps: Array, y: int, height: int) -> Array:
    """(k, n): row `y` of the map, were it enlarged to `height` rows."""
    last = maps.shape[1] - 1
    position = min(max((y + 0.5) * (last + 1) / height - 0.5, 0), last)
    upper, lower = maps[:, int(position)], maps[:, min(int(position) + 1, last)]
    return upper + (lower - upper) * (position % 1)


def blur(maps: Array, sigma: float) -> Array:
    """Gaussian blur of each plane, with mirrored borders."""
    taps = _gaussian(sigma)
    return filtered(maps, taps, taps)


@functools.lru_cache(maxsize=16)
def _gaussian(sigma: float) -> Array:
    return cv2.getGaussianKernel(2 * math.ceil(3.5 * sigma) + 1, sigma, cv2.CV_32F).ravel()


@kernel()
def filtered(maps: Array, across: Array, down: Array) -> Array:
    """Each plane through a separable filter of odd size, with mirrored borders."""
    return np.stack([cv2.sepFilter2D(plane, -1, across, down, borderType=MIRROR) for plane in maps])


def surrounds(image: Array, sigmas: Sequence[float]) -> list[Array]:
    """Gaussian blurs of a uint8 image, as maps that each have a size to suit their sigma."""
    finest = reduce(image, math.floor(min(sigmas) / 1.3))
    blurs = {}
    source = finest
    for sigma in sorted(sigmas):
        factor = image.shape[1] / source.shape[2]
        while sigma / factor >= 5 and min(source.shape[1:]) >= 16:
            source = resize(source, *reduced_shape(source.shape[1:], 2))
            factor = image.shape[1] / source.shape[2]
        # Averaging into blocks and enlarging again blur too: by a variance of (factor^2 - 1) / 4.
        rest = max(sigma**2 - (factor**2 - 1) / 4, 0.01)
        blurs[sigma] = blur(source, math.sqrt(rest) / factor)
    return [blurs[sigma] for sigma in sigmas]


def mean_of(maps: Sequence[Array]) -> Array:
    """The mean of maps of different sizes, at the size of the largest."""
    total, *larger = sorted(maps, key=np.size)
    for other in larger:
        total = resize(total, *other.shape[1:]) + other
    return total / np.float32(len(maps))
