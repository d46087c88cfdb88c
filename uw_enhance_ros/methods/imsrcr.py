"""Retinex with adaptive colour restoration, then separate work on saturation, light and detail.

Li, Zhou, Zhang and Shi, "Underwater Image Enhancement Based on IMSRCR and CLAHE-WGIF".
"""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps, retinex
from uw_enhance_ros.imaging.arrays import LEVELS, Array, floats, from_planes, planes, to_bytes
from uw_enhance_ros.imaging.clahe import clahe
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import THUMBNAIL_PIXELS, Scene

UNIT_DETAIL = 128  # The level at which a detail ratio of 1 enters and leaves CLAHE.
VARIANCE_FLOOR = (0.001 * 255) ** 2  # alpha of eq. 19


@dataclass(frozen=True)
class Parameters:
    scale_small: float = parameter(15.0, "c of the smallest surround, in pixels.", (4, 1000))
    scale_medium: float = parameter(80.0, "c of the middle surround, in pixels.", (4, 1000))
    scale_large: float = parameter(250.0, "c of the largest surround, in pixels.", (4, 1000))
    theta: float = parameter(125.0, "Nonlinearity of the colour factor; lower is stronger.", (10, 1000))
    spread: float = parameter(2.5, "Standard deviations from mid-grey to white; lower is harsher.", (1, 6))
    shared_scale: float = parameter(
        0.25, "0 scales each channel alone, which cancels the adaptive gain; 1 keeps it whole.", (0, 1)
    )
    saturation_low: float = parameter(1.3, "a: gain on saturations below 0.3.", (0.5, 2))
    saturation_high: float = parameter(0.7, "b: gain on saturations above 0.7.", (0.3, 1))
    saturation_blend: float = parameter(0.2, "Width of the blend across both joints; 0 jumps.", (0, 0.4))
    omega: float = parameter(0.5, "Base of the adaptive gamma; lower evens the light more.", (0.1, 1))
    clip_limit: float = parameter(1.0, "CLAHE's limit on OpenCV's scale; higher is more detail.", (0, 10))
    grid: int = parameter(8, "CLAHE's tiles along each side.", (1, 16))
    epsilon: float = parameter(0.01, "Smoothing by the weighted guided filter; 0 is off.", (0, 1))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    scales = p.scale_small, p.scale_medium, p.scale_large
    corrected = _imsrcr(frame, scales, p, scene)

    value = brightest_channel(corrected)
    base = maps.mean_of(retinex.surrounds(value, scales, scene, "value"))  # eq. 13 and 14
    detail = detail_layer(value, maps.widen(base, frame))

    mean = max(float(scene.smoothed("base", scene.region(base[0]).mean())), 1.0)  # eq. 18
    gamma = np.exp(np.float32(np.log(p.omega) / mean) * (mean - np.minimum(base, 8 * mean)))  # eq. 17, as a power
    light = 255 * (base / 255) ** gamma  # eq. 16

    detail = clahe(detail, scene, grid=p.grid, clip=p.clip_limit)
    smoothing = p.epsilon * 255**2 / _mean_inverse_variance(detail, scene)
    return recombine(corrected, detail, maps.widen(light, frame), _saturation_gains(p), smoothing)


def _as_deviations(response: Array, step: Array) -> Array:
    """The effect of the response's mean and deviation: one deviation is about 50 levels."""
    return 50 * abs(step) / np.maximum(response[1], retinex.LEAST_SPREAD)


def _imsrcr(frame: Array, scales: tuple[float, ...], p: Parameters, scene: Scene) -> Array:
    """Section 3.1: eq. 4, 8 and 11, mapped to the display range."""
    surround = retinex.log_surround(frame, scales, scene)
    colour, deviations = scene.cached_smoothed(
        "channels", lambda: np.reshape(cv2.meanStdDev(scene.sample(frame)), (2, 3))
    )
    deviations = np.maximum(deviations, 1)
    alpha = deviations.max() / deviations  # eq. 10

    def measure() -> Array:
        response = retinex.response(scene.sample(frame), scene.sample_maps(surround, frame.shape), p.theta)
        return np.reshape([cv2.meanStdDev(c) for c in response], (3, 2)).T

    mean, own = scene.cached_smoothed("response", measure, _as_deviations)
    # A flat frame has no response to show, and keeps its colour instead of turning mid-grey.
    flatness = max(0, 1 - own.max() / retinex.LEAST_SPREAD)
    centre = 127.5 + flatness * (colour - 127.5)
    own = alpha * np.maximum(own, retinex.LEAST_SPREAD)
    scale = own ** (1 - p.shared_scale) * own.mean() ** p.shared_scale
    gain = alpha * 127.5 / (p.spread * scale)
    display = floats([gain, centre - gain * mean])
    return retinex.render_retinex(frame, maps.widen(surround, frame), display, p.theta)


@kernel(lambda frame: np.empty(frame.shape[:2], np.uint8))
def brightest_channel(frame: Array) -> Array:
    """V of HSV."""
    blue, green, red = cv2.split(frame)
    return np.maximum(np.maximum(blue, green), red)


@kernel()
def detail_layer(value: Array, base: Array) -> Array:
    """Eq. 15, in levels."""
    return to_bytes(floats(value) * UNIT_DETAIL / np.maximum(maps.enlarge(base, value)[0], 1))


def _saturation_gains(p: Parameters) -> Array:
    """Eq. 12 as S' / S, for S in 256 steps."""
    s = np.maximum(LEVELS / 255, 1e-6)
    half = p.saturation_blend / 2 + 1e-9
    joints = [0.3 - half, 0.3 + half, 0.7 - half, 0.7 + half]
    factor = np.interp(s, joints, [p.saturation_low, 1, 1, p.saturation_high])
    return floats(np.minimum(factor * np.expm1(s), 1) / s)


def _mean_inverse_variance(detail: Array, scene: Scene) -> float:
    """The frame-wide factor of eq. 19."""

    def measure() -> Array:
        return np.mean(1 / (floats(scene.neighbourhoods(detail, THUMBNAIL_PIXELS)).var(0) + VARIANCE_FLOOR))

    return float(scene.cached_smoothed("inverse_variance", measure, None))


@kernel()
def recombine(frame: Array, detail: Array, light: Array, gains: Array, smoothing: float) -> Array:
    """Filter the detail layer, and give the frame its new V and S at the same hue."""
    layer = floats(detail)
    total, squares = (
        cv2.boxFilter(v, -1, (3, 3), normalize=False, borderType=maps.MIRROR) for v in (layer, layer * layer)
    )
    mean, variance = total / 9, (9 * squares - total * total) / 81
    epsilon = smoothing / (variance + VARIANCE_FLOOR)  # eq. 19 and 20
    filtered = mean + (layer - mean) * variance / (variance + epsilon + 1e-9)  # eq. 21 and 22
    new_value = np.minimum(maps.enlarge(light, frame)[0] * filtered / UNIT_DETAIL, 255)

    colours = planes(frame)
    value = colours.max(0)
    divisor = np.maximum(value, 1)
    saturation = ((value - colours.min(0)) * 255 / divisor + 0.5).astype(np.uint8)
    return from_planes(new_value - (value - colours) * (new_value * cv2.LUT(saturation, gains) / divisor))
