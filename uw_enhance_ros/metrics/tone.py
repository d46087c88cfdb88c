"""Metrics of the grey image, which is 0.299 R + 0.587 G + 0.114 B rounded to 8 bits: entropy, RCEF, EME and PQM."""

import math
from typing import NamedTuple

import numpy as np

from uw_enhance_ros.imaging.arrays import Array, grey
from uw_enhance_ros.imaging.histograms import histogram
from uw_enhance_ros.metrics.inputs import check_8_bits, check_size, ratio

_EME_GRID = 3  # Blocks along each side.
_JPEG_BLOCK = 8  # Pixels.


def entropy(frame: Array) -> float:
    """Shannon entropy of the grey levels, -sum(p log2 p), in bits from 0 to 8."""
    counts = histogram(grey(check_8_bits(frame)))
    probabilities = counts[counts > 0] / counts.sum()
    return float((probabilities * np.log2(1 / probabilities)).sum())


def rcef(raw: Array, enhanced: Array) -> float:
    """Relative contrast enhancement factor: the grey levels' variance over their mean, in `enhanced` against `raw`."""
    before = _variance_over_mean(raw)
    return ratio(_variance_over_mean(enhanced), before)


def _variance_over_mean(frame: Array) -> float:
    image = grey(check_8_bits(frame))
    return float(image.var() / image.mean()) if image.any() else 0.0


def eme(frame: Array, *, guard: float = 1e-4) -> float:
    """The measure of enhancement (EME) of the RYPro paper: the mean of 20 ln(max / (min + guard)) over a 3 x 3 grid.

    With the default `guard`, which fits that paper's tables, one black pixel adds about 33. An all-black block adds 0.
    """
    if not guard > 0:
        raise ValueError(f"guard must be above 0, not {guard}.")
    bands = np.array_split(grey(check_size(frame, _EME_GRID, "EME")), _EME_GRID)
    blocks = [block for band in bands for block in np.array_split(band, _EME_GRID, axis=1)]
    scores = [20 * math.log(int(block.max()) / (int(block.min()) + guard)) for block in blocks if block.any()]
    return sum(scores) / len(blocks)


def pqm(frame: Array) -> float:
    """The no-reference JPEG quality score of Wang, Sheikh and Bovik (2002), with their constants. Near 10 is best.

    It is NaN where it is undefined: on a frame without blockiness, activity or zero crossings.
    """
    image = grey(check_size(frame, 2 * _JPEG_BLOCK, "PQM")).astype(np.float64)
    blockiness, activity, zero_crossings = np.mean([_row_features(image), _row_features(image.T)], 0)
    if min(blockiness, activity, zero_crossings) <= 0:
        return math.nan
    return float(-245.8909 + 261.9373 * blockiness**-0.02398886 * activity**0.01601664 * zero_crossings**0.00642859)


class _PqmFeatures(NamedTuple):
    """PQM's features of the differences between neighbouring pixels, in one direction."""

    blockiness: float  # The mean absolute difference across the edges of JPEG blocks, in levels.
    activity: float  # The same within the blocks.
    zero_crossings: float  # The fraction of the differences whose sign is opposite to that of the next.


def _row_features(image: Array) -> _PqmFeatures:
    differences = np.diff(image)
    last_block_start = _JPEG_BLOCK * (image.shape[1] // _JPEG_BLOCK - 1)
    blockiness = np.abs(differences[:, _JPEG_BLOCK - 1 : last_block_start : _JPEG_BLOCK]).mean()
    return _PqmFeatures(
        blockiness=blockiness,
        activity=(_JPEG_BLOCK * np.abs(differences).mean() - blockiness) / (_JPEG_BLOCK - 1),
        zero_crossings=(differences[:, :-1] * differences[:, 1:] < 0).mean(),
    )
