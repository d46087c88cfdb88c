"""Multi-scale Retinex with colour restoration (Jobson, Rahman and Woodell 1997)."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, floats, from_planes, planes
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.temporal.scene import Scene

LEAST_SPREAD = 0.02  # Of the response. Below it, there is nothing but rounding to stretch.
_LOG_LEVELS = 600.0  # How far a change of 1 in the logarithm of a surround may move a low-contrast picture.


def surrounds(image: Array, scales: Sequence[float], scene: Scene, name: str) -> list[Array]:
    """Blurs by exp(-r^2 / c^2) for each scale c, which is a sigma of c over the root of 2.

    All but the narrowest reach so far that what moves in one place would show in still ones, so they are steadied.
    """
    blurs = maps.surrounds(image, [c / math.sqrt(2) for c in scales])
    return [
        blur if scale == min(scales) else scene.smoothed_map(f"{name}_surround_{n}", blur, _as_logarithm)
        for n, (scale, blur) in enumerate(zip(scales, blurs, strict=True))
    ]


def _as_logarithm(value: Array, step: Array) -> Array:
    return _LOG_LEVELS * abs(step) / (value + 1)


def log_surround(frame: Array, scales: Sequence[float], scene: Scene) -> Array:
    """A map of the mean over the scales of ln(G * (I + 1))."""
    return maps.mean_of([_log(blurred + 1) for blurred in surrounds(frame, scales, scene, "colour")])


def response(frame: Array, surround: Array, theta: float) -> Array:
    """(3, h, w): the Retinex output times the colour factor ln(theta I / (R + G + B))."""
    colours = planes(frame) + 1
    logs = _log(colours)
    factor = logs - _log(colours.sum(0) / np.float32(theta))
    return (logs - maps.enlarge(surround, frame)) * factor


@kernel()
def render_retinex(frame: Array, surround: Array, display: Array, theta: float) -> Array:
    """The `response` as a frame. `display` is (2, 3): each channel's gain, then its offset."""
    gain, offset = floats(display)[:, :, None, None]
    return from_planes(response(frame, surround, theta) * gain + offset)


def _log(values: Array) -> Array:
    return cv2.log(values.reshape(-1, values.shape[-1])).reshape(values.shape)
