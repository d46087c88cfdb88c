"""Step 2 of `auto`: a linear model that predicts the settings of the colour correction from features of the water.

The numbers in fitted.json are fitted: benchmarks/fit_auto.py maximises the mean PSNR against the reference images of
the UIEB and LSUI data sets. The model's form and the two limits below were tuned by eye, on those same pairs.
"""

import functools
import json
from importlib import resources
from typing import NamedTuple

import numpy as np

from uw_enhance_ros.imaging.arrays import Array, ramp

MAX_Z_SCORE = 2.5  # Standard deviations. Each standardised feature is clipped to this.
OUTLIER_RANGE = (2.0, 3.5)  # As the RMS of the z-scores goes through this range, the prediction fades to the intercept.


class Settings(NamedTuple):
    """The settings of the colour correction. All are fitted, starting from these defaults.

    They have no unit: `colour` scales each so that a step of 1 is a large one.
    """

    # These are predicted from the water.
    red_compensation: float = 0.0  # The logarithm of a factor on the red that is rebuilt from green and blue.
    stretch_weight: float = 0.25  # Moves the blend from the mild correction towards the full stretch.
    blue_gain: float = 0.0  # The logarithms of gains on the blend, for each channel and for all.
    green_gain: float = 0.0
    red_gain: float = 0.0
    gain: float = 0.0
    blue_offset: float = 0.0  # Offsets of the blend's mean colour.
    green_offset: float = 0.0
    red_offset: float = 0.0
    midtone_gain: float = 0.0
    saturation: float = 0.0

    # These are the same for all water.
    red_deficit_weight: float = 0.75  # The red compensation's weight on the mean of green minus red,
    dark_red_weight: float = 0.2  # its weight on what red lacks of a fixed dark level,
    base_compensation: float = 0.5  # and its constant term.
    min_range: float = 1.2  # Limits the stretch's gain on a narrow range.
    black_lift: float = 1.0  # How far black stays lifted where that gain cannot fill the range.
    exposure_weight: float = 0.0  # How far the midtone gain depends on the mean's distance from mid-grey.
    # The mild correction is a 3 x 3 matrix, an offset, and a grey-world term that moves the mean colour towards grey.
    mild_blue_gain: float = 0.0
    mild_green_gain: float = 0.0
    mild_red_gain: float = 0.0
    mild_red_from_blue: float = 0.0
    mild_red_from_green: float = 0.0
    mild_blue_offset: float = 0.0
    mild_green_offset: float = 0.0
    mild_red_offset: float = 0.0
    mild_blue_balance: float = 0.0
    mild_green_balance: float = 0.0
    mild_red_balance: float = 0.0
    mild_blue_from_green: float = 0.0
    mild_green_from_red: float = 0.0
    mild_green_from_blue: float = 0.0
    mild_blue_from_red: float = 0.0


PREDICTED_COUNT = Settings._fields.index("red_deficit_weight")  # The leading settings that depend on the water.


class Model(NamedTuple):
    """settings = intercept + standardise(features) @ weights"""

    feature_mean: Array  # (features,), over the training data.
    feature_std: Array  # (features,)
    intercept: Array  # (settings,): the settings for average water.
    weights: Array  # (features, PREDICTED_COUNT)

    def standardise(self, features: Array) -> Array:
        """Return clipped z-scores. They fade to 0 for water unlike the training data, so as not to extrapolate."""
        z_scores = (features - self.feature_mean) / self.feature_std
        confidence = 1 - ramp(np.sqrt(z_scores @ z_scores / len(z_scores)), *OUTLIER_RANGE)
        return confidence * np.minimum(np.maximum(z_scores, -MAX_Z_SCORE), MAX_Z_SCORE)

    def predict(self, features: Array) -> Settings:
        values = self.intercept.copy()
        values[:PREDICTED_COUNT] += self.standardise(features) @ self.weights
        return Settings(*values.tolist())


@functools.cache
def fitted_model() -> Model:
    """Load the model that the package ships."""
    arrays = json.loads(resources.files(__package__).joinpath("fitted.json").read_text())
    return Model(**{name: np.array(values) for name, values in arrays.items()})
