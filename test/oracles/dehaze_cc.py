import numpy as np
from scipy import ndimage

from oracles.steps import bgr8, bilateral, rgb, stretch, whole


def dehaze_cc(image, patch=31, floor=0.7, alpha=0.8, distance=3.0, equalisation=1.0):
    image = rgb(image)
    scale = np.sqrt(image[..., 0].size) / 512
    side = 2 * int(patch * scale / 2) + 1
    red, others = image[..., 0] / 255, image[..., 1:].max(2) / 255
    d = ndimage.maximum_filter(red, side) - ndimage.maximum_filter(others, side)  # 3
    t = guided(whole(image @ [0.299, 0.587, 0.114]) / 255, d + 1 - d.max(), round(30 * scale), 0.001)  # 4
    a = image[np.unravel_index(t.argmin(), t.shape)]  # 6
    dehazed = np.rint((image - a) / (alpha * np.maximum(t, floor)[..., None]) + a)  # 5, 7

    compensated = dehazed / np.array([0.83, 0.95, 0.97]) ** distance  # 8
    equalised = np.dstack([equalise(compensated[..., c]) for c in range(3)])
    balanced = whole(equalisation * equalised + (1 - equalisation) * compensated.clip(0, 255))

    h, s, i = to_hsi(balanced)
    s, i = stretch(s, s.min(), s.max(), 0, 1), stretch(i, i.min(), i.max(), 0, 255)  # 9
    return bgr8(bilateral(from_hsi(h, s, i).clip(0, 255), 2, 25.0))


def guided(guide, source, radius, epsilon):
    def mean(values):
        return ndimage.uniform_filter(values, 2 * radius + 1)

    a = (mean(guide * source) - mean(guide) * mean(source)) / (mean(guide**2) - mean(guide) ** 2 + epsilon)
    return mean(a) * guide + mean(mean(source) - a * mean(guide))


def equalise(plane):
    values, inverse, counts = np.unique(plane, return_inverse=True, return_counts=True)
    if len(values) == 1:
        return plane.clip(0, 255)
    cdf = counts.cumsum()
    return (255 * (cdf - cdf[0]) / (cdf[-1] - cdf[0]))[inverse].reshape(plane.shape)


def to_hsi(image):
    r, g, b = image.transpose(2, 0, 1)
    i = image.mean(2)
    s = np.where(i > 0, 1 - image.min(2) / np.maximum(i, 1e-9), 0)
    return np.arctan2(np.sqrt(3) * (g - b), 2 * r - g - b) % (2 * np.pi), s, i


def from_hsi(h, s, i):
    sector, h = np.divmod(h, 2 * np.pi / 3)
    low, first = i * (1 - s), i * (1 + s * np.cos(h) / np.cos(np.pi / 3 - h))
    parts = np.dstack([first, 3 * i - low - first, low])
    return np.take_along_axis(parts, (np.arange(3) - sector.astype(int)[..., None]) % 3, 2)
