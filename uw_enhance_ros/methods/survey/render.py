"""Step 4 of `survey`, and its parameters: solves the model for each pixel's reflectance, and brings out faint detail.

The constants were tuned by eye, on the tuning surveys of benchmarks/survey.py. Pixel values are fractions of white.
kernels/c/survey.c lists the fields of `Tone` in the same order.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.methods.survey.lighting import Lighting
from uw_enhance_ros.methods.survey.measurement import BLOCK_SIDE
from uw_enhance_ros.methods.survey.stripes import Stripes
from uw_enhance_ros.parameters import parameter

SEABED_LEVEL = 0.6  # The output for the usual seabed
GAMMA = 2.2  # A stop of light is a factor of 2^(1 / GAMMA) in pixel values.
MAX_GAIN = {8: 16.0, 16: 1024.0}  # By the bits of the frame. Unlit water and a dead channel stay dark.
MAX_EVENING = 8.0  # No place gets more than this many times the gain of the best-lit one.
# Detail is a band-pass filter. SIFT expects a slightly blurred image, and finds far more matches in one.
DETAIL_BOOST = 0.3  # The gain of detail, minus 1
BASE_SIGMA = 0.8  # Pixels of the thumbnail. Detail is the difference from a blur of this width.
BLUR_TAP = 3  # Sixteenths: the weight of a pixel's two neighbours along either axis, as in a Gaussian of 0.6 pixels

KNEE = 0.8  # Above this value,
HIGHLIGHT_SLOPE = 0.35  # the result rises with this slope, so that bright things keep their shape.


@dataclass(frozen=True)
class Parameters:
    brightness: float = parameter(0.0, "Brightens or darkens the result, in stops.", (-3, 3))
    backscatter: float = parameter(1.0, "How much of the estimated backscatter to subtract.", (0, 1))
    detail: float = parameter(
        1.0, "How far to bring out texture over pixel noise, for feature matching; 0 turns that off.", (0, 4)
    )
    red: float = parameter(1.0, "The red of the usual seabed in the output, as a multiple of its green.", (0.5, 2))
    blue: float = parameter(1.0, "The blue of the usual seabed in the output, as a multiple of its green.", (0.5, 2))


class Tone(NamedTuple):
    """The numbers of the pixel loop, which works in the frame's own levels."""

    blur_tap: float  # Sixteenths: a whole number up to 4
    knee: float  # Levels
    highlight_slope: float


def render(frame: Array, thumbnail: Array, lighting: Lighting, stripes: Stripes, parameters: Parameters) -> Array:
    """Return the corrected frame. `thumbnail` is that of its `Measurement`."""
    white = float(np.iinfo(frame.dtype).max)
    colour = [parameters.blue, 1, parameters.red] if frame.ndim == 3 else [1]
    seabed = floats([SEABED_LEVEL * 2 ** (parameters.brightness / GAMMA) * each for each in colour])[:, None, None]
    min_log_light = np.maximum(
        lighting.log_light.max((1, 2), keepdims=True) - math.log(MAX_EVENING),
        math.log(SEABED_LEVEL / MAX_GAIN[8 * frame.itemsize]),
    )
    contrast = 1 - parameters.backscatter * (1 - lighting.contrast)
    gains = seabed * np.exp(_upsample(-np.maximum(lighting.log_light, min_log_light) - np.log(contrast)))
    offsets = _upsample(white * seabed * (1 - 1 / contrast))

    # The result r becomes r + boost * (r - its blur), which is again a gain and an offset.
    boost = DETAIL_BOOST * parameters.detail
    offsets -= white * boost * maps.blur(gains * thumbnail, BASE_SIGMA)
    gains *= 1 + boost

    tap = round(BLUR_TAP * min(parameters.detail, 1))
    taps = _blur_taps(tap)[None]  # The loop blurs first, which spreads the stripes too.
    row_gains, column_gains = (
        1 / cv2.filter2D(each[None], -1, taps, borderType=cv2.BORDER_REFLECT)[0] for each in stripes
    )
    tone = Tone(tap, white * KNEE, HIGHLIGHT_SLOPE)
    loop = render_survey_8 if frame.dtype == np.uint8 else render_survey_16
    return loop(np.atleast_3d(frame), row_gains, column_gains, gains, offsets, tone).reshape(frame.shape)


@kernel()
def render_survey_8(
    frame: Array, row_gains: Array, column_gains: Array, gains: Array, offsets: Array, tone: Tone
) -> Array:
    """Blur a uint8 (h, w, k) frame, multiply it by all three gains, add the offsets, and compress the highlights.

    `gains` and `offsets` are (k, m, n) maps.
    """
    return _render(frame, np.outer(row_gains, column_gains), gains, offsets, tone)


@kernel()
def render_survey_16(
    frame: Array, row_gains: Array, column_gains: Array, gains: Array, offsets: Array, tone: Tone
) -> Array:
    """The same for uint16."""
    return _render(frame, np.outer(row_gains, column_gains), gains, offsets, tone)


def _render(frame: Array, line_gains: Array, gains: Array, offsets: Array, tone: Tone) -> Array:
    taps = _blur_taps(tone.blur_tap)
    values = np.floor(maps.separable_filter(floats(frame.transpose(2, 0, 1)), taps, taps) + 0.5) * line_gains
    values = values * maps.to_frame_size(gains, frame) + maps.to_frame_size(offsets, frame)
    values = np.minimum(values, tone.knee + tone.highlight_slope * (values - tone.knee))
    return np.ascontiguousarray(np.rint(values.clip(0, np.iinfo(frame.dtype).max)).transpose(1, 2, 0), frame.dtype)


def _blur_taps(tap: float) -> Array:
    return floats([tap, 16 - 2 * tap, tap]) / 16


def _upsample(planes: Array) -> Array:
    """Resize to the thumbnail's size. This extrapolates to the borders, where a lamp's light falls off most steeply."""
    return _interpolation(planes.shape[1]) @ planes @ _interpolation(planes.shape[2]).T


@functools.cache
def _interpolation(blocks: int) -> Array:
    """Return the (BLOCK_SIDE * blocks, blocks) matrix that resamples a line linearly."""
    positions = (np.arange(BLOCK_SIDE * blocks) + 0.5) / BLOCK_SIDE - 0.5
    before = np.clip(np.floor(positions).astype(int), 0, blocks - 2)
    weights = (positions - before)[:, None]
    return floats(np.eye(blocks)[before] * (1 - weights) + np.eye(blocks)[before + 1] * weights)
