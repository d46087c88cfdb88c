"""The C kernels hold no copy of a tuning constant: they use the value that the Python code has."""

import functools

import cv2
import numpy as np
import pytest

from support.kernel_cases import KERNELS
from support.pictures import difference, murky
from uw_enhance_ros import Enhancer, kernels
from uw_enhance_ros.imaging.arrays import to_bytes
from uw_enhance_ros.methods import slam
from uw_enhance_ros.methods.auto import light, render
from uw_enhance_ros.temporal import smoothing

pytestmark = pytest.mark.skipif(kernels.IN_USE == "numpy", reason="the C extension is not in use")

# Each record of constants that is passed to a kernel: its module, its name there, and a method that uses it.
RECORDS = [
    (light, "ILLUMINATION_TUNING", "auto"),
    (light, "LOCAL_MAP_TUNING", "auto"),
    (render, "TUNING", "auto"),
    (slam, "TUNING", "slam"),
    (smoothing, "MAP_TUNING", "msrcr"),
]
# A constant is changed to a third of its value, unless the test clip needs another value to show an effect.
OTHER_VALUES = {
    "min_weight": 5.0,
    "min_boost": 0.5,
    "texture_offset": 20.0,
    "min_gain": 1.5,
    "dark_offset": 60.0,
    "max_noise_gain": 100.0,
    "shadow_offset": 0.0,
    "highlight_slope": 1.0,
    "own_warmth_gain": 0.0,
    "own_blue_penalty": 2.0,
    "green_headroom_gain": 0.0,
    "noise_motion": 60.0,
    "min_snr": 50.0,
    "full_snr": 500.0,
}


@functools.cache
def lamp_lit_clip():
    """A seabed under a beam that sweeps sideways. It has black water, clipped green, and patches of strong colours."""
    y, x = np.mgrid[:180, :320] / 320
    seabed = murky(320, 180) * (
        1 + 0.4 * cv2.GaussianBlur(np.random.RandomState(0).randn(180, 320), (0, 0), 1)[..., None]
    )
    for number, colour in enumerate(
        [(150, 60, 30), (40, 70, 110), (40, 110, 90), (90, 70, 20), (5, 5, 5), (120, 200, 90)]
    ):
        seabed[100:125, 70 + 30 * number : 95 + 30 * number] = colour
    beams = [np.exp(-((x - 0.45 - 0.02 * n) ** 2 + (y - 0.38) ** 2) / 0.33**2) for n in range(6)]
    return [to_bytes(seabed * (0.03 + 1.6 * beam[..., None])) for beam in beams]


def last_frame(method):
    enhancer = Enhancer(method)
    return [enhancer.process(frame) for frame in lamp_lit_clip()][-1]


def use_fallbacks(monkeypatch, module):
    for name, kernel in KERNELS.items():
        if kernel.__module__ == module.__name__:
            monkeypatch.setattr(module, name, kernel.__wrapped__)


@pytest.mark.parametrize(
    ("module", "record_name", "method", "field"),
    [
        pytest.param(module, name, method, field, id=f"{module.__name__.rpartition('.')[2]}.{name}.{field}")
        for module, name, method in RECORDS
        for field in getattr(module, name)._fields
    ],
)
def test_changing_a_constant_changes_the_kernel_as_it_changes_the_fallback(
    monkeypatch, module, record_name, method, field
):
    original = last_frame(method)
    record = getattr(module, record_name)
    new_value = OTHER_VALUES.get(field, getattr(record, field) / 3)
    monkeypatch.setattr(module, record_name, record._replace(**{field: new_value}))
    compiled = last_frame(method)
    use_fallbacks(monkeypatch, module)
    assert difference(compiled, original).max() > 2
    assert difference(compiled, last_frame(method)).max() <= 1


def test_a_coarser_fixed_point_luma_coarsens_the_kernels_and_the_fallbacks_alike(monkeypatch):
    original = last_frame("slam")
    monkeypatch.setattr(slam, "LUMA_STEPS", 16)
    compiled = last_frame("slam")
    use_fallbacks(monkeypatch, slam)
    assert difference(compiled, original).any()
    assert difference(compiled, last_frame("slam")).mean() < 1
