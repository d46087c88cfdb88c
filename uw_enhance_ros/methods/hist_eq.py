"""Histogram equalisation of each channel."""

from dataclasses import dataclass

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    pass


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    tables = histograms.equalise(histograms.counts(scene.region(frame)))
    return histograms.look_up(frame, scene.smoothed("tables", tables))
