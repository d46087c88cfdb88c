"""The reference for `dehaze_cc`, with the equation numbers of Li and Guo."""

import numpy as np
from scipy import ndimage

from oracles.steps import bilateral, rounded, stretch_hsi, to_bgr_frame, to_rgb

RESIDUAL_ENERGY = np.array([0.83, 0.95, 0.97])  # The fraction of red, green and blue that is left after 1 m.


def dehaze_cc(frame, patch=31, floor=0.7, alpha=0.8, distance=3.0, equalisation=1.0):
    image = to_rgb(frame)
    scale = np.sqrt(image[..., 0].size) / 512  # The paper's windows are for images of 512 x 512.
    side = 2 * int(patch * scale / 2) + 1
    red = image[..., 0] / 255
    green_or_blue = image[..., 1:].max(2) / 255
    difference = ndimage.maximum_filter(red, side) - ndimage.maximum_filter(green_or_blue, side)  # Eq. 3
    luma = rounded(image @ [0.299, 0.587, 0.114]) / 255
    transmission = guided_filter(luma, difference + 1 - difference.max(), round(30 * scale), 0.001)  # Eq. 4
    light = image[np.unravel_index(transmission.argmin(), transmission.shape)]  # Eq. 6
    dehazed = np.rint((image - light) / (alpha * np.maximum(transmission, floor)[..., None]) + light)  # Eq. 5 and 7

    compensated = dehazed / RESIDUAL_ENERGY**distance  # Eq. 8
    equalised = np.dstack([equalise(compensated[..., channel]) for channel in range(3)])
    balanced = rounded(equalisation * equalised + (1 - equalisation) * compensated.clip(0, 255))

    stretched = stretch_hsi(balanced).clip(0, 255)  # Eq. 9 and 10
    return to_bgr_frame(bilateral(stretched, 2, 25.0))


def guided_filter(guide, source, radius, epsilon):
    def mean(values):
        return ndimage.uniform_filter(values, 2 * radius + 1)

    a = (mean(guide * source) - mean(guide) * mean(source)) / (mean(guide**2) - mean(guide) ** 2 + epsilon)
    b = mean(source) - a * mean(guide)
    return mean(a) * guide + mean(b)


def equalise(plane):
    """Equalise the histogram of a plane of any values to 0..255."""
    values, value_of_pixel, counts = np.unique(plane, return_inverse=True, return_counts=True)
    if len(values) == 1:
        return plane.clip(0, 255)
    cdf = counts.cumsum()
    return (255 * (cdf - cdf[0]) / (cdf[-1] - cdf[0]))[value_of_pixel].reshape(plane.shape)
