"""Stretching saturation and intensity in the HSI model, with hue kept."""

import numpy as np

from uw_enhance_ros.imaging.arrays import Array, from_planes, planes
from uw_enhance_ros.imaging.histograms import stretch
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_range


def _saturation_and_intensity(colours: Array) -> tuple[Array, Array]:
    total = colours.sum(0)
    return (total - 3 * colours.min(0)) / np.maximum(total, 1), total / 3


@kernel(lambda frame: np.empty((len(frame), 4), np.float32))
def hsi_extremes(frame: Array) -> Array:
    """For each row: the lowest S and I, then the highest S and I. S is 0..1 and I 0..255."""
    s, i = _saturation_and_intensity(planes(frame))
    return np.stack([s.min(1), i.min(1), s.max(1), i.max(1)], 1)


@kernel()
def scale_hsi(frame: Array, s_gain: float, s_shift: float, i_gain: float, i_shift: float) -> Array:
    """Map S and I linearly. At one hue, a colour's distance from grey goes with S times I."""
    colours = planes(frame)
    s, i = _saturation_and_intensity(colours)
    new_s, new_i = (s * s_gain + s_shift).clip(0, 1), (i * i_gain + i_shift).clip(0, 255)
    spread = np.where(s > 0, new_s * new_i / np.maximum(s * i, 1e-3), 0)
    return from_planes((colours - i) * spread + new_i)


def stretch_hsi(frame: Array, scene: Scene) -> Array:
    """Stretch S and I from their extremes to their full ranges."""

    def measure() -> Array:
        rows = hsi_extremes(scene.region(frame))
        return np.array([rows[:, :2].min(0), rows[:, 2:].max(0)])

    low, high = scene.cached_smoothed("hsi_range", measure, as_range)
    shift, at_one = (stretch(value, low, high, 0, np.array([1, 255])) for value in (0, 1))
    (s_gain, i_gain), (s_shift, i_shift) = (at_one - shift).tolist(), shift.tolist()
    return scale_hsi(frame, s_gain, s_shift, i_gain, i_shift)
