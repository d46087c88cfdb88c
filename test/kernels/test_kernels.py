import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.kernel_cases import cases
from support.pictures import murky, noise
from uw_enhance_ros import kernels
from uw_enhance_ros.imaging import filters
from uw_enhance_ros.kernels import loader

compiled = pytest.mark.skipif(kernels.IN_USE == "numpy", reason="the C extension is not in use")
NAMES = [kernel.__name__ for kernel in cases(noise(2, 2, 3), np.random.RandomState(0))]


@pytest.mark.skipif(not os.environ.get("CI"), reason="only CI insists on the C extension")
def test_the_extension_was_built():
    assert kernels.IN_USE.startswith("c-")


@compiled
def test_every_loop_has_a_case():
    assert sorted(NAMES) == sorted(name for name in dir(loader._compiled) if name.islower() and name[0] != "_")


@compiled
@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=40)
@given(
    st.integers(1, 40),
    st.integers(1, 70) | st.integers(375, 420) | st.just(801),
    st.integers(0, 7),
    st.integers(0, 2**31),
)
def test_a_loop_is_within_one_level_of_its_twin(name, height, width, shift, seed):
    width += height == width == 1  # The methods never get a single pixel.
    random = np.random.RandomState(seed)
    frame = (noise(height, width, 3, seed=seed) >> shift) + np.uint8(random.choice([0, 256 - (256 >> shift)]))
    kernel, arguments = next(case for case in cases(frame, random).items() if case[0].__name__ == name)
    result, twin = kernel(*arguments), kernel.__wrapped__(*arguments)
    assert (result.shape, result.dtype) == (twin.shape, twin.dtype)
    if result.dtype in (np.uint8, np.uint16):
        np.testing.assert_allclose(result.astype(int), twin, rtol=0, atol=1)
    elif name == "differential_histograms":  # Each pixel's edge may round either way.
        np.testing.assert_allclose(result.astype(int), twin, rtol=1e-3, atol=1)
    elif name == "stretched_colours":  # Real levels
        np.testing.assert_allclose(result, twin, rtol=0, atol=0.2)
    elif name in ("lagged_map", "local_map", "stretched_rows"):  # Single precision adds up, far below a level.
        np.testing.assert_allclose(result, twin, rtol=2e-3, atol=2e-3)
    else:
        np.testing.assert_allclose(result, twin, rtol=1e-5, atol=1e-5)


@compiled
@pytest.mark.parametrize("sigma", [1, 1.07, 2, 25, 101])
@pytest.mark.parametrize("radius", [1, 2])
def test_the_bilateral_filter_keeps_specks_that_are_far_beyond_its_sigma(radius, sigma):
    frame = np.zeros((10, 5 * 256, 3), np.uint8)
    frame[2, 2::5, 0] = frame[7, 2::5, 0] = frame[7, 2::5, 2] = np.arange(256)
    for picture in (frame, 255 - frame):
        result, twin = (work(picture, radius, sigma) for work in (filters.bilateral, filters.bilateral.__wrapped__))
        np.testing.assert_allclose(result.astype(int), twin, rtol=0, atol=1)
        far = frame.max(2) > 5 * sigma
        np.testing.assert_array_equal(result[far], picture[far])


@compiled
@pytest.mark.parametrize("steps", [2, 20])
def test_diffusion_does_not_build_up_an_error(steps):
    arguments = noise(300, 400, 3), 0.5, steps, 20.0
    assert np.abs(filters.denoise(*arguments).astype(int) - filters.denoise.__wrapped__(*arguments)).max() <= 1


@compiled
@pytest.mark.parametrize("threads", [2, 3, 64])
def test_the_number_of_threads_changes_no_byte(threads):
    for kernel, arguments in cases(murky(803, 601), np.random.RandomState(threads)).items():
        with kernels.threads(1):
            alone = kernel(*arguments)
        with kernels.threads(threads):
            np.testing.assert_array_equal(kernel(*arguments), alone, kernel.__name__)


@compiled
def test_callers_in_several_threads_do_not_disturb_each_other():
    def blurred(radius):
        with kernels.threads(3):
            return filters.bilateral(frame, radius % 3, 25)

    frame = noise(600, 800, 3)
    alone = [blurred(radius) for radius in range(3)]
    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(result, alone[n % 3]) for n, result in enumerate(pool.map(blurred, range(60))))


@compiled
def test_a_loop_refuses_buffers_that_do_not_fit():
    frame, out, loop = noise(6, 8, 3), noise(6, 8, 3), loader._compiled.bilateral
    loop(1, out, frame, 2, 25)
    for arguments in [
        (),
        (1, out, frame, 2),
        (1, out, frame, 2, 25, 0),
        (1, out[1:], frame, 2, 25),
        (1, out, frame[..., 0].copy(), 2, 25),
        (1, out, frame.view(np.int8), 2, 25),
        (1, out, frame[::-1], 2, 25),
        (1, out[:0], frame[:0], 2, 25),
        (1, np.frombuffer(bytes(144), np.uint8).reshape(6, 8, 3), frame, 2, 25),
        (1, out, frame, 8, 25),
        (1, out, frame, float("nan"), 25),
        (1, out, None, 2, 25),
        ("1", out, frame, 2, 25),
    ]:
        with pytest.raises((ValueError, TypeError)):
            loop(*arguments)


@compiled
@pytest.mark.parametrize("poison", [np.nan, np.inf, -1e30])
def test_no_real_value_leads_a_loop_out_of_its_buffers(poison):
    """The sanitizers watch this one."""
    for kernel, arguments in cases(noise(9, 33, 3), np.random.RandomState(0)).items():
        spoilt = [np.full_like(a, poison) if getattr(a, "dtype", None) == np.float32 else a for a in arguments]
        assert kernel(*spoilt).shape == kernel(*arguments).shape
