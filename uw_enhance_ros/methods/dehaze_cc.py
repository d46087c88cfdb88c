"""Dehazing by the red channel's deficit, then colour correction.

Li and Guo, "Underwater image enhancement by dehazing and color correction".
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms, maps
from uw_enhance_ros.imaging.arrays import Array, floats, grey, planes, to_bytes
from uw_enhance_ros.imaging.filters import bilateral
from uw_enhance_ros.imaging.guided import guided_coefficients
from uw_enhance_ros.imaging.hsi import stretch_hsi
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene

RESIDUAL_ENERGY = np.array([0.97, 0.95, 0.83])  # eq. 8, per metre: blue, green, red
PAPER_SIDE = 512
# Eq. 7 leaves 0..255, and clipping there would burn out bright water. So its levels run on.
LOWEST, LEVEL_COUNT = -384, 1024


@dataclass(frozen=True)
class Parameters:
    patch: int = parameter(31, "Side of the patch on a 512 x 512 frame; scaled with the frame.", (3, 101))
    guide_radius: int = parameter(30, "Reach of the guided filter on a 512 x 512 frame.", (2, 120))
    guide_epsilon: float = parameter(0.001, "Higher makes the transmission follow edges less.", (1e-4, 1))
    floor: float = parameter(0.7, "w: the least transmission; lower removes more haze.", (0.3, 1))
    alpha: float = parameter(0.8, "Factor on the transmission; lower gives more contrast.", (0.5, 1))
    distance: float = parameter(
        3.0, "Metres of water to compensate. Shows only where equalisation is below 1.", (0, 15)
    )
    equalisation: float = parameter(1.0, "Strength of the histogram equalisation.", (0, 1))
    bilateral_radius: int = parameter(2, "Reach of the noise filter in pixels; 0 is off.", (0, 7))
    bilateral_sigma: float = parameter(25.0, "Colour difference that the noise filter smooths.", (1, 100))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    guide = grey(frame)
    transmission = _transmission(frame, guide, p, scene)
    wide = maps.widen(transmission, frame)
    # One pixel's colour, which leaps about, so every frame has its say.
    light = floats(scene.smoothed("light", _background_light(frame, guide, wide, scene)))
    levels = np.arange(LOWEST, LOWEST + LEVEL_COUNT)

    def equalise() -> Array:
        sample, at_sample = scene.sample(frame), scene.sample_maps(transmission, frame.shape)
        dehazed = _dehaze(sample, grey(sample), at_sample, light, p.floor, p.alpha)
        return histograms.equalise(np.stack([np.bincount(c.ravel(), minlength=LEVEL_COUNT) for c in dehazed]), levels)

    compensated = (levels / RESIDUAL_ENERGY[:, None] ** p.distance).clip(0, 255)  # 2.2.1
    equalised = scene.cached_smoothed("equalised", equalise)  # 2.2.2
    tables = to_bytes(compensated + p.equalisation * (equalised - compensated))

    balanced = dehaze_and_look_up(frame, guide, wide, light, tables, p.floor, p.alpha)
    return bilateral(stretch_hsi(balanced, scene), p.bilateral_radius, p.bilateral_sigma)  # 2.2.3, 2.2.4


def _transmission(frame: Array, guide: Array, p: Parameters, scene: Scene) -> Array:
    """A map (a, b) such that the refined transmission is a * guide + b."""
    scale = math.sqrt(guide.size) / PAPER_SIDE
    difference = red_difference(frame, int(p.patch * scale / 2))
    highest = float(scene.cached_smoothed("highest", scene.region(difference).max))
    radius = max(1, round(p.guide_radius * scale))
    a, b = guided_coefficients(guide, difference, radius, p.guide_epsilon)
    return np.stack([a, b + (255 - highest)]) / np.float32(255)  # eq. 4, which the filter commutes with


@kernel(lambda frame, _: np.empty(frame.shape[:2], np.int16))
def red_difference(frame: Array, radius: int) -> Array:
    """Eq. 3: the patch's highest red less its highest green or blue."""
    blue, green, red = cv2.split(frame)
    patch = np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)
    return cv2.dilate(red, patch).astype(np.int16) - cv2.dilate(np.maximum(blue, green), patch)


def _background_light(frame: Array, guide: Array, transmission: Array, scene: Scene) -> Array:
    """Eq. 6: the colour where the transmission is least."""
    rows, columns = scene.window(frame.shape)
    y = rows.start + int(least_transmission(guide, transmission, columns.start, columns.stop)[rows].argmin())
    a, b = maps.row(transmission, y, len(frame))
    return frame[y, columns][(a * guide[y] + b)[columns].argmin()]


@kernel(lambda guide, *_: np.empty(len(guide), np.float32))
def least_transmission(guide: Array, transmission: Array, left: int, right: int) -> Array:
    """The least transmission of each row, from column `left` up to `right`."""
    a, b = maps.enlarge(transmission, guide)
    return (a * guide + b)[:, left:right].min(1)


def _dehaze(frame: Array, guide: Array, transmission: Array, light: Array, floor: float, alpha: float) -> Array:
    """(3, h, w): the haze-free image in whole levels, counted from LOWEST."""
    a, b = maps.enlarge(transmission, frame)
    t = np.maximum(a * guide + b, floor)  # eq. 5
    light = light[:, None, None]
    dehazed = (planes(frame) - light) / (alpha * t) + (light - LOWEST)  # eq. 7
    return np.rint(dehazed).clip(0, LEVEL_COUNT - 1).astype(np.int16)


@kernel()
def dehaze_and_look_up(
    frame: Array, guide: Array, transmission: Array, light: Array, tables: Array, floor: float, alpha: float
) -> Array:
    """Dehaze, and send each channel through its row of the uint8 `tables`."""
    dehazed = _dehaze(frame, guide, transmission, light, floor, alpha)
    return cv2.merge([table.take(levels) for table, levels in zip(tables, dehazed, strict=True)])
