"""Keeps a lamp from whiting out its beam while the statistics catch up.

The rest of the picture may not jump, so the statistics stay slow. Places that have become brighter,
and burn out, are taken from a second rendering, whose statistics start afresh under the lamp.
"""

from collections.abc import Callable

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, floats, grey, ramp
from uw_enhance_ros.temporal.history import CELLS, SAMPLE_PIXELS, Light, cells
from uw_enhance_ros.temporal.scene import Roi, Scene, Statistics
from uw_enhance_ros.temporal.smoothing import AFRESH, Pace

LAMP_SHARE, LAMP_STEP = 0.15, 0.035  # A lamp brightens this share of the places by this much in one frame.
WHITE, NOT_WHITE = 248, 230  # A pixel burns out if it goes from below the second to above the first.
BURNT = (0.005, 0.015)  # Needlessly burnt shares of the frame at which relief begins, and is in full force.
BRIGHTER = (0.08, 0.3)  # Likewise for the rise in a place's light,
PALE = (120.0, 200.0)  # and for its level in the result.
FADE = 1.5  # Smoothing times in which relief goes.
SUDDEN = 4.0  # Where the light rises by this many levels, it comes at once.
_PATCH = np.ones((3, 3), np.uint8)


class Glare:
    """Watches one camera."""

    def __init__(self) -> None:
        self._relief = np.zeros(CELLS[::-1], np.float32)
        self._statistics: Statistics = {}

    def relieve(
        self, frame: Array, result: Array, light: Light, roi: Roi, pace: Pace, render: Callable[[Scene], Array]
    ) -> Array:
        """`result`, or its blend with a second one that `render` makes of `frame`."""
        if pace.at_once >= 1:
            self._relief[:] = 0
            return result
        coming, relieving = lamp_comes_on(light), np.count_nonzero(self._relief)
        if not coming and not relieving:
            return result
        raw, tones = _tones(frame), _tones(result)
        burnt = _burnt(raw, tones)
        if burnt <= BURNT[0] and not relieving:
            return result

        scene = Scene(roi, self._statistics, AFRESH if coming else pace)
        second, self._statistics = render(scene), scene.statistics
        needed = ramp(burnt - _burnt(raw, _tones(second)), *BURNT)
        risen = ramp((light.now + 8) / (grey(floats(light.remembered)) + 8) - 1, *BRIGHTER)
        wanted = maps.blur(cv2.dilate(floats(needed * risen * ramp(cells(tones), *PALE)), _PATCH)[None], 0.6)[0]
        sudden = coming * np.maximum(cv2.erode(light.now - light.before, _PATCH), 0) / SUDDEN
        self._relief = floats(wanted.clip(self._relief - pace.elapsed / FADE, self._relief + sudden))
        weights = maps.enlarge(self._relief[None], frame)[0]
        return cv2.blendLinear(second, result, weights, 1 - weights).reshape(result.shape)


def lamp_comes_on(light: Light) -> bool:
    """A lamp brightens a broad patch. A passing thing has a narrow front, and a moving camera darkens places too."""
    change = light.change
    ups = (change > LAMP_STEP).view(np.uint8)
    if np.count_nonzero(ups) <= LAMP_SHARE * ups.size:
        return False
    patches = cv2.morphologyEx(ups, cv2.MORPH_OPEN, _PATCH, borderValue=(0,))
    return bool(
        np.count_nonzero(patches) > max(LAMP_SHARE * change.size, 6 * int(np.count_nonzero(change < -LAMP_STEP)))
    )


def _tones(frame: Array) -> Array:
    return grey(at_least_two_pixels(Scene().sample(frame, SAMPLE_PIXELS)))


def _burnt(raw: Array, tones: Array) -> float:
    return float(np.count_nonzero((tones >= WHITE) & (raw <= NOT_WHITE)) / raw.size)
