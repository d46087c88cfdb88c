"""The public interface, `Enhancer` and `enhance`: its checks, its common parameters and stereo pairs."""

import tracemalloc

import numpy as np
import pytest

from support.pictures import difference, murky, noise
from uw_enhance_ros import METHODS, Enhancer, enhance


@pytest.mark.parametrize(
    ("frame", "error"),
    [
        (None, TypeError),
        ([[1]], TypeError),
        (np.zeros((4, 4, 3), np.float32), TypeError),
        (np.zeros((4, 4), np.int16), TypeError),
        (noise(4, 4, 4), ValueError),
        (noise(4, 4, 1), ValueError),
        (noise(4), ValueError),
        (noise(0, 4, 3), ValueError),
        (noise(2, 4, 4, 3), ValueError),
    ],
)
def test_the_error_for_an_invalid_frame_says_what_is_valid(frame, error):
    with pytest.raises(error, match=r"uint8.*\(h, w, 3\).*\(h, w\)"):
        enhance(frame)


def test_the_error_for_an_unknown_method_lists_all_and_suggests_the_nearest():
    with pytest.raises(ValueError, match=f"{', '.join(METHODS)}.*Did you mean 'rghs'"):
        Enhancer("rhgs")


def test_the_error_for_an_unknown_parameter_lists_all_and_suggests_the_nearest():
    with pytest.raises(ValueError, match=r"Did you mean 'alpha'.*radius.*strength"):
        Enhancer("agw_dhe", alhpa=0.3)


@pytest.mark.parametrize("value", [-0.1, 2, float("nan"), float("inf"), "0.5", True, None, [0.5], 10**400])
def test_the_error_for_an_invalid_value_gives_the_range(value):
    with pytest.raises(ValueError, match="alpha must be a number from 0 to 1"):
        Enhancer("agw_dhe", alpha=value)


def test_a_number_may_have_any_type_that_holds_its_value():
    expected = enhance(murky(), "agw_dhe", alpha=1.0, radius=4)
    np.testing.assert_array_equal(enhance(murky(), "agw_dhe", alpha=1, radius=np.float32(4)), expected)
    with pytest.raises(ValueError, match="an integer"):
        Enhancer("agw_dhe", radius=4.5)


def test_strength_blends_with_the_raw_frame():
    raw = murky()
    assert difference(enhance(raw, strength=0.25), 0.75 * raw + 0.25 * enhance(raw)).max() <= 0.51


@pytest.mark.parametrize("method", ["auto", "slam"])
@pytest.mark.parametrize("raw", [murky(), murky()[..., 1]], ids=["bgr", "mono"])
def test_split_keeps_the_left_part_raw_and_draws_a_line(raw, method):
    result, whole = enhance(raw, method, split=0.25), enhance(raw, method)
    np.testing.assert_array_equal(result[:, :40], raw[:, :40])
    assert (result[:, 40] == 255).all()
    np.testing.assert_array_equal(result[:, 41:], whole[:, 41:])


def test_the_raw_part_of_a_split_has_not_been_filtered():
    raw, enhancer = (
        [noise(120, 160, 3, seed=seed) // 16 + murky() for seed in range(4)],
        Enhancer(noise_reduction=1, split=0.5),
    )
    results = [enhancer.process(frame) for frame in raw]
    np.testing.assert_array_equal(results[-1][:, :80], raw[-1][:, :80])


@pytest.mark.parametrize("off", [{"enabled": False}, {"strength": 0}, {"split": 1}])
def test_an_enhancer_that_is_switched_off_returns_a_copy(off):
    raw = murky()
    result = enhance(raw, **off)
    assert np.array_equal(result, raw)
    assert not np.shares_memory(result, raw)


@pytest.mark.parametrize("method", METHODS)
def test_a_later_frame_does_not_overwrite_an_earlier_result(method):
    enhancer = Enhancer(method)
    first = enhancer.process(murky())
    kept = first.copy()
    enhancer.process(murky(index=50))
    np.testing.assert_array_equal(first, kept)


def test_a_changed_parameter_takes_full_effect_on_the_next_frame():
    enhancer = Enhancer("rghs")
    enhancer.process(murky())
    enhancer.configure({"method": "rghs", "rghs.tail": 0.1, "rypro.grid": 3})
    np.testing.assert_array_equal(enhancer.process(murky()), enhance(murky(), "rghs", tail=0.1))


@pytest.mark.parametrize("method", METHODS)
def test_a_stereo_pair_matches_where_the_views_overlap(method):
    scene = murky(400, 240)
    # Each end is seen by one camera only. They fade in, since a sharp band would be left out as a border.
    light = np.interp(np.arange(400), [0, 40, 360, 399], [0.2, 1, 1, 1.6])[:, None]
    scene = (scene * light).clip(0, 255).astype(np.uint8)
    left, right = scene[:, :-40], scene[:, 40:]

    def mismatch(new_left, new_right):
        return difference(new_left[:, 140:260], new_right[:, 100:220]).mean()

    together = mismatch(*Enhancer(method).process_pair(left, right))
    apart = mismatch(enhance(left, method), enhance(right, method))
    assert together <= apart
    if method in ("auto", "agw_dhe", "rghs"):  # The others also depend on the position in the frame.
        assert together < 1 < apart


def test_stepping_through_a_parameter_does_not_accumulate_memory():
    enhancer = Enhancer()
    frame = np.zeros((720, 1280, 3), np.uint8)
    allocated_bytes = []
    tracemalloc.start()
    try:
        for grid in (2, *range(3, 17), 2):
            enhancer.configure({"method": "clahe", "clahe.grid": grid})
            enhancer.process(frame)
            allocated_bytes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert allocated_bytes[-1] - allocated_bytes[0] < 1e6


def test_configure_warns_of_a_misspelt_name_and_applies_the_rest():
    enhancer, frame = Enhancer(), murky(64, 48)
    with pytest.warns(UserWarning, match="no parameter 'strenght'. Did you mean 'strength'") as caught:
        enhancer.configure({"strenght": 0.5, "method": "clahe"})
    assert [warning.filename for warning in caught] == [__file__]
    assert np.array_equal(enhancer.process(frame), enhance(frame, "clahe"))


@pytest.mark.filterwarnings("error")
def test_configure_takes_a_whole_parameter_file_without_a_warning():
    Enhancer().configure({"rghs.phi": 1.5, "lazy": True, "use_sim_time": True, "qos_overrides./image.depth": 2})
