"""Step 2 of `survey`, continued: picks the keyframes, which are the frames that show a new part of the seabed.

The lighting is learnt from keyframes alone. A hovering vehicle makes none, so what it looks at is not taken for a
pattern of the lamp. And a window of keyframes covers the same stretch of seabed at any frame rate.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.sampling import Roi
from uw_enhance_ros.methods.survey import stripes
from uw_enhance_ros.methods.survey.measurement import Measurement, measure
from uw_enhance_ros.methods.survey.odometry import Odometer, Position
from uw_enhance_ros.methods.survey.stripes import Stripes

SPACING = 0.15  # Frames: the least distance of a new keyframe from the recent ones,
RECENT = 6  # of which there are this many. So swaying to and fro makes no new ones either.


class View(NamedTuple):
    """A frame with its place on the seabed."""

    number: int  # Counted from 0 in the sequence
    measurement: Measurement
    position: Position
    is_keyframe: bool
    stripes: Stripes | None  # Only some keyframes have them.


class KeyframeSelector:
    """Follows the frames of one camera. The first frame of each size is a keyframe."""

    def __init__(self, roi: Roi) -> None:
        self._roi = roi
        self.odometer = Odometer(roi)
        self._recent: deque[Position] = deque(maxlen=RECENT)
        self._frame_format: tuple[object, ...] = ()
        self._count = 0
        self._keyframe_count = 0  # Of this frame format

    def add(self, frame: Array) -> View:
        measurement = measure(frame, self._roi)
        position = self.odometer.update(measurement.thumbnail)
        if measurement.frame_format != self._frame_format:
            self._frame_format = measurement.frame_format
            self._recent.clear()
            self._keyframe_count = 0
        is_keyframe = all(abs(position - other) >= SPACING for other in self._recent)
        measured_stripes = None
        if is_keyframe:
            self._recent.append(position)
            self._keyframe_count += 1
            if stripes.is_due(self._keyframe_count):
                measured_stripes = stripes.measure(frame, self._roi)
        self._count += 1
        return View(self._count - 1, measurement, position, is_keyframe, measured_stripes)


def keyframes_of(frames: Iterable[Array], roi: Roi) -> Iterator[View]:
    return (view for view in map(KeyframeSelector(roi).add, frames) if view.is_keyframe)
