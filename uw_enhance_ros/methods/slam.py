"""For trackers: steady local contrast in grey, from the channels that carry signal.

Corner detectors use a fixed threshold, or one set by the strongest corner, so they starve where the water takes
contrast away. Optical flow takes a change of light for motion. So fine detail is brought to one contrast all over the
frame, as far as the noise allows, and broad shading is not. No pixel moves.
kernels/c/slam.c repeats the constants that its loops need.
"""

import math
import operator
from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps, survey
from uw_enhance_ros.imaging.arrays import Array, bgr, floats, to_bytes
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import times

_STEPS = 128  # Of a level, in the mixed channels
_LUMINANCE = (0.114, 0.587, 0.299)
# As shares of `scale`: the sigmas of the mean that detail departs from, and of that over which its contrast is taken;
_FINE, _REACH = 0.105, 0.17
_FINE_CELL, _COARSE_CELL = 0.075, 0.28  # and the cells of the maps.
_LEAST_CELL = 0.004  # As a share of the frame's side. Smaller ones would take long.
# Forms are what lies between detail and shading. Descriptors tell places apart by them, and they mislead optical flow.
_FORMS, _FORMS_KEPT = 0.18, 1.7  # Their share of detail's gain, and the gain that they have besides
# Detail approaches a ceiling of so many times `contrast`, so that one bright edge does not outrank all other corners.
_CEILING, _DRIVE = 2.1, 1.4  # Unlimited, the local deviation would become the second times that.
_LEAST_NOISE = 0.42
_SPECKS, _BLACK = 2.8, 12.0  # Cameras and codecs leave specks, which count as so much noise below about this level.
# The noise filter's sigma: at least, for each level of noise, and for each time that a frame is larger than 480p.
_BLUR, _BLUR_FOR_NOISE, _BLUR_FOR_SIZE = 0.1, 0.46, 1.7


@dataclass(frozen=True)
class Parameters:
    contrast: float = parameter(45.0, "The local deviation to aim for, in grey levels.", (10, 100))
    scale: float = parameter(0.08, "Size of a neighbourhood, as a share of the frame's side.", (0.01, 0.2))
    shading: float = parameter(0.6, "Share of the large-scale light and shade to keep.", (0, 1))
    noise_limit: float = parameter(6.0, "Grey levels of noise that the gain may lead to.", (1, 30))
    blur: float = parameter(1.5, "Sigma of the noise filter, in pixels. Small clean frames get less.", (0.1, 1.5))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    weights, noise = _mixture(frame, scene)
    side = math.sqrt(frame.size / 3)
    needed = _BLUR + _BLUR_FOR_NOISE * noise + _BLUR_FOR_SIZE * max(side / math.sqrt(640 * 480) - 1, 0)
    outer, inner = (math.exp(-0.5 * (reach / min(needed, p.blur)) ** 2) for reach in (2, 1))
    total = 1 + 2 * (outer + inner)
    sides, noise_left = floats([outer / total, inner / total]), noise * (1 + 2 * (outer**2 + inner**2)) / total**2

    fine_cell, coarse_cell = (max(cell, _LEAST_CELL / p.scale) for cell in (_FINE_CELL, _COARSE_CELL))
    fine, coarse = (maps.reduced_shape(frame.shape, cell * p.scale * side) for cell in (fine_cell, coarse_cell))
    tones = mixed(frame, weights)
    moments = block_tones(tones, *fine)
    near = maps.blur(moments[:1], _FINE / fine_cell)
    local = block_levels(near, *coarse)
    broad = maps.blur(local, 1 / coarse_cell)
    power = block_levels(detail_power(moments, near, broad, _FORMS), *coarse)

    ceiling = _CEILING * p.contrast
    numbers = noise**2 - noise_left**2, max(noise_left, _LEAST_NOISE), ceiling / p.noise_limit, ceiling
    gains = detail_gains(maps.blur(power, _REACH / coarse_cell), local, *numbers)
    # A map that lags does not move with the scene, which costs tracks. Only this one would show without its lag.
    plan = contrast_plan(gains, scene.smoothed_map("broad", broad, times(gains[2:])), p.shading)
    return local_contrast(tones, sides, near, plan, 1 - _FORMS, _FORMS_KEPT, ceiling)


def _mixture(frame: Array, scene: Scene) -> tuple[Array, float]:
    """The channels' weights, and the noise of their mixture.

    A channel counts by its signal over its noise power. Luminance is the prior, which keeps the
    picture from changing with every small difference between the channels.
    """
    inside = survey.clear_of_overlays(frame, scene)

    def measure() -> Array:
        deviations = cv2.meanStdDev(survey.survey_inside(frame, scene, inside).thumbnail, mask=inside)[1].ravel()
        return np.array([deviations, survey.noise_levels(frame, scene, inside)])

    signal, noise = scene.cached_smoothed("channels", measure).tolist()
    weights = [
        prior * (own + 0.1) / max(level, 1) ** 2 for prior, own, level in zip(_LUMINANCE, signal, noise, strict=True)
    ]
    weights = [weight / sum(weights) for weight in weights]
    return floats(weights), math.hypot(*map(operator.mul, weights, noise))


@kernel(lambda frame, _: np.empty(frame.shape[:2], np.uint16))
def mixed(frame: Array, weights: Array) -> Array:
    """The tones of the mixed channels, in `_STEPS`. The weights add up to 1."""
    return np.rint(cv2.transform(floats(frame), _STEPS * weights[None])).astype(np.uint16).reshape(frame.shape[:2])


@kernel(lambda _, rows, columns: np.empty((2, rows, columns), np.float32))
def block_tones(tones: Array, rows: int, columns: int) -> Array:
    """A map of their mean and their mean square, in levels.

    Its blocks share the pixels on their edges. Unequal ones would leave a pattern that does not move with the scene.
    """
    levels = floats(tones) / _STEPS
    return maps.resize(np.stack([levels, levels * levels]), rows, columns, cv2.INTER_AREA)


@kernel(lambda _, rows, columns: np.empty((1, rows, columns), np.float32))
def block_levels(plane: Array, rows: int, columns: int) -> Array:
    """The means of a map of one plane, over such blocks."""
    return maps.resize(plane, rows, columns, cv2.INTER_AREA)


@kernel(lambda _, near, *__: np.empty_like(near))
def detail_power(moments: Array, near: Array, broad: Array, forms: float) -> Array:
    """The mean square of what departs from `near`, and of that share of the `forms` between it and `broad`."""
    means, squares = moments
    detail = means - near + forms * (near - maps.resize(broad, *means.shape))
    return squares - means * means + detail * detail


@kernel(lambda power, *_: np.empty((3, *power.shape[1:]), np.float32))
def detail_gains(power: Array, local: Array, removed: float, noise: float, reserve: float, ceiling: float) -> Array:
    """The gain on detail; from 0 to 1 how much detail there is; and how far a level of shading moves the picture.

    The filter has `removed` so much power and left so much `noise`, which is kept under the ceiling by this `reserve`.
    """
    spread = np.sqrt(np.maximum(power - removed, 0)) / _DRIVE
    gain = 1 / (spread + (noise + _SPECKS / (1 + local / _BLACK) ** 2) * reserve)
    return floats(np.concatenate([gain, np.minimum(2 * spread * gain, 1), _FORMS * ceiling * gain + 1]))


@kernel()
def contrast_plan(gains: Array, broad: Array, shading: float) -> Array:
    """Where there is little detail, as in open or black water, the picture keeps its own brightness."""
    level = broad + (1 - shading) * (128 - broad) * gains[1]
    return floats(np.concatenate([gains[:1], _FORMS * broad, level - _FORMS_KEPT * broad]))


@kernel(lambda tones, *_: np.empty((*tones.shape, 3), np.uint8))
def local_contrast(
    tones: Array, sides: Array, near: Array, plan: Array, share: float, kept: float, ceiling: float
) -> Array:
    """Blur by five taps, of which these are the outer and the inner `sides`. Grey, as BGR.

    What departs from `share` of the map `near` is scaled, kept under `ceiling`, and laid over `kept` times that map.
    `plan` is a coarser map of (gain, offset, lift).
    """
    taps = floats([*sides, 1 - 2 * sides.sum(), *sides[::-1]])
    smooth = cv2.sepFilter2D(floats(tones) / _STEPS, -1, taps, taps, borderType=maps.MIRROR)
    (level,), (gain, offset, lift) = maps.enlarge(near, tones), maps.enlarge(plan, tones)
    detail = (smooth - share * level - offset) * gain
    return bgr(to_bytes(ceiling * detail / np.sqrt(1 + detail * detail) + kept * level + lift))
