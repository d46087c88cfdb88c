import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.pictures import difference, murky, noise
from uw_enhance_ros import METHODS, enhance
from uw_enhance_ros.parameters import specs

every_method = pytest.mark.parametrize("method", METHODS)
AWKWARD = {
    "no red": murky() * np.uint8([1, 1, 0]),
    "only red": murky() * np.uint8([0, 0, 1]),
    "one pixel": noise(1, 1, 3),
    "one row": noise(1, 97, 3),
    "one column": noise(97, 1, 3),
    "three by three mono": noise(3, 3),
    "very long": noise(2, 40000, 3),
    "odd": murky()[:77, :131],
    "strided": murky()[::2, ::-3],
    "fortran": np.asfortranarray(murky()),
    "mono": murky()[..., 1],
}


@every_method
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_frame_gives_a_new_frame_of_its_shape(method, name):
    frame = AWKWARD[name]
    frame.flags.writeable = False
    result = enhance(frame, method)
    assert (result.shape, result.dtype) == (frame.shape, np.uint8)
    assert result.flags.writeable and not np.shares_memory(result, frame)
    np.testing.assert_array_equal(result, enhance(frame.copy(), method))
    if frame.size > 10000:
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


@pytest.mark.parametrize(("method", "name"), [(m, name) for m in METHODS for name in specs(METHODS[m].parameters)])
def test_every_parameter_changes_the_output(method, name):
    spec, frame = specs(METHODS[method].parameters)[name], murky(320, 240)
    # Full equalisation cancels any gain before it, as that parameter's description says.
    base = {"equalisation": 0.5} if (method, name) == ("dehaze_cc", "distance") else {}
    if (method, name) == ("imsrcr", "saturation_high"):
        base = {"spread": 1.0}
    usual = enhance(frame, method, **base)
    changes = [difference(enhance(frame, method, **base, **{name: value}), usual).max() for value in spec.limits]
    assert max(changes) > 1


@every_method
@settings(max_examples=25)
@given(data=st.data())
def test_any_valid_parameters_work_on_any_size(method, data):
    parameters = {
        name: data.draw((st.floats if isinstance(spec.default, float) else st.integers)(*spec.limits), name)
        for name, spec in specs(METHODS[method].parameters).items()
    }
    roi = {name: data.draw(st.floats(0.01, 0.99)) for name in ("roi_x", "roi_y", "roi_width", "roi_height")}
    frame = noise(data.draw(st.integers(1, 50)), data.draw(st.integers(1, 50)), 3) >> data.draw(st.integers(0, 8))
    assert enhance(frame, method, **parameters, **roi).shape == frame.shape


@pytest.mark.parametrize("method", METHODS)
def test_a_region_of_interest_of_one_pixel_will_do(method):
    assert enhance(noise(9, 9, 3), method, roi_width=0.01, roi_height=0.01).shape == (9, 9, 3)
