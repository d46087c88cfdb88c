"""What a frame is, and conversions between its forms."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Any array. Frames are uint8: BGR (h, w, 3) or mono (h, w)."""

LEVELS = np.arange(256, dtype=np.float64)


def checked(frame: object, name: str = "frame") -> Array:
    """Return `frame` as a contiguous frame, or raise with what a frame must be."""
    valid = "a uint8 NumPy array, BGR (h, w, 3) or mono (h, w), of at least 1 x 1"
    if not isinstance(frame, np.ndarray):
        hint = " cv2.imread returns None for a file it cannot read." if frame is None else ""
        raise TypeError(f"{name} must be {valid}, not {type(frame).__name__}.{hint}")
    if frame.dtype != np.uint8:
        raise TypeError(f"{name} must be {valid}, not {frame.dtype}. Scale it to 0..255 first.")
    if frame.size == 0 or frame.ndim < 2 or frame.shape[2:] not in ((), (3,)):
        raise ValueError(f"{name} must be {valid}, not of shape {frame.shape}.")
    return np.ascontiguousarray(frame)


def grey(frame: Array) -> Array:
    """0.299 R + 0.587 G + 0.114 B. A mono frame is returned as it is."""
    return frame if frame.ndim == 2 else cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)


def bgr(frame: Array) -> Array:
    """Three channels. A colour frame is returned as it is."""
    return frame if frame.ndim == 3 else cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR)


def floats(values: Any) -> Array:
    """Contiguous float32, the only real type on the frame path."""
    return np.ascontiguousarray(values, np.float32)


def planes(image: Array) -> Array:
    """(h, w, k) as float32 (k, h, w)."""
    return floats(cv2.split(image))


def to_bytes(values: Array) -> Array:
    """Round and saturate to uint8."""
    flat = np.maximum(values, 0).reshape(1, -1)
    return cv2.convertScaleAbs(flat).reshape(values.shape)


def from_planes(values: Array) -> Array:
    """Real (3, h, w) as a BGR frame."""
    return cv2.merge(list(to_bytes(values)))


def ramp(value: Any, start: float, end: float) -> Any:
    """0 up to `start`, 1 from `end` on, and straight in between. For numbers and arrays."""
    share = (value - start) / (end - start)
    return np.minimum(np.maximum(share, 0), 1) if isinstance(share, np.ndarray) else min(max(float(share), 0.0), 1.0)


def at_least_two_pixels(image: Array) -> Array:
    """A single pixel as two, since OpenCV 4.5 cannot resize or filter one of colour. Other images stay."""
    return image.repeat(2, 1) if image.shape[:2] == (1, 1) else image


def fitted_size(frame: Array, longest: int) -> tuple[int, int]:
    """Width and height, reduced until neither exceeds `longest`."""
    height, width = frame.shape[:2]
    scale = min(longest / max(height, width), 1)
    return max(1, round(width * scale)), max(1, round(height * scale))


def fit(frame: Array, longest: int) -> Array:
    """Shrink by area to the `fitted_size`."""
    size = fitted_size(frame, longest)
    return frame if size == frame.shape[1::-1] else cv2.resize(frame, size, interpolation=cv2.INTER_AREA)


def shrink_to_width(frame: Array, width: int) -> Array:
    """Shrunk by area to `width`, in proportion. A frame that is no wider stays, as does any for a width of 0."""
    if not 0 < width < frame.shape[1]:
        return frame
    height = max(1, round(frame.shape[0] * width / frame.shape[1]))
    return cv2.resize(frame, (width, height), interpolation=cv2.INTER_AREA)
