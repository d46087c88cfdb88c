"""The decoder reads a message by its label, unless the user overrides that or the data is really a JPEG."""

import cv2
import numpy as np
import pytest

from support.encodings import decode, encode, smooth_picture
from support.pictures import difference, murky
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.encoder import as_image

FRAME = murky(322, 243)


@pytest.mark.parametrize(
    ("wrong_label", "true_encoding"), [("8UC3", "rgb8"), ("mono8", "bayer_gbrg8"), ("yuv422", "yuyv"), ("?", "bgr8")]
)
def test_a_wrong_label_can_be_overridden(wrong_label, true_encoding):
    message = encode(smooth_picture(), true_encoding)
    mislabelled = message._replace(encoding=wrong_label)
    np.testing.assert_array_equal(decode(mislabelled, input_encoding=true_encoding), decode(message))


def test_a_jpeg_in_an_image_message_is_decoded_with_advice_that_works():
    blank = as_image(np.zeros((243, 322, 2), np.uint8), "yuv422")
    message = blank._replace(data=cv2.imencode(".jpg", FRAME)[1].tobytes().ljust(len(blank.data), b"\0"))
    decoder = ImageDecoder()
    assert difference(decoder.decode(message, DecoderSettings()), FRAME).mean() < 3
    assert "hold JPEG" in decoder.advice

    assert difference(decoder.decode(message, DecoderSettings(input_encoding="jpeg")), FRAME).mean() < 3
    assert not decoder.advice


def test_pixels_that_happen_to_begin_as_a_jpeg_does_are_read_as_pixels():
    frame = FRAME.copy()
    frame[0, 0] = 0xFF, 0xD8, 0xFF
    np.testing.assert_array_equal(decode(as_image(frame, "bgr8")), frame)
