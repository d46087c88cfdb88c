"""UIQM, the underwater image quality measure of Panetta, Gao and Agaian (2016).

UIQM = 0.0282 UICM + 0.2953 UISM + 3.5753 UIConM, which measure colourfulness, sharpness and contrast. The last two are
means over square blocks: sharpness of the EME of each channel's edges, and contrast of the AMEE of the levels. The
ports in common use fall into two families that disagree, so both are offered.
"""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import LUMA_WEIGHTS, Array, at_least_two_pixels, bgr, floats, to_planes
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.metrics.colour import opponent_colours
from uw_enhance_ros.metrics.inputs import check_8_bits, check_size

_MATLAB_BLOCK = 5  # Pixels.
_MATLAB_EDGE_FILTER = floats([[0, 2, 2], [-2, 0, 2], [-2, -2, 0]])  # The sum of the two Sobel filters.
_PYTHON_BLOCK = 10  # Pixels.
_PYTHON_CHANNEL_WEIGHTS = (0.144, 0.587, 0.299)  # Those ports have 0.144 for blue, where luma has 0.114.
_OPPONENT_BINS = np.arange(-510, 511) / 2  # Every value that an opponent colour can have, in levels.


def uiqm(frame: Array, variant: str = "M", *, block: int | None = None) -> float:
    """Colourfulness, sharpness and contrast in one score. Higher is better, and it depends on the resolution.

    Variant "M" follows the MATLAB ports, with blocks of 5 pixels and scores of about 2 to 5.5. Variant "P" follows the
    Python ports of the FUnIE-GAN family, including their blue weight of 0.144. Those have blocks of 10 pixels, or of 8
    in some, and scores of about 1 to 3.6. `block` sets another side.
    """
    if variant not in ("M", "P"):
        raise ValueError(f"variant must be 'M' or 'P', not {variant!r}.")
    if block is not None and block < 2:
        raise ValueError(f"block must be at least 2, not {block}.")
    frame = bgr(check_8_bits(frame))
    if variant == "M":
        sharpness, contrast = _matlab_sharpness_and_contrast(frame, block or _MATLAB_BLOCK)
    else:
        sharpness, contrast = _python_sharpness_and_contrast(frame, block or _PYTHON_BLOCK)
    return 0.0282 * _uicm(frame, trim_variance=variant == "M") + 0.2953 * sharpness + 3.5753 * contrast


def _uicm(frame: Array, *, trim_variance: bool) -> float:
    """Return -0.0268 |mean| + 0.1586 |standard deviation| of the two opponent colours.

    The mean omits a tenth of the pixels at each end. With `trim_variance`, so does the deviation.
    """
    pixels = frame.shape[0] * frame.shape[1]
    first_rank, end_rank = (math.ceil(pixels / 10), pixels - pixels // 10) if pixels > 1 else (0, 1)
    squared_mean = 0.0
    variance = 0.0
    for counts in opponent_histograms(frame):
        trimmed = np.diff(counts.cumsum(dtype=np.float64).clip(first_rank, end_rank), prepend=first_rank)
        mean = float(trimmed @ _OPPONENT_BINS) / (end_rank - first_rank)
        weights = trimmed if trim_variance else counts
        squared_mean += mean**2
        variance += float(weights @ (_OPPONENT_BINS - mean) ** 2 / weights.sum())
    return -0.0268 * math.sqrt(squared_mean) + 0.1586 * math.sqrt(variance)


@kernel(lambda _frame: np.empty((2, len(_OPPONENT_BINS)), np.uint32))
def opponent_histograms(frame: Array) -> Array:
    """Return the (2, 1021) histograms of R - G and of (R + G) / 2 - B, in bins of half a level from -255 to 255."""
    bins = [(2 * (plane + 255)).astype(np.intp).ravel() for plane in opponent_colours(frame)]
    return np.array([np.bincount(each, minlength=len(_OPPONENT_BINS)) for each in bins], np.uint32)


def _matlab_sharpness_and_contrast(frame: Array, block: int) -> tuple[float, float]:
    """Return UISM and UIConM as the MATLAB ports do: enlarged to whole blocks, and with a contrast for each channel."""
    size = [math.ceil(side / block) * block for side in frame.shape[1::-1]]
    if size != list(frame.shape[1::-1]):
        frame = cv2.resize(at_least_two_pixels(frame), size, interpolation=cv2.INTER_CUBIC)
    contrasts, sharpnesses = block_contrasts(frame, block).mean(0, np.float64)
    return float(sharpnesses @ LUMA_WEIGHTS), float(contrasts.sum())


@kernel(lambda frame, block: np.empty((len(frame) // block, 2, 3), np.float32))
def block_contrasts(frame: Array, block: int) -> Array:
    """Return (rows of blocks, 2, 3): for each channel, the mean AMEE of the levels, and the mean EME of the edges."""
    channels = to_planes(frame)
    edges = [
        np.abs(cv2.filter2D(plane, -1, _MATLAB_EDGE_FILTER, borderType=cv2.BORDER_REPLICATE)) for plane in channels
    ]
    contrasts = [_amee(*_block_extremes(plane, block)) for plane in channels]
    sharpnesses = [_eme(*_block_extremes(plane, block)) for plane in edges]
    return floats(np.mean([contrasts, sharpnesses], 2).transpose(2, 0, 1))


def _python_sharpness_and_contrast(frame: Array, block: int) -> tuple[float, float]:
    """Return UISM and UIConM as the Python ports do: cropped to whole blocks, with one contrast over all channels."""
    channels = to_planes(check_size(frame, block, "UIQM variant P"))
    sharpnesses = [_eme(*_block_extremes(plane * _sobel_magnitude(plane), block)).mean() for plane in channels]
    minima, _ = _block_extremes(channels.min(0), block)
    _, maxima = _block_extremes(channels.max(0), block)
    return float(np.dot(_PYTHON_CHANNEL_WEIGHTS, sharpnesses)), float(_amee(minima, maxima).mean())


def _sobel_magnitude(plane: Array) -> Array:
    vertical = cv2.Sobel(plane, -1, 0, 1, borderType=cv2.BORDER_REPLICATE)
    horizontal = cv2.Sobel(plane, -1, 1, 0, borderType=cv2.BORDER_REPLICATE)
    return cv2.magnitude(vertical, horizontal)


def _block_extremes(plane: Array, block: int) -> tuple[Array, Array]:
    """Return the minimum and the maximum of each whole block, both transposed: (block columns, block rows)."""
    rows, columns = plane.shape[0] // block, plane.shape[1] // block
    bands = plane[: rows * block, : columns * block].reshape(rows, block, -1)
    # NumPy reduces a short last axis slowly, hence the transposed copies.
    minima, maxima = (values.T.copy().reshape(columns, block, rows) for values in (bands.min(1), bands.max(1)))
    return minima.min(1), maxima.max(1)


def _eme(minima: Array, maxima: Array) -> Array:
    """Return each block's measure of enhancement, 2 ln(max / min). It is 0 where the minimum is 0."""
    return 2 * np.log(np.divide(maxima, minima, np.ones_like(minima), where=minima > 0))


def _amee(minima: Array, maxima: Array) -> Array:
    """Return each block's entropy of the Michelson contrast, -q ln q, with q = (max - min) / (max + min)."""
    contrast = np.maximum((maxima - minima) / np.maximum(maxima + minima, 1), 1e-20)
    return -contrast * np.log(contrast)
