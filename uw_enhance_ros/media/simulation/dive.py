"""Renders a simulated dive: a camera that sways over a flat seabed, looking forward and down, through turbid water.

The picture without water and the camera's motion are known exactly, so an enhancement can be measured against them.
The numbers in this file are no measurements. They only have to give a picture that resembles green coastal water.
"""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats, to_bytes
from uw_enhance_ros.media.simulation import seabed

RATE = 30.0  # Frames per second
FRAMES = 600  # The camera's path is a closed loop of so many frames.

_ATTENUATION_PER_M = np.array([0.24, 0.19, 0.42])  # BGR, at a turbidity of 1
_BACKSCATTER_COLOUR = np.array([125.0, 140.0, 35.0])  # BGR of open water, from 0 to 255
_FLAKE_COLOUR = floats([215, 225, 190])  # BGR

# The view is described in image coordinates (x, y) that are 0 at the centre, in widths of a 4:3 frame.
_CENTRE_RANGE_M = 3  # From the camera to the seabed at the image centre
_PERSPECTIVE = 1.1  # The seabed's scale in the image grows as 1 + _PERSPECTIVE * y.
_SEABED_PIXELS_PER_X = 620  # At the image centre
_SEABED_PIXELS_PER_Y = 700

# The amplitudes of the camera's sway
_SWAY_X_SEABED_PIXELS = 150
_SWAY_Y_SEABED_PIXELS = 90
_YAW_RAD = 0.3

# The lamp's gain is _LAMP_FLOOR + _LAMP_PEAK * exp(-(squared distance from the beam's centre) / _LAMP_SPREAD).
_LAMP_FLOOR = 0.1
_LAMP_PEAK = 1.25
_LAMP_SPREAD = 0.09
_LAMP_CENTRE_Y = 0.1

_NOISE_STRIDE = 1_000_003  # Each frame reads the noise pool this much further on. The number is prime.
_FLAKE_OPACITY = 150  # Of 255
_SUBPIXEL_BITS = 4  # For OpenCV's drawing


class Dive:
    """Equal arguments give equal frames.

    Each pixel is truth * t + backscatter colour * (1 - t) + noise, with the transmission
    t = exp(-turbidity * attenuation * range) for each channel. The model acts on 8-bit values, not on linear light.

    `noise` is the standard deviation of the sensor's noise, in 8-bit levels. With `lamp`, all light comes from a beam
    that moves with the camera. `snow` is the number of flakes of marine snow that drift in front of it.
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
        self._seabed = seabed.seabed(seed)
        unit = max(width, height * 4 / 3)  # Pixels per unit of the image coordinates
        pixel_to_image = np.array([[1, 0, -width / 2], [0, 1, -height / 2], [0, 0, unit]]) / unit
        image_to_ground = np.array([[_SEABED_PIXELS_PER_X, 0, 0], [0, _SEABED_PIXELS_PER_Y, 0], [0, _PERSPECTIVE, 1]])
        self._pixel_to_ground = image_to_ground @ pixel_to_image

        y, x = np.meshgrid(*((np.arange(side) - side / 2) / unit for side in (height, width)), indexing="ij")
        range_m = _CENTRE_RANGE_M * np.sqrt(1 + x * x + y * y) / (1 + _PERSPECTIVE * y)
        self._transmission = floats(np.exp(-turbidity * range_m[..., None] * _ATTENUATION_PER_M))
        self._backscatter = floats(_BACKSCATTER_COLOUR) * (1 - self._transmission)
        self._lamp_gain = None
        if lamp:
            beam = np.exp(-(x * x + (y - _LAMP_CENTRE_Y) ** 2) / _LAMP_SPREAD)
            self._lamp_gain = floats(_LAMP_FLOOR + _LAMP_PEAK * beam)[..., None]
        self._flakes = np.random.RandomState(seed).rand(snow, 4)
        # Random numbers are slow to draw, so each frame takes a slice of a pool that is two frames long.
        self._noise_pool = floats(np.random.RandomState(seed).randn(2 * height * width * 3 + 1) * noise)

    def to_seabed(self, index: int) -> Array:
        """Return the (3, 3) homography from the pixels of frame `index` to the pixels of the seabed's texture."""
        phase = 2 * math.pi * index / FRAMES
        x = seabed.SIDE / 2 + _SWAY_X_SEABED_PIXELS * math.sin(2 * phase)
        y = seabed.SIDE / 2 + _SWAY_Y_SEABED_PIXELS * math.sin(3 * phase)
        yaw = _YAW_RAD * math.sin(phase)
        pose: Array = np.array([[math.cos(yaw), -math.sin(yaw), x], [math.sin(yaw), math.cos(yaw), y], [0, 0, 1]])
        return np.asarray(pose @ self._pixel_to_ground)

    def chart(self, index: int) -> Array:
        """Return (24, 2): the x and y of each patch of `seabed.CHART` in frame `index`, in pixels."""
        return cv2.perspectiveTransform(seabed.chart_centres()[None], np.linalg.inv(self.to_seabed(index)))[0]

    def truth(self, index: int) -> Array:
        """Render frame `index` without water, as (height, width, 3) of uint8, BGR."""
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpPerspective(self._seabed, self.to_seabed(index), self._size, None, flags, cv2.BORDER_REFLECT)

    def frame(self, index: int) -> Array:
        """Render frame `index` as the camera sees it, as (height, width, 3) of uint8, BGR."""
        picture = self.truth(index) * self._transmission
        picture += self._backscatter
        if len(self._flakes):
            picture += self._snow_opacity(index)[..., None] * (_FLAKE_COLOUR - picture)
        if self._lamp_gain is not None:
            picture *= self._lamp_gain
        noise_start = index * _NOISE_STRIDE % picture.size
        picture += self._noise_pool[noise_start : noise_start + picture.size].reshape(picture.shape)
        return to_bytes(picture)

    def _snow_opacity(self, index: int) -> Array:
        """Draw the flakes as (height, width) from 0 to 1. All of them sink, and near ones are larger and faster."""
        width, height = self._size
        start_x, start_y, nearness, drift = self._flakes.T  # Each is uniform from 0 to 1.
        sunk = index / FRAMES * (1 + 4 * nearness)  # In frame heights: 1 to 5 in each loop
        centres = np.c_[start_x + (drift - 0.3) * sunk, start_y + sunk] % 1 * self._size
        radii = (0.6 + 2.4 * nearness**3) * width / 640  # From 0.6 to 3 pixels, at a width of 640

        def fixed_point(values: Array) -> Array:
            return (values * 2**_SUBPIXEL_BITS).astype(int)

        opacity = np.zeros((height, width), np.uint8)
        for (x, y), radius in zip(fixed_point(centres).tolist(), fixed_point(radii).tolist(), strict=True):
            cv2.circle(opacity, (x, y), radius, (_FLAKE_OPACITY,), cv2.FILLED, cv2.LINE_AA, _SUBPIXEL_BITS)
        return cv2.GaussianBlur(floats(opacity) / 255, ksize=(5, 5), sigmaX=0.8)
