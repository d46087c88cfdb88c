"""Argument checks and a safe ratio, which several metrics share. `metric` is the name to use in an error message."""

import math

from uw_enhance_ros.imaging.arrays import Array, check_frame
from uw_enhance_ros.imaging.depth import to_8_bits


def check_8_bits(frame: Array) -> Array:
    """Return a valid frame as contiguous uint8. All metrics are defined on 8 bits, so uint16 loses its low byte."""
    return to_8_bits(check_frame(frame))


def check_size(frame: Array, min_side: int, metric: str) -> Array:
    """Return the frame as contiguous uint8. Raise ValueError if a side has fewer than `min_side` pixels."""
    frame = check_8_bits(frame)
    height, width = frame.shape[:2]
    if min(height, width) < min_side:
        raise ValueError(f"{metric} needs at least {min_side} x {min_side} pixels, not {width} x {height}.")
    return frame


def check_pair(first: Array, second: Array, metric: str, min_side: int = 1) -> tuple[Array, Array]:
    """Check both frames as `check_size` does. Raise ValueError if their shapes differ."""
    first = check_size(first, min_side, metric)
    second = check_size(second, min_side, metric)
    if first.shape != second.shape:
        raise ValueError(f"{metric} needs two images of one shape, not {first.shape} and {second.shape}.")
    return first, second


def ratio(after: float, before: float) -> float:
    """Return after / before. 0 / 0 is no change and gives 1, and any other number over 0 gives infinity."""
    if before == 0:
        return math.inf if after else 1.0
    return after / before
