"""Intact JPEGs of every camera pass, damaged ones are noticed, and libjpeg prints nothing about either."""

import io
import random

import cv2
import numpy as np
import PIL.Image
import pytest

from support.pictures import murky, noise
from uw_enhance_ros import kernels
from uw_enhance_ros.messages import jpeg
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.fields import CompressedImage, Header, MessageError

FRAME = murky(322, 243)
DHT_MARKER = b"\xff\xc4"
RST3_MARKER = b"\xff\xd3"
JFIF_VERSION_OFFSET = 11
JFIF_SEGMENT_END = 20
needs_c_kernels = pytest.mark.skipif(kernels.IN_USE == "numpy", reason="the C extension is not in use")


def opencv_jpeg(frame=FRAME, *options):
    return cv2.imencode(".jpg", frame, options)[1].tobytes()


def pillow_jpeg(**options):
    file = io.BytesIO()
    PIL.Image.fromarray(FRAME[..., ::-1]).save(file, "JPEG", **options)
    return file.getvalue()


def decode_jpeg(data):
    """Return the frame, and whether it was found to be damaged."""
    decoder = ImageDecoder()
    frame = decoder.decode(CompressedImage(Header(), "jpeg", data), DecoderSettings())
    return frame, decoder.damaged


PLAIN = opencv_jpeg()
WITH_RESTARTS = opencv_jpeg(FRAME, cv2.IMWRITE_JPEG_RST_INTERVAL, 5)
INTACT_JPEGS = {
    "plain": PLAIN,
    "grey": opencv_jpeg(FRAME[..., 1]),
    "noise": opencv_jpeg(noise(64, 64, 3), cv2.IMWRITE_JPEG_QUALITY, 100),
    "black, with optimised tables": opencv_jpeg(np.zeros_like(FRAME), cv2.IMWRITE_JPEG_OPTIMIZE, 1),
    "restart markers": WITH_RESTARTS,
    "4:2:2": pillow_jpeg(subsampling=1, optimize=True),
    "4:4:4": pillow_jpeg(subsampling=0),
    "progressive": pillow_jpeg(progressive=True),
    "no Huffman tables": PLAIN[: PLAIN.index(DHT_MARKER)] + PLAIN[PLAIN.index(jpeg.START_OF_SCAN) :],  # USB cameras
    "padding at the end": PLAIN.removesuffix(jpeg.END_OF_IMAGE) + bytes(100) + jpeg.END_OF_IMAGE + bytes(1000),
    "padding before restart markers": WITH_RESTARTS.replace(RST3_MARKER, bytes(12) + RST3_MARKER),
    "stray bytes in the header": PLAIN[:JFIF_SEGMENT_END] + b"junk" + PLAIN[JFIF_SEGMENT_END:],
    "JFIF version 2": PLAIN[:JFIF_VERSION_OFFSET] + b"\2" + PLAIN[JFIF_VERSION_OFFSET + 1 :],
    "last coefficient stated as 0": PLAIN.replace(b"\3\x11\0\x3f\0", b"\3\x11\0\0\0"),
}


@pytest.mark.parametrize("name", INTACT_JPEGS)
def test_an_intact_jpeg_is_decoded_quietly_with_or_without_its_end_marker(name, capfd):
    data = INTACT_JPEGS[name]
    expected = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    capfd.readouterr()
    for variant in (data, data[: data.rindex(jpeg.END_OF_IMAGE)]):
        frame, damaged = decode_jpeg(variant)
        np.testing.assert_array_equal(frame, expected)
        assert not damaged
        assert not capfd.readouterr().err


@needs_c_kernels
@pytest.mark.parametrize("name", ["plain", "restart markers", "no Huffman tables", "4:2:2"])
def test_damage_within_the_scan_is_noticed_and_prints_nothing(name, capfd):
    generator = random.Random(0)
    noticed = []
    for _ in range(30):
        data = bytearray(INTACT_JPEGS[name])
        length = generator.choice([200, 1000])
        start = generator.randrange(1000, len(data) - 1100)
        noise_without_markers = generator.randbytes(length).replace(b"\xff", b"\0")
        data[start : start + length] = generator.choice([b"", bytes(length), noise_without_markers])
        frame, damaged = decode_jpeg(bytes(data))
        noticed.append(damaged and frame.shape == FRAME.shape)
    assert np.mean(noticed) >= 0.9
    assert capfd.readouterr().err.count("\n") <= noticed.count(False)


@needs_c_kernels
@pytest.mark.parametrize("padding", [0, 100_000])
def test_half_a_jpeg_is_refused(padding):
    with pytest.raises(MessageError, match="cut short"):
        decode_jpeg(PLAIN[:9000] + bytes(padding))
