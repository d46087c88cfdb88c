"""White patch: scales each channel so that its brightest part is white."""

from dataclasses import dataclass

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import LEVELS, Array
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_divisor


@dataclass(frozen=True)
class Parameters:
    tail: float = parameter(0.01, "Share of pixels allowed above white; 0 takes the maximum.", (0, 0.2))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    white = scene.smoothed("white", histograms.tails(histograms.counts(scene.region(frame)), p.tail)[1], as_divisor)
    return histograms.look_up(frame, histograms.gains_to(255, white)[:, None] * LEVELS)
