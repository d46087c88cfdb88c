"""How `auto` treats a lack of light: a gain that exposes a dim frame, and a blur that holds down the amplified noise.

The later steps see the scene as if it had been well exposed.

The constants were tuned by eye, on the even-numbered dive stills of benchmarks/dark_water.py and on the veils of
benchmarks/orb_slam.py. The model is fitted behind this gain, so run `benchmarks/fit_auto.py --write` after a change.
"""

import numpy as np

from uw_enhance_ros.imaging import noise as noise_model
from uw_enhance_ros.imaging.arrays import LEVELS, LUMA_WEIGHTS, Array, to_bytes
from uw_enhance_ros.methods.auto.water import Water

DIM_LUMA = 0.35  # A frame whose luma is below this, on the scale of 0..1, is underexposed.
GAIN_PER_SIGNAL = 5.0  # The gain that each level of coarse structure allows.
# Levels of luma noise in the output. A FAST detector at ORB-SLAM3's lowest threshold starts to find corners in more.
MAX_OUTPUT_NOISE = 2.6
# A scene with strong shapes may keep this many levels for each level of its coarse structure. What looks like noise
# there is mostly fine texture, and a detector ranks its corners above those of noise.
OUTPUT_NOISE_PER_STRUCTURE = 0.4


def exposure_gain(water: Water) -> float:
    """Return the gain, at least 1, that takes the luma of the scene's lit part to `DIM_LUMA`.

    That luma is a mean in which each pixel is weighted by its own luma, so black water does not count. The gain is less
    if the highlights would clip, or if there is too little signal. Featureless water gets none.
    """
    mean = float(LUMA_WEIGHTS @ water.mean)
    lit_luma = mean + water.variance(LUMA_WEIGHTS) / max(mean, 1 / 255)
    return max(1 / max(lit_luma / DIM_LUMA, float(water.high.max()), 1 / (1 + GAIN_PER_SIGNAL * water.signal)), 1.0)


def relative_noise(water: Water) -> float:
    """Return the water's noise, as a fraction of what the output may have."""
    return water.noise / max(MAX_OUTPUT_NOISE, OUTPUT_NOISE_PER_STRUCTURE * water.coarse_structure / water.exposure)


def max_luma_gain(relative_noise: float) -> float:
    """Return the largest gain that the widest blur can make up for. It is at least 1."""
    return max(1 / (relative_noise * noise_model.WIDEST_BLUR.noise_gain), 1.0)


def blur_for(relative_noise: float, correlation: float, strength: float) -> noise_model.Blur:
    """Return the blur for an output that would have this `relative_noise` without one.

    `correlation` is that of the noise in neighbouring pixels, and `strength` is from 0 to 1.
    """
    return noise_model.Blur.with_noise_gain(1 - strength * max(1 - 1 / relative_noise, 0), correlation)


def brightness_lut(stops: float) -> Array:
    """Return the uint8 (256,) curve k y / (1 + (k - 1) y) for k = 2^stops. Its slope is k at black, and white stays."""
    gain = np.exp2(stops)
    return to_bytes(gain * LEVELS / (1 + (gain - 1) * LEVELS / 255))
