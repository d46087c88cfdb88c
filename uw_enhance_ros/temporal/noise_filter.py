"""The filter behind `noise_reduction`: a recursive, motion-compensated average of the frames so far.

It adds no delay, because each output is a weighted mean of the new frame and the previous output. The weights are those
of a scalar Kalman filter, chosen for each block of 8 x 8 pixels, or 8 x 16 in a large frame:

1. The prediction is the previous output, moved along the optical flow.
2. The prediction's error variance e is what its residual has beyond the noise. It is large on anything that moves in a
   way that the flow has missed, which therefore leaves no trail.
3. The measurement is the new frame, blurred where the average leaves more noise than there is fine detail. Its error
   variance is r.
4. The output is prediction + k (measurement - prediction), with the gain k = e / (e + r). Its error variance is k r.

The noise level is taken from the blocks with the smallest residuals. It is one number for the whole frame. Variances
are in square levels, or relative to the noise's where a comment says so.

Unless marked as derived, the constants were tuned by eye, on the tuning clips of benchmarks/filters.py.
"""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.noise import estimate_noise
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.temporal import noise_kernels
from uw_enhance_ros.temporal.motion import MotionEstimator
from uw_enhance_ros.temporal.noise_kernels import SUBPIXELS, WEIGHT_SUM

# In noise the flow is never quite zero, and under an overlay it is the scene's. So it is used only where it leaves less
# than this fraction of the squared difference between the frames.
MAX_FLOW_ERROR_RATIO = 0.7

# From this many pixels on, the flow is no more exact than a pixel, and the blocks move by whole pixels. They are also
# twice as high. Both save time.
LARGE_FRAME_PIXELS = 1_500_000

# The noise level
NOISE_QUANTILE = 0.4  # The fraction of the blocks that is taken to differ from the prediction by noise alone.
MAX_NOISE_CHANGE = 1.5  # The factor by which the noise's variance may change from one frame to the next.
# Blurred or compressed noise is this many times as strong, at most, as `estimate_noise` finds within one frame. The
# limit keeps motion that the flow has missed in a clean video from counting as noise.
MAX_NOISE_RATIO = 3.0
MIN_DETAIL_VARIANCE = 0.05  # A block with less is a border, an overlay or clipped, and says nothing of the noise.
SAMPLED_BLOCKS = 2000  # The number of blocks from which the quantiles are taken.

# The gain. These variances are relative to the noise's.
RESIDUAL_MARGIN = 1.2  # A block's residual reaches this by chance.
# A faint object hardly raises a block's residual, but does shift its mean, in which most of the noise cancels.
MEAN_MARGIN = 12.0  # The square of a block's mean residual reaches this many times its median by chance,
MAX_MEAN_MARGIN = 0.25  # but is never allowed more than this.
MEAN_WEIGHT = 6.0  # The weight of the square's excess in the prediction's error.
MOTION_VARIANCE = 0.03  # Moving a block blurs and misplaces it a little, which adds this to its error each time.
NO_PREDICTION = 1e9  # The prediction's error on the first frame.
TYPICAL_MEASUREMENT_ERROR = 0.5  # The blur is chosen for this, since the true one depends on the blur.
MIN_GAIN = 0.1  # The output follows even a change that is too faint to detect within about 1 / this many frames.
MAX_PIXEL_RESIDUAL = 3.0  # Standard deviations of the noise. Each pixel's prediction is held this close to the frame.
BLURRED_VARIANCE = 0.24  # What the 3 x 3 blur leaves of a colour camera's noise. Of white noise it leaves 0.14.
MAX_DETAIL_VARIANCE = 0.64  # Derived: the variance of white noise minus its 3 x 3 blur.


class NoiseFilter:
    """Follows the BGR frames of one camera, which must all have one size."""

    def __init__(self) -> None:
        self._motion_estimator = MotionEstimator(MAX_FLOW_ERROR_RATIO)
        self._state: Array = np.zeros(0)  # The previous output and its fractions of a level. See `blend_frames`.
        self._output_variance = np.zeros(0)  # (m, n), relative to the noise's.
        self._noise_variance = 0.0

    def apply(self, frame: Array, amount: float) -> Array:
        """Return the filtered frame, which the caller must not change. `amount` scales the filter, from 0 to 1."""
        is_large = frame.shape[0] * frame.shape[1] >= LARGE_FRAME_PIXELS
        block_height = 16 if is_large else 8
        motion = self._motion_estimator.update(frame)
        prediction = fractions = frame  # The first frame gives these no weight.
        if motion:
            offsets = motion.offsets(noise_kernels.motion_grid(frame.shape), frame.shape)
            subpixels = SUBPIXELS * np.rint(offsets) if is_large else np.rint(SUBPIXELS * offsets)
            fractions = self._state[1]
            prediction = noise_kernels.move_blocks(self._state[0], subpixels.astype(np.int32))
        residual_power, residual_mean, detail_power = noise_kernels.block_residuals(frame, prediction, block_height)
        has_noise = detail_power > MIN_DETAIL_VARIANCE
        noise = self._update_noise_variance(frame, residual_power if motion else None, has_noise)

        prediction_error = np.full_like(detail_power, NO_PREDICTION)
        if motion:
            mismatch = _mismatch(residual_power / noise, np.square(residual_mean) / noise, has_noise)
            is_moved = cv2.resize(motion.flow[..., 0], mismatch.shape[::-1], interpolation=cv2.INTER_NEAREST) != 0
            prediction_error = np.maximum(mismatch, self._output_variance + MOTION_VARIANCE * floats(is_moved))

        # Wiener's rule: the blur gets the weight that the noise has in the block's fine detail. Only the noise that the
        # average will leave counts, because the detail that a blur takes does not come back by averaging.
        detail_noise = min(_quantile(detail_power, has_noise, NOISE_QUANTILE), MAX_DETAIL_VARIANCE * noise)
        noise_left = detail_noise * prediction_error / (prediction_error + TYPICAL_MEASUREMENT_ERROR)
        signal = np.maximum(_blur(detail_power) - detail_noise, 0) + MIN_DETAIL_VARIANCE
        blur_weight = amount * noise_left / (signal + noise_left)
        measurement_error = 1 - (1 - BLURRED_VARIANCE) * blur_weight

        gain = np.maximum(prediction_error / (prediction_error + measurement_error), MIN_GAIN)
        self._output_variance = gain * measurement_error

        prediction_weight = amount * (1 - gain)
        weights = (WEIGHT_SUM * np.stack([prediction_weight, (1 - prediction_weight) * blur_weight])).astype(np.uint16)
        max_residual = min(math.ceil(MAX_PIXEL_RESIDUAL * math.sqrt(noise)), 255)
        self._state = noise_kernels.blend_frames(frame, prediction, fractions, weights, max_residual, block_height)
        return self._state[0]

    def _update_noise_variance(self, frame: Array, residual_power: Array | None, has_noise: Array) -> float:
        """Estimate the noise's variance from the blocks' (m, n) residuals, or from the frame alone without them."""
        within_frame = float(np.square(estimate_noise(frame, FULL_FRAME, has_noise.view(np.uint8))).mean())
        variance = within_frame
        if residual_power is not None:
            # A residual holds the frame's noise and the prediction's.
            measured = _quantile(residual_power / (1 + self._output_variance), has_noise, NOISE_QUANTILE)
            lowest = self._noise_variance / MAX_NOISE_CHANGE
            highest = max(self._noise_variance * MAX_NOISE_CHANGE, within_frame)
            variance = min(max(measured, lowest), highest, MAX_NOISE_RATIO**2 * within_frame)
        self._noise_variance = max(variance, MIN_DETAIL_VARIANCE)
        return self._noise_variance


def _mismatch(power: Array, squared_mean: Array, has_noise: Array) -> Array:
    """Return the variance that each block's residual has beyond the noise. All three are relative to the noise's."""
    by_power = np.maximum(_blur(power), power / 2) - RESIDUAL_MARGIN
    mean_margin = min(MEAN_MARGIN * _quantile(squared_mean, has_noise, 0.5), MAX_MEAN_MARGIN)
    return np.maximum(by_power, MEAN_WEIGHT * (squared_mean - mean_margin))


def _blur(plane: Array) -> Array:
    return cv2.GaussianBlur(plane, (3, 3), 0, borderType=cv2.BORDER_REPLICATE)


def _quantile(plane: Array, mask: Array, fraction: float) -> float:
    """Return a quantile of a sample of the `plane` under the `mask`, or 0 if that is empty."""
    step = math.ceil(math.sqrt(plane.size / SAMPLED_BLOCKS))
    values = plane[::step, ::step][mask[::step, ::step]]
    rank = int(fraction * len(values))
    return float(np.partition(values, rank)[rank]) if len(values) else 0.0
