"""Renders a simulated survey: an AUV that photographs a flat seabed from above, under its own lamp, in dark water.

The seabed and each frame's place on it are known exactly, so the agreement of overlapping frames can be measured. Light
is traced in linear units, after the model of Jaffe and McGlamery without forward scatter. The numbers are no
measurements. They only have to give a picture that resembles a survey's.
"""

import math

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array, floats
from uw_enhance_ros.imaging.depth import linear_to_srgb, srgb_to_linear
from uw_enhance_ros.media.simulation import seabed

_FOCAL_LENGTH = 0.87  # In frame widths, for a field of view of 60 degrees
_SEABED_PIXELS_PER_M = 180
_TRACK_HEADING_RAD = 0.4  # The texture is mirrored at its edges, and a slanting track does not meet it again soon.
_YAW_RAD = 0.05  # The amplitude of the vehicle's weaving
_YAW_PERIOD_M = 7.0

# Outcrops of rock lie where a smooth random field exceeds a threshold.
_ROCK_FIELD_CELLS = 64
_ROCK_CELL_M = 1.1
_ROCK_EDGE = 0.04  # The range of the field over which sand turns into rock
_ROCK_REFLECTANCE = floats([0.27, 0.25, 0.23])  # BGR, relative to sand

_ATTENUATION_PER_M = np.array([0.12, 0.14, 0.40])  # BGR, at a turbidity of 1
_BACKSCATTER_PER_M = np.array([0.020, 0.018, 0.012])  # Likewise
_LAMP_POSITION_M = np.array([0.15, 0.7, 0.0])  # Right of, behind and below the camera
_LAMP_TARGET_M = np.array([0.0, 0.0, 2.75])
_BEAM_SIGMA_RAD = 0.42
_LIGHT_MAP_WIDTH = 48  # The light is traced at this resolution,
_RAY_STEPS = 24  # and in this many steps along each ray.
_EXPOSURE = 9.0  # With this, sand in the beam comes near to white at an altitude of 2 m.
_FULL_WELL_ELECTRONS = 20_000
_READ_NOISE_ELECTRONS = 5


class Survey:
    """Equal arguments give equal frames.

    The vehicle advances by `step_m` from frame to frame, towards the top of the picture. Its altitude swings between
    the two `altitudes_m`, once in each `altitude_period_m` of track. `rock` is roughly the fraction of the seabed that
    is dark rock. `turbidity` scales the backscatter.
    """

    def __init__(
        self,
        width: int = 640,
        height: int = 480,
        *,
        step_m: float = 0.7,
        altitudes_m: tuple[float, float] = (2.0, 3.5),
        altitude_period_m: float = 18.0,
        rock: float = 0.2,
        turbidity: float = 1.0,
        seed: int = 0,
    ) -> None:
        self._size = width, height
        self._step_m = step_m
        self._altitudes_m = altitudes_m
        self._altitude_period_m = altitude_period_m
        self._turbidity = turbidity
        self._seed = seed
        self._texture = srgb_to_linear(floats(seabed.seabed(seed)) / 255)
        cells = floats(np.random.RandomState(seed).randn(_ROCK_FIELD_CELLS, _ROCK_FIELD_CELLS))
        self._rock_field = cv2.resize(cells, (seabed.SIDE, seabed.SIDE), interpolation=cv2.INTER_CUBIC)
        self._rock_field -= np.quantile(self._rock_field[::8, ::8], 1 - rock) if rock else _ROCK_FIELD_CELLS

    def altitude_m(self, index: float) -> float:
        low, high = self._altitudes_m
        phase = 2 * math.pi * index * self._step_m / self._altitude_period_m
        return (low + high) / 2 + (high - low) / 2 * math.sin(phase)

    def to_seabed(self, index: float) -> Array:
        """Return the (3, 3) transform from the pixels of frame `index` to metres on the seabed."""
        width, height = self._size
        travelled_m = index * self._step_m
        metres_per_pixel = self.altitude_m(index) / (_FOCAL_LENGTH * width)
        centred = np.array([[1, 0, (1 - width) / 2], [0, 1, (1 - height) / 2], [0, 0, 1 / metres_per_pixel]])
        yaw = _YAW_RAD * math.sin(2 * math.pi * travelled_m / _YAW_PERIOD_M)
        pose = _rigid(_TRACK_HEADING_RAD, 0.0) @ _rigid(yaw, -travelled_m)
        return np.asarray(pose @ centred * metres_per_pixel)

    def rock(self, index: float) -> Array:
        """Return float32 (height, width): 1 where frame `index` shows an outcrop of rock, and 0 elsewhere."""
        field = self._view(self._rock_field, index, seabed.SIDE / (_ROCK_FIELD_CELLS * _ROCK_CELL_M))
        return (field / _ROCK_EDGE).clip(0, 1)

    def truth(self, index: float) -> Array:
        """Render frame `index` in even white light without water, as (height, width, 3) of uint8, BGR."""
        return np.rint(255 * linear_to_srgb(self._reflectance(index))).astype(np.uint8)

    def frame(self, index: float) -> Array:
        """Render frame `index` as a camera with a fixed exposure stores it: (height, width, 3) of uint8, BGR, sRGB."""
        return np.rint(255 * linear_to_srgb(self.sensor(index))).astype(np.uint8)

    def sensor(self, index: float) -> Array:
        """Render what the sensor measures, with its noise: (height, width, 3) of float32, BGR, linear from 0 to 1."""
        direct, backscatter = (
            cv2.resize(floats(light), self._size, interpolation=cv2.INTER_CUBIC) for light in self._trace(index)
        )
        electrons = _FULL_WELL_ELECTRONS * (direct * self._reflectance(index) + backscatter)
        random = np.random.default_rng([self._seed, round(1000 * abs(index))])
        electrons += np.sqrt(electrons + _READ_NOISE_ELECTRONS**2) * random.standard_normal(direct.shape, np.float32)
        return (electrons / _FULL_WELL_ELECTRONS).clip(0, 1)

    def _reflectance(self, index: float) -> Array:
        darkening = 1 + self.rock(index)[..., None] * (_ROCK_REFLECTANCE - 1)
        return self._view(self._texture, index, _SEABED_PIXELS_PER_M) * darkening

    def _view(self, texture: Array, index: float, pixels_per_m: float) -> Array:
        to_texture = pixels_per_m * self.to_seabed(index)[:2]
        to_texture[:, 2] %= 2 * seabed.SIDE  # The mirrored texture repeats, and OpenCV's coordinates are limited.
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(texture, to_texture, self._size, None, flags, cv2.BORDER_REFLECT)

    def _trace(self, index: float) -> tuple[Array, Array]:
        """Return two small BGR maps of the light at the sensor: from a white seabed, and from the water before it."""
        width, height = self._size
        columns, rows = _LIGHT_MAP_WIDTH, max(2, round(_LIGHT_MAP_WIDTH * height / width))
        x, y = np.meshgrid((np.arange(columns) + 0.5) / columns - 0.5, (np.arange(rows) + 0.5) / rows - 0.5)
        rays = np.dstack([x / _FOCAL_LENGTH, y * height / width / _FOCAL_LENGTH, np.ones_like(x)])
        ray_lengths = np.linalg.norm(rays, axis=-1, keepdims=True)  # For each metre of depth
        altitude_m = self.altitude_m(index)
        ground = altitude_m * rays
        incidence = altitude_m / np.linalg.norm(ground - _LAMP_POSITION_M, axis=-1, keepdims=True)
        along_rays = ground * ((np.arange(_RAY_STEPS) + 0.5) / _RAY_STEPS)[:, None, None, None]
        scattered = _returned_light(along_rays).mean(0) * altitude_m * ray_lengths
        gain = _EXPOSURE / ray_lengths**4  # The lens's vignetting is the fourth power of the cosine.
        return gain * incidence * _returned_light(ground), gain * self._turbidity * _BACKSCATTER_PER_M * scattered


def _returned_light(points_m: Array) -> Array:
    """Return the lamp's BGR irradiance at (..., 3) points, dimmed by the way from there to the camera."""
    from_lamp = points_m - _LAMP_POSITION_M
    lamp_range_m = np.linalg.norm(from_lamp, axis=-1, keepdims=True)
    axis = (_LAMP_TARGET_M - _LAMP_POSITION_M) / np.linalg.norm(_LAMP_TARGET_M - _LAMP_POSITION_M)
    off_axis_rad = np.arccos((from_lamp @ axis[:, None] / lamp_range_m).clip(-1, 1))
    path_m = lamp_range_m + np.linalg.norm(points_m, axis=-1, keepdims=True)
    return np.exp(-((off_axis_rad / _BEAM_SIGMA_RAD) ** 2) / 2 - _ATTENUATION_PER_M * path_m) / lamp_range_m**2


def _rigid(angle_rad: float, y: float) -> Array:
    cosine, sine = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cosine, -sine, 0], [sine, cosine, y], [0, 0, 1]])
