"""Keeps a lamp from whiting out its beam while the statistics catch up.

The rest of the picture may not jump, so the statistics stay slow. Places that have become brighter,
and burn out, are taken from a second rendering, whose statistics start afresh under the lamp.
"""

import math
from collections.abc import Callable

import cv2
import numpy as np

from uw_enhance_ros.enhancing.memory import CELLS, SAMPLE_PIXELS, cells
from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, floats, grey, ramp, widened
from uw_enhance_ros.imaging.scene import Roi, Scene
from uw_enhance_ros.imaging.steadying import AFRESH, Pace, Track, follow

LAMP_SHARE, LAMP_STEP = 0.15, 0.035  # A lamp brightens this share of the places by this much in one frame.
WHITE, NOT_WHITE = 248, 230  # A pixel burns out if it goes from below the second to above the first.
BURNT = (0.005, 0.015)  # Newly burnt shares of the frame at which relief begins, and is in full force.
BRIGHTER = (0.08, 0.3)  # Likewise for the rise in a place's light,
PALE = (120.0, 200.0)  # and for its level in the result.
FADE = 1.5  # Smoothing times in which relief goes.
SUDDEN = 4.0  # Where the frame moves by this many levels, it comes at once.
_PATCH = np.ones((3, 3), np.uint8)


class Glare:
    """Watches one camera."""

    def __init__(self) -> None:
        self._light: Track | None = None
        self._before = self._relief = np.zeros(CELLS[::-1], np.float32)
        self._usual = 0.0  # The share that the method burns out of its own accord
        self._statistics: dict[str, Track] = {}

    def relieve(self, frame: Array, result: Array, roi: Roi, pace: Pace, render: Callable[[Scene], Array]) -> Array:
        """`result`, or its blend with a second one that `render` makes of `frame`."""
        raw, tones = _tones(frame), _tones(result)
        light, burnt = cells(raw), _burnt(raw, tones)
        before, self._before = self._before, light
        self._light = follow(self._light, light, pace)
        if pace.at_once >= 1:
            self._usual, self._relief = burnt, np.zeros_like(light)
            return result

        needed = ramp(burnt - self._usual, *BURNT)
        coming = needed > 0 and _lamp_comes_on(before, light)
        if coming or self._relief.any():
            risen = ramp((light + 8) / (self._light.value + 8) - 1, *BRIGHTER)
            places = floats(needed * risen * ramp(cells(tones), *PALE))
            wanted = maps.blur(cv2.dilate(places, None)[None], 0.6)[0]
            sudden = coming * cv2.erode(floats(light - before), None).clip(0, None) / SUDDEN
            self._relief = wanted.clip(self._relief - pace.elapsed / FADE, self._relief + sudden)
        if self._relief.any():
            scene = Scene(roi, self._statistics, AFRESH if coming else pace)
            second, self._statistics = render(scene), scene.statistics
            burnt = _burnt(raw, _tones(second))
            weights = maps.enlarge(floats(self._relief)[None], frame)[0]
            result = cv2.blendLinear(second, result, weights, 1 - weights)
        self._usual -= (burnt - self._usual) * math.expm1(-2 * pace.elapsed)
        return result


def _lamp_comes_on(before: Array, now: Array) -> bool:
    """A lamp brightens a broad patch. A passing thing has a narrow front, and a moving camera darkens places too."""
    change = (now - before) / (np.minimum(before, now) + 40)
    patches = cv2.morphologyEx((change > LAMP_STEP).view(np.uint8), cv2.MORPH_OPEN, _PATCH, borderValue=0)
    return np.count_nonzero(patches) > max(LAMP_SHARE * change.size, 6 * np.count_nonzero(change < -LAMP_STEP))


def _tones(frame: Array) -> Array:
    return grey(widened(Scene().sample(frame, SAMPLE_PIXELS)))


def _burnt(raw: Array, tones: Array) -> float:
    return np.count_nonzero((tones >= WHITE) & (raw <= NOT_WHITE)) / raw.size
