"""Relative global histogram stretching, then a stretch in CIELAB. For shallow water.

Huang, Wang, Song, Sequeira and Mavromatis, "Shallow-water Image Enhancement Using Relative Global
Histogram Stretching Based on Adaptive Parameter Acquisition".
"""

import functools
import math
from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import cube, histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array, floats
from uw_enhance_ros.imaging.filters import bilateral
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_divisor, as_range

RESIDUAL_ENERGY = (0.97, 0.95, 0.83)  # Nrer of eq. 3: blue, green, red
KAPPA = (0.9, 0.9, 1.1)  # eq. 14
RAYLEIGH_SIGMA = 0.655  # eq. 10


@dataclass(frozen=True)
class Parameters:
    tail: float = parameter(0.001, "Share of pixels that each stretch gives up at each end.", (0, 0.2))
    distance: float = parameter(3.0, "d: metres from camera to scene; sets the top of the stretch.", (0, 20))
    bilateral_radius: int = parameter(2, "Reach of the noise filter in pixels; 0 is off.", (0, 7))
    bilateral_sigma: float = parameter(25.0, "Colour difference that the noise filter smooths.", (1, 100))
    phi: float = parameter(1.3, "Base of the a/b curve; higher is more vivid, 1 is off.", (1, 2))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    # Every pixel: a mode does not survive sampling.
    counts = scene.cached("counts", lambda: histograms.counts(scene.region(frame)))
    means = scene.smoothed("means", counts @ LEVELS / counts.sum(1), as_divisor)
    theta = np.append(127.5 / np.maximum(means[:2], 1), 1)  # eq. 5 and 6; red is left alone
    equalised = np.minimum(theta[:, None] * LEVELS, 255)

    def measure() -> Array:
        # The stretch cancels theta, and must go on doing so while both change: its ends are steadied as raw levels.
        ranges = np.transpose([_ranges(equalised[c], counts[c], c, p) for c in range(3)])
        return np.array([ranges[:2] / theta, ranges[2:]])

    inputs, outputs = scene.cached("ranges", measure)
    i_min, i_max = (theta * scene.smoothed("inputs", inputs, as_range))[:, :, None]
    o_min, o_max = scene.smoothed("outputs", outputs)[:, :, None]
    stretched = histograms.look_up(frame, histograms.stretch(equalised, i_min, i_max, o_min, o_max))  # eq. 7
    smooth = bilateral(stretched, p.bilateral_radius, p.bilateral_sigma)
    return _stretch_in_lab(smooth, p, scene)


def _ranges(values: Array, counts: Array, channel: int, p: Parameters) -> tuple[float, ...]:
    """I_min, I_max, O_min and O_max of a channel that holds each of `values` `counts` times."""
    clipped = int(np.searchsorted(values, 255))  # Eq. 6 piles these up on one value.
    peak = int(np.r_[counts[:clipped], counts[clipped:].sum()].argmax())
    mode, running = values[peak], counts.cumsum()
    below, total = running[peak] - counts[peak], running[-1]
    ranks = int(below * p.tail), total - max(1, int((total - below) * p.tail))
    i_min, i_max = values[np.searchsorted(running, ranks, side="right")]  # eq. 9

    sigma = RAYLEIGH_SIGMA * mode  # eq. 10
    kappa_t = KAPPA[channel] * RESIDUAL_ENERGY[channel] ** p.distance  # eq. 2
    o_max = 255.0
    if sigma > 0:
        first = math.ceil((kappa_t * i_max - mode) / sigma)  # eq. 17
        last = math.floor((kappa_t * 255 - mode) / sigma)
        if first <= last:
            o_max = (mode + (first + last) / 2 * sigma) / kappa_t  # eq. 16
    return i_min, i_max, mode - sigma, o_max  # eq. 13


def _stretch_in_lab(frame: Array, p: Parameters, scene: Scene) -> Array:
    """Section 3.3, evaluated on a cube of colours instead of on the frame."""

    def measure() -> Array:
        lightness = np.sort(_lab(scene.sample(frame))[..., 0], axis=None)
        rank = int(p.tail * lightness.size)
        return lightness[[rank, -1 - rank]]

    low, high = scene.cached_smoothed("lightness", measure, as_range)
    shift, at_one = histograms.stretch(np.arange(2), low, high, 0, 100).tolist()
    colours = stretched_colours(_curved_nodes(p.phi), at_one - shift, shift)
    return cube.through_cube(frame, colours.reshape(cube.nodes().shape))


@kernel(lambda lab, *_: np.empty(lab.shape[::-1], np.float32))
def stretched_colours(lab: Array, gain: float, shift: float) -> Array:
    """(n, 3) levels of BGR for the planes of L, a and b, with L stretched."""
    stretched = cv2.merge([(lab[:1] * gain + shift).clip(0, 100), lab[1:2], lab[2:]])
    return cv2.cvtColor(stretched, cv2.COLOR_Lab2BGR)[0].clip(0, 1) * 255


@functools.lru_cache(maxsize=1)
def _curved_nodes(phi: float) -> Array:
    lab = floats(_lab(cube.nodes()).reshape(-1, 3).T)
    lab[1:] *= phi ** (1 - np.abs(lab[1:] / 128))  # eq. 18
    return lab


def _lab(colours: Array) -> Array:
    return cv2.cvtColor(floats(colours) / 255, cv2.COLOR_BGR2Lab)
