"""Gray world: scales red and blue to the mean of green.

A baseline. It assumes that the scene is grey on average: G. Buchsbaum, "A spatial processor model for object colour
perception", Journal of the Franklin Institute 310(1), pp. 1-26, 1980, doi:10.1016/0016-0032(80)90058-7.
"""

from dataclasses import dataclass

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    """This method has no parameters."""


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    means = scene.smoothed("means", histograms.channel_means(scene.sample(frame)), sensitivity.of_divisor)
    green_mean = means[1]
    return histograms.apply_luts(frame, histograms.gains_to(green_mean, means)[:, None] * LEVELS)
