"""Draws the floor of the simulated dive as it would look in air."""

import functools

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes

SIDE = 1536
# A chart in the manner of a photographer's: hues, then a row of greys. RGB.
CHART = np.array(
    [
        [(120, 80, 60), (200, 150, 125), (95, 125, 165), (90, 110, 60), (135, 125, 180), (100, 190, 170)],
        [(220, 125, 45), (70, 90, 170), (195, 85, 95), (95, 60, 110), (160, 190, 60), (230, 165, 45)],
        [(50, 60, 150), (70, 150, 75), (180, 50, 55), (235, 200, 30), (190, 85, 150), (20, 135, 165)],
        [(242, 242, 242), (200, 200, 200), (160, 160, 160), (120, 120, 120), (85, 85, 85), (50, 50, 50)],
    ],
    np.uint8,
)[..., ::-1]
_PATCH, _PITCH = 30, 36
_CHART_CORNER = np.array([SIDE // 2 - 3 * _PITCH, SIDE // 2 - 2 * _PITCH])
_GROWTH = [(60, 80, 200), (60, 150, 215), (140, 90, 165), (70, 140, 110), (190, 205, 220)]  # BGR


def chart_centres() -> Array:
    """(24, 2): x and y of the patches on the seabed, row by row."""
    rows, columns = np.divmod(np.arange(24), 6)
    return floats(_CHART_CORNER + np.c_[columns, rows] * _PITCH + _PATCH / 2)


@functools.lru_cache(maxsize=2)
def seabed(seed: int) -> Array:
    """Rippled sand with stones, coral and the chart, in a BGR square."""
    random = np.random.RandomState(seed)  # Its streams are the same in every NumPy version.
    ripples = np.sin(np.arange(SIDE, dtype=np.float32)[:, None] / 3.5 + 3 * _noise(random, 20))
    shade = 1 + 0.07 * _noise(random, 10) + 0.04 * ripples
    floor = to_bytes(shade[..., None] * floats([150, 172, 188]))
    for _ in range(900):
        _stone(floor, random)
    for _ in range(170):
        _coral(floor, random)
    grain = 1 + 0.05 * _noise(random, 220) + 0.04 * _noise(random, 700)
    floor = to_bytes(floor * grain[..., None])

    left, top = _CHART_CORNER.tolist()
    floor[top - 8 : top + 4 * _PITCH + 2, left - 8 : left + 6 * _PITCH + 2] = 22
    for (x, y), colour in zip((chart_centres() - _PATCH / 2).astype(int), CHART.reshape(-1, 3), strict=True):
        floor[y : y + _PATCH, x : x + _PATCH] = colour
    return cv2.GaussianBlur(floor, (3, 3), 0.7)


def _noise(random: np.random.RandomState, cells: int) -> Array:
    return cv2.resize(floats(random.randn(cells, cells)), (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)


def _stone(floor: Array, random: np.random.RandomState) -> None:
    centre, radius = random.rand(2) * SIDE, 3 + 30 * random.rand() ** 4
    angles = np.linspace(0, 2 * np.pi, 9, endpoint=False)
    outline = np.c_[np.cos(angles), np.sin(angles)] * radius * random.uniform(0.7, 1.2, (9, 1))
    colour = random.uniform(60, 150) * random.uniform([0.8, 0.92, 1.0], [1.0, 1.02, 1.15])
    for shift, size, light in ((0.2, 1.0, 0.3), (0, 1.0, 0.85), (-0.12, 0.75, 1.05), (-0.25, 0.4, 1.25)):
        points = (centre + shift * radius + size * outline).astype(np.int32)
        cv2.fillPoly(floor, [points], (colour * light).tolist(), cv2.LINE_AA)


def _coral(floor: Array, random: np.random.RandomState) -> None:
    centre, radius = random.rand(2) * SIDE, random.uniform(8, 24)
    colour = np.array(_GROWTH[random.randint(len(_GROWTH))])
    for light in np.linspace(0.25, 1.1, 60):
        x, y = (centre + random.randn(2) * radius * (0.6 - 0.25 * light)).astype(int).tolist()
        cv2.circle(floor, (x, y), random.randint(2, 5), (colour * light).tolist(), -1, cv2.LINE_AA)
