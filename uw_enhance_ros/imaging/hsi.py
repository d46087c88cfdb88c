"""Saturation and intensity in the HSI colour model: their range in a frame, and a linear change that keeps the hue.

Intensity is I = (B + G + R) / 3, in 0..255. Saturation is S = 1 - min(B, G, R) / I, in 0..1.
"""

import numpy as np

from uw_enhance_ros.imaging.arrays import Array, from_planes, to_planes
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.


def hsi_extremes(frame: Array) -> Array:
    """Return [[min S, min I], [max S, max I]] of a BGR frame."""
    rows = hsi_row_extremes(frame)
    return np.array([rows[:, :2].min(0), rows[:, 2:].max(0)])


@kernel(lambda frame: np.empty((len(frame), 4), np.float32))
def hsi_row_extremes(frame: Array) -> Array:
    """Return (h, 4): min S, min I, max S and max I of each row."""
    saturation, intensity = _saturation_and_intensity(to_planes(frame))
    return np.stack([saturation.min(1), intensity.min(1), saturation.max(1), intensity.max(1)], 1)


@kernel()
def scale_hsi(frame: Array, s_gain: float, s_offset: float, i_gain: float, i_offset: float) -> Array:
    """Return the BGR frame with S' = s_gain S + s_offset and I' = i_gain I + i_offset, each clipped to its range.

    At a fixed hue, a colour's distance from grey is proportional to S I, so the hue itself is never computed.
    """
    colours = to_planes(frame)
    saturation, intensity = _saturation_and_intensity(colours)
    new_saturation = (saturation * s_gain + s_offset).clip(0, 1)
    new_intensity = (intensity * i_gain + i_offset).clip(0, 255)
    chroma_gain = np.where(saturation > 0, new_saturation * new_intensity / np.maximum(saturation * intensity, 1e-3), 0)
    return from_planes((colours - intensity) * chroma_gain + new_intensity)


def _saturation_and_intensity(colours: Array) -> tuple[Array, Array]:
    total = colours.sum(0)
    return (total - 3 * colours.min(0)) / np.maximum(total, 1), total / 3
