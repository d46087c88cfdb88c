import numpy as np
from scipy import fft, ndimage
from skimage import color

from oracles.steps import bgr8, clahe, rgb

SCALES = (15, 80, 250)


def imsrcr(image, theta=125.0, shared_scale=0.25, saturation_blend=0.2, omega=0.5, epsilon=0.01):
    image = rgb(image) + 1
    msr = np.mean([np.log(image) - np.log(surround(image, c)) for c in SCALES], 0)  # 4
    deviation = np.maximum(image.std((0, 1)), 1)
    factor = deviation.max() / deviation * (np.log(theta * image) - np.log(image.sum(2, keepdims=True)))  # 11
    response = factor * msr  # 8
    own = response.std((0, 1))
    scale = own ** (1 - shared_scale) * own.mean() ** shared_scale
    corrected = (0.5 + (response - response.mean((0, 1))) / (2 * 2.5 * scale)).clip(0, 1)

    h, s, v = color.rgb2hsv(corrected).transpose(2, 0, 1)
    past_low, past_high = (((s - joint) / max(saturation_blend, 1e-9) + 0.5).clip(0, 1) for joint in (0.3, 0.7))
    s = np.minimum((1.3 - 0.3 * past_low - 0.3 * past_high) * (np.exp(s) - 1), 1)  # 12

    base = np.mean([surround(255 * v, c) for c in SCALES], 0)  # 14
    detail = 255 * v / np.maximum(base, 1)  # 15
    light = 255 * (base / 255) ** omega ** ((base.mean() - base) / base.mean())  # 16 to 18

    detail = clahe(128 * detail, 8, 1.0).round() / 255
    mean = ndimage.uniform_filter(detail, 3)
    variance = np.maximum(ndimage.uniform_filter(detail**2, 3) - mean**2, 0)
    weight = (variance + 0.001**2) * np.mean(1 / (variance + 0.001**2))  # 19
    m = variance / (variance + epsilon / weight)  # 20, 21
    detail = m * detail + mean * (1 - m)  # 22
    return bgr8(255 * color.hsv2rgb(np.dstack([h, s, np.minimum(light * detail / 128, 1)])))


def surround(image, c):
    """Eq. 13 with mirrored borders, uncut: a product in the cosine transform's domain."""
    y, x = (np.exp(-((np.pi * np.arange(n) / n * c) ** 2) / 4) for n in image.shape[:2])
    gain = np.outer(y, x).reshape(image.shape[:2] + (1,) * (image.ndim - 2))
    return fft.idctn(fft.dctn(image, axes=(0, 1)) * gain, axes=(0, 1))
