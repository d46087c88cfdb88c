"""Step 3 of `survey`, at full resolution: learns the rows and columns that are always brighter or darker than the next.

Such stripes are a sensor's fixed-pattern noise, or lines that a frame grabber leaves at the edge. In a mosaic they show
at every seam.
"""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, ramp
from uw_enhance_ros.imaging.sampling import Roi, roi_slices

SAMPLED_LINES = 48  # A row's mean is taken over about this many of its pixels, and likewise a column's.
MEDIAN_SIDE = 5  # Lines. Wider structure is left alone, since it may be a cable that the vehicle follows.
KEYFRAMES = (4, 12)  # The correction fades in between these counts, since few keyframes still show the seabed.
INTERVAL = 4  # Keyframes from one measurement to the next, after those
MEMORY = 64  # Older measurements fade out with this time constant.
MAX_GAIN = 2.0


class Stripes(NamedTuple):
    """Each line's level, as a multiple of that of the lines around it."""

    rows: Array  # float32 (h,)
    columns: Array  # float32 (w,)


def is_due(keyframe_count: int) -> bool:
    """Tell whether to measure the newest of so many keyframes."""
    return keyframe_count <= KEYFRAMES[1] or keyframe_count % INTERVAL == 0


def measure(frame: Array, roi: Roi) -> Stripes:
    """Measure a BGR frame's green channel, or a mono frame. Each line counts where it is level with the region."""
    plane = frame[..., 1] if frame.ndim == 3 else frame
    rows, columns = roi_slices(plane.shape, roi)
    return Stripes(_relative_levels(plane.T[columns]), _relative_levels(plane[rows]))


def _relative_levels(image: Array) -> Array:
    """Return the level of each column, over the median of the columns around it."""
    lines = floats(image[:: max(1, len(image) // SAMPLED_LINES)])
    means = np.full((1, len(lines)), 1 / len(lines), np.float32) @ lines + 1
    margin = MEDIAN_SIDE // 2
    padded = cv2.copyMakeBorder(means, 0, 0, margin, margin, cv2.BORDER_REFLECT_101)
    return means[0] / cv2.medianBlur(padded, MEDIAN_SIDE)[0, margin:-margin]


class StripeAverage:
    """The running mean of the keyframes' stripes, for frames of one `shape`."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._count = 0
        self._mean = self.learnt = Stripes(*(np.ones(side, np.float32) for side in shape[:2]))

    def add(self, stripes: Stripes) -> None:
        self._count += 1
        weight = 1 / min(self._count, MEMORY)
        self._mean = Stripes(*(mean + weight * (new - mean) for mean, new in zip(self._mean, stripes, strict=True)))
        trust = ramp(self._count, *KEYFRAMES)
        self.learnt = Stripes(*(floats(np.maximum(1 + trust * (mean - 1), 1 / MAX_GAIN)) for mean in self._mean))
