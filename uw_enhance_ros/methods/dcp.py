"""Dark channel prior (He 2009), refined by a guided filter. Made for haze in air.

A baseline: K. He, J. Sun and X. Tang, "Single image haze removal using dark channel prior", IEEE Transactions on
Pattern Analysis and Machine Intelligence 33(12), pp. 2341-2353, 2011, which extends their paper of 2009.

Haze turns a scene J into I = J t + A (1 - t), with the transmission t and the atmospheric light A. The prior is that
every patch of J has a channel near 0, so the patch minimum of I / A tells t.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms, maps
from uw_enhance_ros.imaging.arrays import Array, floats, from_planes, grey, to_bytes, to_planes
from uw_enhance_ros.imaging.guided import guided_coefficients
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene

HAZIEST_FRACTION = 0.001  # The fraction of the pixels among which the atmospheric light is sought.
GUIDE_RADIUS = 50  # Pixels.
GUIDE_EPSILON = 0.001  # A variance, on a scale of 0..1.


@dataclass(frozen=True)
class Parameters:
    radius: int = parameter(7, "The patch spans 2 radius + 1 pixels each way.", (0, 50))
    omega: float = parameter(0.95, "Share of the haze to remove.", (0, 1))
    floor: float = parameter(0.1, "t0: the least transmission.", (0.05, 1))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    side = 2 * parameters.radius + 1
    patch_minima = cv2.erode(frame, np.ones((side, side), np.uint8))
    luma = grey(frame)

    # A is the brightest of the pixels with the highest dark channel.
    dark_channel = scene.region(np.minimum.reduce(cv2.split(patch_minima)))
    _, threshold = histograms.histogram_limits(histograms.histogram(dark_channel), HAZIEST_FRACTION)
    is_haziest = dark_channel >= threshold
    measured_light = scene.region(frame)[is_haziest][scene.region(luma)[is_haziest].argmax()]
    light = floats(scene.smoothed("light", measured_light))[:, None, None]

    # t = 1 - omega min(I / A). The guided filter takes the place of the paper's soft matting.
    coarse = 1 - parameters.omega * (to_planes(patch_minima) / np.maximum(light, 1)).min(0)
    coefficients = guided_coefficients(luma, to_bytes(255 * coarse).astype(np.int16), GUIDE_RADIUS, GUIDE_EPSILON)
    a, b = maps.to_frame_size(coefficients, frame)
    transmission = np.maximum((a * luma + b) / 255, parameters.floor)
    return from_planes((to_planes(frame) - light) / transmission + light)
