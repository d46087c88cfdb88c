"""Multi-scale Retinex with colour restoration (Jobson 1997), stretched for display.

A baseline: D. J. Jobson, Z. Rahman and G. A. Woodell, "A multiscale retinex for bridging the gap between color images
and the human observation of scenes", IEEE Transactions on Image Processing 6(7), pp. 965-976, 1997.

Like the common ports, it ends with a percentile stretch of each channel. That cancels the paper's gain, offset and
beta, so these do not appear.
"""

from dataclasses import dataclass

import numpy as np

from uw_enhance_ros.imaging import histograms, maps, retinex
from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene

SCALES = (15, 80, 250)  # Pixels: c of each surround exp(-r^2 / c^2).


@dataclass(frozen=True)
class Parameters:
    alpha: float = parameter(125.0, "Nonlinearity of the colour factor; lower is stronger.", (10, 1000))
    tail: float = parameter(0.01, "Share of pixels that the stretch gives up at each end.", (0, 0.2))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    log_surround = shared_steps.retinex_log_surround(frame, SCALES, scene)
    sample = scene.sample(frame)
    response = retinex.response(sample, scene.sample_maps(log_surround, frame.shape), parameters.alpha)
    measured = histograms.quantile_limits(response.reshape(3, -1), parameters.tail)
    low, high = scene.smoothed("limits", measured, sensitivity.of_range)

    # A flat channel has no response to stretch, and keeps its mean level.
    is_flat = high - low < retinex.MIN_RESPONSE_SPREAD
    gains = np.where(is_flat, 0, 255 / np.maximum(high - low, retinex.MIN_RESPONSE_SPREAD))
    offsets = np.where(is_flat, scene.smoothed("means", histograms.channel_means(sample)), -gains * low)
    wide_surround = maps.to_frame_width(log_surround, frame)
    return retinex.render_retinex(frame, wide_surround, floats(gains), floats(offsets), parameters.alpha)
