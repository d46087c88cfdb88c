"""Scales float and 16-bit samples to the full range of 16 bits, and judges from the stream which range they use.

A message does not say whether its floats go up to 1 or to 255, nor how many of its 16 bits the sensor fills. Both are
judged so that an outlier decides nothing. A frame's level is its 99th percentile, which ignores hot pixels and a row of
embedded data. Across frames, a level is remembered only once three of ten frames reach it.
"""

import math
from collections import deque

import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.depth import WHITE_16

_OUTLIER_FRACTION = 0.01  # Of a frame's samples
_SAMPLED_PIXELS = 10_000  # Roughly this many pixels of a larger frame are looked at.
_WINDOW_FRAMES = 10
_CONFIRMING_FRAMES = 3  # Frames within the window that must reach a level for it to be remembered
_MIN_LARGE_SAMPLE = 2.0  # Floats of 0 to 1 often overshoot a little, so values from 1 up to this say nothing.
_LARGE_SAMPLES_PER_FRACTION = 0.1  # Chosen, not fitted
_HOLD_FRAMES_PER_BRIGHT_FRAME = 10
_MAX_SUSPICIOUS_BITS = 14  # The deepest common sensor that does not fill 16 bits


class FloatScaler:
    """Converts one stream of floats, in the range of 0 to 1 or of 0 to 255, to uint16.

    Samples of 2 or more speak for 0 to 255, and fractions between 0 and 1 speak for 0 to 1. A frame is read as 0 to 255
    if the former number more than a tenth of the latter. So a highlight or an overlay does not turn a frame of 0 to 1
    black, and a small lit area in black water is enough to show the larger range.

    A stream of 0 to 255 can also go completely dark. Therefore each confirmed bright frame holds that range for ten
    frames that look like 0 to 1. A real stream keeps its range through darkness, and one of 0 to 1 recovers from a
    burst of garbage.
    """

    def __init__(self) -> None:
        self._recently_bright: deque[bool] = deque(maxlen=_WINDOW_FRAMES)
        self._hold_frames = 0

    def to_uint16(self, samples: Array) -> Array:
        """`samples` is (height, width, 3) of float32. NaN and infinity become 0."""
        samples = np.nan_to_num(samples, nan=0, posinf=0, neginf=0).clip(0, 255)
        subsample = _subsample(samples)
        large_count = np.count_nonzero(subsample >= _MIN_LARGE_SAMPLE)
        fraction_count = np.count_nonzero((subsample > 0) & (subsample < 1))
        looks_like_byte_range = large_count > _LARGE_SAMPLES_PER_FRACTION * fraction_count
        is_byte_range = looks_like_byte_range or self._hold_frames > 0

        # A hot pixel in a black frame outvotes the zeros, but it must not be remembered.
        is_bright = bool(looks_like_byte_range and _level(subsample) >= _MIN_LARGE_SAMPLE)
        self._recently_bright.append(is_bright)
        if is_bright and sum(self._recently_bright) >= _CONFIRMING_FRAMES:
            self._hold_frames += _HOLD_FRAMES_PER_BRIGHT_FRAME
        elif self._hold_frames and fraction_count and not looks_like_byte_range:
            self._hold_frames -= 1
        # Half a level is added, so that dropping the low byte later rounds to the nearest level.
        scaled = samples * np.float32(256 if is_byte_range else 255 * 256) + 128
        return np.minimum(scaled, WHITE_16).astype(np.uint16)


class BitDepthMonitor:
    """Watches how many bits one 16-bit stream uses, to advise on `significant_bits`. It never affects the picture."""

    def __init__(self) -> None:
        self._recent_levels: deque[int] = deque(maxlen=_WINDOW_FRAMES)
        self._confirmed_level = 0

    def advise(self, samples: Array, significant_bits: int) -> str:
        """Take the next frame, (height, width, channels) of uint16. Return a warning if the setting does not fit."""
        colours = samples[..., :3]  # Alpha is at full scale, whatever the sensor gives.
        self._recent_levels.append(int(_level(_subsample(colours))))
        levels = sorted(self._recent_levels, reverse=True)
        if len(levels) >= _CONFIRMING_FRAMES:
            self._confirmed_level = max(self._confirmed_level, levels[_CONFIRMING_FRAMES - 1])
        # Among the first few frames, none can be told to be the odd one, and a single photo needs its advice too.
        is_too_early = len(levels) <= _CONFIRMING_FRAMES
        level = levels[0] if is_too_early else self._confirmed_level

        used_bits = max(8, level.bit_length())
        if used_bits > significant_bits:
            return (
                f"The stream uses {used_bits} bits, so it is clipped: raise significant_bits from {significant_bits}."
            )
        if significant_bits == 16 and level and used_bits <= _MAX_SUSPICIOUS_BITS:
            return (
                f"The 16-bit stream has never used more than {used_bits} bits (it reaches {level}, outliers aside). "
                "If that is not just darkness, set significant_bits to the sensor's depth, such as 10 or 12."
            )
        return ""


def to_full_range(samples: Array, significant_bits: int) -> Array:
    """Move the low `significant_bits` of uint16 samples to the top. Larger values saturate."""
    if significant_bits == 16:
        return samples
    return np.minimum(samples, np.uint16(2**significant_bits - 1)) << np.uint16(16 - significant_bits)


def _subsample(samples: Array) -> Array:
    """Take evenly spread pixels of a (height, width, channels) array, as (pixels, channels)."""
    height, width, channels = samples.shape
    stride = max(1, height * width // _SAMPLED_PIXELS)
    while math.gcd(stride, width) > 1:  # Otherwise some columns, or some colours of a Bayer mosaic, would be missed.
        stride += 1
    return samples.reshape(-1, channels)[::stride]


def _level(pixels: Array) -> float:
    """Return the 99th percentile of a (pixels, channels) array. At least one pixel's worth is dropped above it."""
    outliers = max(int(_OUTLIER_FRACTION * pixels.size), pixels.shape[1])
    rank = pixels.size - 1 - outliers
    return float(np.partition(pixels, rank, axis=None)[rank] if rank >= 0 else pixels.max())
