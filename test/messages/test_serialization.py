"""Damaged serialized messages do no harm. The tests of the nodes compare intact ones with those of ROS itself."""

import contextlib

from hypothesis import given, settings
from hypothesis import strategies as st

from support.encodings import compress, decode, encode, is_valid_frame, smooth_picture
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.fields import CompressedImage, MessageError

PICTURE = smooth_picture()
MESSAGES = [encode(PICTURE, "bgr8"), compress(PICTURE, "jpeg", ".jpg"), compress(PICTURE, "jpeg", ".png")]
HEADER_BYTES = 220  # The damage goes where the sizes of the message and of its image file are.


@settings(max_examples=600)
@given(st.data())
def test_any_damage_gives_a_frame_or_a_message_error(data):
    message = data.draw(st.sampled_from(MESSAGES))
    ros1 = data.draw(st.booleans())
    serialized = bytearray(serialization.serialize_image(message, ros1=ros1))
    for _ in range(data.draw(st.integers(0, 4))):
        offset = data.draw(st.integers(0, min(HEADER_BYTES, len(serialized) - 1)))
        serialized[offset] = data.draw(st.integers(0, 255))
    truncated = bytes(serialized[: data.draw(st.none() | st.integers(0, 300))])

    with contextlib.suppress(MessageError):
        fields = serialization.deserialize_image(truncated, compressed=isinstance(message, CompressedImage), ros1=ros1)
        assert is_valid_frame(decode(fields))
