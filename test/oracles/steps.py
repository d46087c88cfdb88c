"""Textbook operations for the reference implementations. Images are float64 RGB (h, w, 3), in levels of 0..255."""

import numpy as np
from scipy import fft


def to_rgb(frame):
    return frame[..., ::-1].astype(np.float64)


def to_bgr_frame(image):
    return rounded(image)[..., ::-1].astype(np.uint8)


def rounded(values):
    """Round and clip to the levels that 8 bits can hold, but keep the type."""
    return np.rint(values).clip(0, 255)


def stretch(values, low, high, new_low, new_high):
    """Map low..high linearly onto new_low..new_high. An empty range leaves the values alone."""
    if high <= low:
        return values
    return (values - low) * (new_high - new_low) / (high - low) + new_low


def stretch_hsi(image):
    """Stretch the saturation to 0..1 and the intensity to 0..255, from their extremes."""
    hue, saturation, intensity = to_hsi(image)
    saturation = stretch(saturation, saturation.min(), saturation.max(), 0, 1)
    intensity = stretch(intensity, intensity.min(), intensity.max(), 0, 255)
    return from_hsi(hue, saturation, intensity)


def to_hsi(image):
    """Return the hue in radians, the saturation in 0..1 and the intensity in levels."""
    red, green, blue = image.transpose(2, 0, 1)
    hue = np.arctan2(np.sqrt(3) * (green - blue), 2 * red - green - blue) % (2 * np.pi)
    intensity = image.mean(2)
    saturation = np.where(intensity > 0, 1 - image.min(2) / np.maximum(intensity, 1e-9), 0)
    return hue, saturation, intensity


def from_hsi(hue, saturation, intensity):
    """Invert `to_hsi`. Each sector of 120 degrees has the same formulas, with the channels rotated."""
    sector, angle = np.divmod(hue, 2 * np.pi / 3)
    lowest = intensity * (1 - saturation)
    leading = intensity * (1 + saturation * np.cos(angle) / np.cos(np.pi / 3 - angle))
    in_first_sector = np.dstack([leading, 3 * intensity - lowest - leading, lowest])
    return np.take_along_axis(in_first_sector, (np.arange(3) - sector.astype(int)[..., None]) % 3, 2)


def gaussian_surround(image, scale):
    """Blur by the untruncated exp(-r^2 / scale^2), with mirrored borders, as a product of cosine transforms."""
    y_gains, x_gains = (np.exp(-((np.pi * np.arange(n) / n * scale) ** 2) / 4) for n in image.shape[:2])
    gains = np.outer(y_gains, x_gains)
    if image.ndim == 3:
        gains = gains[..., None]
    return fft.idctn(fft.dctn(image, axes=(0, 1)) * gains, axes=(0, 1))


def bilateral(image, radius, sigma):
    """Filter over a disc, with a spatial sigma of `radius`. Colours differ by the sum over their channels."""
    height, width = image.shape[:2]
    padded = np.pad(image, ((radius, radius), (radius, radius), (0, 0)), "symmetric")
    weighted_sum = 0
    total_weight = 0
    for dy in range(-radius, radius + 1):
        for dx in range(-radius, radius + 1):
            if dx * dx + dy * dy <= radius * radius:
                neighbour = padded[radius + dy :, radius + dx :][:height, :width]
                colour_distance = np.abs(neighbour - image).sum(2, keepdims=True)
                weight = np.exp(-(dx * dx + dy * dy) / (2 * radius**2) - colour_distance**2 / (2 * sigma**2))
                weighted_sum = weighted_sum + weight * neighbour
                total_weight = total_weight + weight
    return weighted_sum / total_weight


def clahe(plane, grid, clip_limit):
    """Apply CLAHE over `grid` x `grid` tiles. `clip_limit` is a multiple of the height of a flat histogram."""
    levels = rounded(plane).astype(int)
    y, x = ((np.arange(length) + 0.5) * grid / length for length in levels.shape)  # In tiles.
    result = np.zeros(levels.shape)
    for i in range(grid):
        for j in range(grid):
            tile = levels[np.ix_(y.astype(int) == i, x.astype(int) == j)]
            counts = np.minimum(np.bincount(tile.ravel(), minlength=256), clip_limit * tile.size / 256)
            counts += (tile.size - counts.sum()) / 256
            lut = 255 * counts.cumsum() / tile.size
            # The tile's weight falls linearly from its centre to those of its neighbours.
            y_weights = np.maximum(1 - np.abs(y.clip(0.5, grid - 0.5) - i - 0.5), 0)
            x_weights = np.maximum(1 - np.abs(x.clip(0.5, grid - 0.5) - j - 0.5), 0)
            reached = np.ix_(y_weights > 0, x_weights > 0)
            result[reached] += np.outer(y_weights[y_weights > 0], x_weights[x_weights > 0]) * lut[levels[reached]]
    return result
