"""Dehazing by the red channel's deficit, then colour correction.

C. Li and J. Guo, "Underwater image enhancement by dehazing and color correction", Journal of Electronic Imaging 24(3),
033023, 2015, doi:10.1117/1.JEI.24.3.033023.

Water turns a scene J into I = J t + A (1 - t), with the transmission t and the background light A (eq. 1). Red fades
fastest, so its deficit against green and blue tells t. Equation and section numbers are the paper's.

The refined transmission is never stored at full size. It is kept as the (2, m, n) coefficients a and b of the guided
filter, and t = a * luma + b is evaluated inside the pixel loops.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms, maps, sampling
from uw_enhance_ros.imaging.arrays import Array, floats, grey, to_bytes, to_planes
from uw_enhance_ros.imaging.filters import bilateral
from uw_enhance_ros.imaging.guided import guided_coefficients
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene

RESIDUAL_ENERGY = np.array([0.97, 0.95, 0.83])  # Eq. 8: the fraction of blue, green and red that is left after 1 m.
PAPER_SIDE = 512  # Pixels. The paper's window sizes are for square images of this side.
# The result of eq. 7 leaves 0..255, and clipping it there would burn out bright water. So the tables cover more.
MIN_LEVEL = -384
LEVEL_COUNT = 1024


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


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    # The equalisation amplifies every change of the dehazing, most of all in open water, so those must be slower.
    slope = scene.cached("slope", lambda: _equalisation_slope(scene.sample(frame)))
    amplified = sensitivity.constant(1 + parameters.equalisation * (slope - 1))

    # Section 2.1: dehazing. The background light is one pixel's colour and jumps about, so it is never cached.
    luma = grey(frame)
    coefficients = _transmission_coefficients(frame, luma, parameters, scene, amplified)
    wide_coefficients = maps.to_frame_width(coefficients, frame)
    light = floats(scene.smoothed("light", _background_light(frame, luma, wide_coefficients, scene), amplified))

    def equalise() -> Array:
        sample = scene.sample(frame)
        at_sample = scene.sample_maps(coefficients, frame.shape)
        indices = _dehaze(sample, grey(sample), at_sample, light, parameters.floor, parameters.alpha, MIN_LEVEL)
        counts = np.stack([np.bincount(plane.ravel(), minlength=LEVEL_COUNT) for plane in indices])
        return histograms.equalisation_luts(counts, levels)

    # Sections 2.2.1 and 2.2.2: colour compensation and equalisation, folded into one table for each channel.
    levels = np.arange(MIN_LEVEL, MIN_LEVEL + LEVEL_COUNT)
    compensated = (levels / RESIDUAL_ENERGY[:, None] ** parameters.distance).clip(0, 255)
    equalised = scene.cached_smoothed("equalised", equalise)
    luts = to_bytes(compensated + parameters.equalisation * (equalised - compensated))
    balanced = dehaze_and_apply_luts(
        frame, luma, wide_coefficients, light, luts, parameters.floor, parameters.alpha, MIN_LEVEL
    )

    stretched = shared_steps.stretch_hsi(balanced, scene)  # Section 2.2.3, eq. 9 and 10
    return bilateral(stretched, parameters.bilateral_radius, parameters.bilateral_sigma)  # Section 2.2.4


def _equalisation_slope(sample: Array) -> float:
    """Return the steepest slope, 256 max(p), of the curves that equalise the channels' normalised histograms p."""
    counts = histograms.histogram(sample)
    return float(256 * counts.max() / counts[0].sum())


def _transmission_coefficients(
    frame: Array, luma: Array, parameters: Parameters, scene: Scene, amplified: sensitivity.Sensitivity
) -> Array:
    """Section 2.1.1: return the map (a, b) such that the refined transmission, from 0 to 1, is a * luma + b."""
    scale = math.sqrt(luma.size) / PAPER_SIDE
    difference = red_difference(frame, int(parameters.patch * scale / 2))
    max_difference = float(scene.cached_smoothed("max_difference", scene.region(difference).max, amplified))
    radius = max(1, round(parameters.guide_radius * scale))
    a, b = guided_coefficients(luma, difference, radius, parameters.guide_epsilon)
    # Eq. 4 adds a constant, which can be done after the filter just as well as before it.
    return np.stack([a, b + (255 - max_difference)]) / np.float32(255)


@kernel(lambda frame, _radius: np.empty(frame.shape[:2], np.int16))
def red_difference(frame: Array, radius: int) -> Array:
    """Eq. 3: return (h, w), the maximum of red minus the maximum of green and blue, over a square patch."""
    blue, green, red = cv2.split(frame)
    patch = np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)
    return cv2.dilate(red, patch).astype(np.int16) - cv2.dilate(np.maximum(blue, green), patch)


def _background_light(frame: Array, luma: Array, coefficients: Array, scene: Scene) -> Array:
    """Eq. 6: return the colour of the pixel with the lowest transmission in the region of interest."""
    rows, columns = sampling.roi_slices(frame.shape, scene.roi)
    y = rows.start + int(row_min_transmission(luma, coefficients, columns.start, columns.stop)[rows].argmin())
    a, b = maps.interpolate_row(coefficients, y, len(frame))
    return frame[y, columns][(a * luma[y] + b)[columns].argmin()]


@kernel(lambda luma, *_: np.empty(len(luma), np.float32))
def row_min_transmission(luma: Array, coefficients: Array, left: int, right: int) -> Array:
    """Return (h,): the lowest transmission in each row, from the column `left` up to but not including `right`."""
    a, b = maps.to_frame_size(coefficients, luma)
    return (a * luma + b)[:, left:right].min(1)


@kernel()
def dehaze_and_apply_luts(
    frame: Array,
    luma: Array,
    coefficients: Array,
    light: Array,
    luts: Array,
    floor: float,
    alpha: float,
    min_level: int,
) -> Array:
    """Dehaze the frame, and map each channel through uint8 (3, LEVEL_COUNT) `luts` that start at `min_level`."""
    indices = _dehaze(frame, luma, coefficients, light, floor, alpha, min_level)
    return cv2.merge([lut.take(plane) for lut, plane in zip(luts, indices, strict=True)])


def _dehaze(
    frame: Array, luma: Array, coefficients: Array, light: Array, floor: float, alpha: float, min_level: int
) -> Array:
    """Return the haze-free image J as int16 (3, h, w) table indices: its rounded levels minus `min_level`."""
    a, b = maps.to_frame_size(coefficients, frame)
    transmission = np.maximum(a * luma + b, floor)  # Eq. 5
    light = light[:, None, None]
    dehazed = (to_planes(frame) - light) / (alpha * transmission) + (light - min_level)  # Eq. 7
    return np.rint(dehazed).clip(0, LEVEL_COUNT - 1).astype(np.int16)
