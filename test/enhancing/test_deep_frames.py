"""uint16 frames in the library: their exposure, the display curve, and the methods that keep their depth."""

import numpy as np
import pytest

from support.pictures import difference, murky
from uw_enhance_ros import METHODS, Enhancer, enhance, metrics
from uw_enhance_ros.enhancing.pipeline import Pipeline
from uw_enhance_ros.imaging import depth
from uw_enhance_ros.messages.encoder import as_image, to_compressed, to_image
from uw_enhance_ros.messages.fields import Header
from uw_enhance_ros.methods import names

FRAME = murky(320, 240)


def dimmed(frame, fraction=0.06):
    """Return a uint16 frame whose brightest value is this fraction of white, without the steps of 8 bits."""
    smooth = frame + np.random.RandomState(0).rand(*frame.shape)
    return (smooth * (fraction * 65535 / smooth.max())).astype(np.uint16)


@pytest.mark.parametrize("method", names.ENHANCING)
@pytest.mark.parametrize("frame", [FRAME, FRAME[..., 1], FRAME[:1, :1] + 100], ids=["bgr", "mono", "one pixel"])
def test_a_well_exposed_frame_gives_the_result_of_its_8_bit_version(method, frame):
    result = enhance(frame * np.uint16(257), method)
    assert result.dtype == np.uint16
    np.testing.assert_array_equal(result, enhance(frame, method) * np.uint16(257))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("frame", [FRAME, FRAME[..., 1]], ids=["bgr", "mono"])
def test_a_frame_at_6_percent_of_the_range_comes_out_bright_and_without_banding(method, frame):
    message = as_image(dimmed(frame), "bgr16" if frame.ndim == 3 else "mono16")
    result = Pipeline({"method": method}).run([message]).enhanced[0]
    well_exposed = enhance(frame, method)
    assert result.dtype == np.uint8 and result.mean() > 0.85 * well_exposed.mean()
    assert len(np.unique(result)) > 0.7 * len(np.unique(well_exposed))


def test_strength_blends_with_the_exposed_frame():
    frame = dimmed(FRAME)
    exposed = Pipeline({"method": "none"}).enhance([frame], None).enhanced[0]
    expected = (exposed / 2 + depth.to_8_bits(enhance(frame)) / 2).round()
    assert difference(depth.to_8_bits(enhance(frame, strength=0.5)), expected).max() <= 1


def test_hot_pixels_do_not_hold_the_exposure_down():
    frame = dimmed(FRAME)
    frame[::20, ::21] = 65535
    assert enhance(frame, "gray_world").mean() > 0.95 * enhance(dimmed(FRAME), "gray_world").mean()


def test_the_exposure_gain_never_rises_with_the_light_and_has_no_step():
    gains = np.array([depth.exposure_gain(level) for level in np.geomspace(1e-5, 1, 2000)])
    assert (gains[0], gains[-1]) == (depth.MAX_GAIN, 1) and (np.diff(gains) <= 0).all()
    assert (gains[1:] / gains[:-1]).min() > 0.98


def test_the_exposure_rises_slowly_but_falls_before_the_highlights_clip():
    pipeline = Pipeline({"method": "none"})

    def highlights(fraction, stamp):
        return np.percentile(pipeline.enhance([dimmed(FRAME[..., 1], fraction)], stamp).enhanced[0], 99)

    first = highlights(0.1, 1)
    assert highlights(0.05, 1.03) == pytest.approx(first / 2, abs=3)
    assert [highlights(0.05, 1.1 + number / 10) for number in range(50)][-1] == pytest.approx(first, abs=3)
    assert np.mean(pipeline.enhance([dimmed(FRAME[..., 1], 0.2)], 6.1).enhanced[0] == 255) < 0.02


def test_a_stereo_pair_shares_its_exposure():
    left = dimmed(FRAME)
    right = left.copy()
    right[:, 300:] *= 4
    new_left, new_right = Enhancer("gray_world").process_pair(left, right)
    np.testing.assert_array_equal(new_left[:, :300], new_right[:, :300])


@pytest.mark.parametrize(
    "parameters", [{"method": "none"}, {"enabled": False}, {"strength": 0}, {"method": "none", "split": 1}]
)
def test_a_frame_that_is_not_reduced_keeps_every_bit(parameters):
    frame = dimmed(FRAME)
    result = enhance(frame, **parameters)
    assert np.array_equal(result, frame) and not np.shares_memory(result, frame)


def test_noise_reduction_works_on_a_dim_frame_in_depth():
    clean = dimmed(FRAME)
    noise = np.random.RandomState(1).normal(0, 120, (12, *clean.shape))
    enhancer = Enhancer("none", noise_reduction=1)
    result = [enhancer.process((clean + each).clip(0).astype(np.uint16)) for each in noise][-1]
    assert (result - clean.astype(float)).std() < 70 and len(np.unique(result)) > 1000


@pytest.mark.parametrize(("dtype", "linear", "encoded"), [(np.uint16, 11796, 30235), (np.uint8, 46, 118)])
def test_linear_input_gets_the_srgb_curve(dtype, linear, encoded):
    frame = np.array([[0, linear, np.iinfo(dtype).max]] * 2, dtype).repeat(2, axis=1)  # Black, 18% grey and white
    assert difference(enhance(frame, "none", linear_input=True)[0, ::2], [0, encoded, frame.max()]).max() <= 1


@pytest.mark.parametrize("method", ["auto", "survey"])
def test_linear_input_gives_the_result_of_the_encoded_frame(method):
    linear = np.rint(65535 * depth.srgb_to_linear((FRAME + 0.5) / 256)).astype(np.uint16)
    assert difference(depth.to_8_bits(enhance(linear, method, linear_input=True)), enhance(FRAME, method)).mean() < 1.5


@pytest.mark.parametrize(("encoding", "shape"), [("bgr16", (240, 320, 3)), ("mono16", (240, 320))])
@pytest.mark.parametrize("raw", [FRAME, dimmed(FRAME[..., 1])], ids=["bgr8", "mono16"])
def test_any_frame_can_go_out_with_16_bits_except_as_a_jpeg(raw, encoding, shape):
    pipeline = Pipeline({"method": "survey", "output_encoding": encoding})
    frame = pipeline.enhance([raw], None).enhanced[0]
    message = to_image(Header(), frame, pipeline.output)
    assert message.encoding == encoding and np.frombuffer(message.data, "<u2").reshape(shape).mean() > 30_000
    assert to_compressed(Header(), frame, pipeline.output, png=True).format == f"{encoding}; png compressed {encoding}"
    assert "16" not in to_compressed(Header(), frame, pipeline.output).format


def test_the_metrics_take_16_bits_on_the_scale_of_8():
    deep = FRAME * np.uint16(257)
    assert (metrics.uciqe(deep), metrics.entropy(deep)) == (metrics.uciqe(FRAME), metrics.entropy(FRAME))
    assert metrics.mse(deep, FRAME) == 0
