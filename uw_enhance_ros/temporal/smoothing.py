"""The low-pass filter that smooths each statistic from frame to frame. `Scene` calls it for the methods.

It is a critically damped second-order filter: two first-order stages in series, each with a time constant of half the
parameter `smoothing_time`. Its output has no overshoot, and no kink even if the measurement jumps. For a measurement
x that is held for dt smoothing times, the exact update of the first stage u and of the output y is

    decay = exp(-2 dt)
    u' = x + (u - x) decay
    y' = y + (x - y) (1 - decay) + 2 dt (u' - x)

Three things are added to that:

- A slew-rate limit. No statistic may change the output image by more than `MAX_SLEW_RATE`.
- Feed-forward. When the whole frame becomes brighter or darker, a change of the correction cannot be seen, so part of
  the measurement's change bypasses the filter. For a map, the same holds wherever the frame moves.
- Catch-up. The change detector can move both stages part or all of the way to the measurement, as after a cut.

The constants were tuned by eye. benchmarks/vehicle.py measures the jumps and the flicker that they leave.
"""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.temporal.sensitivity import Sensitivity, constant

MAX_SLEW_RATE = 24.0  # Output levels per smoothing time, for each statistic.
MAX_FEED_FORWARD = 2.5  # Output levels for each level by which the frame's brightness changed.
MAX_SMALL_SIZE = 32  # Elements. Larger statistics go through the C loop, which takes one gain for each element.
_NO_LIMIT = 1e9  # Levels.
_EPSILON = 1e-9  # Levels. This avoids 0 / 0 when no time has passed.


class MapTuning(NamedTuple):
    """The constants that keep a map from passing noise through as if it were motion."""

    noise_motion: float = 3.0  # Levels. The first so many levels of a pixel's change may be only noise,
    max_noise_gain: float = 4.0  # so their feed-forward may change the output by at most this many times as much.


MAP_TUNING = MapTuning()


class FilterStep(NamedTuple):
    """What the filters of all statistics need to know about one new frame."""

    dt: float = 0.0  # The time since the previous frame, in smoothing times.
    catch_up: float = 1.0  # The fraction of the remaining error that is removed at once. 1 resets the filter.
    motion: Array = np.zeros((1, 1), np.float32)  # A coarse map of how far the frame changed, in levels.
    brightness_change: float = 0.0  # The levels by which nearly all of the frame became brighter, or darker.


RESET = FilterStep()  # With this step, every statistic takes the value that was just measured.


class FilterState(NamedTuple):
    """The state of one statistic's filter. The fields are arrays of the statistic's shape, or floats."""

    first_stage: Any  # u in the equations above.
    value: Any  # y, the smoothed statistic.
    measured: Any  # x, the latest measurement.


def update(state: FilterState | None, measured: Any, step: FilterStep, sensitivity: Sensitivity | None) -> FilterState:
    """Advance a float64 statistic by one frame. Without a `sensitivity`, there is no limit and no feed-forward."""
    if state is None or state.value.shape != measured.shape or step.catch_up >= 1:
        return FilterState(measured, measured, measured)
    first_stage, value = state.first_stage, state.value
    max_change = MAX_SLEW_RATE * step.dt
    if sensitivity is not None and step.brightness_change:
        change = _limit(measured - state.measured, value, sensitivity, MAX_FEED_FORWARD * step.brightness_change)
        first_stage = _move_towards(first_stage, measured, change)
        value = _move_towards(value, measured, change)
        max_change /= 2  # The feed-forward already changes the output.

    if measured.size <= MAX_SMALL_SIZE:
        stages = _advance(first_stage, value, measured, sensitivity, step.dt, step.catch_up, max_change)
        return FilterState(*stages, measured)
    if sensitivity is None:
        gains, max_change = np.zeros(1), _NO_LIMIT
    else:
        gains = _gains(sensitivity, value)
    flat = low_pass(first_stage.ravel(), value.ravel(), measured.ravel(), gains, step.dt, step.catch_up, max_change)
    return FilterState(flat[0].reshape(value.shape), flat[1].reshape(value.shape), measured)


def update_scalar(state: FilterState | None, measured: float, step: FilterStep, gain: float) -> FilterState:
    """Advance one number, in which a change of 1 changes the output by `gain` levels. A gain of 0 sets no limit.

    The common case, with neither catch-up nor feed-forward, uses plain floats, which is much faster than NumPy.
    """
    if state is None or step.catch_up or step.brightness_change:
        numpy_state = None if state is None else FilterState(*map(np.float64, state))
        updated = update(numpy_state, np.float64(measured), step, constant(gain) if gain else None)
        return FilterState(*map(float, updated))
    decay = math.exp(-2 * step.dt)
    first_error = (state.first_stage - measured) * decay
    change = (measured - state.value) * (1 - decay) + 2 * step.dt * first_error
    if gain:
        max_change = MAX_SLEW_RATE * step.dt
        change *= max_change / max(gain * abs(change), max_change + _EPSILON)
    return FilterState(measured + first_error, state.value + change, measured)


def update_map(state: FilterState | None, measured: Array, step: FilterStep, sensitivity: Sensitivity) -> FilterState:
    """Advance a float32 (k, m, n) map of the frame's local levels, which lags only where the frame is still."""
    if state is None or state.value.shape != measured.shape or step.catch_up >= 1:
        return FilterState(measured, measured, measured)
    gains = floats(_gains(sensitivity, measured))
    max_change = MAX_SLEW_RATE * step.dt
    stages = low_pass_map(*state, measured, gains, step.motion, step.dt, step.catch_up, max_change, MAP_TUNING)
    return FilterState(stages[0], stages[1], measured)


def _allocate_stages(first_stage: Array, *_: Any) -> Array:
    return np.empty((2, *first_stage.shape), first_stage.dtype)


@kernel(_allocate_stages)
def low_pass(
    first_stage: Array, value: Array, measured: Array, gains: Array, dt: float, catch_up: float, max_change: float
) -> Array:
    """Return (2, n): both stages of n float64 filters, one frame later.

    `gains` holds output levels per unit, as one number or n. `max_change` is this frame's limit, in output levels.
    """
    return np.array(_advance(first_stage, value, measured, constant(gains), dt, catch_up, max_change))


@kernel(_allocate_stages)
def low_pass_map(
    first_stage: Array,
    value: Array,
    previous: Array,
    measured: Array,
    gains: Array,
    motion: Array,
    dt: float,
    catch_up: float,
    max_change: float,
    tuning: MapTuning,
) -> Array:
    """Return (2, k, m, n): both stages of a float32 map's filter, one frame later.

    The change since the `previous` measurement is fed forward, up to the levels of `motion` at that position, so that
    a moving object leaves no ghost in the map. The other arguments are those of `low_pass`.
    """
    rows, columns = measured.shape[1:]
    motion = cv2.resize(motion, (columns, rows))
    gains = gains.reshape(measured.shape if gains.size > 1 else 1)
    limit = motion - np.minimum(motion, tuning.noise_motion) * np.maximum(1 - tuning.max_noise_gain / gains, 0)
    feed_forward = np.minimum(np.maximum(measured - previous, -limit), limit)
    first_stage = np.maximum(first_stage + feed_forward, 0)
    value = np.maximum(value + feed_forward, 0)
    return floats(_advance(first_stage, value, measured, constant(gains), dt, catch_up, max_change))


def _advance(
    first_stage: Array,
    value: Array,
    measured: Array,
    sensitivity: Sensitivity | None,
    dt: float,
    catch_up: float,
    max_change: float,
) -> tuple[Array, Array]:
    """Apply the equations at the top of this file, the slew-rate limit and the catch-up. Return both stages."""
    decay = math.exp(-2 * dt)
    first_error = (first_stage - measured) * decay
    change = (measured - value) * (1 - decay) + 2 * dt * first_error
    if sensitivity is not None:
        change = _limit(change, value, sensitivity, max_change)
    first_stage = measured + first_error
    value = value + change
    if catch_up:
        first_stage = first_stage + catch_up * (measured - first_stage)
        value = value + catch_up * (measured - value)
    return first_stage, value


def _move_towards(value: Array, target: Array, change: Array) -> Array:
    """Add `change`, but never move past `target` or away from it, so that a statistic stays within its valid range."""
    distance = target - value
    return value + np.clip(change, np.minimum(distance, 0), np.maximum(distance, 0))


def _limit(change: Array, value: Array, sensitivity: Sensitivity, max_levels: float) -> Array:
    """Scale `change` down until it changes the output by at most `max_levels`."""
    levels = sensitivity(value, change)
    maximum = max if isinstance(levels, float) else np.maximum  # The built-in is faster on one number.
    return change * (max_levels / maximum(levels, max_levels + _EPSILON))


def _gains(sensitivity: Sensitivity, value: Array) -> Array:
    """Return the output levels per unit of change, as a flat array of one number or of one for each element."""
    gains = np.asarray(sensitivity(value, 1.0), value.dtype)
    if gains.size in (1, value.size):
        return gains.ravel()
    broadcast = np.empty_like(value)
    broadcast[...] = gains
    return broadcast.ravel()
