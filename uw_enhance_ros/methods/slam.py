"""For trackers: steady local contrast in grey, from the channels that carry signal.

Corner detectors use a fixed threshold, so they starve where the water takes contrast away. This
evens contrast over the frame, as far as the noise allows. No pixel moves.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps, survey
from uw_enhance_ros.imaging.arrays import Array, bgr, floats, to_bytes
from uw_enhance_ros.imaging.kernels import kernel
from uw_enhance_ros.imaging.scene import Scene
from uw_enhance_ros.imaging.steadying import as_divisor, times
from uw_enhance_ros.parameters import parameter

_LUMINANCE = np.array([0.114, 0.587, 0.299])
_CELLS_PER_SCALE = 2
_REACH = 2  # Contrast is averaged this many times as widely as brightness.
_SAMPLES = 4  # Along each side of a cell.
_LEAST_NOISE = 0.3


@dataclass(frozen=True)
class Parameters:
    contrast: float = parameter(45.0, "The local deviation to aim for, in grey levels.", (10, 100))
    scale: float = parameter(0.08, "Size of a neighbourhood, as a share of the frame's side.", (0.01, 0.2))
    shading: float = parameter(0.7, "Share of the large-scale light and shade to keep.", (0, 1))
    noise_limit: float = parameter(6.0, "Grey levels of noise that the gain may lead to.", (1, 30))
    blur: float = parameter(1.2, "Sigma of the noise filter, in pixels.", (0.1, 1.5))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    # A channel counts by its signal over its noise power. Luminance is the prior, which keeps the
    # picture from changing with every small difference between the channels.
    seen = survey.survey(frame, scene)
    deviations = cv2.meanStdDev(seen.thumbnail, mask=seen.inside)[1].ravel()
    signal, noise = scene.steady("channels", [deviations, survey.noise_levels(frame, scene, seen.inside)])
    weights = _LUMINANCE * (signal + 0.1) / np.maximum(noise, 1) ** 2
    weights /= weights.sum()
    taps = cv2.getGaussianKernel(5, p.blur, cv2.CV_32F).ravel()
    noise_left = max(math.sqrt(((weights * noise) ** 2).sum()) * float((taps**2).sum()), _LEAST_NOISE)

    # Local mean and deviation come from a fine grid of samples, gathered into cells.
    cell = max(1.0, p.scale * math.sqrt(frame.size / 3) / _CELLS_PER_SCALE)
    rows, columns = maps.reduced_shape(frame.shape, cell)
    fine = cv2.resize(frame, (columns * _SAMPLES, rows * _SAMPLES), interpolation=cv2.INTER_LINEAR)
    around = maps.blur(maps.block_means(fine, rows, columns), _CELLS_PER_SCALE)
    fine = cv2.transform(floats(fine), floats(weights)[None])
    cells, squares = maps.resize(np.stack([fine, fine * fine]), rows, columns, cv2.INTER_AREA)
    mean = np.einsum("c,cyx->yx", weights, around)[None]
    spread = np.sqrt(np.maximum(squares - 2 * cells * mean + mean * mean, 0))
    deviation = scene.steady("deviation", maps.blur(spread, _REACH * _CELLS_PER_SCALE), as_divisor, local=True)

    gain = p.contrast / (deviation + p.contrast * noise_left / p.noise_limit)
    # By channel, so that the mean stays in step with the weights.
    mean = np.einsum("c,cyx->yx", weights, scene.steady_map("around", around, times(gain)))[None]
    # Where there is little detail, as in open or black water, the picture keeps its own brightness.
    level = mean + (1 - p.shading) * (128 - mean) * np.minimum(gain * deviation / p.contrast * 2, 1)
    linear = floats(np.concatenate([gain, level - gain * mean]))
    return local_contrast(frame, floats(weights), taps, maps.widen(linear, frame))


@kernel()
def local_contrast(frame: Array, weights: Array, taps: Array, linear: Array) -> Array:
    """Mix the channels, blur by five `taps`, and apply the map (gain, offset). Grey, as BGR."""
    smooth = cv2.sepFilter2D(cv2.transform(floats(frame), weights[None]), -1, taps, taps, borderType=maps.MIRROR)
    gain, offset = maps.enlarge(linear, frame)
    return bgr(to_bytes(smooth * gain + offset))
