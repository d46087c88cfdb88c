"""Detects several cameras on one topic, from the frame_id in their headers."""

import time
from collections import deque

from uw_enhance_ros.messages.fields import quoted

# Two cameras stay reported until neither this much time nor this many frames have shown them alternating.
_HOLD_S = 8.0
_HOLD_FRAMES = 8
_HISTORY = 8  # Changes of the frame_id that are remembered


class FrameIdMonitor:
    """A single change of the frame_id is a new camera, and some drivers put a counter into it.

    So only the return of an earlier frame_id shows that cameras take turns.
    """

    def __init__(self) -> None:
        self._history: deque[bytes] = deque(maxlen=_HISTORY)  # Each entry differs from the one before it.
        self._alternating = ""
        self._hold_until_s = 0.0
        self._frames_since_return = 0

    @property
    def alternating_cameras(self) -> str:
        """The quoted frame_ids of two cameras that take turns, joined by "and", or an empty string."""
        is_recent = time.monotonic() < self._hold_until_s or self._frames_since_return < _HOLD_FRAMES
        return self._alternating if is_recent else ""

    def add(self, frame_id: bytes) -> str | None:
        """Record a frame's frame_id. If it belongs to a new camera, return the frame_id of the camera before."""
        self._frames_since_return += 1
        if self._history and frame_id == self._history[-1]:
            return None
        previous = self._history[-1].decode(errors="replace") if self._history else None
        has_returned = frame_id in self._history
        self._history.append(frame_id)
        if previous is None or not has_returned:
            return previous
        self._alternating = " and ".join(sorted({quoted(previous), quoted(frame_id.decode(errors="replace"))}))
        self._hold_until_s = time.monotonic() + _HOLD_S
        self._frames_since_return = 0
        return None
