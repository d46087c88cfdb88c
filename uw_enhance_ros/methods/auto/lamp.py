"""Tells a lamp's beam from daylight, so that `auto` evens out only the former.

A quadratic surface is fitted to the logarithm of the frame's brightness, over x and y from -1 to 1, with y pointing
down. Each pair of numbers is a soft threshold, from no lamp at the first to a certain one at the second.

The constants were tuned by eye. benchmarks/vehicle.py measures their effect, on lamp-lit stills that were not held out.
"""

import functools

import numpy as np

from uw_enhance_ros.imaging.arrays import Array, ramp

FALLOFF = (0.12, 0.32)  # Natural-log units. A beam fades towards the sides and into the distance.
DOWNWARD_SLOPE = (-0.22, -0.06)  # Natural-log units. A beam is not brightest at the top, as daylight is.
SMOOTHNESS = (0.7, 1.2)  # The surface's deviation over the residual's. A beam outweighs the light and dark of objects.
SECONDARY_FALLOFF_WEIGHT = 0.5  # The weight of the slopes and the vertical curvature, against the horizontal curvature.
DARK_OFFSET = 10  # Levels added before the logarithm, so that black water does not dominate the fit.
MIN_RESIDUAL = 0.01  # Natural-log units added to the residual's deviation, which is a divisor.


def lamp_score(luma: Array) -> float:
    """Return how much an (m, n) map of the frame's luma, in levels, looks like a beam, from 0 to 1."""
    if min(luma.shape) < 3:  # A quadratic needs three points along each axis.
        return 0.0
    design, pseudo_inverse = _quadratic_design(luma.shape)
    log_luma = np.log(luma.ravel() + DARK_OFFSET)
    coefficients = pseudo_inverse @ log_luma
    surface = design @ coefficients
    _, y_slope, x_slope, y_curvature, x_curvature, _ = coefficients.tolist()
    falloff = -x_curvature + SECONDARY_FALLOFF_WEIGHT * (max(y_slope, 0) + abs(x_slope) + max(-y_curvature, 0))
    smoothness = surface.std() / ((log_luma - surface).std() + MIN_RESIDUAL)
    return ramp(falloff, *FALLOFF) * ramp(y_slope, *DOWNWARD_SLOPE) * ramp(smoothness, *SMOOTHNESS)


@functools.lru_cache(maxsize=4)
def _quadratic_design(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the least-squares design matrix, with the columns 1, y, x, y^2, x^2 and x y, and its pseudo-inverse."""
    y, x = ((2 * np.indices(shape).reshape(2, -1).T + 1) / shape - 1).T
    design = np.stack([np.ones_like(y), y, x, y * y, x * x, x * y], 1)
    return design, np.linalg.pinv(design)
