import warnings

import numpy as np
from skimage import color

from oracles.steps import bgr8, bilateral, rgb, stretch


def rghs(image, tail=0.001, distance=3.0, bilateral_radius=2, bilateral_sigma=25.0, phi=1.3):
    image = rgb(image)
    for c in (1, 2):
        image[..., c] = np.minimum(image[..., c] * 0.5 / (image[..., c].mean() / 255), 255)  # 6

    for c, (nrer, kappa) in enumerate([(0.83, 1.1), (0.95, 0.9), (0.97, 0.9)]):
        s = np.sort(image[..., c], axis=None)
        values, first, counts = np.unique(s, return_index=True, return_counts=True)
        a, index = values[counts.argmax()], first[counts.argmax()]
        i_min, i_max = s[int(index * tail)], s[-max(1, int((s.size - index) * tail))]  # 9
        sigma = 0.655 * a  # 10
        t = nrer**distance  # 2
        mu = np.arange(-2, 1000)
        candidates = (a + mu * sigma) / (kappa * t)  # 16
        solutions = candidates[(i_max <= candidates) & (candidates <= 255)]  # 17
        o_max = solutions.mean() if sigma > 0 and solutions.size else 255
        image[..., c] = stretch(image[..., c], i_min, i_max, a - sigma, o_max).clip(0, 255)  # 7, 13

    lab = color.rgb2lab(bilateral(image, bilateral_radius, bilateral_sigma) / 255)
    lab[..., 0] = stretch(lab[..., 0], *np.quantile(lab[..., 0], [tail, 1 - tail]), 0, 100).clip(0, 100)
    lab[..., 1:] *= phi ** (1 - np.abs(lab[..., 1:] / 128))  # 18
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It reports the colours that it clips.
        return bgr8(color.lab2rgb(lab) * 255)
