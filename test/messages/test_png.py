"""A PNG's chunks are checked before OpenCV and libpng see them."""

import cv2
import numpy as np
import pytest

from support.encodings import decode
from support.pictures import murky
from uw_enhance_ros.messages import compressed
from uw_enhance_ros.messages.fields import CompressedImage, Header, MessageError

FRAME = murky(322, 243)
PNG = cv2.imencode(".png", FRAME)[1].tobytes()
IHDR_END = 33


def decode_png(data):
    return decode(CompressedImage(Header(), "png", data))


def test_padding_after_the_last_chunk_is_ignored():
    np.testing.assert_array_equal(decode_png(PNG + b"padding after the end"), FRAME)


def test_a_chunk_that_claims_gigabytes_never_reaches_opencv(monkeypatch):
    data = bytearray(PNG)
    data[data.index(b"IDAT") - 4] = 0x7F  # The high byte of the chunk's length
    monkeypatch.setattr(cv2, "imdecode", lambda *_: pytest.fail("OpenCV would fill 2 GB first"))
    assert compressed.decode_with_opencv(bytes(data)) is None


def test_a_comment_with_a_wrong_checksum_is_ignored_quietly(capfd):
    comment_chunk = b"\0\0\0\3tEXta\0b\0\0\0\0"
    np.testing.assert_array_equal(decode_png(PNG[:IHDR_END] + comment_chunk + PNG[IHDR_END:]), FRAME)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("data", [PNG[:5000] + bytes(99) + PNG[5099:], PNG[:5000]], ids=["zeroed", "cut short"])
def test_damaged_pixels_are_refused_quietly(data, capfd):
    with pytest.raises(MessageError, match="damaged or cut short"):
        decode_png(data)
    assert not capfd.readouterr().err
