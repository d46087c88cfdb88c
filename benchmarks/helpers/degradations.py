"""Degrades real footage in known ways, so that the clean picture can serve as the reference.

Frames are uint8 BGR of shape (h, w, 3), and a level is one step of the 255. All randomness is seeded.
"""

from typing import NamedTuple

import cv2
import numpy as np

from helpers.trials import Frames
from uw_enhance_ros.imaging.arrays import floats, to_bytes

_DEMOSAIC_SIGMA_PX = 0.5
_FLAKE_LEVEL = 235


def underexpose(frame: np.ndarray, exposure: float, seed: int = 0) -> np.ndarray:
    """Multiplies the levels by `exposure`, and adds one level of white noise."""
    return to_bytes(exposure * floats(frame) + floats(np.random.RandomState(seed).randn(*frame.shape)))


def add_sensor_noise(frames: Frames, deviation: float, seed: int = 0) -> list[np.ndarray]:
    """Adds noise as demosaicing leaves it: slightly blurred, and with half of its variance common to all channels."""
    generator = np.random.default_rng(seed)
    results = []
    for frame in frames:
        planes = generator.standard_normal((*frame.shape[:2], 4), np.float32)
        noise = cv2.GaussianBlur(planes[..., :3] + planes[..., 3:], (0, 0), _DEMOSAIC_SIGMA_PX)
        results.append(to_bytes(frame + noise * (deviation / noise.std())))
    return results


class SnowyClip(NamedTuple):
    frames: list[np.ndarray]
    masks: list[np.ndarray]  # True where a flake hides more than 5% of the scene


def add_snow(frames: Frames, count: int = 150, seed: int = 0) -> SnowyClip:
    """Adds translucent, motion-blurred white flakes, 1 to 5 pixels wide, which sink by 3 to 12 pixels a frame."""
    random = np.random.RandomState(seed)
    height, width = frames[0].shape[:2]
    starts = random.uniform(0, (width, height), (count, 2))
    velocities = np.column_stack(cv2.polarToCart(random.uniform(3, 12, count), random.normal(1.2, 0.5, count)))
    widths = random.choice([1, 3, 5], count, p=[0.55, 0.3, 0.15]).tolist()
    opacities = random.uniform(0.2, 0.7, count).tolist()
    clip = SnowyClip([], [])
    for number, frame in enumerate(frames):
        tails = (starts + number * velocities) % (width, height)
        streaks = np.stack([tails, tails + velocities / 3], 1).astype(int).tolist()  # The shutter is open for a third.
        opacity = np.zeros((height, width), np.float32)
        for (tail, head), flake_width, flake_opacity in zip(streaks, widths, opacities, strict=True):
            cv2.line(opacity, tail, head, flake_opacity, flake_width)
        opacity = cv2.GaussianBlur(opacity, (0, 0), 0.8)
        clip.frames.append(cv2.blendLinear(np.full_like(frame, _FLAKE_LEVEL), frame, opacity, 1 - opacity))
        clip.masks.append(opacity > 0.05)
    return clip


class Veil(NamedTuple):
    """Turbid water before a scene: I = J t + A (1 - t), with the transmission t and the veil's colour A."""

    top: float  # Green's transmission at the top of the frame,
    bottom: float  # and at the bottom. Blue has 0.8 of it, and red 0.5.
    colour: tuple[int, int, int]
    noise: float  # Levels
    is_demosaiced: bool = False  # Otherwise the noise is white.

    def draw(self, frames: Frames, seed: int = 0) -> list[np.ndarray]:
        transmission = floats(np.outer(np.linspace(self.top, self.bottom, len(frames[0])), [0.8, 1, 0.5])[:, None])
        veil = floats(self.colour)
        hazy = [veil + transmission * (cv2.GaussianBlur(frame, (0, 0), 0.7) - veil) for frame in frames]
        if self.is_demosaiced:
            return add_sensor_noise(hazy, self.noise, seed)
        generator = np.random.default_rng(seed)
        return [to_bytes(frame + self.noise * generator.standard_normal(frame.shape, np.float32)) for frame in hazy]


def add_sky(frame: np.ndarray) -> np.ndarray:
    """Replaces the upper half by a pale sky that brightens towards the horizon, as a camera at the surface sees it."""
    horizon = len(frame) // 2
    result = frame.copy()
    result[:horizon] = np.linspace((235, 215, 195), (250, 240, 230), horizon)[:, None]
    return result


def add_red_filter(frame: np.ndarray) -> np.ndarray:
    """Scales the channels so that red's mean is 1.3 times green's, as a red filter does where the water is shallow."""
    _, green, red = cv2.mean(frame)[:3]
    red_gain = min(1.3 * 0.75 * green / max(red, 1), 3)
    return to_bytes(frame * floats([0.65, 0.75, red_gain]))
