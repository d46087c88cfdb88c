"""Keeps the beam of a lamp that has just come on from clipping to white while the smoothed statistics catch up.

The enhancer runs this after the method. The statistics must stay slow, or the rest of the picture would jump. So the
frame is enhanced a second time, with statistics that were reset when the lamp came on, and that result is blended in
where the frame has become brighter and the first result clips. This doubles the time per frame for a second or two.

The constants were tuned by eye. benchmarks/vehicle.py measures how much of a beam still clips. A pair of numbers is
a soft threshold: the effect starts at the first, and is complete at the second.
"""

from collections.abc import Callable

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps, sampling
from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, floats, grey, ramp
from uw_enhance_ros.imaging.sampling import FULL_FRAME, Roi
from uw_enhance_ros.temporal import blocks
from uw_enhance_ros.temporal.change_detection import BlockBrightness
from uw_enhance_ros.temporal.scene import Scene, Statistics
from uw_enhance_ros.temporal.smoothing import RESET, FilterStep

# Detection of a lamp, on the frame's 16 x 9 blocks
MIN_LAMP_AREA = 0.15  # A lamp brightens more than this fraction of the blocks,
MIN_LAMP_CHANGE = 0.035  # each by more than this fraction of its brightness in one frame,
MIN_BRIGHTER_TO_DARKER = 6  # and it brightens this many times as many blocks as become darker.

# Detection of clipping
CLIPPED_LEVEL = 248  # A pixel is clipped by the enhancement if its output luma is at least this,
UNCLIPPED_LEVEL = 230  # while its input luma is at most this.

# The weight of the second result
CLIPPED_FRACTION = (0.005, 0.015)  # The fraction of the frame that clips in the first result but not in the second.
BRIGHTNESS_RISE = (0.08, 0.3)  # A block's relative rise over its smoothed brightness.
DARK_OFFSET = 8  # Levels added to both sides of that ratio, so that noise in dark blocks counts for little.
OUTPUT_LEVEL = (120.0, 200.0)  # A block's luma in the first result.
WEIGHT_SIGMA = 0.6  # Blocks: the blur of the weights.
FADE_OUT_TIME = 1.5  # Smoothing times in which a weight may fall from 1 to 0.
FADE_IN_LEVELS = 4.0  # A weight may rise by 1 for each so many levels that its block brightens, which hides the rise.

_SQUARE_3X3 = np.ones((3, 3), np.uint8)


class GlareSuppressor:
    """Follows the frames of one camera."""

    def __init__(self) -> None:
        self._weights: Array = np.zeros((blocks.ROWS, blocks.COLUMNS), np.float32)  # Of the second result, from 0 to 1.
        self._statistics: Statistics = {}  # Those of the second result.

    def apply(
        self,
        frame: Array,
        enhanced: Array,
        brightness: BlockBrightness,
        roi: Roi,
        step: FilterStep,
        enhance: Callable[[Scene], Array],
    ) -> Array:
        """Return `enhanced`, or its blend with a second result. `enhance` runs the method on `frame` once more."""
        if step.catch_up >= 1:  # The statistics were just reset, so they do not lag.
            self._weights[:] = 0
            return enhanced
        lamp_came_on = _lamp_came_on(brightness.relative_change)
        is_blending = np.count_nonzero(self._weights) > 0
        if not lamp_came_on and not is_blending:
            return enhanced
        input_luma = _sample_luma(frame)
        output_luma = _sample_luma(enhanced)
        clipped = _clipped_fraction(input_luma, output_luma)
        if clipped <= CLIPPED_FRACTION[0] and not is_blending:
            return enhanced

        scene = Scene(roi, self._statistics, RESET if lamp_came_on else step)
        second = enhance(scene)
        self._statistics = scene.statistics

        avoidable_clipping = clipped - _clipped_fraction(input_luma, _sample_luma(second))
        target = _target_weights(avoidable_clipping, brightness, output_luma)
        max_weights = self._weights
        if lamp_came_on:
            rise = np.maximum(cv2.erode(brightness.luma - brightness.previous_luma, _SQUARE_3X3), 0)
            max_weights = self._weights + rise / FADE_IN_LEVELS
        self._weights = floats(target.clip(self._weights - step.dt / FADE_OUT_TIME, max_weights))
        weights = maps.to_frame_size(self._weights[None], frame)[0]
        return cv2.blendLinear(second, enhanced, weights, 1 - weights).reshape(enhanced.shape)


def _lamp_came_on(relative_change: Array) -> bool:
    """Tell whether a broad area became brighter, while little became darker.

    A passing object brightens only a narrow front, which the morphological opening removes. A moving camera darkens
    about as many blocks as it brightens.
    """
    is_brighter = (relative_change > MIN_LAMP_CHANGE).view(np.uint8)
    min_blocks = MIN_LAMP_AREA * is_brighter.size
    if np.count_nonzero(is_brighter) <= min_blocks:
        return False
    broad_area = cv2.morphologyEx(is_brighter, cv2.MORPH_OPEN, _SQUARE_3X3, borderValue=(0,))
    darker_blocks = int(np.count_nonzero(relative_change < -MIN_LAMP_CHANGE))
    return bool(np.count_nonzero(broad_area) > max(min_blocks, MIN_BRIGHTER_TO_DARKER * darker_blocks))


def _target_weights(avoidable_clipping: float, brightness: BlockBrightness, output_luma: Array) -> Array:
    """Return each block's weight of the second result, before its rate of change is limited."""
    smoothed_luma = grey(floats(brightness.smoothed_colours))
    has_risen = ramp((brightness.luma + DARK_OFFSET) / (smoothed_luma + DARK_OFFSET) - 1, *BRIGHTNESS_RISE)
    is_bright = ramp(blocks.sample_to_blocks(output_luma), *OUTPUT_LEVEL)
    weights = floats(ramp(avoidable_clipping, *CLIPPED_FRACTION) * has_risen * is_bright)
    return maps.blur(cv2.dilate(weights, _SQUARE_3X3)[None], WEIGHT_SIGMA)[0]


def _sample_luma(frame: Array) -> Array:
    return grey(at_least_two_pixels(sampling.sample(frame, FULL_FRAME, blocks.SAMPLE_PIXELS)))


def _clipped_fraction(input_luma: Array, output_luma: Array) -> float:
    return float(np.count_nonzero((output_luma >= CLIPPED_LEVEL) & (input_luma <= UNCLIPPED_LEVEL)) / input_luma.size)
