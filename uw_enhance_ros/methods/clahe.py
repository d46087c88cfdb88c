"""Contrast-limited adaptive histogram equalisation of CIELAB's lightness.

A baseline: K. Zuiderveld, "Contrast limited adaptive histogram equalization", Graphics Gems IV, pp. 474-485, Academic
Press, 1994.
"""

from dataclasses import dataclass

import cv2

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    clip_limit: float = parameter(2.0, "The limit, on OpenCV's scale; higher is harsher.", (0, 40))
    grid: int = parameter(8, "Tiles along each side.", (1, 16))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    lightness, a, b = cv2.split(cv2.cvtColor(frame, cv2.COLOR_BGR2Lab))
    lightness = shared_steps.clahe(lightness, scene, grid=parameters.grid, clip_limit=parameters.clip_limit)
    return cv2.cvtColor(cv2.merge([lightness, a, b]), cv2.COLOR_Lab2BGR)
