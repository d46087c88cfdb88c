import contextlib
import struct

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.encodings import BAYER, PACKED, YUV, encode, smooth_picture
from support.pictures import difference, murky, noise
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.encoder import EncoderSettings, to_compressed, to_image
from uw_enhance_ros.messages.encodings import LAYOUTS
from uw_enhance_ros.messages.fields import CompressedImage, Header, Image, MessageError

PICTURE = smooth_picture()
FILES = {kind: cv2.imencode(kind, PICTURE)[1].tobytes() for kind in (".jpg", ".png")}


def decode(message, **settings):
    return ImageDecoder().decode(message, DecoderSettings(**settings))


def packed(frame, text="png", kind=".png"):
    return CompressedImage(Header(), text, cv2.imencode(kind, frame)[1].tobytes())


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize("padding", [0, 1, 7, "step 0"])
@pytest.mark.parametrize("encoding", [*PACKED, "8UC3", *BAYER, *YUV, "mono8", "mono16", "8UC1"])
def test_one_picture_gives_one_frame(encoding, padding, big):
    picture = PICTURE[..., 1] if encoding in ("mono8", "mono16", "8UC1") else PICTURE
    message = encode(picture, encoding, 0 if padding == "step 0" else padding, big)
    frame = decode(message._replace(step=0) if padding == "step 0" else message)
    assert frame.shape == picture.shape
    assert difference(frame, picture).max() <= (4 if encoding in BAYER + YUV else 0)


@pytest.mark.parametrize("encoding", ["nv12", "nv24"])
def test_a_step_that_spans_all_planes_is_understood(encoding):
    message = encode(PICTURE, encoding)
    np.testing.assert_array_equal(decode(message._replace(step=len(message.data) // message.height)), decode(message))


@pytest.mark.parametrize(
    ("label", "truth"), [("8UC3", "rgb8"), ("mono8", "bayer_gbrg8"), ("yuv422", "yuyv"), ("?", "bgr8")]
)
def test_a_wrong_label_can_be_overridden(label, truth):
    message = encode(PICTURE, truth)
    np.testing.assert_array_equal(decode(message._replace(encoding=label), input_encoding=truth), decode(message))


@pytest.mark.parametrize("encoding", ["rgb16", "bayer_rggb16"])
@pytest.mark.parametrize("bits", [10, 12, 14])
def test_low_aligned_bits_get_advice_until_they_are_declared(bits, encoding):
    decoder, message = ImageDecoder(), encode(PICTURE, encoding, bits=bits)
    decoder.decode(message, DecoderSettings())
    assert "significant_bits" in decoder.advice and f"{bits} bits" in decoder.advice
    assert difference(decoder.decode(message, DecoderSettings(significant_bits=bits)), PICTURE).max() <= 3
    assert not decoder.advice


def test_a_stream_that_once_used_its_top_bits_may_go_dark():
    decoder = ImageDecoder()
    for frame in (PICTURE, PICTURE // 32):
        decoder.decode(encode(frame, "bgr16"), DecoderSettings())
        assert not decoder.advice


def test_too_few_declared_bits_saturate_and_get_advice():
    decoder = ImageDecoder()
    assert decoder.decode(encode(PICTURE, "bgr16"), DecoderSettings(significant_bits=10)).min() == 255
    assert "raise significant_bits" in decoder.advice


@pytest.mark.parametrize(
    ("message", "tolerance"),
    [
        (packed(PICTURE), 0),
        (packed(PICTURE, ""), 0),
        (packed(PICTURE, "jpeg"), 0),
        (packed(PICTURE, "jpeg", ".jpg"), 4),
        (packed(PICTURE, "rgb8; jpeg compressed bgr8", ".jpg"), 4),
        (packed(PICTURE[..., ::-1], "rgb8; png compressed rgb8"), 0),
        (packed(PICTURE.astype(np.uint16) * 257, "rgb16; png compressed bgr16"), 0),
        (packed(cv2.cvtColor(PICTURE, cv2.COLOR_BGR2BGRA)), 0),
        (packed(PICTURE, "bayer_rggb8; png compressed bgr8"), 0),
        (
            packed(
                np.frombuffer(encode(PICTURE, "bayer_rggb8").data, np.uint8).reshape(24, 32),
                "bayer_rggb8; png compressed ",
            ),
            3,
        ),
    ],
)
def test_a_compressed_picture_is_read_whatever_its_format_text(message, tolerance):
    assert difference(decode(message), PICTURE).max() <= tolerance


def claiming(kind, width, height):
    data = bytearray(FILES[kind])
    if kind == ".png":
        struct.pack_into(">II", data, 16, width, height)
    else:
        struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, height, width)
    return CompressedImage(Header(), "", bytes(data))


GOOD = encode(PICTURE, "bgr8")


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (GOOD._replace(encoding="32FC1"), "depth image"),
        (GOOD._replace(encoding="16UC1"), "depth image.*mono16"),
        (packed(PICTURE, "16UC1; compressedDepth"), "depth image"),
        (packed(PICTURE, "16UC1; png compressed"), "depth image"),
        (GOOD._replace(encoding="h264"), "'h264'.*input_encoding.*bgr8"),
        (GOOD._replace(data=GOOD.data[:-1]), "needs 2304 bytes, but has 2303"),
        (GOOD._replace(step=32), "needs 96 bytes a row, but step is 32"),
        (GOOD._replace(width=0), "empty: 0 x 24"),
        (GOOD._replace(width=9000, height=8000), "9000 x 8000 is 72.0 megapixels, over the limit of 64"),
        (GOOD._replace(encoding="yuyv", width=31), "odd side"),
        (claiming(".png", 30000, 30000), "900.0 megapixels"),
        (claiming(".jpg", 30000, 20000), "600.0 megapixels"),
        (CompressedImage(Header(), "png", FILES[".png"][:60]), "damaged or cut short"),
        (CompressedImage(Header(), "jpeg", FILES[".jpg"][:30]), "ends within its header"),
        (CompressedImage(Header(), "jpeg", b""), "0 bytes is neither JPEG nor PNG"),
    ],
)
def test_an_unusable_message_is_refused_with_the_numbers(message, reason):
    with pytest.raises(MessageError, match=reason):
        decode(message)


def test_fifty_megapixels_are_accepted():
    assert decode(Image(Header(), 6200, 8200, "mono8", 0, 0, bytes(6200 * 8200))).shape == (6200, 8200)


def is_frame(frame):
    return frame.dtype == np.uint8 and frame.size and frame.shape[2:] in ((), (3,))


sides = st.integers(0, 9) | st.integers(0, 2**32 - 1)


@settings(max_examples=1500)
@given(
    sides,
    sides,
    st.sampled_from(list(LAYOUTS)) | st.text(max_size=9),
    st.integers(0, 255),
    st.just(0) | st.integers(0, 80) | sides,
    st.integers(0, 700),
)
def test_any_fields_give_a_frame_or_a_message_error(height, width, encoding, big, step, size):
    with contextlib.suppress(MessageError):
        frame = decode(Image(Header(), height, width, encoding, big, step, noise(size).tobytes()))
        assert is_frame(frame) and frame.shape[:2] == (height, width)


@settings(max_examples=600)
@given(st.data())
def test_any_damage_gives_a_frame_or_a_message_error(data):
    message = data.draw(st.sampled_from([GOOD, *(CompressedImage(Header(), "jpeg", f) for f in FILES.values())]))
    ros1 = data.draw(st.booleans())
    serialized = bytearray(serialization.serialize_image(message, ros1=ros1))
    for _ in range(data.draw(st.integers(0, 4))):
        serialized[data.draw(st.integers(0, min(220, len(serialized) - 1)))] = data.draw(st.integers(0, 255))
    serialized = bytes(serialized[: data.draw(st.none() | st.integers(0, 300))])
    with contextlib.suppress(MessageError):
        assert is_frame(decode(serialization.deserialize_image(serialized, compressed=message is not GOOD, ros1=ros1)))


@pytest.mark.parametrize("mono", [False, True])
@pytest.mark.parametrize("encoding", ["auto", "bgr8", "rgb8", "mono8"])
def test_what_is_encoded_decodes_again(encoding, mono):
    grey = cv2.cvtColor(murky(), cv2.COLOR_BGR2GRAY)
    frame = grey if mono else murky()
    label = ("mono8" if mono else "bgr8") if encoding == "auto" else encoding
    expected = grey if label == "mono8" else cv2.merge([grey] * 3) if mono else frame
    image = to_image(Header(), frame, EncoderSettings(encoding))
    assert image.encoding == label
    np.testing.assert_array_equal(decode(image), expected)
    np.testing.assert_array_equal(decode(to_compressed(Header(), frame, EncoderSettings(encoding), png=True)), expected)
