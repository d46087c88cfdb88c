"""Checks that the metrics share."""

import math

from uw_enhance_ros.imaging.arrays import Array, checked


def at_least(frame: Array, side: int, metric: str) -> Array:
    frame = checked(frame)
    if min(frame.shape[:2]) < side:
        height, width = frame.shape[:2]
        raise ValueError(f"{metric} needs at least {side} x {side} pixels, not {width} x {height}.")
    return frame


def pair(first: Array, second: Array, metric: str, side: int = 1) -> tuple[Array, Array]:
    first, second = at_least(first, side, metric), at_least(second, side, metric)
    if first.shape != second.shape:
        raise ValueError(f"{metric} needs two images of one shape, not {first.shape} and {second.shape}.")
    return first, second


def ratio(after: float, before: float) -> float:
    """after / before, where nothing over nothing is no change."""
    if before == 0:
        return math.inf if after else 1.0
    return after / before
