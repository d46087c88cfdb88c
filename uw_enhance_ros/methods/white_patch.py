"""White patch: scales each channel so that its brightest part is white.

A baseline, and a textbook white balance: output = 255 input / white. A single white pixel would make the maximum
useless, so a channel's white is a high percentile.
"""

from dataclasses import dataclass

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    tail: float = parameter(0.01, "Share of pixels allowed above white; 0 takes the maximum.", (0, 0.2))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    _, measured_white = histograms.histogram_limits(histograms.histogram(scene.region(frame)), parameters.tail)
    white = scene.smoothed("white", measured_white, sensitivity.of_divisor)
    return histograms.apply_luts(frame, histograms.gains_to(255, white)[:, None] * LEVELS)
