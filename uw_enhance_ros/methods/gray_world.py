"""Gray world: scales red and blue to the mean of green."""

from dataclasses import dataclass

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_divisor


@dataclass(frozen=True)
class Parameters:
    pass


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    means = scene.smoothed("means", histograms.means(scene.sample(frame)), as_divisor)
    return histograms.look_up(frame, histograms.gains_to(means[1], means)[:, None] * LEVELS)
