"""Integrated colour model (Iqbal 2007): a stretch in RGB, then one in HSI.

A baseline: K. Iqbal, R. Abdul Salam, A. Osman and A. Z. Talib, "Underwater image enhancement using an integrated
colour model", IAENG International Journal of Computer Science 32(2), pp. 239-244, 2007.
"""

from dataclasses import dataclass

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    tail: float = parameter(0.002, "Share of pixels that the RGB stretch gives up at each end.", (0, 0.2))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    measured = histograms.histogram_limits(histograms.histogram(scene.region(frame)), parameters.tail)
    limits = scene.smoothed("limits", measured, sensitivity.of_range)
    stretched = histograms.apply_luts(frame, histograms.stretch_luts(limits))
    return shared_steps.stretch_hsi(stretched, scene)
