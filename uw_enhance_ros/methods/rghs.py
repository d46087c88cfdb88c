"""Relative global histogram stretching, then a stretch in CIELAB. For shallow water.

D. Huang, Y. Wang, W. Song, J. Sequeira and S. Mavromatis, "Shallow-water image enhancement using relative global
histogram stretching based on adaptive parameter acquisition", MultiMedia Modeling (MMM), pp. 453-465, 2018,
doi:10.1007/978-3-319-73603-7_37.

Green and blue are equalised by gray world. Each channel is then stretched to a range that depends on its mode, under
the assumption that its histogram is a Rayleigh distribution. Equation and section numbers are the paper's.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms, lut3d
from uw_enhance_ros.imaging.arrays import LEVELS, Array, floats
from uw_enhance_ros.imaging.filters import bilateral
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene

RESIDUAL_ENERGY = (0.97, 0.95, 0.83)  # Nrer of eq. 3: the fraction of blue, green and red that is left after 1 m.
MID_GREY = 127.5  # Levels: the 0.5 of eq. 5.
RAYLEIGH_SIGMA = 0.655  # Eq. 10: the standard deviation of a Rayleigh distribution over its mode.
KAPPA = (0.9, 0.9, 1.1)  # Eq. 14: for blue, green and red.


@dataclass(frozen=True)
class Parameters:
    tail: float = parameter(0.001, "Share of pixels that each stretch gives up at each end.", (0, 0.2))
    distance: float = parameter(3.0, "d: metres from camera to scene; sets the top of the stretch.", (0, 20))
    bilateral_radius: int = parameter(2, "Reach of the noise filter in pixels; 0 is off.", (0, 7))
    bilateral_sigma: float = parameter(25.0, "Colour difference that the noise filter smooths.", (1, 100))
    phi: float = parameter(1.3, "Base of the a/b curve; higher is more vivid, 1 is off.", (1, 2))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    # Section 3.1: gray world, for blue and green only. The histogram is of every pixel, as a sample has another mode.
    counts = scene.cached("histogram", lambda: histograms.histogram(scene.region(frame)))
    means = scene.smoothed("means", counts @ LEVELS / counts.sum(1), sensitivity.of_divisor)
    theta = np.append(MID_GREY / np.maximum(means[:2], 1), 1)  # Eq. 5 and 6
    equalised = np.minimum(theta[:, None] * LEVELS, 255)

    # Section 3.2: the stretch. It cancels theta, and must go on doing so while both change, so its input range is
    # smoothed in the levels of the raw frame.
    def measure_ranges() -> tuple[Array, Array]:
        ranges = np.transpose([_stretch_range(equalised[c], counts[c], c, parameters) for c in range(3)])
        return ranges[:2] / theta, ranges[2:]

    input_range, output_range = scene.cached("ranges", measure_ranges)
    i_min, i_max = (theta * scene.smoothed("input_range", input_range, sensitivity.of_range))[:, :, None]
    o_min, o_max = scene.smoothed("output_range", output_range)[:, :, None]
    stretched = histograms.apply_luts(frame, histograms.stretch(equalised, i_min, i_max, o_min, o_max))  # Eq. 7
    filtered = bilateral(stretched, parameters.bilateral_radius, parameters.bilateral_sigma)
    return _stretch_in_lab(filtered, parameters, scene)


class _StretchRange(NamedTuple):
    """The input and the output range of eq. 7, in levels."""

    i_min: float
    i_max: float
    o_min: float
    o_max: float


def _stretch_range(values: Array, counts: Array, channel: int, parameters: Parameters) -> _StretchRange:
    """Return the ranges for a channel that holds each of the 256 ascending `values` as often as `counts` says."""
    first_clipped = int(np.searchsorted(values, 255))  # Eq. 6 merges the bins from here on into one.
    peak = int(np.r_[counts[:first_clipped], counts[first_clipped:].sum()].argmax())
    mode = values[peak]

    # Eq. 9: the tails are fractions of the pixels on each side of the mode.
    cumulative = counts.cumsum()
    total = cumulative[-1]
    below_mode = cumulative[peak] - counts[peak]
    ranks = int(below_mode * parameters.tail), total - max(1, int((total - below_mode) * parameters.tail))
    i_min, i_max = values[np.searchsorted(cumulative, ranks, side="right")]

    sigma = RAYLEIGH_SIGMA * mode  # Eq. 10
    kappa_t = KAPPA[channel] * RESIDUAL_ENERGY[channel] ** parameters.distance  # t is that of eq. 2.
    o_max = 255.0  # This stands where eq. 17 has no whole solution for mu.
    if sigma > 0:
        min_mu = math.ceil((kappa_t * i_max - mode) / sigma)  # Eq. 17
        max_mu = math.floor((kappa_t * 255 - mode) / sigma)
        if min_mu <= max_mu:
            o_max = (mode + (min_mu + max_mu) / 2 * sigma) / kappa_t  # Eq. 16, averaged over the solutions
    return _StretchRange(i_min, i_max, mode - sigma, o_max)  # O_min is eq. 13.


def _stretch_in_lab(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    """Section 3.3: stretch L to 0..100, and put a and b through an S-curve, by way of a 3D lookup table."""

    def measure_range() -> Array:
        lightness = np.sort(_to_lab(scene.sample(frame))[..., 0], axis=None)
        rank = int(parameters.tail * lightness.size)
        return lightness[[rank, -1 - rank]]

    low, high = scene.cached_smoothed("lightness_range", measure_range, sensitivity.of_range)
    gain, offset = histograms.stretch_coefficients(low, high, 100)
    lut = stretched_lab_to_bgr(_nodes_after_s_curve(parameters.phi), float(gain), float(offset))
    return lut3d.apply_lut3d(frame, lut.reshape(lut3d.nodes().shape))


@kernel(lambda lab, *_: np.empty(lab.shape[::-1], np.float32))
def stretched_lab_to_bgr(lab: Array, gain: float, offset: float) -> Array:
    """Convert (3, n) CIELAB colours to (n, 3) BGR levels, with L replaced by gain * L + offset."""
    stretched = cv2.merge([(lab[:1] * gain + offset).clip(0, 100), lab[1:2], lab[2:]])
    return cv2.cvtColor(stretched, cv2.COLOR_Lab2BGR)[0].clip(0, 1) * 255


@functools.lru_cache(maxsize=1)
def _nodes_after_s_curve(phi: float) -> Array:
    """Return the nodes of the 3D lookup table as (3, n) CIELAB colours, with eq. 18 applied to a and b."""
    lab = floats(_to_lab(lut3d.nodes()).reshape(-1, 3).T)
    lab[1:] *= phi ** (1 - np.abs(lab[1:] / 128))
    return lab


def _to_lab(colours: Array) -> Array:
    return cv2.cvtColor(floats(colours) / 255, cv2.COLOR_BGR2Lab)
