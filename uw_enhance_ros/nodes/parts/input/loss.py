"""Estimates the fraction of a camera's frames that are sent but never reach the node.

Where the middleware counts lost messages, that count is used. Elsewhere the loss is inferred from gaps in the stamps.
"""

import itertools
from collections import deque
from typing import NamedTuple

from uw_enhance_ros.nodes.parts.middleware.capabilities import LossReporting

# The estimate covers the latest reports. For a slow camera it reaches further back, until it covers enough frames.
_WINDOW_REPORTS = 5
_MAX_WINDOW_REPORTS = 60
_MIN_WINDOW_FRAMES = 20
# Less loss than this is not reported.
_MIN_LOST_FRAMES = 3
_MIN_LOST_FRACTION = 0.05

_INFO_HISTORY = 512  # Stamps of camera_info that are remembered
_MAX_GAP_S = 2.0  # A longer gap between stamps is a pause of the camera, not a loss.
_MIN_GAPS = 5  # Fewer gaps do not show the frame period.
_PERIOD_TOLERANCE = 0.2  # How far a gap may be from a whole number of frame periods, in periods
_MIN_REGULAR_FRACTION = 0.9  # If fewer gaps are whole numbers of periods, the camera has no fixed rate.


class Loss(NamedTuple):
    fraction: float  # Of the frames sent; 0 if the loss is too small to be sure of
    is_measured: bool  # True if the middleware counted it, and false if it was inferred from the stamps


class _Interval(NamedTuple):
    """What happened between two reports."""

    stamps: list[float]
    reported_lost: int


class LossEstimator:
    """Collects the stamps, in seconds, of one camera's images and camera_info messages."""

    def __init__(self, reporting: LossReporting) -> None:
        self._reporting = reporting
        self._intervals: deque[_Interval] = deque(maxlen=_MAX_WINDOW_REPORTS)
        self._new_stamps: list[float] = []
        self._info_stamps: deque[float] = deque(maxlen=_INFO_HISTORY)

    def add_image(self, stamp: float) -> None:
        self._new_stamps.append(stamp)

    def add_camera_info(self, stamp: float) -> None:
        self._info_stamps.append(stamp)

    def reset(self) -> None:
        self._intervals.clear()
        self._new_stamps = []

    def estimate(self, reported_lost: int) -> Loss:
        """Return the recent loss. Call this once for each status, with the middleware's count since the last call."""
        if reported_lost and self._reporting is LossReporting.UNKNOWN:
            self._reporting = LossReporting.COMPLETE  # This middleware has shown that it counts.
        self._intervals.append(_Interval(self._new_stamps, reported_lost))
        self._new_stamps = []

        stamps: list[float] = []
        measured = 0
        for count, interval in enumerate(reversed(self._intervals), 1):
            stamps = interval.stamps + stamps
            measured += interval.reported_lost
            if count >= _WINDOW_REPORTS and len(stamps) + measured >= _MIN_WINDOW_FRAMES:
                break

        inferred = 0 if self._reporting is LossReporting.COMPLETE else self._infer_lost_frames(stamps)
        lost = max(measured, inferred)
        fraction = lost / max(lost + len(stamps), 1)
        is_significant = lost >= _MIN_LOST_FRAMES and fraction >= _MIN_LOST_FRACTION
        return Loss(fraction if is_significant else 0.0, is_measured=measured >= inferred)

    def _infer_lost_frames(self, stamps: list[float]) -> int:
        missing = _count_missing_frames(stamps)
        info_stamps = set(self._info_stamps)
        if not missing or info_stamps.isdisjoint(stamps):
            return missing
        # This camera stamps its infos like its images. Infos are small and rarely lost, so a frame whose info is
        # missing too was never sent.
        first, last = min(stamps), max(stamps)
        infos_without_image = sum(first < stamp < last for stamp in info_stamps.difference(stamps))
        return min(missing, infos_without_image)


def _count_missing_frames(stamps: list[float]) -> int:
    """Count the frames that are missing from a stream with a fixed frame period.

    A gap of n periods hides n - 1 frames. The result is 0 for a camera without a fixed rate, and for a throttled one.
    """
    gaps = [later - earlier for earlier, later in itertools.pairwise(stamps) if earlier]
    gaps = [gap for gap in gaps if 0 < gap <= _MAX_GAP_S]
    if len(gaps) < _MIN_GAPS:
        return 0

    # The frame period is the mean of the gaps that are near the 10th percentile, which hide no frame.
    short_gap = sorted(gaps)[len(gaps) // 10]
    single_gaps = [gap for gap in gaps if gap < 1.5 * short_gap]
    period = sum(single_gaps) / len(single_gaps)
    ratios = [gap / period for gap in gaps]
    multiples = [round(ratio) for ratio in ratios if ratio > 0.5 and abs(ratio - round(ratio)) < _PERIOD_TOLERANCE]
    if len(multiples) < _MIN_REGULAR_FRACTION * len(gaps):
        return 0

    # A throttle leaves frames out at regular intervals, whereas a transport loses them at random.
    long_gap_positions = [position for position, multiple in enumerate(multiples) if multiple > 1]
    spacings = [later - earlier for earlier, later in itertools.pairwise(long_gap_positions)]
    is_throttled = len(set(multiples)) <= 2 and max(spacings, default=0) - min(spacings, default=0) <= 1
    return 0 if is_throttled else sum(multiples) - len(multiples)
