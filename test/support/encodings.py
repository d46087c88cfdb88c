"""Makes image messages in every encoding, and decodes them.

The encoders follow the formats' definitions, and share no code with the package's decoder.
"""

import cv2
import numpy as np

from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.fields import CompressedImage, Header, Image

BAYER = [f"bayer_{pattern}{bits}" for pattern in ("rggb", "bggr", "gbrg", "grbg") for bits in (8, 16)]
PACKED = [f"{order}{bits}" for order in ("bgr", "rgb", "bgra", "rgba") for bits in (8, 16)]
YUV = ["yuv422", "uyvy", "yuv422_yuy2", "yuyv", "nv12", "nv21", "nv24"]

# (Y, U, V) = matrix @ (B, G, R) + offset, by ITU-R BT.601 at limited range
_BT601_MATRIX = np.array([[24.966, 128.553, 65.481], [112, -74.203, -37.797], [-18.214, -93.786, 112]]) / 255
_BT601_OFFSET = [16, 128, 128]
_PADDING_VALUE = 77


def smooth_picture(height=24, width=32):
    """Make a BGR frame of gentle gradients, which survives demosaicing and chroma subsampling almost unchanged."""
    y, x = np.mgrid[:height, :width]
    return np.dstack([200 - x, 60 + x + y, 30 + y]).astype(np.uint8)


def encode(frame, encoding, padding=0, big_endian=False, bits=16):
    """Make an Image of a BGR or mono frame.

    Each row gets `padding` more bytes. A 16-bit encoding fills only the low `bits` of each sample.
    """
    if encoding in YUV:
        planes = _yuv_planes(frame, encoding)
    else:
        samples = _packed_samples(frame, encoding)
        if encoding.endswith("16"):
            full_range = samples.astype(np.uint32) * 257
            samples = (full_range >> (16 - bits)).astype(">u2" if big_endian else "<u2")
        planes = [np.ascontiguousarray(samples).reshape(len(frame), -1).view(np.uint8)]
    row_bytes = planes[0].shape[1]
    data = b""
    for plane in planes:
        plane_padding = padding * plane.shape[1] // row_bytes  # The chroma rows of nv24 are twice as long.
        data += np.pad(plane, ((0, 0), (0, plane_padding)), constant_values=_PADDING_VALUE).tobytes()
    height, width = frame.shape[:2]
    return Image(Header(3, 4, b"eye"), height, width, encoding, int(big_endian), row_bytes + padding, data)


def compress(samples, format_text, suffix):
    """Make a CompressedImage that holds an image file of the type `suffix`, whatever `format_text` says."""
    return CompressedImage(Header(), format_text, cv2.imencode(suffix, np.ascontiguousarray(samples))[1].tobytes())


def decode(message, **settings):
    """Decode a message with the package, as the first of its stream."""
    return ImageDecoder().decode(message, DecoderSettings(**settings))


def is_valid_frame(frame):
    return frame.dtype == np.uint8 and frame.size > 0 and frame.shape[2:] in ((), (3,))


def _packed_samples(frame, encoding):
    """Put the channels in the order that the encoding's name spells. A Bayer mosaic keeps one for each pixel."""
    if frame.ndim == 2 or encoding == "8UC3":
        return frame
    order = encoding.removeprefix("bayer_").rstrip("0123456789")
    bgra = np.dstack([frame, np.full(frame.shape[:2], 255, np.uint8)])
    channels = bgra[..., ["bgra".index(letter) for letter in order]]
    if not encoding.startswith("bayer"):
        return channels
    y, x = np.mgrid[: frame.shape[0], : frame.shape[1]]
    return channels[y, x, 2 * (y % 2) + x % 2]


def _yuv_planes(frame, encoding):
    """Return the planes of a YUV encoding, each as (rows, bytes per row)."""
    y, u, v = np.rint(frame @ _BT601_MATRIX.T + _BT601_OFFSET).astype(np.uint8).transpose(2, 0, 1)
    if encoding == "nv24":
        return [y, _interleave(u, v)]
    if encoding == "nv12":
        return [y, _interleave(u[::2, ::2], v[::2, ::2])]
    if encoding == "nv21":
        return [y, _interleave(v[::2, ::2], u[::2, ::2])]
    chroma = _interleave(u[:, ::2], v[:, ::2])
    return [_interleave(chroma, y) if encoding in ("yuv422", "uyvy") else _interleave(y, chroma)]


def _interleave(first, second):
    return np.dstack([first, second]).reshape(len(first), -1)
