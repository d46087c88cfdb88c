"""An image whose encoding cannot be read is refused with advice that would work."""

import pytest

from support.encodings import decode, smooth_picture
from support.pictures import noise
from uw_enhance_ros.messages.encoder import as_image
from uw_enhance_ros.messages.fields import MessageError


@pytest.mark.parametrize(("encoding", "reason"), [("32FC1", "depth image"), ("16UC1", "depth image.*mono16")])
def test_a_depth_image_is_refused(encoding, reason):
    with pytest.raises(MessageError, match=reason):
        decode(as_image(smooth_picture(), encoding))


@pytest.mark.parametrize("label", ["h264", "RGB24"])
def test_an_unknown_label_is_offered_the_encodings_that_fit_its_size(label):
    with pytest.raises(MessageError, match=rf"'{label}'.*input_encoding to one of bgr8, rgb8\. "):
        decode(as_image(smooth_picture(), label))


@pytest.mark.parametrize("label", ["bayer_rggb12p", "BayerRG12Packed", "bayer_rggb16"])
def test_packed_12_bit_samples_are_offered_no_encoding_since_each_would_give_garbage(label):
    message = as_image(noise(48, 96, 1), label)._replace(width=64)
    with pytest.raises(MessageError, match=r"No input_encoding has 1\.5 bytes a pixel, so set the camera"):
        decode(message)
