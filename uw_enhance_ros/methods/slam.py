"""For feature trackers: uniform local contrast in grey, from the channels that carry signal.

Corner detectors use a fixed threshold, or one set by the strongest corner, so they find nothing where the water takes
contrast away. Optical flow mistakes a change of light for motion. This method therefore splits the luma into three
bands of spatial frequency, by a fine and a broad Gaussian blur:

- Detail is luma - fine. It is normalised to one contrast all over the frame, as far as the noise allows.
- The middle band is fine - broad. In a clean frame it gets a small part of that gain: descriptors tell places apart by
  it, but it misleads optical flow. Where noise hides the scene it gets all of it, since it holds the least noise.
  Strong shapes keep the small part even then, because the saturation would shift their edges.
- Shading is the broad blur. It is reduced.

Where there is little besides noise, the gain keeps that below the threshold at which a FAST detector starts to find
corners in it. ORB-SLAM3 spreads its features evenly, and would otherwise spend most of them there.

No pixel moves, so a camera's calibration stays valid.

Unless marked as derived, the constants were tuned by eye against the scores of benchmarks/trackers.py and
benchmarks/orb_slam.py. docs/trackers.md says on which clips. Those that the C loops need are passed to them in
`Tuning`, whose fields kernels/c/slam.c lists in the same order.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import LUMA_WEIGHTS, Array, bgr, floats, ramp, to_bytes
from uw_enhance_ros.imaging.noise import MIN_NOISE, Blur, estimate_luma_noise, estimate_noise
from uw_enhance_ros.imaging.thumbnail import make_thumbnail
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene

# The luma is uint16 fixed point, with this many steps per level. Derived: it is the finest power of two at which the
# C loop can add two pixels in 16 bits.
LUMA_STEPS = 128

# Sizes, as fractions of the broad blur's sigma, which is the parameter `scale` times the frame's side
FINE_SIGMA = 0.105  # The fine blur.
CONTRAST_SIGMA = 0.17  # The window over which the local contrast is measured.
FINE_BLOCK = 0.075  # A pixel of the fine maps.
COARSE_BLOCK = 0.28  # A pixel of the coarse maps.
MIN_BLOCK = 0.004  # Fraction of the frame's side. Smaller map pixels would take too long.

# Detail saturates at this multiple of the parameter `contrast`, so that one bright edge does not outrank all corners.
CEILING_PER_CONTRAST = 2.1
MIN_FILTERED_NOISE = 0.42  # Levels. At least this much noise is assumed to remain after the noise filter.
# Where there is no signal, the output's noise is this fraction of the parameter `noise_limit`. By default that is 2.4
# levels, about a third of the lowest FAST threshold that ORB-SLAM3 uses.
QUIET_NOISE_SHARE = 0.4
# The middle band's share of the gain rises to 1 as the noise goes through either of these ranges.
NOISY_LEVELS = (1.2, 3.0)
NOISY_RATIO = (0.25, 0.55)  # The noise over the frame's coarse structure.

# The noise filter's sigma is the sum of these, up to the parameter `blur`.
BASE_BLUR = 0.1  # Pixels.
BLUR_PER_NOISE = 0.7  # Pixels for each level of noise beyond that of rounding.
NOISY_BLUR = 0.4  # Pixels, reached as the noise goes through either of the two ranges above.
BLUR_PER_SIZE = 1.7  # Pixels for each `REFERENCE_SIDE` by which the frame's side exceeds that.
REFERENCE_SIDE = math.sqrt(640 * 480)  # Pixels. A frame's side is the square root of its area.

# The weights of the channels
SIGNAL_OFFSET = 0.1  # Levels added to a channel's deviation, so that a flat frame still has weights.
MIN_CHANNEL_NOISE = 1  # Levels. Less noise than this earns a channel no more weight.
# The output levels per unit of the three weights, of the noise and of how far it hides the scene. These set their slew
# rates. Derived for the weights: two channels differ by up to 255 levels.
_CHANNELS_SENSITIVITY = sensitivity.constant(np.array([255, 255, 255, 1, 60]))

# The planes of the result of `detail_gains`
GAIN, TEXTURE, MIDDLE_BAND_SHARE, BROAD_SENSITIVITY = range(4)


class Tuning(NamedTuple):
    """The constants that the C loops need."""

    middle_band_share: float = 0.18  # The fraction of the middle band that is normalised along with the detail.
    weak_amplitude: float = 2.5  # Up to this ratio of local deviation to noise, a noisy frame's larger share holds,
    strong_amplitude: float = 4.5  # and from this one on, the share is `middle_band_share` in any frame.
    min_snr: float = 0.2  # Up to this ratio of the signal's variance to the noise's, a place counts as noise alone,
    full_snr: float = 2.0  # and from this one on, it may have all the noise that `noise_limit` allows.
    middle_band_gain: float = 1.7  # The fixed gain that the middle band gets besides.
    drive: float = 1.4  # Without the saturation, the local deviation would become this many times the ceiling.
    speckle_noise: float = 2.8  # Levels. Cameras and codecs leave specks in black areas, which count as so much noise.
    speckle_level: float = 12.0  # At this local level, a quarter of that noise is left.
    texture_weight: float = 2.0  # Shading is fully reduced where signal is 1 / this of the gain's divisor.
    mid_grey: float = 128.0  # The level that shading is reduced towards.


TUNING = Tuning()


class NoiseBudget(NamedTuple):
    """What `detail_gains` needs to know about the frame as a whole."""

    variance: float  # Square levels: the noise in the luma, and so in the maps.
    removed_variance: float  # Square levels: the part of that which the noise filter removes.
    noise: float  # Levels: the deviation of the noise that it leaves.
    noise_margin: float  # The ceiling over the output noise that is allowed.
    quiet_gain: float  # Ceilings per level: the highest gain on noise alone.
    ceiling: float  # Levels: the amplitude at which detail saturates.
    weak_share: float  # The middle band's share where the signal is weak.


@dataclass(frozen=True)
class Parameters:
    contrast: float = parameter(45.0, "The local deviation to aim for, in grey levels.", (10, 100))
    scale: float = parameter(0.08, "Size of a neighbourhood, as a share of the frame's side.", (0.01, 0.2))
    shading: float = parameter(0.6, "Share of the large-scale light and shade to keep.", (0, 1))
    noise_limit: float = parameter(6.0, "Grey levels of noise that the gain may lead to.", (1, 30))
    blur: float = parameter(1.5, "Sigma of the noise filter, in pixels. Small clean frames get less.", (0.1, 1.5))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    side = math.sqrt(frame.size / 3)
    weights, noise, noisiness = _measure_channels(frame, scene)
    sigma = BASE_BLUR + BLUR_PER_NOISE * (noise - MIN_NOISE) + NOISY_BLUR * noisiness
    sigma += BLUR_PER_SIZE * max(side / REFERENCE_SIDE - 1, 0)
    blur = Blur.with_sigma(min(sigma, parameters.blur))
    noise_left = blur.noise_gain * noise
    luma = mix_channels(frame, weights, LUMA_STEPS)
    weak_share = noisiness + (1 - noisiness) * TUNING.middle_band_share

    # The bands and the local variance are computed on maps of two resolutions.
    fine_block = max(FINE_BLOCK, MIN_BLOCK / parameters.scale)
    coarse_block = max(COARSE_BLOCK, MIN_BLOCK / parameters.scale)
    fine_shape = maps.reduced_shape(frame.shape, fine_block * parameters.scale * side)
    coarse_shape = maps.reduced_shape(frame.shape, coarse_block * parameters.scale * side)
    moments = area_moments(luma, *fine_shape, LUMA_STEPS)
    fine = maps.blur(moments[:1], FINE_SIGMA / fine_block)
    local_level = area_means(fine, *coarse_shape)
    broad = maps.blur(local_level, 1 / coarse_block)
    power = area_means(detail_power(moments, fine, broad, weak_share), *coarse_shape)

    ceiling = CEILING_PER_CONTRAST * parameters.contrast
    budget = NoiseBudget(
        variance=noise**2,
        removed_variance=noise**2 - noise_left**2,
        noise=max(noise_left, MIN_FILTERED_NOISE),
        noise_margin=ceiling / parameters.noise_limit,
        quiet_gain=QUIET_NOISE_SHARE * parameters.noise_limit / (noise_left * ceiling),
        ceiling=ceiling,
        weak_share=weak_share,
    )
    gains = detail_gains(maps.blur(power, CONTRAST_SIGMA / coarse_block), local_level, budget, TUNING)
    # A smoothed map does not move with the scene, which costs tracks. Only the broad one is smoothed, since a change
    # in it would show in still parts of the picture.
    broad = scene.smoothed_map("broad", broad, sensitivity.constant(gains[BROAD_SENSITIVITY]))
    coefficients = contrast_coefficients(gains, broad, parameters.shading, TUNING)
    return normalise_contrast(luma, floats(blur), fine, coefficients, TUNING.middle_band_gain, ceiling, LUMA_STEPS)


def _measure_channels(frame: Array, scene: Scene) -> tuple[Array, float, float]:
    """Return the weights of B, G and R in the luma, its noise in levels, and how far that hides the scene, from 0 to 1.

    A channel's weight is its signal deviation over its noise variance, as in maximal-ratio combining, times its usual
    luma weight. The latter keeps the picture from changing with every small difference between the channels.
    """
    mask = shared_steps.scene_mask(frame, scene)

    def measure() -> Array:
        thumbnail = make_thumbnail(frame, scene.roi, mask)
        _, deviations = cv2.meanStdDev(thumbnail.image, mask=mask)
        noises = np.maximum(estimate_noise(frame, scene.roi, mask), MIN_CHANNEL_NOISE)
        scores = LUMA_WEIGHTS * (deviations.ravel() + SIGNAL_OFFSET) / noises**2
        weights = scores / scores.sum()
        noise = estimate_luma_noise(frame, scene.roi, mask, weights).deviation
        ratio = noise / (thumbnail.coarse_structure() + SIGNAL_OFFSET)
        return np.append(weights, [noise, max(ramp(noise, *NOISY_LEVELS), ramp(ratio, *NOISY_RATIO))])

    *weights, noise, noisiness = scene.cached_smoothed("channels", measure, _CHANNELS_SENSITIVITY).tolist()
    return floats(weights) / np.float32(sum(weights)), noise, noisiness


@kernel(lambda frame, *_: np.empty(frame.shape[:2], np.uint16))
def mix_channels(frame: Array, weights: Array, steps_per_level: int) -> Array:
    """Return the weighted sum of B, G and R as (h, w) fixed-point luma. The float32 `weights` add up to 1."""
    luma = cv2.transform(floats(frame), steps_per_level * weights[None])
    return np.rint(luma).astype(np.uint16).reshape(frame.shape[:2])


@kernel(lambda _luma, rows, columns, _steps: np.empty((2, rows, columns), np.float32))
def area_moments(luma: Array, rows: int, columns: int, steps_per_level: int) -> Array:
    """Return (2, rows, columns): the mean and the mean square of the fixed-point luma in each block, in levels.

    The blocks have equal areas, and share the pixels on their edges. Blocks of whole pixels would differ in size, and
    leave a pattern that does not move with the scene.
    """
    levels = floats(luma) / steps_per_level
    return maps.resize(np.stack([levels, levels * levels]), rows, columns, cv2.INTER_AREA)


@kernel(lambda _plane, rows, columns: np.empty((1, rows, columns), np.float32))
def area_means(plane: Array, rows: int, columns: int) -> Array:
    """Downsample a (1, m, n) map to (1, rows, columns) by area averaging."""
    return maps.resize(plane, rows, columns, cv2.INTER_AREA)


@kernel(lambda _moments, fine, *_: np.empty_like(fine))
def detail_power(moments: Array, fine: Array, broad: Array, middle_band_share: float) -> Array:
    """Return each fine block's mean square of the signal that is normalised: the detail and a share of the middle band.

    That is the variance within the block, from its `moments`, plus the square of the signal at the block's mean.
    `fine` is the fine blur at the resolution of `moments`, and `broad` is the broad blur as a coarse map.
    """
    mean, mean_square = moments
    signal = mean - fine + middle_band_share * (fine - maps.resize(broad, *mean.shape))
    return mean_square - mean * mean + signal * signal


@kernel(lambda power, *_: np.empty((4, *power.shape[1:]), np.float32))
def detail_gains(power: Array, local_level: Array, budget: NoiseBudget, tuning: Tuning) -> Array:
    """Return four coarse planes, from the local mean square of the signal and the local mean level.

    1. The gain, 1 / (deviation / drive + noise * noise_margin), in ceilings per level. The first term normalises the
       contrast, and the second keeps the output noise within its limit. Where the mean square is little more than the
       noise's variance, the gain is held to the budget's `quiet_gain`.
    2. How much texture there is, from 0 to 1.
    3. The middle band's share of the gain.
    4. The output levels per level of the broad blur, which sets how fast that map may change.
    """
    signal = np.sqrt(np.maximum(power - budget.removed_variance, 0)) / tuning.drive
    noise = budget.noise + tuning.speckle_noise / (1 + local_level / tuning.speckle_level) ** 2
    gain = 1 / (signal + noise * budget.noise_margin)
    is_signal = ramp(power / budget.variance - 1, tuning.min_snr, tuning.full_snr)
    gain -= (1 - is_signal) * np.maximum(gain - budget.quiet_gain, 0)
    texture = np.minimum(tuning.texture_weight * signal * gain, 1)
    is_strong = ramp(np.sqrt(np.maximum(power, 0) / budget.variance), tuning.weak_amplitude, tuning.strong_amplitude)
    share = budget.weak_share + is_strong * (tuning.middle_band_share - budget.weak_share)
    broad_sensitivity = share * budget.ceiling * gain + 1
    return floats(np.concatenate([gain, texture, share, broad_sensitivity]))


@kernel()
def contrast_coefficients(gains: Array, broad: Array, shading: float, tuning: Tuning) -> Array:
    """Return the coarse planes that `normalise_contrast` needs, from the result of `detail_gains`.

    The fraction `shading` of the broad blur's distance from mid-grey is kept. Where there is no texture, as in open or
    black water, all of it is kept.
    """
    gain, texture, share = gains[GAIN][None], gains[TEXTURE], gains[MIDDLE_BAND_SHARE][None]
    level = broad + (1 - shading) * (tuning.mid_grey - broad) * texture
    return floats(np.concatenate([gain, 1 - share, share * broad, level - tuning.middle_band_gain * broad]))


@kernel(lambda luma, *_: np.empty((*luma.shape, 3), np.uint8))
def normalise_contrast(
    luma: Array,
    side_taps: Array,
    fine: Array,
    coefficients: Array,
    fine_gain: float,
    ceiling: float,
    steps_per_level: int,
) -> Array:
    """Return the output as BGR with three equal channels. `side_taps` are the noise filter's outer and inner tap.

    With the maps `fine` and `coefficients` = (gain, fine_share, offset, base) upsampled to the frame:

        d = (filtered luma - fine_share * fine - offset) * gain
        output = ceiling * d / sqrt(1 + d^2) + fine_gain * fine + base
    """
    taps = floats([*side_taps, 1 - 2 * side_taps.sum(), *side_taps[::-1]])
    filtered = cv2.sepFilter2D(floats(luma) / steps_per_level, -1, taps, taps, borderType=cv2.BORDER_REFLECT)
    fine_level = maps.to_frame_size(fine, luma)[0]
    gain, fine_share, offset, base = maps.to_frame_size(coefficients, luma)
    detail = (filtered - fine_share * fine_level - offset) * gain
    return bgr(to_bytes(ceiling * detail / np.sqrt(1 + detail * detail) + fine_gain * fine_level + base))
