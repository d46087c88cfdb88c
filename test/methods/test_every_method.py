"""What holds for every method: odd frames and any valid parameters work, and each parameter has an effect."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.pictures import difference, murky, noise
from uw_enhance_ros import METHODS, enhance
from uw_enhance_ros.parameters import specs

every_method = pytest.mark.parametrize("method", METHODS)
ODD_FRAMES = {
    "no red": murky() * np.uint8([1, 1, 0]),
    "only red": murky() * np.uint8([0, 0, 1]),
    "one pixel": noise(1, 1, 3),
    "one row": noise(1, 97, 3),
    "one column": noise(97, 1, 3),
    "three by three mono": noise(3, 3),
    "very long": noise(2, 40000, 3),
    "odd size": murky()[:77, :131],
    "strided": murky()[::2, ::-3],
    "Fortran order": np.asfortranarray(murky()),
    "mono": murky()[..., 1],
}


@every_method
@pytest.mark.parametrize("name", ODD_FRAMES)
def test_an_odd_frame_gives_a_new_frame_of_the_same_shape(method, name):
    frame = ODD_FRAMES[name]
    frame.flags.writeable = False
    result = enhance(frame, method)
    assert (result.shape, result.dtype) == (frame.shape, np.uint8)
    assert result.flags.writeable
    assert not np.shares_memory(result, frame)
    np.testing.assert_array_equal(result, enhance(frame.copy(), method))
    if frame.size > 10000:  # A frame of this size must also keep some contrast.
        assert result.std() > 5


@every_method
@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (128, 128, 128), (90, 140, 20), (1, 0, 0)])
def test_a_flat_frame_stays_flat(method, colour):
    result = enhance(np.full((70, 90, 3), colour, np.uint8), method)
    assert difference(result, result[0, 0]).max() <= 1


@every_method
def test_black_stays_dark_and_white_stays_bright(method):
    assert enhance(np.zeros((40, 50, 3), np.uint8), method).max() < 20
    assert enhance(np.full((40, 50, 3), 255, np.uint8), method).mean() > 150


# These parameters have an effect only together with other settings.
PREREQUISITES = {
    ("dehaze_cc", "distance"): {"equalisation": 0.5},  # Full equalisation cancels any gain before it.
    ("imsrcr", "saturation_high"): {"spread": 1.0},  # This gives the frame some high saturations.
}


@pytest.mark.parametrize(
    ("method", "name"), [(method, name) for method in METHODS for name in specs(METHODS[method].parameters)]
)
def test_every_parameter_changes_the_output(method, name):
    frame = murky(320, 240)
    others = PREREQUISITES.get((method, name), {})
    at_default = enhance(frame, method, **others)
    limits = specs(METHODS[method].parameters)[name].limits
    at_limits = [enhance(frame, method, **others, **{name: value}) for value in limits]
    assert max(difference(result, at_default).max() for result in at_limits) > 1


@every_method
@settings(max_examples=25)
@given(data=st.data())
def test_any_valid_parameters_work_on_any_size(method, data):
    parameters = {}
    for name, spec in specs(METHODS[method].parameters).items():
        numbers = st.floats if isinstance(spec.default, float) else st.integers
        parameters[name] = data.draw(numbers(*spec.limits), label=name)
    roi = {name: data.draw(st.floats(0.01, 0.99)) for name in ("roi_x", "roi_y", "roi_width", "roi_height")}
    height = data.draw(st.integers(1, 50), label="height")
    width = data.draw(st.integers(1, 50), label="width")
    frame = noise(height, width, 3) >> data.draw(st.integers(0, 8), label="dropped bits")
    assert enhance(frame, method, **parameters, **roi).shape == frame.shape


@every_method
def test_a_region_of_interest_of_one_pixel_works(method):
    assert enhance(noise(9, 9, 3), method, roi_width=0.01, roi_height=0.01).shape == (9, 9, 3)
