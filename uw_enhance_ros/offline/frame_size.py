"""Gives all frames of a video one size: the size that most of them have.

Only decoding shows a frame's size, and nearly all videos have just one. So a job starts with the size of the first
frame, and starts again if that turns out to be the wrong one.
"""

from collections import Counter
from typing import NamedTuple

from uw_enhance_ros.imaging.arrays import Array, letterbox

Size = tuple[int, int]  # Width and height


class MainFrames(NamedTuple):
    """The frames that have the commonest size."""

    size: Size
    first_time: float  # Seconds from the start of the recording


class WrongSizeError(Exception):
    """Most frames have another size than the one that is being written."""

    def __init__(self, main_frames: MainFrames) -> None:
        super().__init__(main_frames)
        self.main_frames = main_frames


class SizeFitter:
    """`size` is the main one, or None if that is not known yet. `expected_count` is the number of all frames."""

    def __init__(self, size: Size | None, expected_count: int) -> None:
        self._is_settled = size is not None
        self._size = size
        self._expected_count = expected_count
        self._counts: Counter[Size] = Counter()
        self._first_times: dict[Size, float] = {}

    def fit(self, frame: Array, time: float) -> Array:
        """Raises WrongSizeError as soon as that is clear."""
        own = frame.shape[1], frame.shape[0]
        self._size = self._size or own
        self._counts[own] += 1
        self._first_times.setdefault(own, time)
        if own == self._size:
            return frame
        if self._counts[own] > self._expected_count / 2:
            self._check()
        return letterbox(frame, self._size)

    def finish(self) -> str:
        """Returns a warning if some frames had another size, or else an empty string. Raises WrongSizeError."""
        if not self._size or len(self._counts) == 1:
            return ""
        self._check()
        others = [f"{count} of {width} x {height}" for (width, height), count in self._counts.most_common(4)[1:]]
        return f"Frames of another size were fitted into {self._size[0]} x {self._size[1]}: {', '.join(others)}."

    def _check(self) -> None:
        main = max(self._counts, key=lambda size: (self._counts[size], size[0] * size[1]))
        if main != self._size and not self._is_settled:
            raise WrongSizeError(MainFrames(main, self._first_times[main]))
