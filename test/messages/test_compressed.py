"""A CompressedImage is recognised by its data, and its format text decides only what the channels mean."""

import struct

import cv2
import numpy as np
import pytest

from support.encodings import compress, decode, encode, smooth_picture
from support.pictures import difference, murky
from uw_enhance_ros.messages.fields import CompressedImage, Header, MessageError

PICTURE = smooth_picture()
BAYER_MOSAIC = np.frombuffer(encode(PICTURE, "bayer_rggb8").data, np.uint8).reshape(PICTURE.shape[:2])
PNG = compress(PICTURE, "png", ".png").data
JPEG = compress(PICTURE, "jpeg", ".jpg").data
FRAME = murky(322, 243)


@pytest.mark.parametrize(
    ("format_text", "suffix", "samples", "tolerance"),
    [
        ("png", ".png", PICTURE, 0),
        ("", ".png", PICTURE, 0),
        ("jpeg", ".png", PICTURE, 0),
        ("jpeg", ".jpg", PICTURE, 4),
        ("rgb8; jpeg compressed bgr8", ".jpg", PICTURE, 4),
        ("rgb8; png compressed rgb8", ".png", PICTURE[..., ::-1], 0),
        ("rgb16; png compressed bgr16", ".png", PICTURE.astype(np.uint16) * 257, 0),
        ("png", ".png", cv2.cvtColor(PICTURE, cv2.COLOR_BGR2BGRA), 0),
        ("bayer_rggb8; png compressed bgr8", ".png", PICTURE, 0),
        ("bayer_rggb8; png compressed ", ".png", BAYER_MOSAIC, 3),
    ],
)
def test_a_jpeg_or_png_is_read_whatever_its_format_text(format_text, suffix, samples, tolerance):
    assert difference(decode(compress(samples, format_text, suffix)), PICTURE).max() <= tolerance


@pytest.mark.parametrize(
    ("format_text", "suffix", "samples", "expected"),
    [
        ("bayer_rggb8; jpeg compressed mono8", ".jpg", FRAME[..., 1], FRAME[..., 1]),
        ("rgb8; jpeg", ".jpg", FRAME[..., ::-1], FRAME),
        ("rgb8; jpeg compressed bgr8", ".jpg", FRAME, FRAME),
        ("rgb8; tiff compressed ", ".tiff", FRAME[..., ::-1], FRAME),
        ("bgr16; tiff compressed ", ".tiff", FRAME.astype(np.uint16) * 257, FRAME),
        ("tif", ".tiff", FRAME, FRAME),
        ("bmp", ".bmp", FRAME, FRAME),
    ],
)
def test_the_format_text_is_read_as_each_transport_and_cv_bridge_mean_it(format_text, suffix, samples, expected):
    frame = decode(compress(samples, format_text, suffix))
    assert frame.shape == expected.shape
    assert difference(frame, expected).mean() < 3


def png_that_claims(width, height):
    data = bytearray(PNG)
    struct.pack_into(">II", data, data.index(b"IHDR") + 4, width, height)
    return bytes(data)


def jpeg_that_claims(width, height):
    data = bytearray(JPEG)
    start_of_frame = data.index(b"\xff\xc0")  # The marker, a length and the precision come before the size.
    struct.pack_into(">HH", data, start_of_frame + 5, height, width)
    return bytes(data)


@pytest.mark.parametrize(
    ("format_text", "data", "reason"),
    [
        ("16UC1; compressedDepth", PNG, "depth image"),
        ("16UC1; png compressed", PNG, "depth image"),
        ("", png_that_claims(30000, 30000), "900.0 megapixels"),
        ("", jpeg_that_claims(30000, 20000), "600.0 megapixels"),
        ("png", PNG[:60], "damaged or cut short"),
        ("jpeg", JPEG[:30], "ends within its header"),
        ("jpeg", b"", "0 bytes is neither JPEG nor PNG"),
    ],
    ids=lambda value: value if isinstance(value, str) else "data",
)
def test_an_unusable_payload_is_refused_with_the_reason(format_text, data, reason):
    with pytest.raises(MessageError, match=reason):
        decode(CompressedImage(Header(), format_text, data))
