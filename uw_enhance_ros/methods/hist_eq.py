"""Histogram equalisation of each channel.

A baseline, and the textbook method, as in cv2.equalizeHist: each level is mapped to 255 times the fraction of the
pixels at or below it, not counting those of the darkest level.
"""

from dataclasses import dataclass

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    """This method has no parameters."""


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    luts = histograms.equalisation_luts(histograms.histogram(scene.region(frame)))
    return histograms.apply_luts(frame, scene.smoothed("luts", luts))
