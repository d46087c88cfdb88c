"""The reference for `rypro`, with the equation numbers of Banerjee, Ray, Vadali, Shome and Nandy."""

import numpy as np
from scipy import ndimage

from oracles.steps import clahe, rounded, stretch, to_bgr_frame, to_rgb

TO_YCBCR = np.array([[65.481, 128.553, 24.966], [-37.797, -74.203, 112], [112, -93.786, -18.214]])
YCBCR_OFFSET = np.array([16, 128, 128])


def rypro(frame, sigma=0.5, diffusion_steps=2, diffusion_k=1.0, clip_limit=0.05, grid=2, sharpen=1.0):
    image = ndimage.gaussian_filter(to_rgb(frame), (sigma, sigma, 0), radius=(1, 1, 0))
    for _ in range(diffusion_steps):
        padded = np.pad(image, ((1, 1), (1, 1), (0, 0)), "edge")
        neighbours = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
        gradients = np.array(neighbours) - image
        image = image + 0.25 * (np.exp(-((gradients / diffusion_k) ** 2)) * gradients).sum(0)  # Eq. 1 and 2
    image = rounded(ndimage.median_filter(image, (3, 3, 1)))  # Eq. 4. The next stage gets an 8-bit image.

    dominant_channel = image.mean((0, 1)).argmax()
    for channel in range(3):
        plane = image[..., channel]
        if channel != dominant_channel:
            plane = stretch(plane, plane.min(), plane.max(), 0, 255)  # Eq. 5
        image[..., channel] = clahe(plane, grid, 1 + 255 * clip_limit)  # Eq. 6 to 8

    ycbcr = YCBCR_OFFSET + image / 255 @ TO_YCBCR.T  # Eq. 9
    luma = ycbcr[..., 0]
    luma = ndimage.median_filter(stretch(luma, luma.min(), luma.max(), 16, 235), 3)
    ycbcr[..., 0] = luma - sharpen * ndimage.laplace(luma)
    return to_bgr_frame(255 * (ycbcr - YCBCR_OFFSET) @ np.linalg.inv(TO_YCBCR).T)  # Eq. 10
