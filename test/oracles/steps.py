"""Textbook steps that several papers use."""

import numpy as np


def rgb(image):
    return image[..., ::-1].astype(np.float64)


def bgr8(image):
    return whole(image)[..., ::-1].astype(np.uint8)


def whole(values):
    return np.rint(values).clip(0, 255)


def stretch(values, low, high, new_low, new_high):
    if high <= low:
        return values
    return (values - low) * (new_high - new_low) / (high - low) + new_low


def bilateral(image, radius, sigma):
    height, width = image.shape[:2]
    padded = np.pad(image, ((radius, radius), (radius, radius), (0, 0)), "symmetric")
    total, weights = 0, 0
    for y in range(-radius, radius + 1):
        for x in range(-radius, radius + 1):
            if x * x + y * y <= radius * radius:
                other = padded[radius + y :, radius + x :][:height, :width]
                distance = np.abs(other - image).sum(2, keepdims=True)
                weight = np.exp(-(x * x + y * y) / (2 * radius**2) - distance**2 / (2 * sigma**2))
                total, weights = total + weight * other, weights + weight
    return total / weights


def clahe(plane, grid, clip):
    """`clip` is a multiple of the height of a flat histogram."""
    levels = whole(plane).astype(int)
    height, width = levels.shape
    y, x = (np.arange(height) + 0.5) * grid / height, (np.arange(width) + 0.5) * grid / width
    result = np.zeros(levels.shape)
    for i in range(grid):
        for j in range(grid):
            tile = levels[np.ix_(y.astype(int) == i, x.astype(int) == j)]
            counts = np.minimum(np.bincount(tile.ravel(), minlength=256), clip * tile.size / 256)
            counts += (tile.size - counts.sum()) / 256
            down = np.maximum(1 - np.abs(y.clip(0.5, grid - 0.5) - i - 0.5), 0)
            across = np.maximum(1 - np.abs(x.clip(0.5, grid - 0.5) - j - 0.5), 0)
            near = np.ix_(down > 0, across > 0)
            mapped = (255 * counts.cumsum() / tile.size)[levels[near]]
            result[near] += np.outer(down[down > 0], across[across > 0]) * mapped
    return result
