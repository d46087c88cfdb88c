"""The time range of a recording that --start and --end select."""

import math
from typing import NamedTuple

_TOLERANCE_S = 1e-6  # A frame that lies on a bound must not fall on the wrong side of it through rounding.


class TimeRange(NamedTuple):
    """The half-open range [start, end), in seconds from the start of the recording."""

    start: float = 0.0
    end: float = math.inf

    def contains(self, seconds: float) -> bool:
        return self.start - _TOLERANCE_S <= seconds < self.end - _TOLERANCE_S

    def fraction_of(self, duration: float) -> float:
        """Return the fraction, from 0 to 1, that this range covers of a recording of `duration` seconds."""
        if duration <= 0:
            return 1.0
        return max(min(self.end, duration) - self.start, 0) / duration

    def no_frames_message(self, name: object, duration: float) -> str:
        """Word the error for a recording of `duration` seconds that has no frame in this range."""
        return f"{name} lasts {duration:.1f} s, and has no frame between --start and --end. Choose another part."


WHOLE_RECORDING = TimeRange()
