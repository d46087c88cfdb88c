"""Dark channel prior (He 2009), refined by a guided filter. Made for haze in air."""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms, maps
from uw_enhance_ros.imaging.arrays import Array, floats, from_planes, grey, planes, to_bytes
from uw_enhance_ros.imaging.guided import guided_coefficients
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    radius: int = parameter(7, "The patch spans 2 radius + 1 pixels each way.", (0, 50))
    omega: float = parameter(0.95, "Share of the haze to remove.", (0, 1))
    floor: float = parameter(0.1, "t0: the least transmission.", (0.05, 1))


_BRIGHTEST_SHARE = 0.001
_GUIDE_RADIUS, _GUIDE_EPSILON = 50, 0.001


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    darkest = cv2.erode(frame, np.ones((2 * p.radius + 1,) * 2, np.uint8))  # Of each channel in the patch
    guide = grey(frame)
    dark = scene.region(np.minimum.reduce(cv2.split(darkest)))
    haziest = dark >= histograms.tails(histograms.counts(dark), _BRIGHTEST_SHARE)[1]
    light = scene.region(frame)[haziest][scene.region(guide)[haziest].argmax()]
    light = floats(scene.smoothed("light", light))[:, None, None]

    coarse = 1 - p.omega * (planes(darkest) / np.maximum(light, 1)).min(0)
    a, b = maps.enlarge(
        guided_coefficients(guide, to_bytes(255 * coarse).astype(np.int16), _GUIDE_RADIUS, _GUIDE_EPSILON), frame
    )
    return from_planes((planes(frame) - light) / np.maximum((a * guide + b) / 255, p.floor) + light)
