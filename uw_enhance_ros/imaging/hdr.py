"""High dynamic range as an ordinary picture, by ITU-R BT.2100 and with the reference white of BT.2408."""

import functools

import numpy as np

from uw_enhance_ros.imaging import cube
from uw_enhance_ros.imaging.arrays import Array, floats

WHITE, PEAK = 203.0, 1000.0  # cd/m2
KNEE = 0.6  # Of white. Brighter light is compressed, so that highlights keep their shape.
_LUMINANCE = np.array([0.0593, 0.6780, 0.2627])
_TO_BT709 = np.array([[1.1187, -0.1006, -0.0182], [-0.0083, 1.1329, -0.1246], [-0.0728, -0.5876, 1.6605]])  # In BGR


def to_sdr(frame: Array, curve: str) -> Array:
    """A BGR frame in BT.2020 with the `curve` "hlg" or "pq", as one in BT.709."""
    return cube.through_cube(frame, _table(curve))


@functools.cache
def _table(curve: str) -> Array:
    light = np.maximum({"hlg": _hlg, "pq": _pq}[curve](cube.nodes() / 255.0) / WHITE @ _TO_BT709.T, 0)
    # All channels by one factor, which keeps the hue.
    over = np.maximum(light.max(-1, keepdims=True) - KNEE, 0)
    light *= (KNEE + over / (1 + over / (1 - KNEE))) / (KNEE + over)
    return floats(255 * light ** (1 / 2.4))


def _hlg(signal: Array) -> Array:
    scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return PEAK * scene * (scene @ _LUMINANCE)[..., None] ** 0.2


def _pq(signal: Array) -> Array:
    power = signal ** (1 / 78.84375)
    return 10000 * (np.maximum(power - 0.8359375, 0) / (18.8515625 - 18.6875 * power)) ** (1 / 0.1593017578125)
