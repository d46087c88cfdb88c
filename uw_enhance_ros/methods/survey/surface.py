"""Step 3 of `survey`, for one frame: fits the part of its light that changes from frame to frame.

That part follows the altitude, the attitude and the exposure. It is a cubic polynomial in x and y, in the logarithm of
each channel's light. Iteratively reweighted least squares fits it to two demands:

- Where the frame overlaps a neighbour, both must show the same reflectance.
- More weakly, the reflectance is 1. This keeps errors from adding up along the track, and is all there is for a frame
  without neighbours. Dark blocks count for little here, since they are shadows or rock more often than dim light.

The constants were tuned by eye, on the tuning surveys of benchmarks/survey.py. Differences are of natural logarithms.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.methods.survey.measurement import COLUMNS, ROWS

DEGREE = 3
TERMS = (DEGREE + 1) * (DEGREE + 2) // 2
SEABED_WEIGHT = 0.15  # Of the second demand, where each neighbour has up to 1
# A block's weight halves at these differences:
OVERLAP_SCALE = 0.05  # from a neighbour,
DARK_SCALE = 0.1  # below the usual seabed,
BRIGHT_SCALE = 0.75  # and above it.
STIFFNESS = 0.05  # The weight that holds the polynomial's shape to the expected one. Its mean is free.
MIN_STIFFNESS = 0.0005  # The same while nothing is expected yet
MIN_LIGHT_RATIO = 0.1  # No block is expected to have less of the usual seabed's light.


class Overlap(NamedTuple):
    """What a neighbour shows at the blocks of this frame."""

    reflectance: Array  # (k, ROWS, COLUMNS)
    weights: Array  # (ROWS, COLUMNS): 0 where the neighbour does not reach


class Fit(NamedTuple):
    coefficients: Array  # (k, terms). The first term is the mean.
    residuals: Array  # (k, ROWS, COLUMNS): the log light that the polynomial and the seabed leave unexplained
    weights: Array  # (ROWS, COLUMNS): how far each residual is trusted


def evaluate(coefficients: Array) -> Array:
    """Return the (k, ROWS, COLUMNS) values of the polynomials."""
    return (coefficients @ _basis()).reshape(-1, ROWS, COLUMNS)


def fit(
    log_light: Array,
    contrast: Array,
    overlaps: Sequence[Overlap],
    mask: Array,
    *,
    start: Array,
    expected: Array,
    confidence: float,
    iterations: int,
) -> Fit:
    """Fit the polynomials to (k, ROWS, COLUMNS) `log_light`, from which the fixed pattern has been taken out.

    `contrast` is 1 minus the backscatter fraction. `mask` is 1 for the blocks that count. `start` and `expected` are
    coefficients: of the first guess, and of the shape to hold on to, with a `confidence` from 0 to 1.
    """
    channels = len(log_light)
    log_light, contrast = log_light.reshape(channels, -1), contrast.reshape(channels, -1)
    mean_of_channels = np.full(channels, 1 / channels, np.float32)
    targets = [
        np.log(np.maximum(1 + contrast * (overlap.reflectance.reshape(channels, -1) - 1), MIN_LIGHT_RATIO))
        for overlap in overlaps
    ]
    inverse_contrast = 1 / (mean_of_channels @ contrast)
    basis = _basis()
    coefficients = start
    for iteration in range(iterations):
        ratios = log_light - coefficients @ basis
        if iteration == 0:  # The exposure may have jumped, which must not make every block an outlier.
            jump = median((ratios - targets[0])[:, overlaps[0].weights.ravel() > 0] if overlaps else ratios)
            coefficients = coefficients + jump[:, None] * _is_mean()
            ratios -= jump[:, None]
        brightness = (mean_of_channels @ ratios) * inverse_contrast
        weights = SEABED_WEIGHT / (1 + np.maximum(brightness / BRIGHT_SCALE, brightness / -DARK_SCALE) ** 2)
        weighted_errors = weights * ratios
        for target, overlap in zip(targets, overlaps, strict=True):
            errors = ratios - target
            trust = overlap.weights.ravel() / (1 + (mean_of_channels @ errors / OVERLAP_SCALE) ** 2)
            weights += trust
            weighted_errors += trust * errors
        change = _solve(weights * mask, weighted_errors * mask, expected - coefficients, confidence)
        coefficients = coefficients + change
    residuals = weighted_errors / weights - change @ basis
    return Fit(coefficients, residuals.reshape(channels, ROWS, COLUMNS), weights.reshape(ROWS, COLUMNS))


def median(values: Array) -> Array:
    """Return the median of each channel of a (k, ...) array. Of two middle values it takes the upper."""
    flat = values.reshape(len(values), -1)
    return np.partition(flat, flat.shape[1] // 2)[:, flat.shape[1] // 2]


def _solve(weights: Array, weighted_errors: Array, to_expected: Array, confidence: float) -> Array:
    """Return the change of the coefficients by ridge regression."""
    basis = _basis()
    normal = (basis * weights) @ basis.T / weights.size
    ridge = max(confidence * STIFFNESS, MIN_STIFFNESS) * (1 - _is_mean()) + np.float32(1e-7)
    gradient = weighted_errors @ basis.T / weights.size + ridge * to_expected
    return floats(np.linalg.solve(normal + np.diag(ridge), gradient.T).T)


@functools.cache
def _is_mean() -> Array:
    return floats(np.arange(TERMS) == 0)


@functools.cache
def _basis() -> Array:
    """Return (terms, ROWS * COLUMNS): products of Legendre polynomials, each with a mean square of about 1."""
    y, x = (
        np.polynomial.legendre.legvander((2 * np.arange(count) + 1) / count - 1, DEGREE).T
        * np.sqrt(2 * np.arange(DEGREE + 1) + 1)[:, None]
        for count in (ROWS, COLUMNS)
    )
    return floats([np.outer(y[i], x[j]).ravel() for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)])
