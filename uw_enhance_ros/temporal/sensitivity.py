"""How strongly a statistic affects the output image. The smoothing filter limits the statistic's slew rate by this.

A method passes one of these functions to `Scene.smoothed`, to match the way in which it uses the statistic.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from uw_enhance_ros.imaging.arrays import Array

Sensitivity = Callable[[Array, Any], Any]
"""Takes a statistic's value and a change of it, and returns by how many levels that would change the output.

The result is one number for the whole statistic, or one for each element. For a statistic of more than
`smoothing.MAX_SMALL_SIZE` elements, it must be proportional to each element's own absolute change.
"""

TYPICAL_BRIGHT_LEVEL = 160  # The output level at which a change of gain is judged. Tuned by eye.
MIN_RANGE = 0.01  # A range counts as at least this wide, plus this fraction of its upper limit.


def of_level(_value: Array, change: Any) -> Any:
    """Serve for a lookup table, or for a level that is added or subtracted: the output changes by as much."""
    return abs(change)


def constant(levels_per_unit: Any) -> Sensitivity:
    """Return the sensitivity of a statistic in which a change of 1 changes the output by `levels_per_unit`."""
    return lambda _value, change: levels_per_unit * abs(change)


def of_divisor(value: Array, change: Any) -> Array:
    """Serve for a level that the image is divided by: the output changes by the same fraction."""
    return TYPICAL_BRIGHT_LEVEL * abs(change) / np.maximum(np.abs(value), 1)


def of_range(value: Array, change: Any) -> Array:
    """Serve for the (2, ...) lower and upper limits of a range that is stretched to 0..255."""
    return 255 * abs(change) / np.maximum(value[1] - value[0], MIN_RANGE * np.abs(value[1]) + MIN_RANGE)
