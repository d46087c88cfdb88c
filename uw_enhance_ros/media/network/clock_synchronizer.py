"""Stamps a network camera's frames as evenly as its own clock ticks, although the frames arrive with jitter."""

_MAX_DRIFT = 0.002  # Seconds per second by which the camera's clock and ours may diverge
_MAX_JITTER_S = 1.0  # If a frame seems later than this, one of the clocks has jumped.


class ClockSynchronizer:
    """Maps the camera's clock to ours: stamp = camera time + offset.

    The offset is the minimum of (arrival time - camera time), which belongs to the frame with the least delay. It may
    creep upwards by _MAX_DRIFT, so that it follows a camera whose clock is slower than ours.
    """

    def __init__(self) -> None:
        self._offset: float | None = None
        self._last_arrival_time = 0.0

    def stamp(self, camera_time: float | None, arrival_time: float) -> float:
        """Return the frame's stamp, which is never later than its arrival. All times are in seconds."""
        if camera_time is None:
            return arrival_time
        frame_offset = arrival_time - camera_time
        elapsed = max(0.0, arrival_time - self._last_arrival_time)
        self._last_arrival_time = arrival_time
        if self._offset is None or frame_offset > self._offset + _MAX_JITTER_S:
            self._offset = frame_offset
        self._offset = min(self._offset + _MAX_DRIFT * elapsed, frame_offset)
        return camera_time + self._offset
