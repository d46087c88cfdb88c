"""Step 3 of `auto`: builds one colour correction for the whole frame from the water's statistics and the settings.

The correction blends a mild transform with a full stretch of each channel, and then passes a series of safeguards. A
transform is a (3, 4) affine matrix that multiplies (B, G, R, 1). Colours, and constants without a stated unit, are on
a scale of 0..1. A pair of numbers is a soft threshold: the effect starts at the first, and is complete at the second.

The `Settings` are fitted to the UIEB and LSUI pairs. The constants here were tuned by eye, in part on those same pairs,
and those for clipped green on a real colour chart. The fit runs through this code, so run
`benchmarks/fit_auto.py --write` after changing any of them.
"""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import LUMA_WEIGHTS, Array, ramp
from uw_enhance_ros.imaging.thumbnail import Thumbnail
from uw_enhance_ros.methods.auto.correction import IDENTITY, TO_OPPONENT, Correction, chroma_gain, probe_colours
from uw_enhance_ros.methods.auto.exposure import DIM_LUMA, max_luma_gain, relative_noise
from uw_enhance_ros.methods.auto.model import Settings
from uw_enhance_ros.methods.auto.water import Water, channel_range

# The effect of a step of 1 in a setting. These make all settings about equally sensitive for the fit.
GAIN_STEP = 0.3  # In a gain, or in its natural logarithm.
OFFSET_STEP = 0.06  # In a colour.

# Red compensation. Red is extrapolated as G - B / 2, since a spectrum that falls from blue to green goes on falling.
RED_COMPENSATION = np.array([-0.5, 1, 0])
MAX_RED_COMPENSATION = 3.0  # The largest multiple of that which is added to red.
DARK_RED_LEVEL = 0.25  # Mean red below this level gets extra compensation.
COMPENSATION_DAMPING = 0.1  # This is added to the divisor, to limit the compensation where green is dark too.

# The stretch and the tone curve
RANGE_PADDING = 0.004  # This widens each channel's range by about one level, so that it is never empty.
SOFT_MIN_POWER = 4  # The higher this is, the more abruptly the stretch's gain reaches its limit.
MAX_MIDTONE_GAIN = 0.6  # In either direction.

# Scenes that the training data has next to none of
GREEN_CLIPPED_FRACTION = (0.02, 0.14)  # The fraction of the scene in which green is clipped.
RED_PRESENT = (0.04, 0.12)  # The top of red's range. Below this, the scene has lost its red.
NO_RED_STRETCH_WEIGHT = 0.4  # This is added to the setting `stretch_weight` for a scene without red.

# Safeguards
DEFICIT = (0.06, 0.2)  # The relative lack of red, or of range, that calls for a correction.
SKY_RED_EXCESS = (0.17, 0.35)  # Sky in the upper half has this much more red than the lower. Sunlit water has not.
VEILED = (0.3, 0.6)  # The part of 0..1 that even the widest channel leaves unused in murk.
CAST_SIZE = (0.012, 0.065)  # The length of the mean chroma that counts as a colour cast.
RICH_RED_DEVIATION = (0.24, 0.31)  # A scene whose red has this standard deviation has lost none, whatever its mean.
MAX_CAST_OVERSHOOT = 0.3  # The fraction of its size by which a cast may be reversed.
MAX_WARM_CAST_LEFT = 0.35  # The fraction of a red, brown or magenta cast that may remain.
MAX_CAST_LEFT = 0.2  # The length of the mean chroma that may remain of any cast, except in open water.
MAX_HIGHLIGHT_GREEN = 0.05  # The excess of green over both blue and red that bright tones may keep.

# How far a bluish pixel may turn warm
MIN_WARMTH = 0.06  # Fraction of the pixel's luma.
MAX_WARMTH = 0.6  # Fraction of the pixel's luma.
WARMTH_RED_DEFICIT = (0.03, 0.3)  # The relative lack of red that raises the limit from the first to the second.
BLUE_WATER_EXCESS = (0.03, 0.22)  # The relative excess of blue over green that lowers it again.

DARK_OFFSET = 0.02  # This keeps divisors away from 0 in dark scenes.


def correct(thumbnail: Thumbnail, water: Water, settings: Settings) -> Correction:
    """Return the correction for the scene of this thumbnail. `water` describes it as it is after its exposure gain."""
    settings = adjust_for_lost_channels(settings, water)
    compensation = red_compensation(water, settings)
    red_range = water.exposure * compensated_red_range(thumbnail, compensation)
    stretch = stretch_transform(water, compensation, red_range, settings)
    weight = 0.5 + 0.5 * math.tanh(2 * settings.stretch_weight)
    blend = weight * stretch + (1 - weight) * mild_transform(water, settings)
    limited = limit_gain(fine_tune(blend, water, settings), water)

    strength = correction_strength(water)
    # Sky takes up the range of tones, so stretching them would only darken the water.
    luma_strength = strength * (1 - ramp(water.top_red_excess, *SKY_RED_EXCESS))
    strengths = np.array([[luma_strength], [strength], [strength]])
    transform = TO_OPPONENT @ IDENTITY + strengths * (TO_OPPONENT @ (limited - IDENTITY))
    transform = remove_green_highlights(limit_cast(transform, water), water)

    mean_luma = _apply(transform, water.mean)[0]
    wanted_gain = GAIN_STEP * settings.midtone_gain + settings.exposure_weight * (0.5 - mean_luma)
    midtone_gain = max(luma_strength * water.structure_weight * wanted_gain, min_midtone_gain(transform, water))
    midtone_gain = min(max(midtone_gain, -MAX_MIDTONE_GAIN), MAX_MIDTONE_GAIN)
    return Correction(transform, midtone_gain, max_warmth(water), water.exposure)


def adjust_for_lost_channels(settings: Settings, water: Water) -> Settings:
    """Favour the stretch in two kinds of scene that the model has hardly been trained on.

    Where green is clipped, a scene is overexposed, and greener than it measures. Where red is gone, the mild transform
    has nothing to scale, and only the stretch rebuilds it.
    """
    green_clipped = ramp(water.green_clipped, *GREEN_CLIPPED_FRACTION)
    red_lost = 1 - ramp(water.high[2], *RED_PRESENT)
    return settings._replace(
        stretch_weight=settings.stretch_weight + green_clipped + NO_RED_STRETCH_WEIGHT * red_lost,
        midtone_gain=settings.midtone_gain - green_clipped,
    )


def red_compensation(water: Water, settings: Settings) -> float:
    """Return the factor c in R' = R + c (G - B / 2), chosen to supply the red that the mean colour lacks.

    Water absorbs red first, and what is left is too noisy to amplify, so red is rebuilt from the other channels.
    """
    _, green, red = water.mean.tolist()
    missing_red = (
        settings.red_deficit_weight * max(green - red, 0)
        + settings.dark_red_weight * max(min(green, DARK_RED_LEVEL) - red, 0)
        + OFFSET_STEP * settings.base_compensation
    )
    available = max(RED_COMPENSATION @ water.mean, DARK_OFFSET) + COMPENSATION_DAMPING
    factor = missing_red * math.exp(GAIN_STEP * settings.red_compensation) / available
    return min(max(factor, 0.0), MAX_RED_COMPENSATION)


def compensated_red_range(thumbnail: Thumbnail, compensation: float) -> Array:
    """Return the lower and the upper end of the range of R' in the thumbnail."""
    # R' can leave 0..1, so its whole possible range is mapped onto 8 bits for the histogram, and back afterwards.
    from_blue, from_green, _ = RED_COMPENSATION.tolist()
    lowest = from_blue * compensation
    span = 1 + (from_green - from_blue) * compensation
    to_bytes = np.append(compensation * RED_COMPENSATION + [0, 0, 1], -255 * lowest) / span
    levels = channel_range(cv2.transform(thumbnail.image, to_bytes[None]), 0, thumbnail.scene_mask)
    return levels * (span / 255) + lowest


def stretch_transform(water: Water, compensation: float, red_range: Array, settings: Settings) -> Array:
    """Return the transform that compensates red, and stretches each channel's range towards 0..1.

    Subtracting the lower end removes the backscatter, and the gain undoes the attenuation. The gain is a soft minimum
    of 1 / range and a fixed limit. Where it cannot fill 0..1, the spare range is divided between black and white in
    the proportion that the input had.
    """
    low = np.append(water.low[:2], red_range[0])
    high = np.append(water.high[:2], red_range[1])
    span = high - low + RANGE_PADDING
    gain = (span**SOFT_MIN_POWER + (GAIN_STEP * settings.min_range) ** SOFT_MIN_POWER) ** (-1 / SOFT_MIN_POWER)
    unused_input = np.abs(low) + np.maximum(1 - high, 0) + DARK_OFFSET
    black = settings.black_lift * (1 - gain * span) * np.maximum(low, 0) / unused_input
    transform = np.eye(3, 4)
    transform[2, :3] += compensation * RED_COMPENSATION
    transform[:, 3] = -low
    transform *= gain[:, None]
    transform[:, 3] += black
    return transform


def mild_transform(water: Water, settings: Settings) -> Array:
    """Return the transform for water that tints a scene but hides little: a fixed matrix, and partial grey world."""
    mixing = np.array(
        [
            [settings.mild_blue_gain, settings.mild_blue_from_green, settings.mild_blue_from_red],
            [settings.mild_green_from_blue, settings.mild_green_gain, settings.mild_green_from_red],
            [settings.mild_red_from_blue, settings.mild_red_from_green, settings.mild_red_gain],
        ]
    )
    offsets = np.array([settings.mild_blue_offset, settings.mild_green_offset, settings.mild_red_offset])
    balances = np.array([settings.mild_blue_balance, settings.mild_green_balance, settings.mild_red_balance])
    shift = OFFSET_STEP * offsets - balances * (water.mean - water.mean.sum() / 3)
    return _affine(np.eye(3) + GAIN_STEP * mixing, water.mean, water.mean + shift)


def fine_tune(transform: Array, water: Water, settings: Settings) -> Array:
    """Apply the settings' gains about the mean colour, their offsets, and then their saturation."""
    log_gains = settings.gain + np.array([settings.blue_gain, settings.green_gain, settings.red_gain])
    offsets = np.array([settings.blue_offset, settings.green_offset, settings.red_offset])
    gains = np.exp(GAIN_STEP * log_gains)
    mean = _apply(transform, water.mean) + OFFSET_STEP * offsets
    saturation = math.exp(GAIN_STEP * settings.saturation)
    mixing = saturation * np.eye(3) + (1 - saturation) / 3
    return mixing @ _affine(gains[:, None] * transform[:, :3], water.mean, mean)


def limit_gain(transform: Array, water: Water) -> Array:
    """Blend the transform towards the identity, as far as the noise demands, and entirely in open water."""
    luma_gain = float(np.abs(LUMA_WEIGHTS @ transform[:, :3]).sum())
    kept = water.structure_weight
    if luma_gain > 1:
        kept *= min((max_luma_gain(relative_noise(water)) - 1) / (luma_gain - 1), 1)
    matrix = np.eye(3) + kept * (transform[:, :3] - np.eye(3))
    mean = water.mean + water.structure_weight * (_apply(transform, water.mean) - water.mean)
    return _affine(matrix, water.mean, mean)


def min_midtone_gain(transform: Array, water: Water) -> float:
    """Return the g of the tone curve y + g y (1 - y) that keeps the mean luma from falling in a dim frame.

    The further a frame is above `DIM_LUMA`, the further below it the result may be, since backscatter lit that frame.
    """
    luma = float(LUMA_WEIGHTS @ water.mean)
    mean = float(_apply(transform, water.mean)[0])
    mean_effect = mean * (1 - mean) - water.variance(transform[0, :3])  # This is the mean of y (1 - y).
    return (DIM_LUMA - abs(luma - DIM_LUMA) - mean) / max(mean_effect, DARK_OFFSET)


def limit_cast(transform: Array, water: Water) -> Array:
    """Let a transform to the opponent space remove a colour cast, but hardly reverse it, and never deepen it.

    A scene without a cast keeps its hues. A warm cast has to go for the most part. The model would leave it or add to
    it, since nearly all of its training data lacks red.
    """
    luma, *cast = (TO_OPPONENT @ water.mean).tolist()
    cast_size = math.hypot(*cast)
    red_deviation = math.sqrt(water.covariance[2, 2])
    strength = ramp(cast_size, *CAST_SIZE) * (1 - ramp(red_deviation, *RICH_RED_DEVIATION))
    unchanged = TO_OPPONENT[1:] @ IDENTITY
    chroma_rows = unchanged + strength * (transform[1:] - unchanged)

    # Water that has left the red has not faded the colours. More chroma would only show the lens's and lamp's tints.
    is_warm = 1 - ramp(_red_deficit(water), *DEFICIT)
    is_veiled = ramp(1 - (water.high - water.low).max(), *VEILED)  # An orange subject fills red's range, murk not.
    chroma_rows /= 1 + is_warm * is_veiled * max(chroma_gain(chroma_rows) - 1, 0)

    too_strong = water.structure_weight * max(1 - MAX_CAST_LEFT / (cast_size + DARK_OFFSET), 0)
    removed = max((1 - MAX_WARM_CAST_LEFT) * is_warm * is_veiled, too_strong * correction_strength(water)) * strength
    left = (1 - removed) * np.array(cast)
    margin = MAX_CAST_OVERSHOOT * cast_size * (1 - is_warm)
    new_cast = _apply(chroma_rows, water.mean)
    excess = new_cast - new_cast.clip(np.minimum(left, -margin), np.maximum(left, margin))
    # The excess is removed in proportion to each pixel's luma, so that black stays neutral.
    chroma_rows[:, :3] -= np.outer(excess / max(luma, DARK_OFFSET), LUMA_WEIGHTS)
    return np.concatenate([transform[:1], chroma_rows])


def remove_green_highlights(transform: Array, water: Water) -> Array:
    """Remove the green that a transform to the opponent space leaves in bright tones, where clipping hid it."""
    bright = np.minimum(probe_colours(water)[:, 1], 1)
    green_excess = -float((transform[1:] @ bright).max())
    removed = max(green_excess - MAX_HIGHLIGHT_GREEN, 0) * water.structure_weight * correction_strength(water)
    green_row_change = np.append(LUMA_WEIGHTS * removed / max(LUMA_WEIGHTS @ bright[:3], DARK_OFFSET), 0)
    return transform + np.outer(TO_OPPONENT @ [0, -1, 0], green_row_change)


def correction_strength(water: Water) -> float:
    """Return 0 for a picture that has its red and fills its range, rising to 1 for one that lacks either."""
    range_deficit = 1 - (water.high - water.low).min()
    return ramp(max(_red_deficit(water), range_deficit), *DEFICIT)


def max_warmth(water: Water) -> float:
    """Return how far a bluish pixel may turn red or yellow, as a fraction of its luma.

    In blue water, every near object is less blue than the mean. Removing the cast in full would turn it copper.
    """
    blue, green, _ = water.mean.tolist()
    blue_excess = (blue - green) / (green + DARK_OFFSET)
    weight = ramp(_red_deficit(water), *WARMTH_RED_DEFICIT) * (1 - ramp(blue_excess, *BLUE_WATER_EXCESS))
    return MIN_WARMTH + (MAX_WARMTH - MIN_WARMTH) * weight


def _red_deficit(water: Water) -> float:
    _, green, red = water.mean.tolist()
    return (green - red) / (green + DARK_OFFSET)


def _apply(transform: Array, colour: Array) -> Array:
    return transform[:, :3] @ colour + transform[:, 3]


def _affine(matrix: Array, colour: Array, target: Array) -> Array:
    """Return the transform that has this 3 x 3 `matrix`, and whose offset takes `colour` to `target`."""
    return np.concatenate([matrix, (target - matrix @ colour)[:, None]], 1)
