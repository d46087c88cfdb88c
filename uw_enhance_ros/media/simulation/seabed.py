"""Draws the texture of the simulated dive's floor as it would look in air: sand, stones, coral and a colour chart.

Lengths are in the texture's pixels. The numbers are no measurements, and only have to give a plausible picture.
"""

import functools

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes

SIDE = 1536  # Of the square texture

# The chart resembles a photographer's: three rows of hues and a row of greys. It is listed as RGB, and stored as BGR.
CHART = np.array(
    [
        [(120, 80, 60), (200, 150, 125), (95, 125, 165), (90, 110, 60), (135, 125, 180), (100, 190, 170)],
        [(220, 125, 45), (70, 90, 170), (195, 85, 95), (95, 60, 110), (160, 190, 60), (230, 165, 45)],
        [(50, 60, 150), (70, 150, 75), (180, 50, 55), (235, 200, 30), (190, 85, 150), (20, 135, 165)],
        [(242, 242, 242), (200, 200, 200), (160, 160, 160), (120, 120, 120), (85, 85, 85), (50, 50, 50)],
    ],
    np.uint8,
)[..., ::-1]
_CHART_ROWS = CHART.shape[0]
_CHART_COLUMNS = CHART.shape[1]
_PATCH_SIDE = 30
_PATCH_PITCH = 36  # From one patch to the next
_CHART_BORDER = 8
_CHART_BACKGROUND = 22  # A grey level
_CHART_TOP_LEFT = SIDE // 2 - np.array([_CHART_COLUMNS, _CHART_ROWS]) * _PATCH_PITCH // 2

_SAND_COLOUR = floats([150, 172, 188])  # BGR
_STONE_COUNT = 900
_STONE_CORNERS = 9
# A stone is drawn as a shadow, a body and two highlights. Each has a shift in radii, a scale and a brightness.
_STONE_LAYERS = ((0.2, 1.0, 0.3), (0, 1.0, 0.85), (-0.12, 0.75, 1.05), (-0.25, 0.4, 1.25))
_CORAL_COUNT = 170
_CORAL_DOTS = 60
_CORAL_COLOURS = [(60, 80, 200), (60, 150, 215), (140, 90, 165), (70, 140, 110), (190, 205, 220)]  # BGR


def chart_centres() -> Array:
    """Return (24, 2): the x and y of each patch's centre in the texture, row by row."""
    rows, columns = np.divmod(np.arange(_CHART_ROWS * _CHART_COLUMNS), _CHART_COLUMNS)
    return floats(_CHART_TOP_LEFT + np.c_[columns, rows] * _PATCH_PITCH + _PATCH_SIDE / 2)


@functools.lru_cache(maxsize=2)
def seabed(seed: int) -> Array:
    """Draw the texture, as (SIDE, SIDE, 3) of uint8, BGR."""
    random = np.random.RandomState(seed)  # Unlike a Generator, it gives the same numbers in every version of NumPy.
    ripples = np.sin(np.arange(SIDE, dtype=np.float32)[:, None] / 3.5 + 3 * _smooth_noise(random, cells=20))
    shading = 1 + 0.07 * _smooth_noise(random, cells=10) + 0.04 * ripples
    texture = to_bytes(shading[..., None] * _SAND_COLOUR)
    for _ in range(_STONE_COUNT):
        _draw_stone(texture, random)
    for _ in range(_CORAL_COUNT):
        _draw_coral(texture, random)
    grain = 1 + 0.05 * _smooth_noise(random, cells=220) + 0.04 * _smooth_noise(random, cells=700)
    texture = to_bytes(texture * grain[..., None])
    _draw_chart(texture)
    return cv2.GaussianBlur(texture, ksize=(3, 3), sigmaX=0.7)


def _smooth_noise(random: np.random.RandomState, cells: int) -> Array:
    """Interpolate a grid of `cells` x `cells` standard normal values to (SIDE, SIDE)."""
    return cv2.resize(floats(random.randn(cells, cells)), (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)


def _draw_stone(texture: Array, random: np.random.RandomState) -> None:
    centre = random.rand(2) * SIDE
    radius = 3 + 30 * random.rand() ** 4  # Most stones are small.
    angles = np.linspace(0, 2 * np.pi, _STONE_CORNERS, endpoint=False)
    outline = np.c_[np.cos(angles), np.sin(angles)] * radius * random.uniform(0.7, 1.2, (_STONE_CORNERS, 1))
    colour = random.uniform(60, 150) * random.uniform([0.8, 0.92, 1.0], [1.0, 1.02, 1.15])  # A brownish grey
    for shift, scale, brightness in _STONE_LAYERS:
        corners = (centre + shift * radius + scale * outline).astype(np.int32)
        cv2.fillPoly(texture, [corners], (colour * brightness).tolist(), cv2.LINE_AA)


def _draw_coral(texture: Array, random: np.random.RandomState) -> None:
    """Heap up dots, which get brighter and lie closer to the centre towards the top."""
    centre = random.rand(2) * SIDE
    radius = random.uniform(8, 24)
    colour = np.array(_CORAL_COLOURS[random.randint(len(_CORAL_COLOURS))])
    for brightness in np.linspace(0.25, 1.1, _CORAL_DOTS):
        x, y = (centre + random.randn(2) * radius * (0.6 - 0.25 * brightness)).astype(int).tolist()
        cv2.circle(texture, (x, y), random.randint(2, 5), (colour * brightness).tolist(), cv2.FILLED, cv2.LINE_AA)


def _draw_chart(texture: Array) -> None:
    corners = (chart_centres() - _PATCH_SIDE / 2).astype(int)
    left, top = corners[0] - _CHART_BORDER
    right, bottom = corners[-1] + _PATCH_SIDE + _CHART_BORDER
    texture[top:bottom, left:right] = _CHART_BACKGROUND
    for (x, y), colour in zip(corners, CHART.reshape(-1, 3), strict=True):
        texture[y : y + _PATCH_SIDE, x : x + _PATCH_SIDE] = colour
