"""Float and 16-bit streams are reduced to 8 bits, and no outlier decides which range they are taken to use."""

import numpy as np
import pytest

from support.encodings import encode, smooth_picture
from support.pictures import difference, murky, noise
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.encoder import as_image

FRAME = murky(322, 243)
UNIT_FLOATS = (FRAME / 255).astype(np.float32)
BYTE_FLOATS = FRAME.astype(np.float32)
TWELVE_BITS = FRAME.astype(np.uint16) << 4
SMOOTH_PICTURE = smooth_picture()
# Each of these lies within the top 20 rows.
OUTLIER_REGIONS = {"a sample": np.s_[0, 0, 0], "a pixel": np.s_[0, 0], "a row": np.s_[0], "a patch": np.s_[:20, :200]}
BELOW_OUTLIERS = np.s_[20:]


def decode_floats(decoder, samples):
    return decoder.decode(as_image(samples, "32FC3"), DecoderSettings())


def advice_after(decoder, samples, significant_bits=16):
    decoder.decode(as_image(samples, "bgr16"), DecoderSettings(significant_bits=significant_bits))
    return decoder.advice


def with_outliers(samples, region, value):
    samples = samples.copy()
    samples[OUTLIER_REGIONS[region]] = value
    return samples


@pytest.mark.parametrize("full_scale", [1, 255])
def test_floats_are_scaled_by_their_range_even_if_some_are_not_finite(full_scale):
    samples = (FRAME * (full_scale / 255)).astype(np.float32)
    np.testing.assert_array_equal(decode_floats(ImageDecoder(), samples), FRAME)
    samples[0, 0] = np.nan, np.inf, -1
    np.testing.assert_array_equal(decode_floats(ImageDecoder(), samples)[1:], FRAME[1:])


@pytest.mark.parametrize("value", [2.0, 255.0, 1e30])
@pytest.mark.parametrize("region", OUTLIER_REGIONS)
def test_outliers_in_floats_of_0_to_1_darken_neither_their_own_frames_nor_later_ones(region, value):
    decoder = ImageDecoder()
    for _ in range(12):
        frame = decode_floats(decoder, with_outliers(UNIT_FLOATS, region, value))
        np.testing.assert_array_equal(frame[BELOW_OUTLIERS], FRAME[BELOW_OUTLIERS])
        assert (frame[OUTLIER_REGIONS[region]] == 255).all()
    np.testing.assert_array_equal(decode_floats(decoder, UNIT_FLOATS), FRAME)


def test_an_outlier_decides_nothing_in_a_tiny_frame():
    frame = decode_floats(ImageDecoder(), with_outliers(UNIT_FLOATS[:4, :4], "a pixel", 2.0))
    np.testing.assert_array_equal(frame[1:], FRAME[1:4, :4])


@pytest.mark.parametrize("frames_before", [0, 5])
@pytest.mark.parametrize("garbage_frames", [1, 2])
def test_a_frame_or_two_of_garbage_does_not_affect_the_next(frames_before, garbage_frames):
    decoder = ImageDecoder()
    for samples in [UNIT_FLOATS] * frames_before + [noise(*FRAME.shape).astype(np.float32)] * garbage_frames:
        decode_floats(decoder, samples)
    np.testing.assert_array_equal(decode_floats(decoder, UNIT_FLOATS), FRAME)


def test_floats_of_0_to_1_recover_from_a_longer_burst_of_garbage():
    decoder = ImageDecoder()
    for samples in [BYTE_FLOATS] * 4 + [UNIT_FLOATS] * 20:
        decode_floats(decoder, samples)
    np.testing.assert_array_equal(decode_floats(decoder, UNIT_FLOATS), FRAME)


def test_a_hot_pixel_in_darkness_does_not_affect_the_frames_after_the_lamp_comes_on():
    decoder = ImageDecoder()
    for _ in range(12):
        decode_floats(decoder, with_outliers(np.zeros_like(UNIT_FLOATS), "a pixel", 200.0))
    np.testing.assert_array_equal(decode_floats(decoder, UNIT_FLOATS), FRAME)


@pytest.mark.parametrize("darkness", [UNIT_FLOATS, np.ones_like(UNIT_FLOATS)], ids=["fractions", "whole numbers"])
def test_floats_of_0_to_255_stay_dark_when_the_lamp_goes_out(darkness):
    decoder = ImageDecoder()
    for _ in range(6):
        decode_floats(decoder, BYTE_FLOATS)
    assert all(decode_floats(decoder, darkness).max() <= 1 for _ in range(40))


def test_a_small_lit_area_in_black_water_shows_that_floats_go_up_to_255():
    samples = np.zeros_like(BYTE_FLOATS)
    samples[100:115, 100:115] = BYTE_FLOATS[100:115, 100:115]
    np.testing.assert_array_equal(decode_floats(ImageDecoder(), samples), samples)


@pytest.mark.parametrize("encoding", ["rgb16", "bayer_rggb16"])
@pytest.mark.parametrize("bits", [10, 12, 14])
def test_a_sensor_that_fills_only_the_low_bits_gets_advice_until_they_are_declared(bits, encoding):
    decoder = ImageDecoder()
    message = encode(SMOOTH_PICTURE, encoding, bits=bits)
    decoder.decode(message, DecoderSettings())
    assert "significant_bits" in decoder.advice
    assert f"{bits} bits" in decoder.advice

    frame = decoder.decode(message, DecoderSettings(significant_bits=bits))
    assert difference(frame, SMOOTH_PICTURE).max() <= 3
    assert not decoder.advice


@pytest.mark.parametrize(("bright_frames", "dark_frames"), [(1, 1), (3, 20)])
def test_a_stream_that_has_used_its_top_bits_may_go_dark_without_advice(bright_frames, dark_frames):
    decoder = ImageDecoder()
    for frame in [SMOOTH_PICTURE] * bright_frames + [SMOOTH_PICTURE // 32] * dark_frames:
        decoder.decode(encode(frame, "bgr16"), DecoderSettings())
        assert not decoder.advice


def test_too_few_declared_bits_saturate_and_get_advice():
    decoder = ImageDecoder()
    assert decoder.decode(encode(SMOOTH_PICTURE, "bgr16"), DecoderSettings(significant_bits=10)).min() == 255
    assert "raise significant_bits" in decoder.advice


@pytest.mark.parametrize("region", ["a sample", "a pixel", "a row"])
def test_outliers_in_a_12_bit_stream_neither_hide_the_advice_nor_cause_a_wrong_one(region):
    samples = with_outliers(TWELVE_BITS, region, 65535)
    undeclared, declared = ImageDecoder(), ImageDecoder()
    for _ in range(12):
        assert "never used more than 12 bits" in advice_after(undeclared, samples)
        assert not advice_after(declared, samples, significant_bits=12)


@pytest.mark.parametrize("frames_before", [0, 5])
def test_a_frame_of_garbage_in_a_12_bit_stream_does_not_change_the_advice_for_good(frames_before):
    undeclared, declared = ImageDecoder(), ImageDecoder()
    garbage = np.full_like(TWELVE_BITS, 65535)
    for samples in [TWELVE_BITS] * frames_before + [garbage] + [TWELVE_BITS] * 3:
        advice_after(undeclared, samples)
        advice_after(declared, samples, significant_bits=12)
    assert "never used more than 12 bits" in undeclared.advice
    assert not declared.advice
