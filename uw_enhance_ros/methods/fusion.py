"""Colour balance, then multi-scale fusion of a darkened and a sharpened copy (Ancuti 2018)."""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import Array, floats, grey, planes, to_bytes
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene
from uw_enhance_ros.temporal.smoothing import as_divisor, as_range


@dataclass(frozen=True)
class Parameters:
    red: float = parameter(1.0, "Alpha of the red compensation.", (0, 2))
    blue: float = parameter(0.0, "Alpha of the blue compensation, for turbid water.", (0, 2))
    gamma: float = parameter(2.0, "Exponent of the darkened copy.", (1, 4))


_SHARPENING_SIGMA = 5.0
_LEVELS = 5


def apply(frame: Array, p: Parameters, scene: Scene) -> Array:
    balanced = _white_balance(frame, p, scene)
    sharp = _sharpened(balanced, scene)
    dark = cv2.pow(balanced, p.gamma, balanced)

    first, second = _weight(dark, "dark", scene), _weight(sharp, "sharp", scene)
    # The two weights sum to 1, so one pyramid of the copies' difference does for both.
    dark -= sharp
    sharp += _blend(dark, (first + 0.1) / (first + second + 0.2), _LEVELS)
    sharp *= 255
    return to_bytes(sharp)


def _sharpened(balanced: Array, scene: Scene) -> Array:
    """The mean of the image and its stretched detail. Real frames are large, so this works in place."""
    detail: Array = cv2.GaussianBlur(balanced, (0, 0), _SHARPENING_SIGMA)
    np.subtract(balanced, detail, out=detail)
    low, high = scene.smoothed("detail", [scene.region(detail).min(), scene.region(detail).max()], as_range).tolist()
    if high - low <= 1 / 255:
        return balanced.copy()
    detail -= low
    detail /= high - low
    return cv2.addWeighted(balanced, 0.5, detail.clip(0, 1, out=detail), 0.5, 0, detail)


def _white_balance(frame: Array, p: Parameters, scene: Scene) -> Array:
    colours = planes(frame) / 255
    means = scene.smoothed("means", histograms.means(scene.sample(frame))) / 255
    colours += floats((means[1] - means) * [p.blue, 0, p.red])[:, None, None] * (1 - colours) * colours[1]
    means = scene.smoothed("compensated", [255 * scene.region(c).mean() for c in colours], as_divisor)
    return cv2.merge(list((colours * floats(histograms.gains_to(means.mean(), means))[:, None, None]).clip(0, 1)))


def _weight(image: Array, name: str, scene: Scene) -> Array:
    """Laplacian contrast plus saliency plus saturation."""
    luminance = grey(image)
    lab: Array = cv2.cvtColor(cv2.GaussianBlur(image, (5, 5), 0), cv2.COLOR_BGR2Lab)
    lab /= 100
    mean = floats(scene.smoothed(name, histograms.means(scene.region(lab)), None))
    saliency = np.sqrt(sum(np.square(lab[..., c] - mean[c]) for c in range(3)))
    saturation = np.sqrt(sum(np.square(image[..., c] - luminance) for c in range(3)) / 3)
    return np.abs(cv2.Laplacian(luminance, -1)) + saliency + saturation


def _blend(image: Array, weight: Array, levels: int) -> Array:
    """The Laplacian pyramid of `image` times the Gaussian pyramid of `weight`, collapsed. Spoils `image`."""
    if levels == 1:
        return image * weight[..., None]
    smaller, size = cv2.pyrDown(image), image.shape[1::-1]
    coarse = cv2.pyrUp(_blend(smaller.copy(), cv2.pyrDown(weight), levels - 1), dstsize=size)
    image -= cv2.pyrUp(smaller, dstsize=size)
    image *= weight[..., None]
    coarse += image
    return coarse
