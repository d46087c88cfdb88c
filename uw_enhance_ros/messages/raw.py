"""Reads the pixels of an uncompressed sensor_msgs/Image.

`read_samples` unpacks the buffer. Once the caller has scaled deep samples, `to_frame` makes them BGR or mono.
"""

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.messages.encodings import Family, Layout, suggest_encodings
from uw_enhance_ros.messages.fields import Image, MalformedError, MessageError, check_size, quoted

# (B, G, R) = matrix @ (Y - 16, U - 128, V - 128). This is ITU-R BT.601 at limited range, with the coefficients that
# OpenCV uses for the subsampled layouts.
_BT601_MATRIX = np.array([[1.164, 2.018, 0], [1.164, -0.391, -0.813], [1.164, 0, 1.596]])
_BLACK_LUMA = 16
_NEUTRAL_CHROMA = 128
_YUV_TO_BGR_AFFINE = np.c_[_BT601_MATRIX, -_BT601_MATRIX @ [_BLACK_LUMA, _NEUTRAL_CHROMA, _NEUTRAL_CHROMA]]
_DTYPE_BY_SAMPLE_BYTES = {1: "u1", 2: "u2", 4: "f4"}
_MIN_BAYER_SIDE = 3  # Pixels that OpenCV needs to demosaic


def read_samples(image: Image, layout: Layout) -> Array:
    """Return the samples without row padding, as (rows, width, channels) of uint8, uint16 or float32.

    `rows` is the image's height, or 1.5 times that for YUV 4:2:0. The array is a view of the message where the buffer
    allows. Raises MessageError if the sizes in the message contradict each other.
    """
    check_size(image.width, image.height)
    description = f"{image.width} x {image.height} {quoted(image.encoding)}"
    needs_even_width = layout.family in (Family.YUV422, Family.YUV420)
    needs_even_height = layout.family is Family.YUV420
    if (needs_even_width and image.width % 2) or (needs_even_height and image.height % 2):
        raise MalformedError(f"{description} has an odd side, which its shared chroma does not allow.")

    row_bytes = image.width * layout.channels * layout.sample_bytes
    rows = int(image.height * layout.rows_per_image_row)
    step = image.step or row_bytes
    if step == row_bytes * layout.rows_per_image_row and len(image.data) == rows * row_bytes:
        step = row_bytes  # Some drivers state the step of a planar image as the size of all planes over the height.
    if step < row_bytes:
        advice = suggest_encodings(image)
        raise MessageError(f"{description} needs {row_bytes} bytes a row, but step is {step}. {advice}")
    # Some drivers leave out the last row's padding. A chroma row of YUV 4:4:4 is two steps long.
    last_row_padding = (step - row_bytes) * (2 if layout.family is Family.YUV444 else 1)
    if len(image.data) < step * rows - last_row_padding:
        raise MalformedError(f"{description} with step {step} needs {step * rows} bytes, but has {len(image.data)}.")

    if layout.family is Family.YUV444:
        size = image.height, image.width
        luma = np.ndarray((*size, 1), np.uint8, image.data, strides=(step, 1, 1))
        chroma = np.ndarray((*size, 2), np.uint8, image.data, offset=step * image.height, strides=(2 * step, 2, 1))
        return np.concatenate([luma, chroma], axis=2)
    byte_order = ">" if image.is_bigendian else "<"
    dtype = np.dtype(byte_order + _DTYPE_BY_SAMPLE_BYTES[layout.sample_bytes])
    strides = step, layout.channels * layout.sample_bytes, layout.sample_bytes
    view = np.ndarray((rows, image.width, layout.channels), dtype, image.data, strides=strides)
    return np.require(view, dtype.newbyteorder("="), ["C_CONTIGUOUS", "ALIGNED"])


def to_frame(samples: Array, layout: Layout) -> Array:
    """Convert (rows, width, channels) of uint8 or uint16 to a BGR frame (h, w, 3) or a mono frame (h, w)."""
    if layout.family is Family.YUV444:
        np.maximum(samples[..., 0], _BLACK_LUMA, out=samples[..., 0])  # OpenCV does so for the other YUV layouts.
        return cv2.transform(samples, _YUV_TO_BGR_AFFINE)
    if layout.to_bgr is None:
        return samples[..., 0] if layout.channels == 1 else samples
    is_bayer = layout.family is Family.PACKED and layout.channels == 1
    if is_bayer and min(samples.shape[:2]) < _MIN_BAYER_SIDE:
        raise MalformedError(f"A Bayer mosaic needs 3 x 3 pixels, not {samples.shape[1]} x {samples.shape[0]}.")
    if layout.to_bgr == cv2.COLOR_RGB2BGR:
        return reverse_channels(samples)
    return cv2.cvtColor(samples, layout.to_bgr)


def reverse_channels(frame: Array) -> Array:
    """Convert (height, width, 3) of RGB to BGR, or back."""
    if frame.shape[:2] == (1, 1):  # OpenCV 4.5.4 fails on a single pixel.
        return frame[..., ::-1].copy()
    return cv2.cvtColor(frame, cv2.COLOR_RGB2BGR)
