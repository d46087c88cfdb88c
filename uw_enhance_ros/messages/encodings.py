"""The pixel layouts of sensor_msgs/Image."""

import re
from typing import NamedTuple

import cv2

from uw_enhance_ros.messages.fields import Image, MessageError, quoted


class Layout(NamedTuple):
    family: str  # packed, yuv422, yuv420 or yuv444
    channels: int
    sample_bytes: int
    to_bgr: int | None = None  # OpenCV's conversion, unless it is BGR or mono already


_PACKED = {
    "mono": (1, None),
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    # OpenCV names a mosaic by its second row, so the like-named code would swap red and blue.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2BGR),
}
LAYOUTS = {
    **{
        f"{name}{8 * size}": Layout("packed", channels, size, code)
        for name, (channels, code) in _PACKED.items()
        for size in (1, 2)
    },
    **dict.fromkeys(("yuv422", "uyvy"), Layout("yuv422", 2, 1, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv", "yuy2"), Layout("yuv422", 2, 1, cv2.COLOR_YUV2BGR_YUY2)),
    "bgr32f": Layout("packed", 3, 4),
    "rgb32f": Layout("packed", 3, 4, cv2.COLOR_RGB2BGR),
    "nv12": Layout("yuv420", 1, 1, cv2.COLOR_YUV2BGR_NV12),
    "nv21": Layout("yuv420", 1, 1, cv2.COLOR_YUV2BGR_NV21),
    "nv24": Layout("yuv444", 1, 1),
}
# These name no channel order. OpenCV's is the likeliest.
_UNORDERED = {"8uc1": "mono8", "8uc3": "bgr8", "8uc4": "bgra8", "16uc3": "bgr16", "16uc4": "bgra16"}
_UNORDERED["32fc3"] = "bgr32f"
_DEPTH = re.compile(r"(16[us]|32[fs]|64f)c1")


def is_depth(label: str) -> bool:
    """Takes an encoding, or a compressed image's format."""
    return "compresseddepth" in label.lower() or bool(_DEPTH.fullmatch(label.partition(";")[0].strip().lower()))


def layout_of(image: Image) -> Layout:
    encoding = image.encoding
    name = encoding.strip().lower()
    if layout := LAYOUTS.get(_UNORDERED.get(name, name)):
        return layout
    if is_depth(name):
        cure = ", or set input_encoding to mono16 if it is a picture" if name == "16uc1" else ""
        raise MessageError(f"{quoted(encoding)} is a depth image. Use the camera's colour or mono topic{cure}.")
    raise MessageError(f"The encoding {quoted(encoding)} is not supported. {other_readings(image)}")


def other_readings(image: Image) -> str:
    """Advice on a label that does not fit. It offers only encodings whose rows are as long as the image's."""
    step = image.step or len(image.data) // max(image.height, 1)
    planes = {"yuv420": 1.5, "yuv444": 3}
    fitting = [
        name
        for name, layout in LAYOUTS.items()
        if 0 <= step - image.width * layout.channels * layout.sample_bytes < min(64, 1 + image.width / 4)
        and len(image.data) // (step or 1) == int(image.height * planes.get(layout.family, 1))
    ]
    camera = "the camera to an unpacked format of 8 or 16 bits, such as rgb8 or bayer_rggb8"
    if not fitting:
        return f"No input_encoding has {step / max(image.width, 1):.3g} bytes a pixel, so set {camera}."
    return f"If the label is only wrong, set input_encoding to one of {', '.join(fitting)}. Otherwise set {camera}."
