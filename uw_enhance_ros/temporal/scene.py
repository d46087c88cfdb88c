"""`Scene`, the object through which a method takes every frame-wide statistic, such as a mean or a histogram.

The enhancer makes one `Scene` for each frame, and hands it to the method. Because all statistics pass through it,
every method gets a region of interest, smoothing over time and matching stereo pairs without code of its own.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from uw_enhance_ros.imaging import sampling
from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.sampling import FULL_FRAME, Roi
from uw_enhance_ros.temporal import smoothing
from uw_enhance_ros.temporal.sensitivity import Sensitivity, of_level
from uw_enhance_ros.temporal.smoothing import RESET, FilterState, FilterStep

# A cached measurement lasts this many smoothing times, so it is taken about four times in each. Tuned by eye.
MAX_CACHE_AGE = 0.263


class CacheEntry(NamedTuple):
    """A measurement that later frames may reuse. Times are in smoothing times."""

    value: Any
    age: float = 0.0  # The time since it was taken.
    stable_time: float = 0.0  # How long the frame's brightness had been stable when it was taken.


Statistics = dict[str, FilterState | CacheEntry]
"""All that a method keeps from one frame to the next, under names that the method chooses."""

T = TypeVar("T")


class Scene:
    """Tells a method where to measure, and smooths what it has measured.

    `previous` holds the statistics of the previous frame, and `step` says how far their filters advance. With the
    defaults, a frame is treated as a single image. `shared` holds statistics to use in place of this frame's own, such
    as those of the left camera of a pair. After the method has run, `statistics` is the next frame's `previous`.
    """

    def __init__(
        self,
        roi: Roi = FULL_FRAME,
        previous: Statistics | None = None,
        step: FilterStep = RESET,
        shared: Statistics | None = None,
    ) -> None:
        self.roi = roi
        self._previous = previous or {}
        self._step = step
        self._shared = shared or {}
        self.statistics: Statistics = {}

    def region(self, image: Array) -> Array:
        """Return a view of the whole region of interest. Modes and extremes need this, as they need every pixel."""
        return image[sampling.roi_slices(image.shape, self.roi)]

    def sample(self, image: Array) -> Array:
        """Return a sample of the region of interest of a uint8 image, as a small image, for means and percentiles."""
        return sampling.sample(image, self.roi)

    def sample_maps(self, maps: Array, shape: tuple[int, ...]) -> Array:
        """Interpolate low-resolution (k, m, n) `maps` of a frame of `shape` at the pixels of its `sample`."""
        return sampling.sample_maps(maps, shape, self.roi)

    def smoothed(
        self, name: str, measured: Any, sensitivity: Sensitivity | None = of_level, *, local: bool = False
    ) -> Array:
        """Low-pass filter a statistic that was just `measured`, and return the float64 value to use for this frame.

        `sensitivity` says how the statistic affects the output, which limits how fast it may change. None sets no
        limit. A `local` statistic belongs to positions in the frame, which parallax shifts, so it is never shared.
        """
        value = np.asarray(measured, np.float64)
        state = self._shared.get(name)
        if not isinstance(state, FilterState) or state.value.shape != value.shape or local:
            state = smoothing.update(self._previous_state(name), value, self._step, sensitivity)
        self.statistics[name] = state
        return state.value

    def smoothed_number(self, name: str, measured: float, gain: float = 1.0) -> float:
        """Smooth one number, faster than `smoothed` does. A change of 1 in it changes the output by `gain` levels."""
        state = self._shared.get(name)
        if not isinstance(state, FilterState):
            state = smoothing.update_scalar(self._previous_state(name), float(measured), self._step, gain)
        self.statistics[name] = state
        return float(state.value)

    def smoothed_map(self, name: str, measured: Array, sensitivity: Sensitivity = of_level) -> Array:
        """Smooth a (k, m, n) map of local levels. It lags only where the frame is still, and is never shared."""
        state = smoothing.update_map(self._previous_state(name), floats(measured), self._step, sensitivity)
        self.statistics[name] = state
        return state.value

    def cached(self, name: str, measure: Callable[[], T], max_age: float = MAX_CACHE_AGE) -> T:
        """Return the result of a costly `measure`, reused for up to `max_age` smoothing times in stable light.

        The value changes in steps, so whatever is computed from it must be smoothed.
        """
        entry = self._previous.get(name)
        step = self._step
        if not isinstance(entry, CacheEntry) or step.catch_up or step.brightness_change:
            entry = CacheEntry(measure())
        else:
            age = entry.age + step.dt
            # Light that has just changed may go on changing, so an entry lasts no longer than the light had been
            # stable. Adding half a frame keeps the rounding of timestamps from deciding.
            if age + step.dt / 2 < min(max_age, entry.stable_time):
                entry = CacheEntry(entry.value, age, entry.stable_time)
            else:
                entry = CacheEntry(measure(), 0.0, entry.stable_time + age)
        self.statistics[name] = entry
        return cast(T, entry.value)

    def cached_smoothed(
        self, name: str, measure: Callable[[], Any], sensitivity: Sensitivity | None = of_level, *, local: bool = False
    ) -> Array:
        """Take a costly measurement as `cached` does, and filter it as `smoothed` does."""
        return self.smoothed(name, self.cached(f"{name}_measurement", measure), sensitivity, local=local)

    def retained(self, name: str, key: object, build: Callable[[], T]) -> T:
        """Return the result of `build`, reused for as long as `key` stays equal, and freed when the enhancer is reset.

        This is for large tables that depend on a parameter, which would pile up in a cache of the whole process.
        """
        entry = self._previous.get(name)
        if not isinstance(entry, CacheEntry) or entry.value[0] != key:
            entry = CacheEntry((key, build()))
        self.statistics[name] = entry
        return cast(T, entry.value[1])

    def _previous_state(self, name: str) -> FilterState | None:
        state = self._previous.get(name)
        return state if isinstance(state, FilterState) else None


def mean_statistics(of_frames: Sequence[Statistics]) -> Statistics:
    """Average the smoothed statistics of several frames, so that all can share one correction.

    A statistic whose shape differs between the frames is left out.
    """
    values: dict[str, list[Array]] = {}
    for statistics in of_frames:
        for name, state in statistics.items():
            if isinstance(state, FilterState):
                values.setdefault(name, []).append(state.value)
    means: Statistics = {}
    for name, each in values.items():
        if len({np.shape(value) for value in each}) == 1:
            mean = np.mean(each, 0)
            means[name] = FilterState(mean, mean, mean)
    return means
