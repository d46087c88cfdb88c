"""Colour balance, then multi-scale fusion of a darkened and a sharpened copy (Ancuti 2018).

A baseline: C. O. Ancuti, C. Ancuti, C. De Vleeschouwer and P. Bekaert, "Color balance and fusion for underwater image
enhancement", IEEE Transactions on Image Processing 27(1), pp. 379-393, 2018, doi:10.1109/TIP.2017.2759252.

Images here are float32 (h, w, 3), on a scale of 0..1. They are large, so several steps work in place.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from uw_enhance_ros.imaging import histograms
from uw_enhance_ros.imaging.arrays import Array, floats, grey, to_bytes, to_planes
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal import sensitivity
from uw_enhance_ros.temporal.scene import Scene

SHARPENING_SIGMA = 5.0  # Pixels.
PYRAMID_LEVELS = 5
WEIGHT_OFFSET = 0.1  # This is added to each weight before normalising, so that both inputs always contribute.


@dataclass(frozen=True)
class Parameters:
    red: float = parameter(1.0, "Alpha of the red compensation.", (0, 2))
    blue: float = parameter(0.0, "Alpha of the blue compensation, for turbid water.", (0, 2))
    gamma: float = parameter(2.0, "Exponent of the darkened copy.", (1, 4))


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    balanced = _white_balance(frame, parameters, scene)
    sharpened = _sharpen(balanced, scene)
    darkened = cv2.pow(balanced, parameters.gamma, balanced)

    dark_weight = _weight_map(darkened, "darkened_mean", scene)
    sharp_weight = _weight_map(sharpened, "sharpened_mean", scene)
    weight = (dark_weight + WEIGHT_OFFSET) / (dark_weight + sharp_weight + 2 * WEIGHT_OFFSET)
    # The normalised weights add up to 1, so one pyramid of the difference does the work of one for each input.
    difference = np.subtract(darkened, sharpened, out=darkened)
    sharpened += _pyramid_blend(difference, weight, PYRAMID_LEVELS)
    sharpened *= 255
    return to_bytes(sharpened)


def _white_balance(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    """Compensate red, and likewise blue, by R' = R + alpha (mean G - mean R) (1 - R) G, and then apply gray world."""
    colours = to_planes(frame) / 255
    means = scene.smoothed("means", histograms.channel_means(scene.sample(frame))) / 255
    compensation = floats((means[1] - means) * [parameters.blue, 0, parameters.red])
    colours += compensation[:, None, None] * (1 - colours) * colours[1]

    measured = [255 * scene.region(plane).mean() for plane in colours]
    means = scene.smoothed("compensated_means", measured, sensitivity.of_divisor)
    gains = floats(histograms.gains_to(means.mean(), means))
    return cv2.merge(list((colours * gains[:, None, None]).clip(0, 1)))


def _sharpen(image: Array, scene: Scene) -> Array:
    """Return the normalised unsharp mask: the mean of the image and of its high-pass detail stretched to 0..1."""
    detail: Array = cv2.GaussianBlur(image, (0, 0), SHARPENING_SIGMA)
    np.subtract(image, detail, out=detail)
    measured = [scene.region(detail).min(), scene.region(detail).max()]
    low, high = scene.smoothed("detail_range", measured, sensitivity.of_range).tolist()
    if high - low <= 1 / 255:  # A flat frame has no detail to stretch.
        return image.copy()
    detail -= low
    detail /= high - low
    return cv2.addWeighted(image, 0.5, detail.clip(0, 1, out=detail), 0.5, 0, detail)


def _weight_map(image: Array, name: str, scene: Scene) -> Array:
    """Return the (h, w) sum of Laplacian contrast, saliency and saturation. The mean colour is smoothed under `name`.

    Saliency is the distance in CIELAB of the slightly blurred image from its mean colour.
    """
    luma = grey(image)
    lab: Array = cv2.cvtColor(cv2.GaussianBlur(image, (5, 5), 0), cv2.COLOR_BGR2Lab)
    lab /= 100
    mean = floats(scene.smoothed(name, histograms.channel_means(scene.region(lab)), None))
    saliency = np.sqrt(sum(np.square(lab[..., channel] - mean[channel]) for channel in range(3)))
    saturation = np.sqrt(sum(np.square(image[..., channel] - luma) for channel in range(3)) / 3)
    return np.abs(cv2.Laplacian(luma, -1)) + saliency + saturation


def _pyramid_blend(image: Array, weight: Array, levels: int) -> Array:
    """Multiply the Laplacian pyramid of `image` by the Gaussian pyramid of `weight`, and collapse it.

    `image` is overwritten.
    """
    if levels == 1:
        return image * weight[..., None]
    size = image.shape[1::-1]
    smaller = cv2.pyrDown(image)
    result = cv2.pyrUp(_pyramid_blend(smaller.copy(), cv2.pyrDown(weight), levels - 1), dstsize=size)
    image -= cv2.pyrUp(smaller, dstsize=size)
    image *= weight[..., None]
    result += image
    return result
