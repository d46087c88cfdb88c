"""Tone mapping of high dynamic range (HDR) video to standard dynamic range (SDR), for decoded video frames.

The transfer functions and primaries are those of ITU-R BT.2100, and the reference white is that of ITU-R BT.2408.
"""

import enum
import functools

import numpy as np

from uw_enhance_ros.imaging import lut3d
from uw_enhance_ros.imaging.arrays import Array, floats

REFERENCE_WHITE = 203.0  # cd/m2
HLG_PEAK = 1000.0  # cd/m2: the peak luminance of the display that HLG is rendered for.
PQ_PEAK = 10000  # cd/m2
KNEE = 0.6  # Light above this fraction of reference white is compressed, so that highlights keep their gradation.
SDR_GAMMA = 2.4  # The display gamma of ITU-R BT.1886.

# The constants of the two transfer functions, under their names in BT.2100.
_HLG_A = 0.17883277
_HLG_B = 0.28466892
_HLG_C = 0.55991073
_HLG_OOTF_EXPONENT = 0.2  # The system gamma of 1.2, less 1.
_PQ_M1 = 0.1593017578125
_PQ_M2 = 78.84375
_PQ_C1 = 0.8359375
_PQ_C2 = 18.8515625
_PQ_C3 = 18.6875

# Both are for linear light in BGR order.
_BT2020_LUMINANCE = np.array([0.0593, 0.6780, 0.2627])
_BT2020_TO_BT709 = np.array([[1.1187, -0.1006, -0.0182], [-0.0083, 1.1329, -0.1246], [-0.0728, -0.5876, 1.6605]])


class TransferFunction(enum.Enum):
    HLG = enum.auto()  # Hybrid log-gamma
    PQ = enum.auto()  # Perceptual quantiser


def to_sdr(frame: Array, transfer: TransferFunction) -> Array:
    """Convert a BGR frame with BT.2020 primaries and an HDR transfer function to an SDR frame in BT.709."""
    return lut3d.apply_lut3d(frame, _tone_mapping_lut(transfer))


@functools.cache
def _tone_mapping_lut(transfer: TransferFunction) -> Array:
    eotf = _hlg_eotf if transfer is TransferFunction.HLG else _pq_eotf
    linear = np.maximum(eotf(lut3d.nodes() / 255.0) / REFERENCE_WHITE @ _BT2020_TO_BT709.T, 0)
    # The excess e over the knee becomes e / (1 + e / (1 - KNEE)), which approaches white without reaching it.
    # All three channels are scaled by the same factor, which keeps the hue.
    excess = np.maximum(linear.max(-1, keepdims=True) - KNEE, 0)
    linear *= (KNEE + excess / (1 + excess / (1 - KNEE))) / (KNEE + excess)
    return floats(255 * linear ** (1 / SDR_GAMMA))


def _hlg_eotf(signal: Array) -> Array:
    """Convert a (..., 3) HLG signal of 0..1 to display light in cd/m2: the inverse OETF, and then the OOTF."""
    scene_light = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - _HLG_C) / _HLG_A) + _HLG_B) / 12)
    return HLG_PEAK * scene_light * (scene_light @ _BT2020_LUMINANCE)[..., None] ** _HLG_OOTF_EXPONENT


def _pq_eotf(signal: Array) -> Array:
    """Convert a PQ signal of 0..1 to display light in cd/m2."""
    power = signal ** (1 / _PQ_M2)
    return PQ_PEAK * (np.maximum(power - _PQ_C1, 0) / (_PQ_C2 - _PQ_C3 * power)) ** (1 / _PQ_M1)
