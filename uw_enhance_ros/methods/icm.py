"""Integrated colour model (Iqbal 2007): a stretch in RGB, then one in HSI."""

from dataclasses import dataclass

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.hsi import stretch_hsi
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_range


@dataclass(frozen=True)
class Parameters:
    tail: float = parameter(0.002, "Share of pixels that the RGB stretch gives up at each end.", (0, 0.2))


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    ends = scene.smoothed("ends", histograms.tails(histograms.counts(scene.region(frame)), p.tail), as_range)
    return stretch_hsi(histograms.look_up(frame, histograms.stretch_tables(ends)), scene)
