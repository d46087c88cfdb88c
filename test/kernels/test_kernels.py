"""The C kernels against their NumPy fallbacks, and the extension's own checks. `make sanitize` runs these too."""

import inspect
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.kernel_cases import KERNELS, arguments_for
from support.pictures import difference, murky, noise
from uw_enhance_ros import kernels
from uw_enhance_ros.imaging import filters
from uw_enhance_ros.kernels import loader
from uw_enhance_ros.methods import slam

needs_extension = pytest.mark.skipif(kernels.IN_USE == "numpy", reason="the C extension is not in use")
every_kernel = pytest.mark.parametrize("name", KERNELS)

# How far a kernel's result may be from its fallback's
INTEGER_IMAGE_TOLERANCE = {"rtol": 0, "atol": 1}
DEFAULT_TOLERANCE = {"rtol": 1e-5, "atol": 1e-5}
TOLERANCES = {
    "differential_histograms": {"rtol": 1e-3, "atol": 1},  # Each pixel's gradient may be rounded either way.
    "stretched_lab_to_bgr": {"rtol": 0, "atol": 0.2},  # The result is in levels.
    # In these, the errors of single precision add up, but stay far below a level.
    "low_pass_map": {"rtol": 2e-3, "atol": 2e-3},
    "local_map": {"rtol": 2e-3, "atol": 2e-3},
    "resize_rows": {"rtol": 2e-3, "atol": 2e-3},
}


@pytest.mark.skipif(not os.environ.get("CI"), reason="only CI insists on the C extension")
def test_the_extension_was_built():
    assert kernels.IN_USE.startswith("c-")


@needs_extension
def test_every_kernel_has_a_case():
    assert sorted(KERNELS) == sorted(loader._extension.SIGNATURES)


@needs_extension
@every_kernel
def test_the_c_signature_names_the_parameters_and_record_fields_of_the_fallback_in_order(name):
    declared = dict(entry.split(": ") for entry in loader._extension.SIGNATURES[name])
    parameters = inspect.signature(KERNELS[name]).parameters
    assert list(declared) == ["result", *parameters]
    for parameter in parameters.values():
        if hasattr(parameter.annotation, "_fields"):
            assert declared[parameter.name] == "{" + ", ".join(parameter.annotation._fields) + "}"


@needs_extension
@every_kernel
@settings(max_examples=40)
@given(
    height=st.integers(1, 40),
    width=st.integers(1, 70) | st.integers(375, 420) | st.just(801),
    dropped_bits=st.integers(0, 7),
    is_bright=st.booleans(),
    seed=st.integers(0, 2**31),
)
def test_a_kernel_agrees_with_its_fallback(name, height, width, dropped_bits, is_bright, seed):
    if height == width == 1:
        width = 2  # The methods never get a single pixel.
    frame = noise(height, width, 3, seed=seed) >> dropped_bits
    if is_bright:
        frame = 255 - frame
    arguments = arguments_for(name, frame, seed)
    result = KERNELS[name](*arguments)
    expected = KERNELS[name].__wrapped__(*arguments)
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    is_integer_image = result.dtype in (np.uint8, np.uint16)
    tolerance = INTEGER_IMAGE_TOLERANCE if is_integer_image else TOLERANCES.get(name, DEFAULT_TOLERANCE)
    np.testing.assert_allclose(result.astype(float), expected, **tolerance)


@needs_extension
@pytest.mark.parametrize("sigma", [1, 1.07, 2, 25, 101])
@pytest.mark.parametrize("radius", [1, 2])
def test_the_bilateral_filter_keeps_specks_that_are_far_beyond_its_sigma(radius, sigma):
    specks = np.zeros((10, 5 * 256, 3), np.uint8)
    specks[2, 2::5, 0] = specks[7, 2::5, 0] = specks[7, 2::5, 2] = np.arange(256)
    is_far = specks.max(2) > 5 * sigma
    for frame in (specks, 255 - specks):
        result = filters.bilateral(frame, radius, sigma)
        assert difference(result, filters.bilateral.__wrapped__(frame, radius, sigma)).max() <= 1
        np.testing.assert_array_equal(result[is_far], frame[is_far])


@needs_extension
@pytest.mark.parametrize("steps", [2, 20])
def test_diffusion_does_not_accumulate_an_error(steps):
    arguments = noise(300, 400, 3), 0.5, steps, 20.0
    assert difference(filters.denoise(*arguments), filters.denoise.__wrapped__(*arguments)).max() <= 1


@needs_extension
@pytest.mark.parametrize("threads", [2, 3, 64])
def test_the_number_of_threads_changes_no_byte(threads):
    frame = murky(803, 601)
    for name, kernel in KERNELS.items():
        arguments = arguments_for(name, frame, seed=threads)
        with kernels.threads(1):
            expected = kernel(*arguments)
        with kernels.threads(threads):
            np.testing.assert_array_equal(kernel(*arguments), expected, name)


@needs_extension
def test_callers_in_several_threads_do_not_disturb_each_other():
    frame = noise(600, 800, 3)

    def filter_frame(radius):
        with kernels.threads(3):
            return filters.bilateral(frame, radius, 25)

    expected = {radius: filter_frame(radius) for radius in (0, 1, 2)}
    radii = [0, 1, 2] * 20
    with ThreadPoolExecutor(4) as pool:
        for radius, result in zip(radii, pool.map(filter_frame, radii), strict=True):
            assert np.array_equal(result, expected[radius])


FRAME = noise(6, 8, 3)
RESULT = np.empty_like(FRAME)
BAD_CALLS = {
    "no arguments": (),
    "one argument too few": (1, RESULT, FRAME, 2),
    "one argument too many": (1, RESULT, FRAME, 2, 25, 0),
    "result of another size": (1, RESULT[1:], FRAME, 2, 25),
    "missing axis": (1, RESULT, FRAME[..., 0].copy(), 2, 25),
    "wrong type": (1, RESULT, FRAME.view(np.int8), 2, 25),
    "not contiguous": (1, RESULT, FRAME[::-1], 2, 25),
    "empty": (1, RESULT[:0], FRAME[:0], 2, 25),
    "read-only result": (1, np.frombuffer(FRAME.tobytes(), np.uint8).reshape(FRAME.shape), FRAME, 2, 25),
    "number out of range": (1, RESULT, FRAME, 8, 25),
    "NaN for a size": (1, RESULT, FRAME, float("nan"), 25),
    "no array": (1, RESULT, None, 2, 25),
    "text for the threads": ("1", RESULT, FRAME, 2, 25),
}


@needs_extension
@pytest.mark.parametrize("fault", BAD_CALLS)
def test_the_extension_refuses_arguments_that_do_not_fit_the_signature(fault):
    loader._extension.bilateral(1, RESULT, FRAME, 2, 25)
    with pytest.raises((ValueError, TypeError)):
        loader._extension.bilateral(*BAD_CALLS[fault])


@needs_extension
@pytest.mark.parametrize("record", [slam.TUNING[:-1], (*slam.TUNING, 1.0), slam.TUNING._replace(drive="1"), 1.0])
def test_the_extension_refuses_a_record_that_does_not_fit_the_signature(record):
    *arguments, _ = arguments_for("detail_gains", FRAME)
    with pytest.raises((ValueError, TypeError)):
        slam.detail_gains(*arguments, record)


def filled_with(value, argument):
    """Return a float32 array or a record with `value` everywhere. Other arguments are returned as they are."""
    if isinstance(argument, tuple):
        return (value,) * len(argument)
    if isinstance(argument, np.ndarray) and argument.dtype == np.float32:
        return np.full_like(argument, value)
    return argument


@needs_extension
@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30])
def test_no_floating_point_value_makes_a_kernel_leave_its_buffers(value):
    """A stray access crashes this test at times, and always fails it under `make sanitize`."""
    for name, kernel in KERNELS.items():
        arguments = arguments_for(name, noise(9, 33, 3))
        assert kernel(*(filled_with(value, argument) for argument in arguments)).shape == kernel(*arguments).shape
