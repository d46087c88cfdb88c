"""Measures the bit rate of a network stream for a node's status."""

import time
from collections import deque

from uw_enhance_ros.nodes.parts.diagnostics.frame_statistics import WINDOW_REPORTS


class BitrateMeter:
    """Derives a bit rate from a growing count of bytes, over the same window as the frame rates."""

    def __init__(self) -> None:
        self._readings = deque([(time.monotonic(), 0)], maxlen=WINDOW_REPORTS)  # (time in seconds, total bytes)

    def measure_kbps(self, total_bytes: int) -> float:
        """Take a reading, and return the mean rate in kbit/s. Call this once for each status."""
        then, earlier_bytes = self._readings[0]
        now = time.monotonic()
        self._readings.append((now, total_bytes))
        return (total_bytes - earlier_bytes) * 8 / 1000 / max(now - then, 1e-3)
