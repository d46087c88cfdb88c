"""Uncompressed images are read in every encoding, byte order and row padding, and refused if their sizes disagree."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.encodings import BAYER, PACKED, YUV, decode, encode, is_valid_frame, smooth_picture
from support.pictures import difference, noise
from uw_enhance_ros.messages.encodings import LAYOUTS
from uw_enhance_ros.messages.fields import Header, Image, MessageError

PICTURE = smooth_picture()
BGR8_MESSAGE = encode(PICTURE, "bgr8")
MONO = ["mono8", "mono16", "8UC1"]
SIDES = st.integers(0, 9) | st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("big_endian", [False, True])
@pytest.mark.parametrize("padding", [0, 1, 7, "step 0"])
@pytest.mark.parametrize("encoding", [*PACKED, "8UC3", *BAYER, *YUV, *MONO])
def test_every_encoding_of_a_picture_gives_the_same_frame(encoding, padding, big_endian):
    picture = PICTURE[..., 1] if encoding in MONO else PICTURE
    if padding == "step 0":
        message = encode(picture, encoding, 0, big_endian)._replace(step=0)
    else:
        message = encode(picture, encoding, padding, big_endian)
    frame = decode(message)
    assert frame.shape == picture.shape
    assert difference(frame, picture).max() <= (4 if encoding in BAYER + YUV else 0)


@pytest.mark.parametrize("encoding", ["nv12", "nv24"])
def test_a_step_that_spans_all_planes_is_understood(encoding):
    message = encode(PICTURE, encoding)
    step_of_all_planes = len(message.data) // message.height
    np.testing.assert_array_equal(decode(message._replace(step=step_of_all_planes)), decode(message))


@pytest.mark.parametrize(
    ("wrong_fields", "reason"),
    [
        ({"data": BGR8_MESSAGE.data[:-1]}, "needs 2304 bytes, but has 2303"),
        ({"step": 32}, "needs 96 bytes a row, but step is 32"),
        ({"width": 0}, "empty: 0 x 24"),
        ({"width": 9000, "height": 8000}, "9000 x 8000 is 72.0 megapixels, over the limit of 64"),
        ({"encoding": "yuyv", "width": 31}, "odd side"),
    ],
)
def test_an_image_whose_sizes_do_not_fit_is_refused_with_the_numbers(wrong_fields, reason):
    with pytest.raises(MessageError, match=reason):
        decode(BGR8_MESSAGE._replace(**wrong_fields))


def test_fifty_megapixels_are_accepted():
    message = Image(Header(), 6200, 8200, "mono8", is_bigendian=0, step=0, data=bytes(6200 * 8200))
    assert decode(message).shape == (6200, 8200)


@settings(max_examples=1500)
@given(
    height=SIDES,
    width=SIDES,
    encoding=st.sampled_from(list(LAYOUTS)) | st.text(max_size=9),
    is_bigendian=st.integers(0, 255),
    step=st.just(0) | st.integers(0, 80) | SIDES,
    data_size=st.integers(0, 700),
)
def test_any_fields_give_a_frame_or_a_message_error(height, width, encoding, is_bigendian, step, data_size):
    with contextlib.suppress(MessageError):
        frame = decode(Image(Header(), height, width, encoding, is_bigendian, step, noise(data_size).tobytes()))
        assert is_valid_frame(frame)
        assert frame.shape[:2] == (height, width)
