"""The pixels of a sensor_msgs/Image."""

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.encodings import Layout, other_readings
from uw_enhance_ros.messages.fields import Image, MalformedError, MessageError, check_size, quoted

# BT.601 at video range, which OpenCV uses for the subsampled layouts. Columns Y, U, V, offset.
_YUV = np.array([[1.164, 2.018, 0], [1.164, -0.391, -0.813], [1.164, 0, 1.596]])
_YUV_TO_BGR = np.c_[_YUV, -_YUV @ [16, 128, 128]]
_HALF_PLANES = {"yuv420": 3, "yuv444": 6}  # The whole buffer, in halves of the luma plane.


def samples(image: Image, layout: Layout) -> Array:
    """The buffer without its padding: (rows, width, channels), uint8, uint16 or float32. Often a view."""
    check_size(image.width, image.height)
    what = f"{image.width} x {image.height} {quoted(image.encoding)}"
    if (layout.family in ("yuv422", "yuv420") and image.width % 2) or (layout.family == "yuv420" and image.height % 2):
        raise MalformedError(f"{what} has an odd side, which its shared chroma does not allow.")

    row = image.width * layout.channels * layout.sample_bytes
    halves = _HALF_PLANES.get(layout.family, 2)
    rows, step = image.height * halves // 2, image.step or row
    if halves > 2 and step * 2 == row * halves and len(image.data) == rows * row:
        step = row  # The driver gave the size of all planes over the height.
    if step < row:
        raise MessageError(f"{what} needs {row} bytes a row, but step is {step}. {other_readings(image)}")
    last_padding = (step - row) * (2 if layout.family == "yuv444" else 1)  # Some drivers leave it out.
    if len(image.data) < step * rows - last_padding:
        raise MalformedError(f"{what} with step {step} needs {step * rows} bytes, but has {len(image.data)}.")

    if layout.family == "yuv444":
        luma = np.ndarray((image.height, row, 1), np.uint8, image.data, 0, (step, 1, 1))
        chroma = np.ndarray((image.height, row, 2), np.uint8, image.data, step * image.height, (2 * step, 2, 1))
        return np.concatenate([luma, chroma], 2)
    size = layout.sample_bytes
    kind = np.dtype(f"{'>' if image.is_bigendian else '<'}{'f' if size == 4 else 'u'}{size}")
    view = np.ndarray((rows, image.width, layout.channels), kind, image.data, 0, (step, layout.channels * size, size))
    return np.require(view, kind.newbyteorder("="), ["C", "A"])


def to_frame(pixels: Array, layout: Layout) -> Array:
    """uint8 `samples` as a BGR or mono frame."""
    if layout.family == "yuv444":
        np.maximum(pixels[..., 0], 16, out=pixels[..., 0])
        return cv2.transform(pixels, _YUV_TO_BGR)
    if layout.to_bgr is None:
        return pixels[..., 0] if layout.channels == 1 else pixels
    if layout.family == "packed" and layout.channels == 1 and min(pixels.shape[:2]) < 3:
        raise MalformedError(f"A Bayer mosaic needs 3 x 3 pixels, not {pixels.shape[1]} x {pixels.shape[0]}.")
    return cv2.cvtColor(pixels, layout.to_bgr)
