"""Our serialization and decoding of image messages, compared with rclpy's and cv_bridge's."""

import array

import pytest

pytest.importorskip("rclpy", reason="needs rclpy: source ROS 2, or install the ros extra")

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs import msg

from support.encodings import BAYER, PACKED, encode
from support.pictures import difference, murky
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.encoder import EncoderSettings, to_compressed, to_image
from uw_enhance_ros.messages.fields import CompressedImage, Header, Image

text = st.text(st.characters(blacklist_categories=["Cs"], blacklist_characters="\0"), max_size=9)
number = st.integers(0, 2**32 - 1)
headers = st.builds(Header, st.integers(-(2**31), 2**31 - 1), number, text.map(str.encode), st.just(0))
images = st.builds(Image, headers, number, number, text, st.integers(0, 255), number, st.binary(max_size=40))


def as_ros(ours):
    fields = ours._asdict() | {"data": array.array("B", bytes(ours.data))}
    header = fields.pop("header")
    message = getattr(msg, type(ours).__name__)(**fields)
    message.header.frame_id = header.frame_id.decode()
    message.header.stamp.sec, message.header.stamp.nanosec = header.sec, header.nanosec
    return message


def padding(ours):
    """The offsets that CDR's alignment skips. rclpy leaves whatever was in memory there."""
    strings = [
        ours.header.frame_id,
        ours.format.encode() if isinstance(ours, CompressedImage) else ours.encoding.encode(),
    ]
    first = 16 + len(strings[0]) + 1
    second = first + -first % 4 + len(strings[1]) + 1 + (4 if isinstance(ours, CompressedImage) else 13)
    return {offset for end in (first, second) for offset in range(end, end + -end % 4)}


@given(images | st.builds(CompressedImage, headers, text, st.binary(max_size=40)))
def test_our_bytes_are_rclpys(ours):
    theirs, written = serialize_message(as_ros(ours)), serialization.serialize_image(ours)
    assert len(theirs) == len(written)
    assert {i for i, byte in enumerate(written) if theirs[i] != byte} <= padding(ours)
    assert deserialize_message(written, type(as_ros(ours))) == as_ros(ours)
    assert serialization.deserialize_image(theirs, compressed=isinstance(ours, CompressedImage)) == ours


@pytest.fixture
def bridge():
    return pytest.importorskip("cv_bridge").CvBridge()


@pytest.mark.parametrize("encoding", [*PACKED, *BAYER, "mono8", "mono16", "yuv422"])
def test_decoding_agrees_with_cv_bridge(bridge, encoding):
    mono = encoding.startswith("mono")
    message = encode(murky()[..., 1] if mono else murky(), encoding)
    try:
        theirs = bridge.imgmsg_to_cv2(as_ros(message), "mono8" if mono else "bgr8")
    except Exception as error:
        assert encoding not in ("bgr8", "rgb8", "mono8"), error
        pytest.skip(f"this cv_bridge cannot read {encoding}")
    assert difference(ImageDecoder().decode(message, DecoderSettings()), theirs).max() <= (1 if "16" in encoding else 0)


@pytest.mark.parametrize("encoding", ["bgr8", "rgb8", "mono8"])
def test_cv_bridge_reads_all_that_we_publish(bridge, encoding):
    frame = murky()[:77, :131, 1] if encoding == "mono8" else murky()[:77, :131]
    wanted = "mono8" if encoding == "mono8" else "bgr8"
    image = deserialize_message(
        serialization.serialize_image(to_image(Header(), frame, EncoderSettings(encoding))), msg.Image
    )
    np.testing.assert_array_equal(bridge.imgmsg_to_cv2(image, wanted), frame)
    jpeg = deserialize_message(
        serialization.serialize_image(to_compressed(Header(), frame, EncoderSettings(encoding, 100))),
        msg.CompressedImage,
    )
    assert difference(bridge.compressed_imgmsg_to_cv2(jpeg), frame).mean() < 3
