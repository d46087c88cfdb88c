"""Pairs of a raw image and its reference for the fit of `auto`: the simulated dive's seabed, in water of many colours.

A reference is the same view through clearer water, with its levels stretched. So distant water keeps its colour, as it
does in the references that people choose. The ranges below are no measurements, and were set by trial.
"""

import functools

import cv2
import numpy as np

from helpers.measures import plain_stretch
from uw_enhance_ros.imaging.arrays import floats, to_bytes
from uw_enhance_ros.media.simulation.dive import FRAMES, Dive

COUNT = 120
SIDE = 256  # Pixels, as for the real pairs
SEABEDS = 4
OPTICAL_DEPTH = (0.05, 0.9)  # Green's attenuation times the typical range
RANGE_SPREAD = (0.2, 1.1)  # The deviation, over the frame, of the range's natural logarithm
SHADE = (0.15, 0.45)  # The same for the light on the seabed
WATER_LEVEL = (90, 190)  # Green, in open water
WATER_LEFT = 0.4  # The fraction of the attenuation that a reference keeps


@functools.cache
def pairs() -> list[tuple[np.ndarray, np.ndarray]]:
    random = np.random.RandomState(0)
    dives = [Dive(SIDE, SIDE, seed=seed) for seed in range(SEABEDS)]
    return [_pair(dives[n * SEABEDS // COUNT].truth(random.randint(FRAMES)), random) for n in range(COUNT)]


def _pair(truth: np.ndarray, random: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
    def patches(cells: int, channels: int = 1) -> np.ndarray:
        noise = floats(random.randn(cells, cells, channels))
        return np.atleast_3d(cv2.resize(noise, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC))

    light = np.exp(random.uniform(*SHADE) * patches(7) + 0.08 * patches(5, channels=3))
    scene = plain_stretch(cv2.blur(truth, (3, 3)) * light)
    ranges = np.exp(random.uniform(*RANGE_SPREAD) * patches(3))

    blueness = random.uniform(-1, 1)  # From green water to blue water
    red_loss = random.uniform(0, 1)
    water = random.uniform(*WATER_LEVEL) * np.array([1 + 0.4 * blueness, 1, 0.95 - 0.95 * red_loss])
    attenuation = random.uniform(*OPTICAL_DEPTH) * np.array([1 - 0.25 * blueness, 1, 1 + 1.5 * red_loss])

    def through_water(fraction: float) -> np.ndarray:
        return water + (scene - water) * np.exp(-fraction * attenuation * ranges)

    return to_bytes(through_water(1)), plain_stretch(through_water(WATER_LEFT))
