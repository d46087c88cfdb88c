import numpy as np
from scipy import ndimage

from oracles.steps import bgr8, rgb


def agw_dhe(image, alpha=0.5, radius=10):
    image = rgb(image)
    local = ndimage.uniform_filter(image, (2 * radius + 1, 2 * radius + 1, 1))  # 7
    compensation = alpha * image.mean((0, 1)) + (1 - alpha) * local  # 4, 8
    balanced = image / np.maximum(compensation, 1e-9)  # 9
    total = balanced.sum(2, keepdims=True)
    chromaticity = np.where(total > 0, balanced / np.maximum(total, 1e-12), 1 / 3)  # 10

    intensity = image.mean(2)  # 2
    d = np.rint(np.hypot(ndimage.sobel(intensity, 0), ndimage.sobel(intensity, 1)))  # 12
    level = np.rint(intensity).astype(int)
    h = np.bincount(level.ravel(), d.ravel(), 256)  # 11
    transform = 255 * h.cumsum() / h.sum()  # 13
    return bgr8(3 * chromaticity * transform[level][..., None])  # 14, 15
