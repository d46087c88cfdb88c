"""No enhancement, so that `noise_reduction` and `snow_removal` can be used alone."""

from dataclasses import dataclass

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.temporal.scene import Scene


@dataclass(frozen=True)
class Parameters:
    pass


def apply(frame: Array, _parameters: Parameters, _scene: Scene) -> Array:
    return frame.copy()
