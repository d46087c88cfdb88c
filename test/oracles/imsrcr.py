"""The reference for `imsrcr`, with the equation numbers of Li, Zhou, Zhang and Shi."""

import numpy as np
from scipy import ndimage
from skimage import color

from oracles.steps import clahe, gaussian_surround, to_bgr_frame, to_rgb

SCALES = (15, 80, 250)  # Pixels: c of eq. 13.
SPREAD = 2.5  # Standard deviations of the response from mid-grey to white.
UNIT_DETAIL = 128  # The level of a detail ratio of 1.


def imsrcr(frame, theta=125.0, shared_scale=0.25, saturation_blend=0.2, omega=0.5, epsilon=0.01):
    corrected = correct_colours(to_rgb(frame) + 1, theta, shared_scale)
    hue, saturation, value = color.rgb2hsv(corrected).transpose(2, 0, 1)

    # Eq. 12. Its gain falls from 1.3 to 1 and then to 0.7, at two joints that are blended.
    past_low, past_high = (((saturation - at) / max(saturation_blend, 1e-9) + 0.5).clip(0, 1) for at in (0.3, 0.7))
    saturation = np.minimum((1.3 - 0.3 * past_low - 0.3 * past_high) * (np.exp(saturation) - 1), 1)

    base = np.mean([gaussian_surround(255 * value, scale) for scale in SCALES], 0)  # Eq. 14
    detail = 255 * value / np.maximum(base, 1)  # Eq. 15
    gamma = omega ** ((base.mean() - base) / base.mean())  # Eq. 17 and 18
    new_base = 255 * (base / 255) ** gamma  # Eq. 16

    detail = weighted_guided_filter(clahe(UNIT_DETAIL * detail, 8, 1.0).round() / 255, epsilon)
    value = np.minimum(new_base * detail / UNIT_DETAIL, 1)
    return to_bgr_frame(255 * color.hsv2rgb(np.dstack([hue, saturation, value])))


def correct_colours(image, theta, shared_scale):
    """Return the Retinex response of an image with levels from 1 to 256, mapped to 0..1 for display."""
    retinex = np.mean([np.log(image) - np.log(gaussian_surround(image, scale)) for scale in SCALES], 0)  # Eq. 4
    deviations = np.maximum(image.std((0, 1)), 1)
    gains = deviations.max() / deviations  # Eq. 10
    restoration = gains * (np.log(theta * image) - np.log(image.sum(2, keepdims=True)))  # Eq. 11
    response = restoration * retinex  # Eq. 8
    own_scales = response.std((0, 1))
    scales = own_scales ** (1 - shared_scale) * own_scales.mean() ** shared_scale
    return (0.5 + (response - response.mean((0, 1))) / (2 * SPREAD * scales)).clip(0, 1)


def weighted_guided_filter(plane, epsilon):
    """Filter a plane of 0..1 over 3 x 3 pixels, with itself as the guide."""
    mean = ndimage.uniform_filter(plane, 3)
    variance = np.maximum(ndimage.uniform_filter(plane**2, 3) - mean**2, 0)
    edge_weight = (variance + 0.001**2) * np.mean(1 / (variance + 0.001**2))  # Eq. 19
    slope = variance / (variance + epsilon / edge_weight)  # Eq. 20 and 21
    return slope * plane + mean * (1 - slope)  # Eq. 22
