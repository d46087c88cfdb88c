"""The reference for `agw_dhe`, with the equation numbers of Wong, Paramesran and Taguchi."""

import numpy as np
from scipy import ndimage

from oracles.steps import to_bgr_frame, to_rgb


def agw_dhe(frame, alpha=0.5, radius=10):
    image = to_rgb(frame)
    local_means = ndimage.uniform_filter(image, (2 * radius + 1, 2 * radius + 1, 1))  # Eq. 7
    blended_means = alpha * image.mean((0, 1)) + (1 - alpha) * local_means  # Eq. 4 and 8
    balanced = image / np.maximum(blended_means, 1e-9)  # Eq. 9
    total = balanced.sum(2, keepdims=True)
    chromaticity = np.where(total > 0, balanced / np.maximum(total, 1e-12), 1 / 3)  # Eq. 10

    intensity = image.mean(2)  # Eq. 2
    gradient = np.rint(np.hypot(ndimage.sobel(intensity, 0), ndimage.sobel(intensity, 1)))  # Eq. 12
    levels = np.rint(intensity).astype(int)
    histogram = np.bincount(levels.ravel(), gradient.ravel(), 256)  # Eq. 11
    lut = 255 * histogram.cumsum() / histogram.sum()  # Eq. 13
    return to_bgr_frame(3 * chromaticity * lut[levels][..., None])  # Eq. 14 and 15
