"""The seam that every frame-wide statistic passes through."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.temporal.smoothing import AFRESH, Effect, Pace, Track, as_level, follow, follow_map, follow_number

Roi = tuple[float, float, float, float]

WHOLE = (0.0, 0.0, 1.0, 1.0)
SAMPLE_PIXELS = 1 << 15
THUMBNAIL_PIXELS = 128 * 96
STALE = 0.263  # Smoothing times
_GOLDEN = (math.sqrt(5) - 1) / 2
_LONGEST = 16384  # Within the size limit of cv2.remap.


class Reading(NamedTuple):
    value: Any
    age: float  # Smoothing times
    calm: float  # Likewise: how long before it was taken the light last changed


Statistics = dict[str, Track | Reading]
T = TypeVar("T")


class Scene:
    """Tells a method where to measure, and steadies what it has measured.

    `roi` is (x, y, width, height) in shares of the frame. Each statistic goes on from its track in
    `earlier`, at the `pace`. The second camera of a pair takes those that are `shared` by the first instead.
    """

    def __init__(
        self, roi: Roi = WHOLE, earlier: Statistics | None = None, pace: Pace = AFRESH, shared: Statistics | None = None
    ) -> None:
        self.roi = roi
        self._earlier = earlier or {}
        self._pace = pace
        self._shared = shared or {}
        self.statistics: Statistics = {}

    def smoothed(self, name: str, measured: Any, effect: Effect | None = as_level, *, local: bool = False) -> Array:
        """The value to use for a statistic that was just measured.

        Its `effect` on the picture limits how fast it changes; None is for one with little effect.
        A `local` one belongs to places in the frame, which parallax moves, so cameras do not share it.
        """
        value = np.asarray(measured, np.float64)
        track = self._shared.get(name)
        if not isinstance(track, Track) or track.value.shape != value.shape or local:
            track = follow(self._track(name), value, self._pace, effect)
        self.statistics[name] = track
        return track.value

    def smoothed_number(self, name: str, measured: float, levels: float = 1.0) -> float:
        """The same for one number, in which a change of 1 moves the picture by `levels`. It is quicker."""
        track = self._shared.get(name)
        if not isinstance(track, Track):
            track = follow_number(self._track(name), float(measured), self._pace, levels)
        self.statistics[name] = track
        return float(track.value)

    def smoothed_map(self, name: str, measured: Array, effect: Effect = as_level) -> Array:
        """The same for a local (k, m, n) map of the frame's levels, which lags only where the frame holds still."""
        self.statistics[name] = track = follow_map(self._track(name), floats(measured), self._pace, effect)
        return track.value

    def cached(self, name: str, measure: Callable[[], T], lasts: float = STALE) -> T:
        """A costly measurement that is steadied anyway, so it need not be taken on every frame of calm video."""
        last, pace = self._earlier.get(name), self._pace
        if not isinstance(last, Reading) or pace.at_once or pace.light:
            reading = Reading(measure(), 0.0, 0.0)
        # Light that has just changed may go on. The half frame keeps the stamps' rounding from deciding.
        elif (age := last.age + pace.elapsed) + pace.elapsed / 2 < min(lasts, last.calm):
            reading = Reading(last.value, age, last.calm)
        else:
            reading = Reading(measure(), 0.0, last.calm + age)
        self.statistics[name] = reading
        return cast(T, reading.value)

    def cached_smoothed(
        self, name: str, measure: Callable[[], Any], effect: Effect | None = as_level, *, local: bool = False
    ) -> Array:
        """The `steady` value of a `recent` measurement."""
        return self.smoothed(name, self.cached(f"{name}_reading", measure), effect, local=local)

    def _track(self, name: str) -> Track | None:
        track = self._earlier.get(name)
        return track if isinstance(track, Track) else None

    def window(self, shape: tuple[int, ...]) -> tuple[slice, slice]:
        """Rows and columns of the region of interest: at least one of each."""
        x, y, width, height = self.roi
        return _span(y, height, shape[0]), _span(x, width, shape[1])

    def region(self, image: Array) -> Array:
        """Every pixel of the region of interest: for modes and extremes."""
        return image[self.window(image.shape)]

    def sample(self, image: Array, pixels: int = SAMPLE_PIXELS) -> Array:
        """An even sample of the region of interest of a uint8 image, as an image: for means and percentiles."""
        return _take(image, sample_index(image.shape[:2], self.roi, pixels))

    def sample_maps(self, maps: Array, shape: tuple[int, ...]) -> Array:
        """Reduced (k, m, n) maps of a frame of `shape`, read at the pixels of its `sample`."""
        lattice = _lattice(shape[:2], self.roi, SAMPLE_PIXELS)
        x = floats(lattice.x + 0.5) * (maps.shape[2] / shape[1]) - 0.5
        y = floats(lattice.y + 0.5) * (maps.shape[1] / shape[0]) - 0.5
        return np.stack([cv2.remap(m, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE) for m in maps])

    def neighbourhoods(self, image: Array, pixels: int = SAMPLE_PIXELS) -> Array:
        """Nine samples that are the 3 x 3 neighbours of each other, row by row."""
        return _take(image, _neighbours(image.shape[:2], self.roi, pixels))


def mean_statistics(measured: Sequence[Statistics]) -> Statistics:
    """The mean of several frames' statistics, to be shared among them. Maps of unlike shapes are left out."""
    values: dict[str, list[Array]] = {}
    for name, track in (item for statistics in measured for item in statistics.items()):
        if isinstance(track, Track):
            values.setdefault(name, []).append(track.value)
    means = {name: np.mean(each, 0) for name, each in values.items() if len({np.shape(value) for value in each}) == 1}
    return {name: Track(mean, mean, mean) for name, mean in means.items()}


def sample_index(shape: tuple[int, int], roi: Roi, pixels: int) -> Array:
    """Which of a frame's pixels, counted row by row, make up `Scene.sample`."""
    return _lattice(shape, roi, pixels).flat


def forget_lattices() -> None:
    """Their sizes depend on the parameters, so those of earlier ones would only take up memory."""
    _lattice.cache_clear()
    _neighbours.cache_clear()


class _Lattice(NamedTuple):
    y: Array
    x: Array
    flat: Array


@functools.lru_cache(maxsize=16)
def _lattice(shape: tuple[int, int], roi: Roi, pixels: int) -> _Lattice:
    """One pixel from each cell of a grid.

    Its place in the cell varies, so that every row and column gets its share. A plain grid would
    miss a border line or a line of text altogether, or count it many times over.
    """
    rows, columns = Scene(roi).window(shape)
    height, width = rows.stop - rows.start, columns.stop - columns.start
    step = max(1.0, math.sqrt(height * width / pixels))
    m, n = (min(max(1, round(side / step)), _LONGEST) for side in (height, width))
    i, j = np.arange(m)[:, None], np.arange(n)
    y = rows.start + ((i + (0.5 + j * _GOLDEN) % 1) * height / m).astype(np.intp)
    x = columns.start + ((j + (0.5 + i * _GOLDEN) % 1) * width / n).astype(np.intp)
    return _Lattice(floats(y), floats(x), (y * shape[1] + x).astype(np.uint32))


@functools.lru_cache(maxsize=4)
def _neighbours(shape: tuple[int, int], roi: Roi, pixels: int) -> Array:
    y, x = np.divmod(_lattice(shape, roi, pixels).flat.astype(np.intp), shape[1])
    rows, columns = ([(v + d).clip(0, side - 1) for d in (-1, 0, 1)] for v, side in zip((y, x), shape, strict=True))
    return np.array([row * shape[1] + column for row in rows for column in columns], np.uint32)


def _take(image: Array, index: Array) -> Array:
    pixels = image.reshape(image.shape[0] * image.shape[1], -1)
    return take_pixels(pixels, index.ravel()).reshape(index.shape + image.shape[2:])


@kernel(lambda pixels, index: np.empty((len(index), pixels.shape[1]), np.uint8))
def take_pixels(pixels: Array, index: Array) -> Array:
    """The rows of uint8 (n, channels) at a uint32 `index`."""
    return pixels.take(index, 0)


def _span(start: float, length: float, count: int) -> slice:
    first = min(round(start * count), count - 1)
    return slice(first, min(count, max(first + 1, round((start + length) * count))))
