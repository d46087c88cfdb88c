"""What drivers and transports really put into their messages."""

import io
import random

import cv2
import numpy as np
import pytest
from PIL import Image as Pillow

from support.pictures import difference, murky, noise
from uw_enhance_ros import kernels
from uw_enhance_ros.messages import compressed, jpeg
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.encoder import as_image
from uw_enhance_ros.messages.fields import CompressedImage, Header, MessageError

FRAME = murky(322, 243)
compiled = pytest.mark.skipif(kernels.IN_USE == "numpy", reason="the C extension is not in use")


def coded(frame=FRAME, *options, kind=".jpg"):
    return cv2.imencode(kind, frame, options)[1].tobytes()


def by_pillow(**options):
    Pillow.fromarray(FRAME[..., ::-1]).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def without_tables(data):
    return data[: data.index(b"\xff\xc4")] + data[data.index(jpeg.START_OF_SCAN) :]


def decoded(data, label="jpeg"):
    decoder = ImageDecoder()
    return decoder.decode(CompressedImage(Header(), label, data), DecoderSettings()), decoder.damaged


WHOLE = {
    "plain": coded(),
    "grey": coded(FRAME[..., 1]),
    "noise": coded(noise(64, 64, 3), cv2.IMWRITE_JPEG_QUALITY, 100),
    "flat, own tables": coded(FRAME * 0, cv2.IMWRITE_JPEG_OPTIMIZE, 1),
    "restarts": coded(FRAME, cv2.IMWRITE_JPEG_RST_INTERVAL, 5),
    "4:2:2": by_pillow(subsampling=1, optimize=True),
    "4:4:4": by_pillow(subsampling=0),
    "progressive": by_pillow(progressive=True),
    "usb": without_tables(coded()),
    "padded": coded()[:-2] + bytes(100) + jpeg.END_OF_IMAGE + bytes(1000),
    "padded runs": coded(FRAME, cv2.IMWRITE_JPEG_RST_INTERVAL, 5).replace(b"\xff\xd3", bytes(12) + b"\xff\xd3"),
    "stray bytes": coded()[:20] + b"junk" + coded()[20:],
    "odd version": coded()[:11] + b"\2" + coded()[12:],
    "odd scan": coded().replace(b"\3\x11\0\x3f\0", b"\3\x11\0\0\0"),
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_whole_jpeg_is_no_damaged_one_with_or_without_its_end_marker(name, capfd):
    data = WHOLE[name]
    expected = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    capfd.readouterr()
    for form in data, data[: data.rindex(jpeg.END_OF_IMAGE)]:
        frame, damaged = decoded(form)
        np.testing.assert_array_equal(frame, expected)
        assert not damaged and not capfd.readouterr().err


@compiled
@pytest.mark.parametrize("name", ["plain", "restarts", "usb", "4:2:2"])
def test_damage_in_the_middle_is_noticed_in_silence(name, capfd):
    chance, noticed = random.Random(0), []
    for _ in range(30):
        data, length = bytearray(WHOLE[name]), chance.choice([200, 1000])
        at = chance.randrange(1000, len(data) - 1100)
        data[at : at + length] = chance.choice([b"", bytes(length), chance.randbytes(length).replace(b"\xff", b"\0")])
        frame, damaged = decoded(bytes(data))
        noticed.append(damaged and frame.shape == FRAME.shape)
    assert np.mean(noticed) >= 0.9 and capfd.readouterr().err.count("\n") <= noticed.count(False)


@compiled
@pytest.mark.parametrize("padding", [0, 100_000])
def test_half_a_jpeg_is_refused(padding):
    with pytest.raises(MessageError, match="cut short"):
        decoded(coded()[:9000] + bytes(padding))


def test_jpeg_in_an_image_is_decoded_with_advice_that_works():
    message = as_image(np.zeros((243, 322, 2), np.uint8), "yuv422")._replace(data=coded().ljust(243 * 644, b"\0"))
    decoder = ImageDecoder()
    assert difference(decoder.decode(message, DecoderSettings()), FRAME).mean() < 3 and "hold JPEG" in decoder.advice
    assert difference(decoder.decode(message, DecoderSettings("jpeg")), FRAME).mean() < 3 and not decoder.advice


def test_pixels_that_begin_as_a_jpeg_does_are_pixels():
    frame = FRAME.copy()
    frame[0, 0] = 0xFF, 0xD8, 0xFF
    np.testing.assert_array_equal(ImageDecoder().decode(as_image(frame, "bgr8"), DecoderSettings()), frame)


@pytest.mark.parametrize("top", [1, 255])
def test_real_samples_are_scaled_by_their_range(top):
    samples = (FRAME * (top / 255)).astype(np.float32)
    np.testing.assert_array_equal(ImageDecoder().decode(as_image(samples, "32FC3"), DecoderSettings()), FRAME)
    samples[0, 0] = np.nan, np.inf, -1
    np.testing.assert_array_equal(ImageDecoder().decode(as_image(samples, "32FC3"), DecoderSettings())[1:], FRAME[1:])


@pytest.mark.parametrize("label", ["bayer_rggb12p", "BayerRG12Packed", "bayer_rggb16"])
def test_packed_bits_get_no_advice_that_would_give_garbage(label):
    with pytest.raises(MessageError, match=r"No input_encoding has 1\.5 bytes a pixel, so set the camera"):
        ImageDecoder().decode(as_image(noise(48, 96, 1), label)._replace(width=64), DecoderSettings())


def test_an_unknown_label_is_offered_the_encodings_of_its_size():
    with pytest.raises(MessageError, match=r"one of bgr8, rgb8\. "):
        ImageDecoder().decode(as_image(FRAME, "RGB24"), DecoderSettings())


@pytest.mark.parametrize(
    ("label", "kind", "written", "expected"),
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
def test_a_format_is_read_as_its_writer_means_it(label, kind, written, expected):
    frame, _ = decoded(coded(np.ascontiguousarray(written), kind=kind), label)
    assert frame.shape == expected.shape and difference(frame, expected).mean() < 3


def test_a_png_chunk_that_claims_gigabytes_never_reaches_opencv(monkeypatch):
    data = bytearray(coded(kind=".png"))
    assert (decoded(bytes(data) + b"padding after the end")[0] == FRAME).all()
    data[data.index(b"IDAT") - 4] = 0x7F
    monkeypatch.setattr(cv2, "imdecode", lambda *_: pytest.fail("OpenCV would fill 2 GB first"))
    assert compressed.decode_with_opencv(bytes(data)) is None


def test_libpng_has_nothing_to_say_about_a_bad_comment_or_bad_pixels(capfd):
    data = coded(kind=".png")
    assert (decoded(data[:33] + b"\0\0\0\3tEXta\0b\0\0\0\0" + data[33:])[0] == FRAME).all()
    for damaged in (data[:5000] + bytes(99) + data[5099:], data[:5000]):
        with pytest.raises(MessageError, match="damaged or cut short"):
            decoded(damaged, "png")
    assert not capfd.readouterr().err
