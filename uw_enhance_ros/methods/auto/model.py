"""The fitted model, which picks a recipe for a kind of water. benchmarks/fit_auto.py writes its numbers."""

import functools
import json
from importlib import resources
from typing import NamedTuple

import numpy as np

from uw_enhance_ros.imaging.arrays import Array, ramp

MOST_DEVIATIONS = 2.5  # No feature counts for more than this many of its deviations.
UNUSUAL = (2.0, 3.5)  # From this root mean square of them to this, the recipe fades to the usual one.


class Recipe(NamedTuple):
    """The defaults are where fitting starts. A step of 1 in any of these is a large one."""

    # These depend on the water.
    borrowing: float = 0.0  # More red from green and blue
    boldness: float = 0.0  # From the mild correction to the full stretch
    blue_gain: float = 0.0
    green_gain: float = 0.0
    red_gain: float = 0.0
    gain: float = 0.0
    blue_shift: float = 0.0
    green_shift: float = 0.0
    red_shift: float = 0.0
    bend: float = 0.0  # Lifts the mid-tones
    saturation: float = 0.0
    tint: float = 0.0  # Saturation along the axis from green to magenta
    # These are the same for all water.
    red_share: float = 0.75  # Of the red that is missing against green, this much is borrowed,
    dark_red_share: float = 0.2  # and this much of what it lacks of a quarter of the range.
    least_share: float = 0.5  # Some is borrowed even if none is missing.
    narrowest: float = 1.2  # Limits the gain on a narrow range.
    veil_kept: float = 1.0  # Where the gain cannot fill the range: how far black stays lifted.
    exposure_pull: float = 0.0  # Bends the mean towards mid-grey.
    mild_blue_gain: float = 0.0
    mild_green_gain: float = 0.0
    mild_red_gain: float = 0.0
    mild_red_from_blue: float = 0.0
    mild_red_from_green: float = 0.0
    mild_blue_shift: float = 0.0
    mild_green_shift: float = 0.0
    mild_red_shift: float = 0.0
    mild_blue_balance: float = 0.0  # Draws the mean colour towards grey.
    mild_green_balance: float = 0.0
    mild_red_balance: float = 0.0
    mild_blue_from_green: float = 0.0
    mild_green_from_red: float = 0.0
    mild_green_from_blue: float = 0.0
    mild_blue_from_red: float = 0.0


VARYING = Recipe._fields.index("red_share")


class Model(NamedTuple):
    centre: Array  # The mean of each feature over the fitting data,
    scale: Array  # and its deviation
    usual: Array  # The recipe for water of mean features
    weights: Array  # (features, VARYING)

    def inputs(self, features: Array) -> Array:
        """Standardised and bounded: water unlike the fitting data gets the usual recipe."""
        deviations = (features - self.centre) / self.scale
        trust = 1 - ramp(np.sqrt(deviations @ deviations / len(deviations)), *UNUSUAL)
        return trust * np.minimum(np.maximum(deviations, -MOST_DEVIATIONS), MOST_DEVIATIONS)

    def recipe(self, features: Array) -> Recipe:
        values = self.usual.copy()
        values[:VARYING] += self.inputs(features) @ self.weights
        return Recipe(*values.tolist())


@functools.cache
def fitted() -> Model:
    numbers = json.loads(resources.files(__package__).joinpath("fitted.json").read_text())
    return Model(**{name: np.array(values) for name, values in numbers.items()})
