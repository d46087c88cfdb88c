"""The one pass over the frame."""

import numpy as np

from uw_enhance_ros.imaging import maps
from uw_enhance_ros.imaging.arrays import Array, floats, from_planes, planes
from uw_enhance_ros.kernels import kernel
from uw_enhance_ros.methods.auto.colour import LUMINANCE, Correction

EVERYWHERE_ALIKE = floats([1, 0, 0, 1]).reshape(4, 1, 1)
FINE = 28.0  # Local contrast acts on differences up to this. Larger ones are edges, snow or text.
# Tones beyond the stretch are not clipped. Dark ones keep the first share of the camera's grey, until that
# comes to a level from which they keep the second. Bright ones keep a share of their distance from white.
DARKEST, DARK_LEVEL, DARK, BRIGHT = 0.45, 5.7, 0.09, 0.24
COOLNESS = 0.2  # How far a pixel without blue of its own may turn blue, as a share of its grey
WARM_GAIN, OWN_GAIN = 3.0, 1.6  # What a level of its own warmth, or of its own blue or red, adds to a pixel's allowance
REDDENING = 0.5  # How far a pixel without red of its own may turn red, as a share of its grey
BLUE_KEPT = 0.25  # And what a level of blue takes from its allowance of warmth
_COEFFICIENTS = floats(
    [
        *[[1, 1, 1, 255]] * 3,
        [0, FINE, 0, COOLNESS],
        [DARKEST, DARK_LEVEL, DARK, BRIGHT],
        [WARM_GAIN, OWN_GAIN, BLUE_KEPT, REDDENING],
    ]
)


def coefficients(correction: Correction) -> Array:
    """(6, 4), in levels: the correction's rows, then the tone curve, and the limits on tones and on colours."""
    result = _COEFFICIENTS.copy()
    result[:3] *= correction.rows
    result[3, 0], result[3, 2] = correction.bend / 255, correction.warmth
    result[4, 2] += correction.behind * (DARKEST - DARK)
    return result


def shaded(colours: Array, coefficients: Array, local: Array) -> Array:
    """What `restore` does to float32 (3, ...) colours, before they are rounded."""
    bend, fine, warmth, coolness, darkest, dark_level, dark, bright, warm_gain, own_gain, blue_kept, reddening = (
        coefficients[3:].flat
    )
    light, pivot, boost, vividness = local
    blue, green, red = colours
    blue_share, _, red_share = floats(LUMINANCE)
    own_u, own_v = blue - green, red - green
    own_y = green + blue_share * own_u + red_share * own_v
    y, u, v = (light * (a * blue + b * green + c * red) + d for a, b, c, d in coefficients[:3])

    y = (y + boost * (y - pivot).clip(-fine, fine)).clip(0, 255)
    y += bend * y * (255 - y)
    y = y.clip(np.minimum(darkest * own_y, dark_level + dark * own_y), 255 - bright * (255 - own_y))

    # A pixel gets little of a hue that it shows no trace of, and black and white get none.
    room, own_warmth = np.minimum(y, 255 - y), np.maximum(-own_u, own_v)
    warm = warmth * room + np.maximum(warm_gain * own_warmth, blue_kept * own_warmth)
    cool = coolness * room + own_gain * np.maximum(own_u, 0)
    # Where green has clipped there is more of it than shows, so red must not overtake it.
    reddest = np.minimum(warm, reddening * np.minimum(y, 4 * (255 - green)) + own_gain * np.maximum(own_v, 0))
    u, v = (vividness * u).clip(-warm, cool), np.minimum(vividness * v, reddest)
    green = y - blue_share * u - red_share * v
    return np.stack([green + u, green, green + v])


@kernel()
def restore(frame: Array, coefficients: Array, local: Array) -> Array:
    """`local` is a map of the gain on the light, the pivot and the boost of local contrast, and the gain on colour."""
    return from_planes(shaded(planes(frame), coefficients, maps.enlarge(local, frame)))
