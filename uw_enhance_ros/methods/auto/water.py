"""Describes the water in a few numbers, by which the model tells one kind from another."""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import survey
from uw_enhance_ros.imaging.arrays import Array, floats, ramp

TAIL = 0.004  # Share of the scene beyond each end of its range.
FLAT, DETAILED = 1.0, 3.5  # Levels of structure with nothing to stretch, and with enough.
NOISE_STRUCTURE = 0.4  # The structure that one level of noise feigns.
CLIPPED, UNCLIPPED = 250, 200
_OPPONENTS = np.array([[1.0, -1, 0], [0, -1, 1]])


class Water(NamedTuple):
    """Colours are blue, green and red, from 0 to 1."""

    mean: Array
    covariance: Array
    low: Array
    high: Array
    relief: float  # Levels of small shapes,
    structure: float  # of large ones,
    noise: float  # and of noise
    clipped: float  # The share of the scene in which green alone has clipped

    @property
    def detail(self) -> float:
        """0 for open water, 1 for a scene with shapes in it."""
        return ramp(self.structure - NOISE_STRUCTURE * self.noise, FLAT, DETAILED)

    def features(self) -> Array:
        deviations = np.sqrt(self.covariance.diagonal()) + 0.01
        correlations = (self.covariance / np.outer(deviations, deviations))[[0, 0, 1], [1, 2, 2]]
        colourful = np.sqrt(np.abs((_OPPONENTS @ self.covariance * _OPPONENTS).sum(1))) + 0.01
        sizes = np.log([*deviations, *colourful, self.relief + 0.7, self.structure + 2])
        return np.concatenate([self.mean, self.low, np.sqrt(self.low), self.high, correlations, sizes])


def describe(seen: survey.Survey, noise: float) -> Water:
    colours = seen.thumbnail.reshape(-1, 3)[::3]
    colours = floats((colours if seen.inside is None else colours.compress(seen.inside.ravel()[::3], 0)).T)
    clipped = float(((colours[1] >= CLIPPED) & (np.maximum(colours[0], colours[2]) < UNCLIPPED)).mean())
    mean = colours.mean(1, keepdims=True)
    colours -= mean
    covariance = np.einsum("in,jn->ij", colours, colours).astype(float) / (255**2 * colours.shape[1])
    low, high = np.transpose([ends(seen.thumbnail, channel, seen.inside) for channel in range(3)]) / 255
    relief = cv2.mean(seen.relief, seen.inside)[0]
    average = mean.ravel().astype(float) / 255
    return Water(average, covariance, low, high, relief, survey.structure(seen), noise, clipped)


def ends(image: Array, channel: int, inside: Array | None) -> Array:
    """The levels that leave the `TAIL` of a channel below and above them."""
    running = cv2.calcHist([image], [channel], inside, [256], [0, 256]).ravel().cumsum()
    return np.interp([TAIL * running[-1], (1 - TAIL) * running[-1]], running, _UPPER_EDGES)


_UPPER_EDGES = np.arange(256) + 0.5
