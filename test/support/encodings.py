"""Writes a picture in each encoding, from the formats' definitions and without the package."""

import numpy as np

from uw_enhance_ros.messages.fields import Header, Image

BAYER = [f"bayer_{p}{bits}" for p in ("rggb", "bggr", "gbrg", "grbg") for bits in (8, 16)]
PACKED = [f"{order}{bits}" for order in ("bgr", "rgb", "bgra", "rgba") for bits in (8, 16)]
YUV = ["yuv422", "uyvy", "yuv422_yuy2", "yuyv", "nv12", "nv21", "nv24"]


def smooth_picture(height=24, width=32):
    y, x = np.mgrid[:height, :width]
    return np.dstack([200 - x, 60 + x + y, 30 + y]).astype(np.uint8)


def encode(frame, encoding, padding=0, big=False, bits=16):
    if encoding in YUV:
        planes = _yuv(frame, encoding)
    else:
        samples = _samples(frame, encoding)
        if encoding.endswith("16"):
            samples = (samples.astype(np.uint32) * 257 >> 16 - bits).astype(">u2" if big else "<u2")
        planes = [np.ascontiguousarray(samples).reshape(len(frame), -1).view(np.uint8)]
    row = planes[0].shape[1]
    padded = [np.pad(p, ((0, 0), (0, padding * p.shape[1] // row)), constant_values=77) for p in planes]
    data = b"".join(p.tobytes() for p in padded)
    return Image(Header(3, 4, b"eye"), *frame.shape[:2], encoding, int(big), row + padding, data)


def _samples(frame, encoding):
    if frame.ndim == 2 or encoding == "8UC3":
        return frame
    order = encoding.removeprefix("bayer_").rstrip("0123456789")
    channels = np.dstack([frame, np.full(frame.shape[:2], 255, np.uint8)])[..., ["bgra".index(c) for c in order]]
    if not encoding.startswith("bayer"):
        return channels
    y, x = np.mgrid[: frame.shape[0], : frame.shape[1]]
    return channels[y, x, y % 2 * 2 + x % 2]


def _yuv(frame, encoding):
    matrix = np.array([[24.966, 128.553, 65.481], [112, -74.203, -37.797], [-18.214, -93.786, 112]]) / 255
    y, u, v = np.rint(frame @ matrix.T + [16, 128, 128]).astype(np.uint8).transpose(2, 0, 1)

    def interleave(*parts):
        return np.dstack(parts).reshape(len(parts[0]), -1)

    if encoding == "nv24":
        return [y, interleave(u, v)]
    if encoding.startswith("nv"):
        return [y, interleave(*(c[::2, ::2] for c in ((u, v) if encoding == "nv12" else (v, u))))]
    chroma = interleave(u[:, ::2], v[:, ::2])
    return [interleave(chroma, y) if encoding in ("yuv422", "uyvy") else interleave(y, chroma)]
