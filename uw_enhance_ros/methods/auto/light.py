"""Step 4 of `auto`: a low-resolution map that evens out a lamp's light, and adds local contrast where there is signal.

Everything here works on a grid of m x n blocks, and in the levels of the exposed frame. The map has four planes, which
the last step applies to each pixel: a gain on the colour-corrected pixel, the pivot and the boost of local contrast,
and a gain on chroma.

The constants were tuned by eye. benchmarks/vehicle.py measures their effect, on lamp-lit stills that were not held out.
Those that the C loops need are passed to them in records, whose fields kernels/c/auto_light.c lists in the same order.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import LUMA_WEIGHTS, Array, floats, ramp
from uw_enhance_ros.imaging.thumbnail import Thumbnail
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.methods.auto import blocks
from uw_enhance_ros.methods.auto.correction import Correction, chroma_gain
from uw_enhance_ros.methods.auto.exposure import max_luma_gain
from uw_enhance_ros.methods.auto.lamp import lamp_score
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene

MIN_LUMA_GAIN = 0.2  # The colour correction's luma gain is a divisor here, and counts as at least this.
LAMP_LEVEL = 100  # Levels. A lamp's mean illumination is moved half of the way to this, in stops.
DAYLIGHT_TEXTURE = 8.0  # Levels: the texture amplitude that local contrast aims for in daylight,
LAMP_TEXTURE = 27.0  # and under a lamp.
MAX_CHROMA_GAIN = 1.1  # The total gain on chroma under a lamp. More would bring up chroma noise.

# The output levels per unit of each smoothed statistic, which set their slew rates
BLOCK_COLOUR_GAIN = 1.5
TEXTURE_GAIN = 4
TEXTURE_CONFIDENCE_GAIN = 60
LAMP_SCORE_GAIN = 60
_TEXTURE_SENSITIVITY = sensitivity.constant(np.reshape([TEXTURE_GAIN, TEXTURE_CONFIDENCE_GAIN], (2, 1, 1)))

# The planes of the local map
GAIN, PIVOT, BOOST, CHROMA_GAIN = range(4)
# The planes of the result of `estimate_illumination`
CORRECTED_LUMA, CORRECTED_MEDIAN, RAW_ILLUMINATION, CORRECTED_ILLUMINATION, IS_LIT, MEAN_WEIGHTS = range(6)


class IlluminationTuning(NamedTuple):
    """The constants of `estimate_illumination`."""

    sigma: float = blocks.ILLUMINATION_SIGMA  # Blocks.
    blur_radius: float = blocks.BLUR_RADIUS  # Sigmas.
    unlit_level: float = 24.0  # Water below this level is unlit, and gets no lift and no local contrast.
    lit_level: float = 44.0  # From this level on, a block is fully lit.
    min_weight: float = 1e-3  # An unlit block's weight in the mean illumination, which a black frame needs.


class LocalMapTuning(NamedTuple):
    """The constants of `local_map`. Gains are against the camera's picture unless they say otherwise."""

    illumination_sigma: float = blocks.ILLUMINATION_SIGMA  # Blocks.
    contrast_sigma: float = blocks.CONTRAST_SIGMA  # Blocks.
    blur_radius: float = blocks.BLUR_RADIUS  # Sigmas.
    shading_exponent: float = 0.38  # The relative illumination is raised to this power; 0 would make it flat.
    max_lift: float = 2.6  # The largest gain on the illumination, which only areas with texture get.
    min_gain: float = 0.65  # The lowest gain, in a hot spot.
    max_gain: float = 3.0  # The highest gain, on light and on detail.
    dark_offset: float = 4.0  # Levels added to both sides of the gain's ratio, which keeps it near 1 in the dark.
    black_level: float = 15.0  # Up to this illumination, the correction's gain is undone, so that snow stays dim.
    above_black_level: float = 35.0  # From this illumination on, none of it is undone.
    texture_offset: float = 0.01  # Levels added to the texture amplitude, which is a divisor.
    max_boost: float = 1.8  # The largest extra gain on detail, against the evenly lit picture.
    edge_deviation: float = 24.0  # Levels between blocks at which the boost is halved, since it would draw halos.
    min_boost: float = 1e-4  # This is added to the boost, which is a divisor.


ILLUMINATION_TUNING = IlluminationTuning()
LOCAL_MAP_TUNING = LocalMapTuning()


class FrameLighting(NamedTuple):
    """What `local_map` needs to know about the frame as a whole."""

    luma_gain: float  # The colour correction maps a grey level v to luma_gain * v + luma_offset.
    luma_offset: float
    strength: float  # From 0 to 1: scales all that the map does.
    lamp: float  # From 0 for daylight to 1 for a lamp's beam.
    mean_level: float  # The mean illumination of the lit blocks, in the camera's picture.
    target_level: float  # The level that this mean should get.
    target_texture: float  # Levels.
    max_detail_gain: float  # Against the camera's picture.
    chroma_headroom: float  # The gain on chroma that is still allowed after the colour correction's own.


def make_local_map(
    thumbnail: Thumbnail, correction: Correction, noise: float, relative_noise: float, strength: float, scene: Scene
) -> Array:
    """Return the (4, m, n) map to go with `correction`. `strength` is from 0 to 1.

    `noise` is the camera's in levels, and `relative_noise` the same as a fraction of what the output may have.
    """
    exposure = correction.exposure
    colour_sensitivity = sensitivity.constant(exposure * BLOCK_COLOUR_GAIN)
    colours = exposure * scene.smoothed_map("blocks", blocks.block_colours(thumbnail), colour_sensitivity)
    texture = scene.cached_smoothed(
        "texture", lambda: blocks.block_texture(thumbnail, noise), _TEXTURE_SENSITIVITY, local=True
    )
    texture = texture * [[[exposure]], [[1]]]
    measured_lamp = scene.cached("lamp_measurement", lambda: lamp_score(_weighted_sum(LUMA_WEIGHTS, colours)))
    lamp = scene.smoothed_number("lamp", measured_lamp, LAMP_SCORE_GAIN)

    *luma_weights, offset = correction.transform[0].tolist()
    luma_offset = 255 * offset
    planes = estimate_illumination(colours, floats(luma_weights), ILLUMINATION_TUNING)
    measured_level = float(planes[RAW_ILLUMINATION].ravel().dot(planes[MEAN_WEIGHTS].ravel()))
    mean_level = exposure * scene.smoothed_number("illumination", measured_level / exposure, exposure)

    lighting = FrameLighting(
        luma_gain=max(sum(luma_weights), MIN_LUMA_GAIN),
        luma_offset=luma_offset,
        strength=strength,
        lamp=lamp,
        mean_level=mean_level,
        target_level=math.sqrt(mean_level * LAMP_LEVEL),
        target_texture=DAYLIGHT_TEXTURE + lamp * (LAMP_TEXTURE - DAYLIGHT_TEXTURE),
        max_detail_gain=min(LOCAL_MAP_TUNING.max_gain, max_luma_gain(exposure * relative_noise)),
        chroma_headroom=MAX_CHROMA_GAIN / chroma_gain(correction.transform[1:]),
    )
    return local_map(planes, texture, lighting, LOCAL_MAP_TUNING)


def detail_gain(local_map: Array) -> float:
    """Return the RMS, over the frame, of the gain that a local map gives to fine detail, and so to noise."""
    gains = (local_map[GAIN] * (1 + local_map[BOOST])).ravel()
    return math.sqrt(gains.dot(gains) / gains.size)


@kernel(lambda colours, *_: np.empty((6, *colours.shape[1:]), np.float32))
def estimate_illumination(colours: Array, luma_weights: Array, tuning: IlluminationTuning) -> Array:
    """Return the six (m, n) planes that are named above, from the blocks' (3, m, n) colours.

    `luma_weights` are the colour correction's weights of B, G and R in its luma. The illumination is a blurred 5 x 5
    median. The median keeps objects out of it, which would otherwise brighten the ground around a dark rock.
    """
    corrected_luma = _weighted_sum(luma_weights, colours)  # This lacks the correction's offset.
    corrected_median = cv2.medianBlur(corrected_luma, 5)
    raw_median = cv2.medianBlur(_weighted_sum(LUMA_WEIGHTS, colours), 5)
    raw_illumination = blocks.blur(raw_median, tuning.sigma, tuning.blur_radius)
    corrected_illumination = blocks.blur(corrected_median, tuning.sigma, tuning.blur_radius)
    is_lit = ramp(raw_illumination, tuning.unlit_level, tuning.lit_level)
    weights = (is_lit + tuning.min_weight) / (is_lit + tuning.min_weight).sum()  # These give a mean of the lit blocks.
    return np.stack([corrected_luma, corrected_median, raw_illumination, corrected_illumination, is_lit, weights])


@kernel(lambda planes, *_: np.empty((4, *planes.shape[1:]), np.float32))
def local_map(planes: Array, texture: Array, frame: FrameLighting, tuning: LocalMapTuning) -> Array:
    """Return (4, m, n): the gain, the pivot, the boost and the chroma gain of each block.

    `planes` is the result of `estimate_illumination`. `texture` is float64 (2, m, n): the amplitude of fine texture in
    levels, and the confidence, from 0 to 1, that it is not noise.
    """
    frame = FrameLighting(*floats(frame).tolist())  # The C loop gets these in single precision too.
    corrected_luma, corrected_median, raw_illumination, corrected_illumination, is_lit, _ = planes
    amplitude, confidence = floats(texture)
    confidence = confidence * is_lit

    gain = _illumination_gain(raw_illumination, corrected_illumination, confidence, frame, tuning)
    gain_on_chroma = 1 + frame.strength * frame.lamp * (np.minimum(frame.chroma_headroom / gain, 1) - 1)

    # The boost supplies the gain on detail that is still missing after the correction and the illumination gain.
    detail_gain = np.minimum(frame.target_texture / (amplitude + tuning.texture_offset), frame.max_detail_gain)
    boost = frame.strength * confidence * (detail_gain / (frame.luma_gain * gain) - 1).clip(0, tuning.max_boost)
    luma = gain * corrected_luma + frame.luma_offset
    median = gain * corrected_median + frame.luma_offset
    pivot, boost = _smooth_within_edges(luma, median, boost, tuning)
    return floats([gain, pivot, boost, gain_on_chroma])


def _illumination_gain(
    raw: Array, corrected: Array, confidence: Array, frame: FrameLighting, tuning: LocalMapTuning
) -> Array:
    """Return the gain that takes each block's `corrected` illumination to an evened version of the `raw` one.

    The evened illumination is target_level (raw / mean_level) ^ exponent, with 1 added to each level to avoid 0.
    """
    exponent = tuning.shading_exponent * min(frame.mean_level / (frame.target_level + 1), 1)
    lift = frame.target_level / (frame.mean_level + 1) * ((raw + 1) / (frame.mean_level + 1)) ** (exponent - 1)
    max_lift = 1 + (tuning.max_lift - 1) * blocks.blur(confidence, tuning.illumination_sigma, tuning.blur_radius)
    evened = raw * np.minimum(lift, max_lift)

    gain = (evened - frame.luma_offset + tuning.dark_offset) / (np.maximum(corrected, 0) + tuning.dark_offset)
    gain = gain.clip(tuning.min_gain / max(frame.luma_gain, 1), max(tuning.max_gain / frame.luma_gain, 1))
    gain = 1 + frame.strength * frame.lamp * (gain - 1)

    is_black = 1 - ramp(raw, tuning.black_level, tuning.above_black_level)
    return gain - frame.strength * is_black * np.maximum(gain - 1 / max(frame.luma_gain, 1), 0)


def _smooth_within_edges(luma: Array, median: Array, boost: Array, tuning: LocalMapTuning) -> tuple[Array, Array]:
    """Return the pivot and the boost, smoothed as in a guided filter, so that neither crosses a strong edge of `luma`.

    The pivot is the mean of `median` around each block, weighted by the boost.
    """

    def blur(plane: Array) -> Array:
        return blocks.blur(plane, tuning.contrast_sigma, tuning.blur_radius)

    mean = blur(luma)
    variance = np.maximum(blur(luma * luma) - mean * mean, 0)
    boost = boost * tuning.edge_deviation**2 / (tuning.edge_deviation**2 + variance) + tuning.min_boost
    smooth_boost = blur(boost)
    return blur(boost * median) / smooth_boost, smooth_boost


def _weighted_sum(weights: Array, colours: Array) -> Array:
    return np.einsum("c,cyx->yx", floats(weights), colours)
