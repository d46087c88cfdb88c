"""How a statistic follows its measurements from frame to frame."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array

RATE = 24.0  # Levels by which one statistic may move the picture in one smoothing time,
CARRIED = 2.5  # and for each level by which the light changes.
SLIGHT = 3.0  # A place that moves by fewer levels may only be noisy,
SLIGHT_GAIN = 4.0  # so a map moves the picture there by at most this many times as much.

Effect = Callable[[Array, Any], Any]
"""Takes a statistic's value and a step from it, and tells by how many levels that moves the picture."""


class Pace(NamedTuple):
    """How far statistics go towards what one frame shows."""

    elapsed: float = 0.0  # Smoothing times since the frame before
    at_once: float = 1.0  # The share of the way that is taken without delay. 1 starts afresh.
    moved: Array = np.zeros((1, 1), np.float32)  # A coarse map of the levels by which the frame changed
    light: float = 0.0  # Levels by which nearly all of it became brighter, or darker


AFRESH = Pace()


class Track(NamedTuple):
    """Two lags in a row. The second never turns a corner, whatever the measurements do."""

    lead: Array
    value: Array
    measured: Array  # In the last frame


def follow(track: Track | None, measured: Array, pace: Pace, effect: Effect | None = None) -> Track:
    """The track one frame later. With an `effect`, it is carried along by the light, and keeps to the `RATE`."""
    if track is None or track.value.shape != measured.shape or pace.at_once >= 1:
        return Track(measured, measured, measured)
    lead, value, most = track.lead, track.value, RATE * pace.elapsed
    if effect is not None and pace.light:
        carried, most = _limited(measured - track.measured, value, effect, CARRIED * pace.light), most / 2
        # Never past the measurement or away from it, so a statistic stays among values that it could have.
        lead, value = (v + np.clip(carried, *np.sort([0 * v, measured - v], 0)) for v in (lead, value))

    time = 2 * pace.elapsed
    left = math.exp(-time)
    lead = (lead - measured) * left
    step = (measured - value) * (1 - left) + time * lead
    lead, value = measured + lead, value + (step if effect is None else _limited(step, value, effect, most))
    if pace.at_once:
        lead, value = (v + pace.at_once * (measured - v) for v in (lead, value))
    return Track(lead, value, measured)


def follow_map(track: Track | None, measured: Array, pace: Pace, effect: Effect) -> Track:
    """The same for a (k, m, n) map of the frame's levels, which has to keep up with the scene.

    Each place is carried along by as much as the frame moved there, so what moves leaves no ghost.
    """
    if track is not None and track.value.shape == measured.shape and pace.at_once < 1:
        moved = cv2.resize(pace.moved, measured.shape[:0:-1])
        free = moved - np.minimum(moved, SLIGHT) * np.maximum(1 - SLIGHT_GAIN / effect(measured, 1.0), 0)
        carried = np.minimum(np.maximum(measured - track.measured, -free), free)
        lead, value = (np.maximum(v + carried, 0) for v in track[:2])
        track = Track(lead, value, measured)
    return follow(track, measured, pace._replace(light=0.0), effect)


def _limited(step: Array, value: Array, effect: Effect, most: float) -> Array:
    return step * (most / np.maximum(effect(value, step), most + 1e-9))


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
