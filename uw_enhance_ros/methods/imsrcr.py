"""Retinex with adaptive colour restoration, then separate work on saturation, light and detail.

T. Li, X. Zhou, Y. Zhang and Z. Shi, "Underwater image enhancement based on IMSRCR and CLAHE-WGIF", Instrumentation
10(2), 2023, doi:10.15878/j.cnki.instrumentation.2023.02.002.

Improved multi-scale Retinex with colour restoration (IMSRCR) corrects the colours. In HSV, the saturation then goes
through a curve. The value is split into a base layer, which gets an adaptive gamma, and a detail layer, which gets
CLAHE and a weighted guided image filter (WGIF). Equation and section numbers are the paper's, and docs/methods.md
lists where it is silent or misprinted.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps, retinex, sampling
from uw_enhance_ros.imaging.arrays import LEVELS, Array, floats, from_planes, max_channel, to_bytes, to_planes
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene

SATURATION_JOINTS = (0.3, 0.7)  # Eq. 12: the saturations at which its three pieces meet.
MIN_DEVIATION = 0.001 * 255  # Levels. Its square is alpha of eq. 19.
MID_GREY = 127.5  # Levels.

# The paper does not give these.
UNIT_DETAIL = 128  # The level at which a detail ratio of 1 enters and leaves CLAHE.
MAX_BASE_RATIO = 8  # In eq. 17, the base counts as at most this many times its mean, which keeps gamma finite.
LEVELS_PER_DEVIATION = 50  # About how many output levels one standard deviation of the response spans.
VARIANCE_SAMPLE_PIXELS = 128 * 96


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


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    scales = parameters.scale_small, parameters.scale_medium, parameters.scale_large
    corrected = _imsrcr(frame, scales, parameters, scene)

    # Section 3.3: the base and the detail layer of V.
    value = hsv_value(corrected)
    base = maps.average(shared_steps.retinex_surrounds(value, scales, scene, "value"))  # Eq. 13 and 14
    detail = detail_layer(value, maps.to_frame_width(base, frame), UNIT_DETAIL)

    # Section 3.4: adaptive gamma. Eq. 17 is printed as a product, but must be a power: omega ^ ((m - L) / m).
    mean = max(float(scene.smoothed("base_mean", scene.region(base[0]).mean())), 1.0)  # Eq. 18
    gamma = np.exp(np.float32(np.log(parameters.omega) / mean) * (mean - np.minimum(base, MAX_BASE_RATIO * mean)))
    new_base = 255 * (base / 255) ** gamma  # Eq. 16

    # Section 3.5: CLAHE, and then the guided filter, which runs in one loop with section 3.2's saturation curve.
    detail = shared_steps.clahe(detail, scene, grid=parameters.grid, clip_limit=parameters.clip_limit)
    epsilon = parameters.epsilon * 255**2 / _mean_inverse_variance(detail, scene)
    wide_base = maps.to_frame_width(new_base, frame)
    return recombine(corrected, detail, wide_base, _saturation_gains(parameters), epsilon, UNIT_DETAIL, MIN_DEVIATION)


def _imsrcr(frame: Array, scales: tuple[float, ...], parameters: Parameters, scene: Scene) -> Array:
    """Section 3.1: return the response of eq. 4, 8 and 11 as a BGR frame.

    The paper does not say how the response is displayed. Its mean becomes mid-grey here, and `spread` standard
    deviations reach white. `shared_scale` blends each channel's own deviation with the mean of all three.
    """
    log_surround = shared_steps.retinex_log_surround(frame, scales, scene)
    raw_means, raw_deviations = scene.cached_smoothed(
        "channels", lambda: np.reshape(cv2.meanStdDev(scene.sample(frame)), (2, 3))
    )
    raw_deviations = np.maximum(raw_deviations, 1)
    alpha = raw_deviations.max() / raw_deviations  # Eq. 10

    def measure_response() -> Array:
        response = retinex.response(scene.sample(frame), scene.sample_maps(log_surround, frame.shape), parameters.theta)
        return np.reshape([cv2.meanStdDev(plane) for plane in response], (3, 2)).T

    means, deviations = scene.cached_smoothed("response", measure_response, _response_sensitivity)
    # A flat frame has no response to show, and keeps its colour instead of turning mid-grey.
    flatness = max(0, 1 - deviations.max() / retinex.MIN_RESPONSE_SPREAD)
    centres = MID_GREY + flatness * (raw_means - MID_GREY)
    deviations = alpha * np.maximum(deviations, retinex.MIN_RESPONSE_SPREAD)
    display_scale = deviations ** (1 - parameters.shared_scale) * deviations.mean() ** parameters.shared_scale
    gains = alpha * MID_GREY / (parameters.spread * display_scale)
    offsets = centres - gains * means
    wide_surround = maps.to_frame_width(log_surround, frame)
    return retinex.render_retinex(frame, wide_surround, floats(gains), floats(offsets), parameters.theta)


def _response_sensitivity(means_and_deviations: Array, change: Array) -> Array:
    """Return the output change in levels for a change of the response's (2, 3) means and standard deviations."""
    return LEVELS_PER_DEVIATION * abs(change) / np.maximum(means_and_deviations[1], retinex.MIN_RESPONSE_SPREAD)


def _saturation_gains(parameters: Parameters) -> Array:
    """Eq. 12: return S' / S for 256 steps of S. The printed curve jumps at its two joints, so those are blended."""
    saturation = np.maximum(LEVELS / 255, 1e-6)
    half_width = parameters.saturation_blend / 2 + 1e-9  # np.interp needs knots that increase.
    knots = [joint + side * half_width for joint in SATURATION_JOINTS for side in (-1, 1)]
    factor = np.interp(saturation, knots, [parameters.saturation_low, 1, 1, parameters.saturation_high])
    return floats(np.minimum(factor * np.expm1(saturation), 1) / saturation)


def _mean_inverse_variance(detail: Array, scene: Scene) -> float:
    """Eq. 19: return its frame-wide factor, the mean of 1 / (3 x 3 variance + alpha)."""

    def measure() -> Array:
        variances = floats(sampling.neighbourhoods(detail, scene.roi, VARIANCE_SAMPLE_PIXELS)).var(0)
        return np.mean(1 / (variances + MIN_DEVIATION**2))

    return float(scene.cached_smoothed("inverse_variance", measure, None))


@kernel(lambda frame: np.empty(frame.shape[:2], np.uint8))
def hsv_value(frame: Array) -> Array:
    """Return V = max(B, G, R) as (h, w)."""
    return max_channel(frame)


@kernel()
def detail_layer(value: Array, base: Array, unit_detail: float) -> Array:
    """Eq. 15: return the ratio of V to the (1, m, w) map `base` as uint8 (h, w), with 1 at the level `unit_detail`."""
    return to_bytes(floats(value) * unit_detail / np.maximum(maps.to_frame_size(base, value)[0], 1))


@kernel()
def recombine(
    frame: Array,
    detail: Array,
    base: Array,
    saturation_gains: Array,
    epsilon: float,
    unit_detail: float,
    min_deviation: float,
) -> Array:
    """Return the frame at its own hue, with V = `base` times the filtered `detail`, and with S times its gain.

    `detail` is uint8 (h, w), `base` is a (1, m, w) map, and `saturation_gains` is a table of 256 entries. `epsilon` is
    that of eq. 20 in square levels, already divided by the frame-wide factor of eq. 19.
    """
    layer = floats(detail)
    sums = cv2.boxFilter(layer, -1, (3, 3), normalize=False, borderType=cv2.BORDER_REFLECT)
    square_sums = cv2.boxFilter(layer * layer, -1, (3, 3), normalize=False, borderType=cv2.BORDER_REFLECT)
    mean = sums / 9
    variance = (9 * square_sums - sums * sums) / 81
    local_epsilon = epsilon / (variance + min_deviation**2)  # Eq. 19 and 20
    filtered = mean + (layer - mean) * variance / (variance + local_epsilon + 1e-9)  # Eq. 21 and 22
    new_value = np.minimum(maps.to_frame_size(base, frame)[0] * filtered / unit_detail, 255)

    # At a fixed hue, each channel's distance below V is proportional to S V, so the hue itself is never computed.
    colours = to_planes(frame)
    value = colours.max(0)
    divisor = np.maximum(value, 1)
    saturation = ((value - colours.min(0)) * 255 / divisor + 0.5).astype(np.uint8)
    return from_planes(new_value - (value - colours) * (new_value * cv2.LUT(saturation, saturation_gains) / divisor))
