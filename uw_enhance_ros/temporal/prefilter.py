"""Runs the marine-snow filter and the noise filter on a camera's frames, before any method sees them."""

from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, bgr, grey
from uw_enhance_ros.temporal.noise_filter import NoiseFilter
from uw_enhance_ros.temporal.snow_filter import SnowFilter


class Prefilter:
    """Follows one camera. A filter that is switched off takes no time and keeps no memory."""

    def __init__(self) -> None:
        self._shape: tuple[int, ...] = ()
        self._snow_filter: SnowFilter | None = None
        self._noise_filter: NoiseFilter | None = None

    def apply(self, frame: Array, snow_removal: float, noise_reduction: float) -> Array:
        """Filter a BGR or mono frame. The result may be the frame or a filter's state, and must not be changed."""
        if frame.shape != self._shape or not snow_removal:
            self._snow_filter = None
        if frame.shape != self._shape or not noise_reduction:
            self._noise_filter = None
        self._shape = frame.shape
        if not (snow_removal or noise_reduction):
            return frame

        result = at_least_two_pixels(bgr(frame))
        # The snow goes first, since the noise filter can use no earlier frame where a flake has moved.
        if snow_removal:
            self._snow_filter = self._snow_filter or SnowFilter()
            result = self._snow_filter.apply(result, snow_removal)
        if noise_reduction:
            self._noise_filter = self._noise_filter or NoiseFilter()
            result = self._noise_filter.apply(result, noise_reduction)
        return (result if frame.ndim == 3 else grey(result))[:, : frame.shape[1]]
