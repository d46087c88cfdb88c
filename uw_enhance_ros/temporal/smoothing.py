"""How a statistic follows its measurements from frame to frame."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.kernels import kernel

RATE = 24.0  # Levels by which one statistic may move the picture in one smoothing time,
CARRIED = 2.5  # and for each level by which the light changes.
SLIGHT = 3.0  # A place that moves by fewer levels may only be noisy,
SLIGHT_GAIN = 4.0  # so a map moves the picture there by at most this many times as much.

Effect = Callable[[Array, Any], Any]
"""Takes a statistic's value and a step from it, and tells by how many levels that moves the picture.

For a statistic of more than `FEW` numbers, that must be a multiple of each number's own step.
"""
FEW = 32


class Pace(NamedTuple):
    """How far statistics go towards what one frame shows."""

    elapsed: float = 0.0  # Smoothing times since the frame before
    at_once: float = 1.0  # The share of the way that is taken without delay. 1 starts afresh.
    moved: Array = np.zeros((1, 1), np.float32)  # A coarse map of the levels by which the frame changed
    light: float = 0.0  # Levels by which nearly all of it became brighter, or darker


AFRESH = Pace()


class Track(NamedTuple):
    """Two lags in a row. The second never turns a corner, whatever the measurements do."""

    lead: Any  # Arrays, or floats
    value: Any
    measured: Any  # In the last frame


def follow(track: Track | None, measured: Any, pace: Pace, effect: Effect | None = None) -> Track:
    """The track one frame later. With an `effect`, it is carried along by the light, and keeps to the `RATE`."""
    if track is None or track.value.shape != measured.shape or pace.at_once >= 1:
        return Track(measured, measured, measured)
    lead, value, most = track.lead, track.value, RATE * pace.elapsed
    if effect is not None and pace.light:
        carried, most = _limited(measured - track.measured, value, effect, CARRIED * pace.light), most / 2
        # Never past the measurement or away from it, so a statistic stays among values that it could have.
        lead, value = (v + np.clip(carried, *np.sort([0 * v, measured - v], 0)) for v in (lead, value))

    if measured.size <= FEW:
        return Track(*_lags(lead, value, measured, effect, pace.elapsed, pace.at_once, most), measured)
    gains, most = (np.zeros(1), 1e9) if effect is None else (_gains(effect, value), most)
    both = lagged(lead.ravel(), value.ravel(), measured.ravel(), gains, pace.elapsed, pace.at_once, most)
    return Track(both[0].reshape(value.shape), both[1].reshape(value.shape), measured)


def follow_number(track: Track | None, measured: float, pace: Pace, levels: float) -> Track:
    """The same for one number, in which a change of 1 moves the picture by `levels`. Calm light needs no NumPy."""
    if track is None or pace.at_once or pace.light:
        track = track and Track(*map(np.float64, track))
        return Track(*map(float, follow(track, np.float64(measured), pace, times(levels) if levels else None)))
    most, left = RATE * pace.elapsed, math.exp(-2 * pace.elapsed)
    lead = (track.lead - measured) * left
    step = (measured - track.value) * (1 - left) + 2 * pace.elapsed * lead
    share = most / max(levels * abs(step), most + 1e-9) if levels else 1.0
    return Track(measured + lead, track.value + step * share, measured)


def _lags(
    lead: Array, value: Array, measured: Array, effect: Effect | None, elapsed: float, at_once: float, most: float
) -> tuple[Array, Array]:
    left = math.exp(-2 * elapsed)
    lead = (lead - measured) * left
    step = (measured - value) * (1 - left) + 2 * elapsed * lead
    lead, value = measured + lead, value + (step if effect is None else _limited(step, value, effect, most))
    if at_once:
        lead, value = (v + at_once * (measured - v) for v in (lead, value))
    return lead, value


def _both(lead: Array, *_: Any) -> Array:
    return np.empty((2, *lead.shape), lead.dtype)


@kernel(_both)
def lagged(lead: Array, value: Array, measured: Array, gains: Array, *pace: float) -> Array:
    """`_lags` for flat arrays, and an effect of these `gains`: one, or one for each."""
    return np.array(_lags(lead, value, measured, times(gains), *pace))


def follow_map(track: Track | None, measured: Array, pace: Pace, effect: Effect) -> Track:
    """The same for a float32 (k, m, n) map of the frame's levels, which has to keep up with the scene."""
    if track is None or track.value.shape != measured.shape or pace.at_once >= 1:
        return Track(measured, measured, measured)
    gains = floats(_gains(effect, measured))
    both = lagged_map(*track, measured, gains, pace.moved, pace.elapsed, pace.at_once, RATE * pace.elapsed)
    return Track(both[0], both[1], measured)


@kernel(_both)
def lagged_map(lead: Array, value: Array, before: Array, now: Array, gains: Array, moved: Array, *pace: float) -> Array:
    """Each place is carried along by as much as the frame moved there, so what moves leaves no ghost."""
    moved, gains = cv2.resize(moved, now.shape[:0:-1]), gains.reshape(now.shape if gains.size > 1 else 1)
    free = moved - np.minimum(moved, SLIGHT) * np.maximum(1 - SLIGHT_GAIN / gains, 0)
    carried = np.minimum(np.maximum(now - before, -free), free)
    return floats(_lags(np.maximum(lead + carried, 0), np.maximum(value + carried, 0), now, times(gains), *pace))


def _gains(effect: Effect, value: Array) -> Array:
    """The effect of a step of 1: one number, or one for each."""
    gains = np.asarray(effect(value, 1.0), value.dtype)
    if gains.size not in (1, value.size):
        gains, own = np.empty_like(value), gains
        gains[...] = own
    return gains.ravel()


def _limited(step: Array, value: Array, effect: Effect, most: float) -> Array:
    size = effect(value, step)
    return step * (most / (max if isinstance(size, float) else np.maximum)(size, most + 1e-9))


def as_level(_: Array, step: Any) -> Any:
    """For tone tables, and for levels that are added or taken away."""
    return abs(step)


def times(levels: Any) -> Effect:
    """For a statistic in which a change of 1 moves the picture by `levels`."""
    return lambda _, step: levels * abs(step)


def as_divisor(value: Array, step: Any) -> Array:
    """For levels that the picture is divided by."""
    return 160 * abs(step) / np.maximum(np.abs(value), 1)


def as_range(value: Array, step: Any) -> Array:
    """For the ends of a stretch, the low ones first."""
    return 255 * abs(step) / np.maximum(value[1] - value[0], 0.01 * np.abs(value[1]) + 0.01)
