"""Outgoing messages have the encoding that was asked for, and hold the frame's pixels."""

import cv2
import numpy as np
import pytest

from support.encodings import decode
from support.pictures import murky
from uw_enhance_ros.messages.encoder import EncoderSettings, to_compressed, to_image
from uw_enhance_ros.messages.fields import Header

COLOUR = murky()
MONO = cv2.cvtColor(COLOUR, cv2.COLOR_BGR2GRAY)
MONO_AS_BGR = cv2.merge([MONO] * 3)


@pytest.mark.parametrize(
    ("frame", "output_encoding", "label", "expected"),
    [
        (COLOUR, "auto", "bgr8", COLOUR),
        (COLOUR, "bgr8", "bgr8", COLOUR),
        (COLOUR, "rgb8", "rgb8", COLOUR),
        (COLOUR[:1, :1], "rgb8", "rgb8", COLOUR[:1, :1]),
        (COLOUR, "mono8", "mono8", MONO),
        (MONO, "auto", "mono8", MONO),
        (MONO, "bgr8", "bgr8", MONO_AS_BGR),
        (MONO, "rgb8", "rgb8", MONO_AS_BGR),
        (MONO, "mono8", "mono8", MONO),
    ],
)
def test_an_encoded_frame_decodes_to_the_same_pixels(frame, output_encoding, label, expected):
    settings = EncoderSettings(output_encoding)
    image = to_image(Header(), frame, settings)
    assert image.encoding == label
    np.testing.assert_array_equal(decode(image), expected)
    np.testing.assert_array_equal(decode(to_compressed(Header(), frame, settings, png=True)), expected)
