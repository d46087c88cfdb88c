"""Conversions between frames of 8 and of 16 bits, the exposure of a dim 16-bit frame, and the sRGB display curve."""

import functools

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, ramp
from uw_enhance_ros.imaging.sampling import Roi, roi_slices
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.

WHITE_16 = 65535
_STEP = 256  # 16-bit values for each 8-bit level
_ROUND_DOWN = -0.498  # Added before rounding, this drops the low byte.

# Exposure goes by the highlights of a frame, as fractions of white. These values were chosen, not fitted.
HIGHLIGHT_QUANTILE = 0.99  # Hot pixels and glints lie above it.
EXPOSED_HIGHLIGHTS = 0.8  # The highlights of a dim frame are raised to this, which leaves room for a change of light.
DIM_HIGHLIGHTS = (0.25, 0.5)  # A frame is dim up to the first. From the second on, it gets no gain.
MAX_GAIN = 256.0  # More would spread single 16-bit steps over several levels.
_SAMPLE_SIDE = 64  # Pixels of the grid on which the highlights are measured


def to_8_bits(frame: Array, gain: float = 1.0) -> Array:
    """Multiply a uint16 frame by `gain`, saturate, and keep the high byte. A uint8 frame is returned as it is."""
    if frame.dtype == np.uint8:
        return frame
    return cv2.convertScaleAbs(frame.reshape(len(frame), -1), alpha=gain / _STEP, beta=_ROUND_DOWN).reshape(frame.shape)


def to_16_bits(frame: Array) -> Array:
    """Scale a uint8 frame so that 255 becomes 65535. A uint16 frame is returned as it is."""
    return frame if frame.dtype == np.uint16 else frame * np.uint16(_STEP + 1)


def with_depth(frame: Array, *, deep: bool) -> Array:
    """Return the frame as uint16 if `deep`, and otherwise as uint8."""
    return to_16_bits(frame) if deep else to_8_bits(frame)


def add_change(frame: Array, before: Array, after: Array, gain: float) -> Array:
    """Change a uint16 frame as a filter has changed `before`, which is `to_8_bits(frame, gain)`, into `after`."""
    change = np.subtract(after, before, dtype=np.int16).reshape(len(frame), -1)
    total = cv2.addWeighted(frame.reshape(change.shape), 1, change, _STEP / gain, 0, dtype=cv2.CV_16U)
    return total.reshape(frame.shape)


def highlights(frame: Array, roi: Roi) -> float:
    """Return the level of a uint16 frame's highlights in their brightest channel, as a fraction of white, above 0."""
    region = np.atleast_3d(frame[roi_slices(frame.shape, roi)])
    rows, columns = (max(1, side // _SAMPLE_SIDE) for side in region.shape[:2])
    brightest = region[::rows, ::columns].max(2).ravel()
    rank = int(HIGHLIGHT_QUANTILE * (brightest.size - 1))
    return max(int(np.partition(brightest, rank)[rank]), 1) / WHITE_16


def exposure_gain(highlight_level: float) -> float:
    """Return the gain, at least 1, for a frame with these highlights. It falls steadily as they rise."""
    is_bright = ramp(highlight_level, *DIM_HIGHLIGHTS)
    target = EXPOSED_HIGHLIGHTS + is_bright * (DIM_HIGHLIGHTS[1] - EXPOSED_HIGHLIGHTS)
    return float(min(max(target / highlight_level, 1.0), MAX_GAIN))


def srgb_to_linear(encoded: Array) -> Array:
    """Undo the transfer function of IEC 61966-2-1. Both sides run from 0 to 1."""
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(linear: Array) -> Array:
    """Apply the transfer function of IEC 61966-2-1. Both sides run from 0 to 1."""
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def apply_display_curve(frame: Array) -> Array:
    """Encode a uint8 or uint16 frame of linear light as sRGB. The result is uint16, so that no levels merge."""
    return apply_word_lut(to_16_bits(frame).reshape(len(frame), -1), _display_lut()).reshape(frame.shape)


@kernel()
def apply_word_lut(rows: Array, lut: Array) -> Array:
    """Look up each value of a uint16 (h, w) array in a uint16 (65536,) table."""
    return lut[rows]


@functools.cache
def _display_lut() -> Array:
    return np.rint(WHITE_16 * linear_to_srgb(np.arange(WHITE_16 + 1) / WHITE_16)).astype(np.uint16)
