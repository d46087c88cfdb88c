"""The array types that all image code uses, and conversions between them.

A frame is BGR (h, w, 3) or mono (h, w). It is uint8, unless a function says that it takes uint16 too. A level is one
step of the 0..255 scale. Planar images are float32 (channels, h, w).
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LEVELS = np.arange(256, dtype=np.float64)  # Every 8-bit level: the identity lookup table.
LUMA_WEIGHTS = np.array([0.114, 0.587, 0.299])  # The weights of blue, green and red in luma, from ITU-R BT.601.


def check_frame(frame: object, name: str = "frame") -> Array:
    """Return `frame` as a contiguous array of uint8 or uint16, or raise TypeError or ValueError that says why."""
    valid = "a uint8 or uint16 NumPy array, BGR (h, w, 3) or mono (h, w), of at least 1 x 1"
    if not isinstance(frame, np.ndarray):
        hint = " cv2.imread returns None for a file it cannot read." if frame is None else ""
        raise TypeError(f"{name} must be {valid}, not {type(frame).__name__}.{hint}")
    if frame.dtype not in (np.uint8, np.uint16):
        raise TypeError(f"{name} must be {valid}, not {frame.dtype}. Scale it to 0..255 or 0..65535 first.")
    if frame.size == 0 or frame.ndim < 2 or frame.shape[2:] not in ((), (3,)):
        raise ValueError(f"{name} must be {valid}, not of shape {frame.shape}.")
    return np.ascontiguousarray(frame)


def grey(frame: Array) -> Array:
    """Return the luma, 0.299 R + 0.587 G + 0.114 B, as (h, w). A mono frame is returned as it is."""
    return frame if frame.ndim == 2 else cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)


def bgr(frame: Array) -> Array:
    """Return a mono frame as three equal channels. A colour frame is returned as it is."""
    return frame if frame.ndim == 3 else cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR)


def max_channel(frame: Array) -> Array:
    """Return max(B, G, R) as (h, w), which is V of the HSV model."""
    blue, green, red = cv2.split(frame)
    return np.maximum(np.maximum(blue, green), red)


def floats(values: Any) -> Array:
    """Convert to contiguous float32. Frames are never held as float64, which would double the memory traffic."""
    return np.ascontiguousarray(values, np.float32)


def to_planes(image: Array) -> Array:
    """Convert an interleaved (h, w, k) image to planar float32 (k, h, w)."""
    return floats(cv2.split(image))


def from_planes(planes: Array) -> Array:
    """Round a planar (3, h, w) image to a BGR frame."""
    return cv2.merge(list(to_bytes(planes)))


def to_bytes(values: Array) -> Array:
    """Round and saturate an array of any shape to uint8."""
    flat = np.maximum(values, 0).reshape(1, -1)
    return cv2.convertScaleAbs(flat).reshape(values.shape)


def ramp(value: Any, start: float, end: float) -> Any:
    """Return a soft threshold of a number or an array: 0 up to `start`, 1 from `end` on, and linear in between."""
    fraction = (value - start) / (end - start)
    if isinstance(fraction, np.ndarray):
        return np.minimum(np.maximum(fraction, 0), 1)
    return min(max(float(fraction), 0.0), 1.0)


def at_least_two_pixels(image: Array) -> Array:
    """Repeat the pixel of a 1 x 1 image, which OpenCV 4.5 cannot resize or filter. Other images are left alone."""
    return image.repeat(2, 1) if image.shape[:2] == (1, 1) else image


def fitted_size(frame: Array, max_side: int) -> tuple[int, int]:
    """Return the frame's (width, height), scaled down in proportion until neither exceeds `max_side`."""
    height, width = frame.shape[:2]
    scale = min(max_side / max(height, width), 1)
    return max(1, round(width * scale)), max(1, round(height * scale))


def fit(frame: Array, max_side: int) -> Array:
    """Downscale by area averaging until neither side exceeds `max_side`. A smaller frame is returned as it is."""
    size = fitted_size(frame, max_side)
    return frame if size == frame.shape[1::-1] else cv2.resize(frame, size, interpolation=cv2.INTER_AREA)


def letterbox(frame: Array, size: tuple[int, int]) -> Array:
    """Scale a frame in proportion to fit into `size` = (width, height), and centre it there on black."""
    height, width = frame.shape[:2]
    scale = min(size[0] / width, size[1] / height)
    new_size = max(1, round(scale * width)), max(1, round(scale * height))
    scaled = cv2.resize(
        at_least_two_pixels(frame), new_size, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    )
    (left, extra_x), (top, extra_y) = (divmod(side - new, 2) for side, new in zip(size, new_size, strict=True))
    return cv2.copyMakeBorder(scaled, top, top + extra_y, left, left + extra_x, cv2.BORDER_CONSTANT)


def shrink_to_width(frame: Array, width: int) -> Array:
    """Downscale by area averaging to `width`, in proportion. A narrower frame, or a `width` of 0, changes nothing."""
    if not 0 < width < frame.shape[1]:
        return frame
    height = max(1, round(frame.shape[0] * width / frame.shape[1]))
    return cv2.resize(frame, (width, height), interpolation=cv2.INTER_AREA)
