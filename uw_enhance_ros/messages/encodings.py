"""The pixel layout behind each encoding name of a sensor_msgs/Image, and advice where a name does not fit.

The names are those of sensor_msgs/image_encodings.hpp, with a few that drivers use beside them.
"""

import enum
import re
from typing import NamedTuple

import cv2

from uw_enhance_ros.messages.fields import Image, MessageError, quoted


class Family(enum.Enum):
    """How the samples of a picture are arranged in its buffer."""

    PACKED = enum.auto()  # Each pixel has its channels side by side. Mono and Bayer images have one channel.
    YUV422 = enum.auto()  # Luma and chroma are interleaved, and two pixels share their chroma.
    YUV420 = enum.auto()  # A luma plane is followed by a plane of chroma pairs, one for each 2 x 2 pixels.
    YUV444 = enum.auto()  # A luma plane is followed by a plane of chroma pairs, one for each pixel.


class Layout(NamedTuple):
    family: Family
    channels: int  # Samples per pixel in the first plane
    sample_bytes: int
    to_bgr: int | None = None  # The code for cv2.cvtColor, or None where none is needed or OpenCV has none

    @property
    def rows_per_image_row(self) -> float:
        """The size of the whole buffer over that of its first plane."""
        return {Family.YUV420: 1.5, Family.YUV444: 3}.get(self.family, 1)


# The number of channels and OpenCV's conversion, for each packed encoding that comes with 8 and with 16 bits
_PACKED = {
    "mono": (1, None),
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    # OpenCV names a Bayer pattern by its second row, so the code of the same name would swap red and blue.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2BGR),
}
LAYOUTS = {
    **{
        f"{name}{8 * sample_bytes}": Layout(Family.PACKED, channels, sample_bytes, to_bgr)
        for name, (channels, to_bgr) in _PACKED.items()
        for sample_bytes in (1, 2)
    },
    **dict.fromkeys(("yuv422", "uyvy"), Layout(Family.YUV422, 2, 1, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv", "yuy2"), Layout(Family.YUV422, 2, 1, cv2.COLOR_YUV2BGR_YUY2)),
    "bgr32f": Layout(Family.PACKED, 3, 4),
    "rgb32f": Layout(Family.PACKED, 3, 4, cv2.COLOR_RGB2BGR),
    "nv12": Layout(Family.YUV420, 1, 1, cv2.COLOR_YUV2BGR_NV12),
    "nv21": Layout(Family.YUV420, 1, 1, cv2.COLOR_YUV2BGR_NV21),
    "nv24": Layout(Family.YUV444, 1, 1),
}
# OpenCV's type names state no channel order, so OpenCV's own order is assumed.
_OPENCV_TYPES = {
    "8uc1": "mono8",
    "8uc3": "bgr8",
    "8uc4": "bgra8",
    "16uc3": "bgr16",
    "16uc4": "bgra16",
    "32fc3": "bgr32f",
}
_DEPTH_ENCODING = re.compile(r"(16[us]|32[fs]|64f)c1")
_MAX_ROW_ALIGNMENT_BYTES = 64  # A row with this much padding or more is taken to have another encoding.


def is_depth(label: str) -> bool:
    """Tell whether an Image's encoding, or a CompressedImage's format, names a depth image."""
    label = label.lower()
    encoding = label.partition(";")[0].strip()
    return "compresseddepth" in label or bool(_DEPTH_ENCODING.fullmatch(encoding))


def layout_of(image: Image) -> Layout:
    """Look up the image's encoding. Raises MessageError for a depth image or an unknown encoding."""
    name = image.encoding.strip().lower()
    if layout := LAYOUTS.get(_OPENCV_TYPES.get(name, name)):
        return layout
    label = quoted(image.encoding)
    if is_depth(name):
        alternative = ", or set input_encoding to mono16 if it is a picture" if name == "16uc1" else ""
        raise MessageError(f"{label} is a depth image. Use the camera's colour or mono topic{alternative}.")
    raise MessageError(f"The encoding {label} is not supported. {suggest_encodings(image)}")


def suggest_encodings(image: Image) -> str:
    """Advise on an image whose encoding does not fit, offering only the encodings that match its buffer's size."""
    step = image.step or len(image.data) // max(image.height, 1)
    buffer_rows = len(image.data) // (step or 1)
    padding_limit = min(_MAX_ROW_ALIGNMENT_BYTES, 1 + image.width / 4)
    fitting = [
        name
        for name, layout in LAYOUTS.items()
        if 0 <= step - image.width * layout.channels * layout.sample_bytes < padding_limit
        and buffer_rows == int(image.height * layout.rows_per_image_row)
    ]
    camera_fix = "set the camera to an unpacked format of 8 or 16 bits, such as rgb8 or bayer_rggb8"
    if not fitting:
        return f"No input_encoding has {step / max(image.width, 1):.3g} bytes a pixel, so {camera_fix}."
    return f"If the label is only wrong, set input_encoding to one of {', '.join(fitting)}. Otherwise {camera_fix}."
