"""Stamps that are as even as the camera's own clock, though its frames arrive unevenly."""

_DRIFT = 0.002  # By how much the two clocks may differ in pace
_MOST_EARLY = 1.0  # Seconds before its arrival. Beyond this, one of the clocks has leapt.


class Stamper:
    """Ties the camera's clock to ours by the frame that came quickest."""

    def __init__(self) -> None:
        self._offset: float | None = None
        self._last = 0.0

    def stamp(self, own: float | None, arrived: float) -> float:
        """In seconds. It is never later than `arrived`."""
        if own is None:
            return arrived
        delay, passed, self._last = arrived - own, max(0.0, arrived - self._last), arrived
        if self._offset is None or delay > self._offset + _MOST_EARLY:
            self._offset = delay
        self._offset = min(self._offset + _DRIFT * passed, delay)
        return own + self._offset
