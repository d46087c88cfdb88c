"""Step 5 of `auto`, and its only pass over the full frame: applies the colour correction and the local map.

Pixels are processed in levels, in an opponent colour space: luma y, u = B - G and v = R - G. After the correction,
each pixel's tone and hue are limited by what the camera saw there, so that no colour is invented.

The constants were tuned by eye, in part on the UIEB and LSUI pairs that the model is fitted to. The fit runs through
this code, so run `benchmarks/fit_auto.py --write` after changing any of them. kernels/c/auto_render.c lists the fields
of both records in the same order. A constant without a stated unit is in levels per level.
"""

from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import LUMA_WEIGHTS, Array, floats, from_planes, to_planes
from uw_enhance_ros.imaging.noise import Blur
from uw_enhance_ros.kernels import kernel  # It swaps a NumPy function for the C loop of the same name, if built.
from uw_enhance_ros.methods.auto.correction import Correction

NEUTRAL_MAP = floats([1, 0, 0, 1]).reshape(4, 1, 1)  # A local map with gains of 1 and no boost, which changes nothing.
SHADOW_SLOPE = 0.09  # The slope of the shadow floor above its toe, while the correction does not lag.
MAX_NOISE_DEVIATIONS = 4.0  # The blur changes no value by more than this many times the luma noise, so edges stay.
_OFFSET_TO_LEVELS = np.array([1, 1, 1, 255])


class RenderTuning(NamedTuple):
    """The constants of the per-pixel limits."""

    max_detail: float = 28.0  # Levels. Local contrast boosts differences up to this; more is an edge, snow or text.
    # Tones beyond the stretch keep some of the camera's gradation instead of clipping. With Y as the camera's luma, the
    # floor is min(toe_slope Y, shadow_offset + shadow_slope Y), and the ceiling is 255 - highlight_slope (255 - Y).
    toe_slope: float = 0.45
    shadow_offset: float = 5.7  # Levels.
    highlight_slope: float = 0.24
    max_coolness: float = 0.2  # How far a pixel with no blue of its own may turn blue, as a fraction of its luma.
    max_reddening: float = 0.5  # The same for red.
    own_hue_gain: float = 1.6  # The levels that each level of its own blue or red adds to those limits.
    own_warmth_gain: float = 3.0  # The levels that each level of its own red or yellow adds to its warmth limit,
    own_blue_penalty: float = 0.25  # and the levels that each level of its own blue takes away.
    green_headroom_gain: float = 4.0  # Reddening counts at most this many levels of luma per level of green below 255.


TUNING = RenderTuning()


class FrameTone(NamedTuple):
    """The numbers of the correction, other than its transform, in the units of the pixel loop."""

    midtone_gain: float  # g of the tone curve y + g y (255 - y), per level.
    max_warmth: float  # How far a bluish pixel may turn red or yellow, as a fraction of its luma.
    shadow_slope: float  # The slope of the shadow floor.


class NoiseFilter(NamedTuple):
    """A blur of the camera's frame. With both taps 0, there is none."""

    outer_tap: float
    inner_tap: float
    max_change: float  # Levels.


def render(frame: Array, correction: Correction, local_map: Array, blur: Blur, noise: float) -> Array:
    """Return the corrected BGR frame. `local_map` is (4, m, n): each block's gain, pivot, boost and chroma gain.

    `noise` is that of the frame's luma, in levels.
    """
    noise_filter = NoiseFilter(*blur, MAX_NOISE_DEVIATIONS * noise)
    return render_auto(frame, noise_filter, _transform(correction), local_map, _tone(correction), _tuning(correction))


def render_colours(colours: Array, correction: Correction) -> Array:
    """Correct planar float32 (3, ...) colours without a local map or rounding. The model is fitted on this."""
    return _shade(colours, _transform(correction), NEUTRAL_MAP, _tone(correction), _tuning(correction))


@kernel()
def render_auto(
    frame: Array, noise_filter: NoiseFilter, transform: Array, local_map: Array, tone: FrameTone, tuning: RenderTuning
) -> Array:
    """Return the corrected frame. `transform` is float32 (3, 4), and takes (B, G, R, 1) in levels to (y, u, v).

    The blur is part of this pass so that its result is not rounded to whole levels before the gain.
    """
    colours = to_planes(frame)
    if noise_filter.inner_tap:
        taps = Blur(noise_filter.outer_tap, noise_filter.inner_tap).taps()
        blurred = np.stack([cv2.sepFilter2D(plane, -1, taps, taps, borderType=cv2.BORDER_REFLECT) for plane in colours])
        colours = colours + (blurred - colours).clip(-noise_filter.max_change, noise_filter.max_change)
    return from_planes(_shade(colours, transform, maps.to_frame_size(local_map, frame), tone, tuning))


def _transform(correction: Correction) -> Array:
    return floats(correction.from_camera() * _OFFSET_TO_LEVELS)


def _tone(correction: Correction) -> FrameTone:
    # A full shadow lift continues the toe's slope.
    shadow_slope = SHADOW_SLOPE + correction.shadow_lift * (TUNING.toe_slope - SHADOW_SLOPE)
    return FrameTone(correction.midtone_gain / 255, correction.max_warmth, correction.exposure * shadow_slope)


def _tuning(correction: Correction) -> RenderTuning:
    """Return the constants for the camera's own levels, of which the exposure gain makes each count for more."""
    exposure = correction.exposure
    return TUNING._replace(
        toe_slope=exposure * TUNING.toe_slope,
        highlight_slope=TUNING.highlight_slope / exposure,
        own_hue_gain=exposure * TUNING.own_hue_gain,
        own_warmth_gain=exposure * TUNING.own_warmth_gain,
        own_blue_penalty=exposure * TUNING.own_blue_penalty,
    )


def _shade(colours: Array, transform: Array, local_map: Array, tone: FrameTone, tuning: RenderTuning) -> Array:
    """Correct planar (3, ...) colours. The planes of `local_map` must broadcast to their shape."""
    gain, pivot, boost, chroma_gain = local_map
    blue, green, red = colours
    blue_weight, _, red_weight = floats(LUMA_WEIGHTS)
    raw_u = blue - green
    raw_v = red - green
    raw_y = green + blue_weight * raw_u + red_weight * raw_v
    y, u, v = (gain * (row[0] * blue + row[1] * green + row[2] * red) + row[3] for row in transform)

    # Luma gets local contrast and the tone curve, and is then held between the floor and the ceiling.
    y = (y + boost * (y - pivot).clip(-tuning.max_detail, tuning.max_detail)).clip(0, 255)
    y += tone.midtone_gain * y * (255 - y)
    floor = np.minimum(tuning.toe_slope * raw_y, tuning.shadow_offset + tone.shadow_slope * raw_y)
    y = y.clip(floor, 255 - tuning.highlight_slope * (255 - raw_y))

    # A pixel gets little of a hue that it shows no trace of, and black and white get none.
    headroom = np.minimum(y, 255 - y)
    raw_warmth = np.maximum(-raw_u, raw_v)  # This is negative for a pixel that is neither yellowish nor reddish.
    own_warmth = np.maximum(tuning.own_warmth_gain * raw_warmth, tuning.own_blue_penalty * raw_warmth)
    max_warm = tone.max_warmth * headroom + own_warmth
    max_blue = tuning.max_coolness * headroom + tuning.own_hue_gain * np.maximum(raw_u, 0)
    # Where green is clipped, there is more of it than the frame shows, so red must not overtake it.
    red_headroom = np.minimum(y, tuning.green_headroom_gain * (255 - green))
    max_red = np.minimum(max_warm, tuning.max_reddening * red_headroom + tuning.own_hue_gain * np.maximum(raw_v, 0))
    u = (chroma_gain * u).clip(-max_warm, max_blue)
    v = np.minimum(chroma_gain * v, max_red)

    new_green = y - blue_weight * u - red_weight * v
    return np.stack([new_green + u, new_green, new_green + v])
