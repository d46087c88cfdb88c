"""A part of a recording."""

import math
from typing import NamedTuple


class Part(NamedTuple):
    """Seconds from the recording's start. The end is no longer in it."""

    start: float = 0.0
    end: float = math.inf

    def holds(self, seconds: float) -> bool:
        return self.start - _ROUNDING <= seconds < self.end - _ROUNDING

    def share_of(self, duration: float) -> float:
        return max(min(self.end, duration) - self.start, 0) / duration if duration > 0 else 1.0

    def missed(self, name: object, duration: float) -> str:
        return f"{name} lasts {duration:.1f} s, and has no frame between --start and --end. Choose another part."


WHOLE = Part()
_ROUNDING = 1e-6
