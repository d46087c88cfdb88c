"""The reference for `rghs`, with the equation numbers of Huang, Wang, Song, Sequeira and Mavromatis."""

import warnings

import numpy as np
from skimage import color

from oracles.steps import bilateral, stretch, to_bgr_frame, to_rgb

RESIDUAL_ENERGY = (0.83, 0.95, 0.97)  # Nrer of eq. 3, for red, green and blue.
KAPPA = (1.1, 0.9, 0.9)  # Eq. 14


def rghs(frame, tail=0.001, distance=3.0, bilateral_radius=2, bilateral_sigma=25.0, phi=1.3):
    image = to_rgb(frame)
    for c in (1, 2):  # Green and blue.
        image[..., c] = np.minimum(image[..., c] * 0.5 / (image[..., c].mean() / 255), 255)  # Eq. 6
    for c in range(3):
        transmission = RESIDUAL_ENERGY[c] ** distance  # Eq. 2
        image[..., c] = stretch_about_mode(image[..., c], tail, KAPPA[c] * transmission)

    lab = color.rgb2lab(bilateral(image, bilateral_radius, bilateral_sigma) / 255)
    lab[..., 0] = stretch(lab[..., 0], *np.quantile(lab[..., 0], [tail, 1 - tail]), 0, 100).clip(0, 100)
    lab[..., 1:] *= phi ** (1 - np.abs(lab[..., 1:] / 128))  # Eq. 18
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scikit-image reports the colours that it clips.
        return to_bgr_frame(color.lab2rgb(lab) * 255)


def stretch_about_mode(plane, tail, kappa_t):
    ordered = np.sort(plane, axis=None)
    values, first_ranks, counts = np.unique(ordered, return_index=True, return_counts=True)
    mode = values[counts.argmax()]
    below_mode = first_ranks[counts.argmax()]
    i_min = ordered[int(below_mode * tail)]  # Eq. 9
    i_max = ordered[-max(1, int((ordered.size - below_mode) * tail))]
    sigma = 0.655 * mode  # Eq. 10
    mu = np.arange(-2, 1000)
    candidates = (mode + mu * sigma) / kappa_t  # Eq. 16
    solutions = candidates[(i_max <= candidates) & (candidates <= 255)]  # Eq. 17
    o_max = solutions.mean() if sigma > 0 and solutions.size else 255
    return stretch(plane, i_min, i_max, mode - sigma, o_max).clip(0, 255)  # Eq. 7 and 13
