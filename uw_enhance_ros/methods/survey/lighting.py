"""Step 3 of `survey`: learns the light and the backscatter from a sliding window of keyframes.

The logarithm of a frame's light is the sum of a fixed pattern and of a polynomial of its own. The seabed moves and the
lamp does not, so the pattern is the weighted mean of what the polynomials leave unexplained in all keyframes of the
window. The two are fitted in turns: each new keyframe gets its polynomial, and then updates the pattern.

The constants were tuned by eye, on the tuning surveys of benchmarks/survey.py.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, floats, ramp
from uw_enhance_ros.imaging.sampling import Roi, roi_slices
from uw_enhance_ros.methods.survey import backscatter, keyframes, surface
from uw_enhance_ros.methods.survey.keyframes import View
from uw_enhance_ros.methods.survey.measurement import COLUMNS, ROWS
from uw_enhance_ros.methods.survey.odometry import Position
from uw_enhance_ros.methods.survey.stripes import StripeAverage, Stripes

REACH = 32  # Keyframes that the window holds before the current one, and at most after it
REFITTED = 5  # So many keyframes after the current one are fitted again, from the last backwards, before it is used.
MAX_NEIGHBOUR_DISTANCE = 0.8  # Frames. A neighbour's weight falls to 0 towards this distance.
FIRST_ITERATIONS = 6  # Of the fit of the first keyframe, which starts from even light
CONFIDENT_KEYFRAMES = 6  # The mean polynomial of this many keyframes is fully trusted as the expected one.
# The pattern changes with the altitude, so near keyframes count for more: by this weight, in a Gaussian of this sigma.
NEARBY_WEIGHT = 30
NEARBY_SIGMA = 2.0  # Keyframes
SLOW_UPDATE_INTERVAL = 3  # Keyframes, once there are enough: from one estimate of the backscatter to the next
PATTERN_SIGMA = 0.6  # Blocks: the blur of the pattern
PATTERN_KEYFRAMES = (2, 10)  # The pattern fades in between these counts, since few keyframes still show the seabed.
LEVELLING_KEYFRAMES = (10, 30)  # Likewise for the levelling of the window's mean frame

_CENTRED_X, _CENTRED_Y = np.meshgrid(np.linspace(-1, 1, COLUMNS), np.linspace(-1, 1, ROWS))


class Lighting(NamedTuple):
    """The two (k, ROWS, COLUMNS) maps for one frame."""

    log_light: Array  # The logarithm of the light that the usual seabed gives, with its backscatter
    contrast: Array  # 1 minus the backscatter's fraction of that light


@dataclass
class _Keyframe:
    """The arrays are (k, ROWS, COLUMNS), unless they are marked otherwise. `_refit` fills in the last five."""

    number: int
    position: Position
    log_light: Array  # As measured
    darkest: Array
    coefficients: Array  # (k, surface.TERMS)
    light: Array = field(init=False)  # That of the usual seabed
    reflectance: Array = field(init=False)
    brightness: Array = field(init=False)  # (ROWS, COLUMNS): the pixel values over those of the usual seabed
    weights: Array = field(init=False)  # (ROWS, COLUMNS)
    weighted_pattern: Array = field(init=False)  # Its own estimate of the pattern, times `weights`


class LightingModel:
    """Holds the keyframes of one camera and frame size. `first` is its first keyframe."""

    def __init__(self, first: View, roi: Roi) -> None:
        self.frame_format = first.measurement.frame_format
        mask = np.zeros((ROWS, COLUMNS), np.float32)
        mask[roi_slices(mask.shape, roi)] = 1
        self._mask = mask.ravel()
        self._keyframes: list[_Keyframe] = []
        self._current = 0  # The index of the last keyframe that is not later than the frame being corrected
        self._pattern = np.zeros_like(first.measurement.log_light)
        self._backscatter = backscatter.Backscatter(self._pattern)
        self._expected = np.zeros((len(self._pattern), surface.TERMS), np.float32)  # The mean polynomial
        self._levelling = np.zeros_like(self._pattern)
        self._stripes = StripeAverage(first.measurement.frame_format[0])
        self._updates = 0
        self._is_settled = False  # Whether the first frame has been estimated
        self.add(first)

    @property
    def stripes(self) -> Stripes:
        return self._stripes.learnt

    def keyframes_after(self, number: int) -> int:
        """Return how many of the keyframes are later than the frame with this number."""
        return sum(keyframe.number > number for keyframe in self._keyframes[-REACH:])

    def add(self, view: View) -> None:
        """Take the next keyframe, which may be later than the frame being corrected."""
        if view.stripes:
            self._stripes.add(view.stripes)
        measured = view.measurement
        start = self._keyframes[-1].coefficients if self._keyframes else self._expected
        self._keyframes.append(_Keyframe(view.number, view.position, measured.log_light, measured.darkest(), start))
        self._refit(len(self._keyframes) - 1)
        if not self._is_settled:
            self._learn(len(self._keyframes) - 1)

    def estimate(self, view: View) -> Lighting:
        """Return the lighting of the next frame. If that is a keyframe, it must have been added."""
        self._advance_to(view.number)
        current = self._keyframes[self._current]
        coefficients = current.coefficients
        if current.number != view.number:
            candidates = self._keyframes[max(self._current + 1 - keyframes.RECENT, 0) : self._current + 2]
            nearest = min(candidates, key=lambda keyframe: abs(keyframe.position - view.position))
            fit = self._fit(view.measurement.log_light, view.position, [nearest], nearest.coefficients, iterations=1)
            coefficients = fit.coefficients
        log_light, contrast = self._lighting(coefficients)
        return Lighting(log_light + self._levelling, contrast)

    def _advance_to(self, number: int) -> None:
        """Move the window on. Later keyframes, if there are any, get their say in the current one's polynomial."""
        previous = self._current
        while self._current + 1 < len(self._keyframes) and self._keyframes[self._current + 1].number <= number:
            self._current += 1
        if self._is_settled and self._current == previous:
            return
        excess = max(self._current - REACH, 0)
        del self._keyframes[:excess]
        self._current -= excess
        last = len(self._keyframes) - 1
        if self._is_settled and last > self._current:
            for index in range(min(self._current + REFITTED, last), self._current - 1, -1):
                self._refit(index)
        elif last > self._current:  # The first keyframes were fitted before the pattern was known.
            for index in (*range(last, -1, -1), *range(last + 1), *range(last, -1, -1)):
                self._refit(index)
                self._learn(index)
        self._is_settled = True
        self._learn(self._current)
        self._describe(self._keyframes[self._current])

    def _refit(self, index: int) -> None:
        keyframe = self._keyframes[index]
        neighbours = [self._keyframes[other] for other in (index - 1, index + 1) if 0 <= other < len(self._keyframes)]
        iterations = 1 if neighbours else FIRST_ITERATIONS
        fit = self._fit(keyframe.log_light, keyframe.position, neighbours, keyframe.coefficients, iterations)
        keyframe.coefficients = fit.coefficients
        keyframe.weights = fit.weights
        keyframe.weighted_pattern = fit.weights * (self._pattern + fit.residuals)
        self._describe(keyframe)

    def _describe(self, keyframe: _Keyframe) -> None:
        """Update what follows from a keyframe's polynomial and from the present pattern."""
        log_light, contrast = self._lighting(keyframe.coefficients)
        ratios = np.exp(keyframe.log_light - log_light)
        keyframe.light = np.exp(log_light)
        keyframe.reflectance = 1 + (ratios - 1) / contrast
        keyframe.brightness = ratios[len(ratios) // 2]

    def _learn(self, index: int) -> None:
        """Update all that the keyframes of the window have in common, as it is at the keyframe with this index."""
        window = self._keyframes
        distances = np.arange(len(window), dtype=np.float32) - index
        nearness = 1 + NEARBY_WEIGHT * np.exp(-((distances / NEARBY_SIGMA) ** 2) / 2)
        total = np.einsum("i,i...", nearness, np.array([each.weighted_pattern for each in window]))
        pattern = total / np.einsum("i,i...", nearness, np.array([each.weights for each in window]))
        self._pattern = maps.blur(pattern, PATTERN_SIGMA) * ramp(len(window), *PATTERN_KEYFRAMES)
        self._expected = floats(sum(each.coefficients for each in window) / len(window))
        self._updates += 1
        if len(window) <= backscatter.ENOUGH_KEYFRAMES or self._updates % SLOW_UPDATE_INTERVAL == 0:
            darkest, lights = np.array([each.darkest for each in window]), np.array([each.light for each in window])
            self._backscatter = backscatter.estimate(darkest, lights, index)
            self._levelling = _profile_across_track(window) * ramp(len(window), *LEVELLING_KEYFRAMES)

    def _lighting(self, coefficients: Array) -> Lighting:
        log_light = self._pattern + surface.evaluate(coefficients)
        return Lighting(log_light, self._backscatter.contrast(log_light))

    def _fit(
        self, log_light: Array, position: Position, neighbours: list[_Keyframe], start: Array, iterations: int
    ) -> surface.Fit:
        return surface.fit(
            log_light - self._pattern,
            self._lighting(start).contrast,
            [_overlap(each, position) for each in neighbours if abs(each.position - position) < MAX_NEIGHBOUR_DISTANCE],
            self._mask,
            start=start,
            expected=self._expected,
            confidence=ramp(len(self._keyframes), 1, CONFIDENT_KEYFRAMES),
            iterations=iterations,
        )


def _overlap(neighbour: _Keyframe, position: Position) -> surface.Overlap:
    """Move a neighbour's reflectance to the blocks of a frame at `position`."""
    shift = position - neighbour.position
    x, y = shift.real * COLUMNS, shift.imag * ROWS
    transform = floats([[1, 0, -x], [0, 1, -y]])
    moved = [
        cv2.warpAffine(plane, transform, (COLUMNS, ROWS), borderMode=cv2.BORDER_REPLICATE)
        for plane in neighbour.reflectance
    ]
    weights = np.outer(_is_inside(ROWS, y), _is_inside(COLUMNS, x))
    return surface.Overlap(np.array(moved), weights * min(2 - 2 * abs(shift) / MAX_NEIGHBOUR_DISTANCE, 1))


def _profile_across_track(window: list[_Keyframe]) -> Array:
    """Return (ROWS, COLUMNS): a parabola across the track, fitted to the log brightness of the mean corrected frame.

    Overlaps cannot show an error of the light in that direction, but the mean of many frames does.
    """
    steps = np.diff([each.position for each in window])
    # Squaring makes opposite directions equal, so that the legs of a survey add up.
    across = 1j * np.exp(0.5j * np.angle(np.square(steps[np.abs(steps) < MAX_NEIGHBOUR_DISTANCE]).sum()))
    distances = floats(across.real * _CENTRED_X + across.imag * _CENTRED_Y)
    squares = distances**2 - np.mean(distances**2)  # By symmetry, the two terms are orthogonal.
    brightness = np.log(sum(each.brightness for each in window))
    return floats(sum(term * (np.vdot(term, brightness) / np.vdot(term, term)) for term in (distances, squares)))


def _is_inside(count: int, shift: float) -> Array:
    """Return for each of `count` blocks whether it is still inside after a `shift` in blocks, from 0 to 1."""
    sources = np.arange(count, dtype=np.float32) + np.float32(shift)
    return np.clip(1 + 2 * np.minimum(sources, count - 1 - sources), 0, 1)
