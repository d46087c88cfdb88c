"""A simulated dive, with its clean truth and its motion known."""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.media.simulation import seabed

RATE = 30.0
FRAMES = 600  # The path closes after this many.
ATTENUATION = np.array([0.24, 0.19, 0.42])  # Per metre at turbidity 1: blue, green, red.
WATER = np.array([125.0, 140.0, 35.0])  # The colour of backscatter from far away.
_TILT = 0.55
_FLAKE = floats([215, 225, 190])


class Dive:
    """A camera that sways over a flat seabed, looking forward and down.

    Each pixel is truth * t + water * (1 - t) plus sensor noise, with t = exp(-attenuation * range).
    The model acts on 8-bit values, not on linear light. With `lamp`, all light comes from a beam that moves with the
    camera. `snow` is the number of flakes that drift in front of it. Equal arguments give equal frames.
    """

    def __init__(
        self,
        width: int = 640,
        height: int = 480,
        *,
        turbidity: float = 1.0,
        noise: float = 1.5,
        seed: int = 0,
        lamp: bool = False,
        snow: int = 0,
    ) -> None:
        self._size = width, height
        self._floor = seabed.seabed(seed)
        side = max(width, height * 4 / 3)
        centred = np.array([[1, 0, -width / 2], [0, 1, -height / 2], [0, 0, side]]) / side
        self._to_ground = np.array([[620, 0, 0], [0, 700, 0], [0, 2 * _TILT, 1]]) @ centred
        y, x = np.meshgrid(*((np.arange(n) - n / 2) / side for n in (height, width)), indexing="ij")
        metres = 3 * np.sqrt(1 + x * x + y * y) / (1 + 2 * _TILT * y)
        self._transmission = floats(np.exp(-turbidity * metres[..., None] * ATTENUATION))
        self._backscatter = floats(WATER) * (1 - self._transmission)
        self._beam = floats(0.1 + 1.25 * np.exp(-(x * x + (y - 0.1) ** 2) / 0.09))[..., None] if lamp else None
        self._flakes = np.random.RandomState(seed).rand(snow, 4)
        self._noise = floats(np.random.RandomState(seed).randn(2 * height * width * 3 + 1) * noise)

    def to_seabed(self, index: int) -> Array:
        """The homography from frame `index` to the seabed."""
        phase = 2 * math.pi * index / FRAMES
        x, y, turn = 150 * math.sin(2 * phase), 90 * math.sin(3 * phase), 0.3 * math.sin(phase)
        cos, sin, middle = math.cos(turn), math.sin(turn), seabed.SIDE / 2
        pose: Array = np.array([[cos, -sin, middle + x], [sin, cos, middle + y], [0, 0, 1]])
        return np.asarray(pose @ self._to_ground)

    def chart(self, index: int) -> Array:
        """(24, 2): where the patches of `seabed.CHART` are in frame `index`."""
        return cv2.perspectiveTransform(seabed.chart_centres()[None], np.linalg.inv(self.to_seabed(index)))[0]

    def truth(self, index: int) -> Array:
        """The frame without water."""
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpPerspective(self._floor, self.to_seabed(index), self._size, None, flags, cv2.BORDER_REFLECT)

    def frame(self, index: int) -> Array:
        """The frame as the camera sees it."""
        seen = self.truth(index) * self._transmission
        start = index * 1_000_003 % seen.size
        seen += self._backscatter
        if len(self._flakes):
            seen += self._snow(index)[..., None] * (_FLAKE - seen)
        if self._beam is not None:
            seen *= self._beam
        seen += self._noise[start : start + seen.size].reshape(seen.shape)
        return to_bytes(seen)

    def _snow(self, index: int) -> Array:
        """How much of each pixel the flakes cover. The near ones are larger and faster, and all sink."""
        cover, (across, down, near, sway) = np.zeros(self._size[::-1], np.uint8), self._flakes.T
        travel = index / FRAMES * (1 + 4 * near)
        places = np.c_[across + (sway - 0.3) * travel, down + travel] % 1 * self._size
        radii = (0.6 + 2.4 * near**3) * self._size[0] / 640
        for (x, y), radius in zip((16 * places).astype(int).tolist(), (16 * radii).astype(int).tolist(), strict=True):
            cv2.circle(cover, (x, y), radius, (150,), -1, cv2.LINE_AA, 4)
        return cv2.GaussianBlur(floats(cover) / 255, (5, 5), 0.8)
