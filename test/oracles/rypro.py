import numpy as np
from scipy import ndimage

from oracles.steps import bgr8, clahe, rgb, stretch, whole

TO_YCBCR = np.array([[65.481, 128.553, 24.966], [-37.797, -74.203, 112], [112, -93.786, -18.214]])
OFFSET = np.array([16, 128, 128])


def rypro(image, sigma=0.5, diffusion_steps=2, diffusion_k=1.0, clip_limit=0.05, grid=2, sharpen=1.0):
    image = ndimage.gaussian_filter(rgb(image), (sigma, sigma, 0), radius=(1, 1, 0))
    for _ in range(diffusion_steps):
        padded = np.pad(image, ((1, 1), (1, 1), (0, 0)), "edge")
        around = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
        gradients = np.array(around) - image
        image = image + 0.25 * (np.exp(-((gradients / diffusion_k) ** 2)) * gradients).sum(0)  # 1, 2
    image = whole(ndimage.median_filter(image, (3, 3, 1)))  # 4; each block hands on an 8-bit image

    dominant = image.mean((0, 1)).argmax()
    for c in range(3):
        plane = image[..., c]
        if c != dominant:
            plane = stretch(plane, plane.min(), plane.max(), 0, 255)  # 5
        image[..., c] = clahe(plane, grid, 1 + 255 * clip_limit)  # 6 to 8

    ycbcr = OFFSET + image / 255 @ TO_YCBCR.T  # 9
    y = ycbcr[..., 0]
    y = ndimage.median_filter(stretch(y, y.min(), y.max(), 16, 235), 3)
    ycbcr[..., 0] = y - sharpen * ndimage.laplace(y)
    return bgr8(255 * (ycbcr - OFFSET) @ np.linalg.inv(TO_YCBCR).T)  # 10
