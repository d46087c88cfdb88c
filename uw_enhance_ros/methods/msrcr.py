"""Multi-scale Retinex with colour restoration (Jobson 1997), stretched for display."""

from dataclasses import dataclass

import numpy as np

from uw_enhance_ros.imaging import histograms, maps, retinex
from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.survey import limits
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_range


@dataclass(frozen=True)
class Parameters:
    alpha: float = parameter(125.0, "Nonlinearity of the colour factor; lower is stronger.", (10, 1000))
    tail: float = parameter(0.01, "Share of pixels that the stretch gives up at each end.", (0, 0.2))


_SCALES = (15, 80, 250)


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    surround, sample = retinex.log_surround(frame, _SCALES, scene), scene.sample(frame)
    response = retinex.response(sample, scene.sample_maps(surround, frame.shape), p.alpha)
    low, high = scene.smoothed("ends", limits(response.reshape(3, -1), p.tail), as_range)
    # The stretch cancels the paper's gain, offset and beta. A flat channel keeps its level.
    flat = high - low < retinex.LEAST_SPREAD
    gain = np.where(flat, 0, 255 / np.maximum(high - low, retinex.LEAST_SPREAD))
    offset = np.where(flat, scene.smoothed("means", histograms.means(sample)), -gain * low)
    return retinex.render_retinex(frame, maps.widen(surround, frame), floats([gain, offset]), p.alpha)
